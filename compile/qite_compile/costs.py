"""What a planner may ask of a machine: the cost of the parts of a program."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from qite_compile.formulas import Formula
from qite_compile.program import Generator, Program

_GATES_BESIDE_DEPTH, _DEPTH_BESIDE_GATES = 0.01, 0.05
"""What is not the objective breaks ties."""


def weigh(gates: float, depth: float, objective: str) -> float:
    return depth + _GATES_BESIDE_DEPTH * gates if objective == "depth" else gates + _DEPTH_BESIDE_GATES * depth


class Cost(NamedTuple):
    """In the gates that are dear on the machine."""

    gates: int
    depth: int


class CostModel(Protocol):
    @property
    def error_rate(self) -> float | None:
        """The chance that one of those gates fails, where it is known."""

    def evolutions(self, generator: Generator, formula: Formula, times: int = 1) -> Cost:
        """Of that many evolutions in a row, with the ancilla's rotations between them."""

    def ends(self, program: Program) -> int:
        """The gates of a program that has no evolution: its preparation, reflections and decoding."""
