"""Prove that two short lists of gates are one unitary, up to a phase.

Each list is reduced to runs: the gates in a row on one coupler are multiplied, and a run that does not
entangle becomes single-qubit gates. What is left is unique apart from single-qubit gates between the runs.
So the runs must pair off, each pair turning a difference on single qubits into another, and the last is none.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

TOLERANCE = 3e-8
"""For each run and each seam. Two-qubit synthesis may be off by 1e-9 in each of 16 entries."""

_WEAK = (1.3e-9, 1.7e-11, 1.1e-8)
"""A run this near to single-qubit gates is taken for them. A limit may fall between weak runs in one list and
their product in the other, so several are tried. They are not round, as users' angles are."""

Matrix = bytes
"""The complex entries of a unitary. Most gates are a few over and over, so what is found of them is looked up."""

Unitary = tuple[tuple[int, ...], Matrix]
"""One or two qubits, the first being the most significant, and their matrix."""

_remembered = lru_cache(maxsize=16384)
"""Far more than the Clifford cases, so that the rotations do not push those out."""

_GRID = 2.0**44
"""A difference is rounded to this many parts, so that equal ones are found equal. That moves it by under 1e-13."""

_LARGE_ENTRY = 0.6
"""One of a row's two entries is larger, and none of a Clifford gate's is near it."""

_ONE = np.eye(2, dtype=complex).tobytes()
_BY_QUBIT = np.arange(16).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
"""Exchanges the entries of a Kronecker product for those of the outer product of its flattened factors."""
_FIRST, _SECOND = np.divmod(_BY_QUBIT, 4)
_FLIPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


def distance_from_identity(matrices: np.ndarray) -> np.ndarray:
    """For single-qubit unitaries, up to a phase."""
    return np.abs(matrices[:, 0, 1]) + np.abs(matrices[:, 0, 0] - matrices[:, 1, 1])


def packed(matrix: np.ndarray) -> Matrix:
    return np.asarray(matrix, complex).tobytes()


def _single(matrix: Matrix) -> np.ndarray:
    return np.ndarray((2, 2), complex, matrix)


def _double(matrix: Matrix) -> np.ndarray:
    return np.ndarray((4, 4), complex, matrix)


@_remembered
def adjoint(matrix: Matrix) -> Matrix:
    return (_single if len(matrix) == len(_ONE) else _double)(matrix).conj().T.tobytes()


@_remembered
def _product(later: Matrix, earlier: Matrix) -> Matrix:
    return _single(later).dot(_single(earlier)).tobytes()


@_remembered
def _sandwich(later: Matrix, first: Matrix, second: Matrix, earlier: Matrix) -> Matrix:
    """Two two-qubit gates with a gate on each qubit between them."""
    between = _single(first).take(_FIRST) * _single(second).take(_SECOND)
    return _double(later).dot(between).dot(_double(earlier)).tobytes()


@_remembered
def _split(matrix: Matrix) -> tuple[Matrix, Matrix, float]:
    """The pair of single-qubit gates that is nearest to a two-qubit unitary, and how far off it is."""
    table = _double(matrix).take(_BY_QUBIT)
    first = table.dot(table[abs(table).argmax() // 4].conj())
    first *= math.sqrt(2 / np.vdot(first, first).real)
    second = first.conj().dot(table) / 2
    rest = table - first[:, None] * second
    return first.tobytes(), second.tobytes(), math.sqrt(np.vdot(rest, rest).real)


@_remembered
def _carried(ours: Matrix, difference: Matrix, theirs: Matrix) -> Matrix:
    """The difference after one more gate in each list, without its phase."""
    matrix = _single(ours).dot(_single(difference)).dot(_single(theirs).conj().T)
    large = matrix.item(0) if abs(matrix.item(0)) > _LARGE_ENTRY else matrix.item(1)
    return (np.rint(matrix * (_GRID * abs(large) / large)) / _GRID + 0.0).tobytes()


@dataclass(eq=False, slots=True)
class _Run:
    pair: tuple[int, int]
    before: tuple[Matrix, Matrix]
    matrix: Matrix


class _Reduced:
    """Gates as entangling runs, in order, and then one gate on each qubit."""

    def __init__(self, gates: Iterable[Unitary], size: int, weak: float) -> None:
        self.runs: dict[_Run, None] = {}
        self.wires: list[list[_Run]] = [[] for _ in range(size)]
        self.after = [_ONE] * size
        self._weak = weak
        for qubits, matrix in gates:
            if len(qubits) == 1:
                self.after[qubits[0]] = _product(matrix, self.after[qubits[0]])
            elif qubits[0] < qubits[1]:
                self._add(qubits[0], qubits[1], matrix)
            else:
                self._add(qubits[1], qubits[0], _double(matrix)[_FLIPPED].tobytes())
        for qubit in range(size):
            self._dissolve(qubit, None)

    def _add(self, a: int, b: int, matrix: Matrix) -> None:
        last, other = self._dissolve(a, (a, b)), self._dissolve(b, (a, b))
        if last and last is other:
            last.matrix = _sandwich(matrix, self.after[a], self.after[b], last.matrix)
        else:
            run = _Run((a, b), (self.after[a], self.after[b]), matrix)
            self.runs[run] = None
            self.wires[a].append(run)
            self.wires[b].append(run)
        self.after[a] = self.after[b] = _ONE

    def _dissolve(self, qubit: int, growing: tuple[int, int] | None) -> _Run | None:
        """Take the qubit's last run apart if it is complete and does not entangle. Returns what is then last."""
        wire = self.wires[qubit]
        if wire and wire[-1].pair != growing:
            run = wire[-1]
            first, second, distance = _split(run.matrix)
            if distance < self._weak:
                del self.runs[run]
                for end, factor, before in zip(run.pair, (first, second), run.before, strict=True):
                    self.wires[end].pop()
                    self.after[end] = _product(_product(self.after[end], factor), before)
        return wire[-1] if wire else None


def _pair_off(wanted: _Reduced, found: _Reduced) -> bool:
    for ours, theirs in zip(wanted.wires, found.wires, strict=True):
        if [run.pair for run in ours] != [run.pair for run in theirs]:
            return False
    partners: dict[_Run, _Run] = {}
    for ours, theirs in zip(wanted.wires, found.wires, strict=True):
        partners.update(zip(ours, theirs, strict=True))
    difference = [_ONE] * len(wanted.wires)
    for run in wanted.runs:
        (a, b), partner = run.pair, partners[run]
        first = _carried(run.before[0], difference[a], partner.before[0])
        second = _carried(run.before[1], difference[b], partner.before[1])
        difference[a], difference[b], distance = _split(_sandwich(run.matrix, first, second, adjoint(partner.matrix)))
        if not distance < TOLERANCE:
            return False
    last = np.array([_single(_carried(*gates)) for gates in zip(wanted.after, difference, found.after, strict=True)])
    return bool((distance_from_identity(last) < TOLERANCE).all())


def same_unitary(wanted: Sequence[Unitary], found: Sequence[Unitary], size: int) -> bool:
    """True is a proof. False means that no rewriting within runs turns one list into the other."""
    return any(_pair_off(_Reduced(wanted, size, weak), _Reduced(found, size, weak)) for weak in _WEAK)
