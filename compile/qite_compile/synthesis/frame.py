"""The Clifford frame: what a Pauli on one qubit means in terms of the block's input."""

from __future__ import annotations

from collections.abc import Iterable

from qite_compile.pauli import Pauli, X, Y, Z
from qite_compile.synthesis.ops import Entangler, Op, Turn

Signed = tuple[int, Pauli]

_Row = tuple[int, int, int]
"""(x, z, k) stands for i^k X^x Z^z, where a product's phase takes one count of bits."""


def _product(first: _Row, second: _Row, phase: int = 0) -> _Row:
    x, z, turns = first
    other_x, other_z, other_turns = second
    return x ^ other_x, z ^ other_z, (turns + other_turns + phase + 2 * (z & other_x).bit_count()) & 3


class Frame:
    """C^dagger P C for each single-qubit Pauli P, where C is the Clifford gates applied so far."""

    def __init__(self, qubits: int, ops: Iterable[Op] = ()) -> None:
        self._x: list[_Row] = [(1 << qubit, 0, 0) for qubit in range(qubits)]
        self._z: list[_Row] = [(0, 1 << qubit, 0) for qubit in range(qubits)]
        self.follow(ops)

    def copy(self) -> Frame:
        twin = Frame(0)
        twin._x, twin._z = list(self._x), list(self._z)
        return twin

    def meaning(self, qubit: int, letter: int) -> Signed:
        x, z, turns = self._row(qubit, letter)
        return 1 - ((turns - (x & z).bit_count()) & 2), (x, z)

    def follow(self, ops: Iterable[Op]) -> list[Signed]:
        """Move the frame past the Clifford gates. Returns what each rotation among them means."""
        meanings = []
        for op in ops:
            if type(op) is Entangler:
                a, b, letter_a, letter_b = op
                of_a, of_b = self._row(a, letter_a), self._row(b, letter_b)
                self._multiply(a, letter_a, of_b)
                self._multiply(b, letter_b, of_a)
            elif type(op) is Turn:
                for _ in range(op.quarters % 4):
                    self._multiply(op.qubit, op.letter, self._row(op.qubit, op.letter), phase=3)
            else:
                meanings.append(self.meaning(*op[:2]))
        return meanings

    def _row(self, qubit: int, letter: int) -> _Row:
        if letter == Y:
            return _product(self._x[qubit], self._z[qubit], 1)
        return self._x[qubit] if letter == X else self._z[qubit]

    def _multiply(self, qubit: int, letter: int, factor: _Row, phase: int = 0) -> None:
        """The qubit's rows that anticommute with the letter."""
        if letter != X:
            self._x[qubit] = _product(self._x[qubit], factor, phase)
        if letter != Z:
            self._z[qubit] = _product(self._z[qubit], factor, phase)
