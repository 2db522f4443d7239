"""One way to run a problem, as a planner sees it: an encoding, an order of terms, and what that costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from qite_cirq.algorithms.corrector import SWEEP, corrector
from qite_cirq.algorithms.phase_processing import evolution_time, filter_instructions
from qite_cirq.problems.tapering import Encoding
from qite_cirq.signal.filter import Filter
from qite_compile.costs import Cost, CostModel
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian
from qite_compile.program import Generator, Herald, Program, Reflection


@dataclass(frozen=True, eq=False)
class Variant:
    encoding: Encoding
    generator: Generator
    hamiltonian: Hamiltonian
    """On the working qubits, with the terms in the order in which they are applied."""
    costs: CostModel

    def cost(self, formula: Formula, queries: int, corrected: bool = False) -> Cost:
        """Of a whole circuit with that many queries."""
        gates, depth = self.costs.evolutions(self.generator, formula, queries)
        if corrected:
            sweeps, frame = (self.costs.evolutions(self.generator, SWEEP, times) for times in (2, 0))
            gates, depth = gates + sweeps.gates - frame.gates, depth + sweeps.depth - frame.depth
        return Cost(gates + self._gates_at_the_ends, depth)

    @cached_property
    def _gates_at_the_ends(self) -> int:
        return self.costs.ends(self.encoding.program((Herald(),)))

    @cached_property
    def reflection_gates(self) -> int:
        """Of one reflection about the start."""
        reflection = Reflection(self.encoding.initial.gates, math.pi)
        return self.costs.ends(self.encoding.program((reflection, Herald()))) - self._gates_at_the_ends

    def evolution_time(self, query_time: float) -> float:
        return evolution_time(query_time, self.generator.control)

    def program(
        self, fitted: Filter, floor: float, formula: Formula, corrector_times: tuple[float, ...] = ()
    ) -> Program:
        body = filter_instructions(fitted, floor, self.generator, formula)
        if corrector_times and body:
            body = *body[:-1], *corrector(self.generator, corrector_times), Herald()
        return self.encoding.program(body)
