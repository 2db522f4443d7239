"""The Clifford frame: what a Pauli on one qubit means in terms of the block's input."""

from __future__ import annotations

from collections.abc import Iterable

from qite_compile.pauli import Pauli, X, Y, Z, multiply
from qite_compile.synthesis.ops import Entangler, Op, Turn

Signed = tuple[complex, Pauli]


def _product(a: Signed, b: Signed, phase: complex = 1) -> Signed:
    own, pauli = multiply(a[1], b[1])
    return phase * own * a[0] * b[0], pauli


class Frame:
    """C^dagger P C for each single-qubit Pauli P, where C is the Clifford gates applied so far."""

    def __init__(self, qubits: int, ops: Iterable[Op] = ()) -> None:
        self._rows: list[dict[int, Signed]] = [{X: (1, (1 << q, 0)), Z: (1, (0, 1 << q))} for q in range(qubits)]
        for op in ops:
            self.apply(op)

    def copy(self) -> Frame:
        twin = Frame(0)
        twin._rows = [dict(row) for row in self._rows]
        return twin

    def meaning(self, qubit: int, letter: int) -> Signed:
        row = self._rows[qubit]
        return _product(row[X], row[Z], 1j) if letter == Y else row[letter]

    def apply(self, op: Op) -> None:
        """Move the frame past `op`. Rotations leave it as it is."""
        if isinstance(op, Entangler):
            of_a, of_b = self.meaning(op.a, op.letter_a), self.meaning(op.b, op.letter_b)
            self._multiply(op.a, op.letter_a, of_b, 1)
            self._multiply(op.b, op.letter_b, of_a, 1)
        elif isinstance(op, Turn):
            for _ in range(op.quarters % 4):
                self._multiply(op.qubit, op.letter, self.meaning(op.qubit, op.letter), -1j)

    def _multiply(self, qubit: int, letter: int, factor: Signed, phase: complex) -> None:
        row = self._rows[qubit]
        for generator in (X, Z):
            if generator != letter:
                row[generator] = _product(row[generator], factor, phase)
