"""The operations that synthesis works in: Clifford gates and rotations about one qubit's axes."""

from __future__ import annotations

from collections.abc import Iterable
from operator import countOf
from typing import NamedTuple

import numpy as np

from qite_compile.pauli import X, Z


class Entangler(NamedTuple):
    """The self-inverse gate that gives a sign where both Paulis are -1. With Z and X it is a CNOT.

    The nine gates on a coupler stand for CZ in every local basis, so no basis change is ever explicit.
    """

    a: int
    b: int
    letter_a: int
    letter_b: int


class Turn(NamedTuple):
    """The Clifford gate exp(-i quarters pi/4 P)."""

    qubit: int
    letter: int
    quarters: int


class Rotation(NamedTuple):
    """exp(-i angle P), where angle = Re(rate t + next_rate t') for the durations of this stage and the next."""

    qubit: int
    letter: int
    rate: complex
    next_rate: complex = 0.0

    def angle(self, duration: complex, next_duration: complex) -> float:
        return (self.rate * duration + self.next_rate * next_duration).real


Op = Entangler | Turn | Rotation


def entangler(a: int, b: int, letter_a: int, letter_b: int) -> Entangler:
    """The gate with its qubits in order, so that equal gates compare equal."""
    return Entangler(a, b, letter_a, letter_b) if a < b else Entangler(b, a, letter_b, letter_a)


def swap(a: int, b: int) -> list[Op]:
    return [entangler(a, b, Z, X), entangler(a, b, X, Z), entangler(a, b, Z, X)]


def other_letter(letter: int) -> int:
    """A letter that anticommutes with the given one."""
    return X if letter == Z else Z


def _conjugated(gate_a: int, gate_b: int, a: int, b: int) -> tuple[int, int]:
    return a ^ (gate_a if b and b != gate_b else 0), b ^ (gate_b if a and a != gate_a else 0)


CONJUGATED = np.array([_conjugated(*index) for index in np.ndindex(4, 4, 4, 4)], np.uint8).reshape(4, 4, 4, 4, 2)
"""The two letters, up to sign, that letters (a, b) become under the entangler (gate_a, gate_b)."""


def cliffords(ops: Iterable[Op]) -> list[Op]:
    return [op for op in ops if not isinstance(op, Rotation)]


def mirrored(ops: list[Op]) -> list[Op]:
    """The way back: Clifford gates are undone and rotations applied once more."""
    return [Turn(op.qubit, op.letter, -op.quarters) if isinstance(op, Turn) else op for op in reversed(ops)]


def count_entanglers(ops: Iterable[Op]) -> int:
    return countOf(map(type, ops), Entangler)
