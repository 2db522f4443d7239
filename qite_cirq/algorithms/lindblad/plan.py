"""A plan for a Lindblad evolution, and the program that it stands for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from qite_cirq.algorithms.phase_processing import filter_instructions
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.signal.filter import Filter
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian
from qite_compile.program import Evolve, Generator, Instruction, Program, Repeat
from qite_compile.strategies import Layout


@dataclass(frozen=True, eq=False)
class System:
    """The two Hamiltonians on the chip, and the time to evolve for."""

    layout: Layout
    coherent: Generator
    dissipative: Generator
    initial: InitialState
    time: float
    symmetric: bool
    floor: float
    top: float
    """With `floor`, bounds on the dissipative Hamiltonian's spectrum."""
    intervals: int
    """The state is reported after this many equal parts of the time, or after every step if they are fewer."""

    def reported_steps(self, count: int) -> list[int]:
        """After how many of `count` steps the state is reported. The target holds at each."""
        parts = min(count, self.intervals)
        return [round(count * part / parts) for part in range(1, parts + 1)]

    @property
    def hamiltonians(self) -> tuple[Hamiltonian, Hamiltonian]:
        """The coherent and the dissipative one, each with its terms in its kernel's order."""
        kernels = self.layout.kernels
        return kernels[self.coherent].template.hamiltonian, kernels[self.dissipative].template.hamiltonian


@dataclass(frozen=True, eq=False)
class Steps:
    system: System
    count: int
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
        kernels = self.system.layout.kernels
        coherent, query = kernels[self.system.coherent], kernels[self.system.dissipative]
        filtering = self.filter.queries * query.cost(self.query_formula).gates + query.frame_cost.gates
        return coherent.cost(self.coherent_formula).gates + coherent.frame_cost.gates + filtering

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
        return Program(body, system.initial.gates)
