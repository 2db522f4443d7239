"""Prove that two short lists of gates are one unitary, up to a phase.

Each list is reduced to runs: the gates in a row on one coupler are multiplied, and a run that does not
entangle becomes single-qubit gates. What is left is unique apart from single-qubit gates between the runs.
So the runs must pair off, each pair turning a difference on single qubits into another, and the last is none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

TOLERANCE = 3e-8
"""For each run and each seam. Two-qubit synthesis may be off by 1e-9 in each of 16 entries."""

_WEAK = (1.3e-9, 1.7e-11, 1.1e-8)
"""A run this near to single-qubit gates is taken for them. A limit may fall between weak runs in one list and
their product in the other, so several are tried. They are not round, as users' angles are."""

Unitary = tuple[tuple[int, ...], np.ndarray]
"""One or two qubits, the first being the most significant, and their complex matrix."""

_ONE = np.eye(2, dtype=complex)
_BY_QUBIT = np.arange(16).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
"""Exchanges the entries of a Kronecker product for those of the outer product of its flattened factors."""
_FIRST, _SECOND = np.divmod(_BY_QUBIT, 4)
_FLIPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


def distance_from_identity(matrices: np.ndarray) -> np.ndarray:
    """For single-qubit unitaries, up to a phase."""
    return np.abs(matrices[:, 0, 1]) + np.abs(matrices[:, 0, 0] - matrices[:, 1, 1])


def _tensor(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.take(_FIRST) * second.take(_SECOND)


@lru_cache(maxsize=4096)
def _split(entries: bytes) -> tuple[np.ndarray, np.ndarray, float]:
    """The pair of single-qubit gates that is nearest to a two-qubit unitary, and how far off it is."""
    table = np.frombuffer(entries, complex).take(_BY_QUBIT)
    first = table.dot(table[abs(table).argmax() // 4].conj())
    first *= math.sqrt(2 / np.vdot(first, first).real)
    second = first.conj().dot(table) / 2
    rest = table - first[:, None] * second
    return first.reshape(2, 2), second.reshape(2, 2), math.sqrt(np.vdot(rest, rest).real)


@dataclass(eq=False, slots=True)
class _Run:
    pair: tuple[int, int]
    before: tuple[np.ndarray, np.ndarray]
    matrix: np.ndarray


class _Reduced:
    """Gates as entangling runs, in order, and then one gate on each qubit."""

    def __init__(self, gates: Sequence[Unitary], size: int, weak: float) -> None:
        self.runs: dict[_Run, None] = {}
        self.wires: list[list[_Run]] = [[] for _ in range(size)]
        self.after = [_ONE] * size
        self._weak = weak
        for qubits, matrix in gates:
            if len(qubits) == 1:
                self.after[qubits[0]] = matrix.dot(self.after[qubits[0]])
            else:
                self._add(min(qubits), max(qubits), matrix if qubits[0] < qubits[1] else matrix[_FLIPPED])
        for qubit in range(size):
            self._dissolve(qubit, None)

    def _add(self, a: int, b: int, matrix: np.ndarray) -> None:
        last, other = self._dissolve(a, (a, b)), self._dissolve(b, (a, b))
        if last and last is other:
            last.matrix = matrix.dot(_tensor(self.after[a], self.after[b])).dot(last.matrix)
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
            *factors, distance = _split(run.matrix.tobytes())
            if distance < self._weak:
                del self.runs[run]
                for end, factor, before in zip(run.pair, factors, run.before, strict=True):
                    self.wires[end].pop()
                    self.after[end] = self.after[end] @ factor @ before
        return wire[-1] if wire else None


def _pair_off(wanted: _Reduced, found: _Reduced) -> bool:
    if [[run.pair for run in wire] for wire in wanted.wires] != [[run.pair for run in wire] for wire in found.wires]:
        return False
    partners: dict[_Run, _Run] = {}
    for ours, theirs in zip(wanted.wires, found.wires, strict=True):
        partners.update(zip(ours, theirs, strict=True))
    difference = [_ONE] * len(wanted.wires)
    for run in wanted.runs:
        (a, b), partner = run.pair, partners[run]
        first = run.before[0].dot(difference[a]).dot(partner.before[0].conj().T)
        second = run.before[1].dot(difference[b]).dot(partner.before[1].conj().T)
        both = run.matrix.dot(_tensor(first, second)).dot(partner.matrix.conj().T)
        difference[a], difference[b], distance = _split.__wrapped__(both.tobytes())
        if not distance < TOLERANCE:
            return False
    last = np.array(wanted.after) @ np.array(difference) @ np.array(found.after).conj().swapaxes(1, 2)
    return bool((distance_from_identity(last) < TOLERANCE).all())


def same_unitary(wanted: Sequence[Unitary], found: Sequence[Unitary], size: int) -> bool:
    """True is a proof. False means that no rewriting within runs turns one list into the other."""
    return any(_pair_off(_Reduced(wanted, size, weak), _Reduced(found, size, weak)) for weak in _WEAK)
