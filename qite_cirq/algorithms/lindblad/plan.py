"""A plan for a Lindblad evolution, and the program that it stands for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from qite_cirq.algorithms.phase_processing import filter_instructions
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import CEILING, Filter
from qite_cirq.simulation.reference import Liouvillian
from qite_compile.costs import CostModel
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian
from qite_compile.program import Evolve, Generator, Instruction, Program, Repeat

_LOSS_TO_CEILING, _NEAREST_TO_ONE = 0.02, 1e-6
"""Every step loses the square of its amplitude. All together may lose this much, if phase angles allow it."""
_FILTER_SHARE = 0.3
"""Of the whole error in amplitude, which the steps' filters share."""


@dataclass(frozen=True, eq=False)
class System:
    """The two Hamiltonians as a planner sees them."""

    problem: Liouvillian
    coherent: Generator
    dissipative: Generator
    hamiltonians: tuple[Hamiltonian, Hamiltonian]
    """The coherent and the dissipative one, with the terms in the order in which they are applied."""
    costs: CostModel
    symmetric: bool
    floor: float
    top: float
    """With `floor`, bounds on the dissipative Hamiltonian's spectrum."""
    intervals: int
    """The state is reported after this many equal parts of the time, or after every step if they are fewer."""

    @property
    def time(self) -> float:
        return self.problem.time

    def ideal_log_success(self, purity: float) -> float:
        """With ideal filters of amplitude 1, for a final state of that purity."""
        return math.log(purity) + 2 * self.time * self.floor

    def reported_steps(self, count: int) -> list[int]:
        """After how many of `count` steps the state is reported. The target holds at each."""
        parts = min(count, self.intervals)
        return [round(count * part / parts) for part in range(1, parts + 1)]


def step_ceiling(count: int) -> float:
    return 1 - min(1 - CEILING, max(_LOSS_TO_CEILING / count, _NEAREST_TO_ONE))


@dataclass(frozen=True, eq=False)
class Plan:
    system: System
    count: int
    """Of heralded steps."""
    coherent_formula: Formula
    filter: Filter
    query_formula: Formula

    @property
    def duration(self) -> float:
        return self.system.time / self.count

    @property
    def half_formula(self) -> Formula:
        """For the half steps that open and close a symmetric splitting."""
        return Formula(self.coherent_formula.order, (self.coherent_formula.steps + 1) // 2)

    @property
    def gates_per_step(self) -> int:
        system, evolutions = self.system, self.system.costs.evolutions
        filtering = evolutions(system.dissipative, self.query_formula, self.filter.queries)
        return evolutions(system.coherent, self.coherent_formula).gates + filtering.gates

    def target(self, query_time: float, infidelity: float) -> Exponential:
        """What one step's filter is fitted to."""
        accuracy, width = _FILTER_SHARE * math.sqrt(infidelity) / self.count, self.system.top - self.system.floor
        return Exponential(self.duration, width, query_time, 1.0, accuracy, ceiling=step_ceiling(self.count))

    @cached_property
    def _filtering(self) -> tuple[Instruction, ...]:
        return filter_instructions(self.filter, self.system.floor, self.system.dissipative, self.query_formula)

    def program(self, count: int) -> Program:
        """The program for the first `count` steps."""
        system = self.system

        def coherent(time: float, formula: Formula) -> tuple[Instruction, ...]:
            return (Evolve(system.coherent, time, formula),) if system.coherent.hamiltonian.paulis else ()

        whole = (*self._filtering, *coherent(self.duration, self.coherent_formula))
        body: tuple[Instruction, ...] = (Repeat(whole, count),)
        if not count or not system.time:
            body = ()
        elif system.symmetric and self._filtering:
            half = coherent(self.duration / 2, self.half_formula)
            body = (*half, Repeat(whole, count - 1), *self._filtering, *half)
        return Program(body, system.problem.initial.gates)
