"""Join blocks so that the single-qubit gates on both sides of a seam merge."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qite_compile.native.circuit import (
    Block,
    Call,
    Item,
    Measurement,
    PhasedXZ,
    SingleQubitMoment,
    phased_xz_exponents,
)
from qite_compile.pauli import MATRICES

_INLINED_ITEMS = 6
"""A block this short is copied into its caller: a call would save little, and make the circuit harder to read."""

_IDENTITY_TOLERANCE = 1e-12
"""A gate this near the identity is what rounding leaves of gates that cancel."""


class Run(NamedTuple):
    """So many two-qubit gates in a row on one coupler became so many native ones."""

    sources: int
    natives: int


@dataclass(frozen=True, eq=False)
class Piece:
    """A block whose first and last single-qubit gates are still matrices, one for each qubit.

    A qubit that the block does not touch has its whole gate in `trail`.
    """

    lead: np.ndarray
    block: Block
    touched: np.ndarray
    trail: np.ndarray
    runs: Sequence[Run] = ()
    """Where it was lowered from a list of gates: a hint for the proof, in the order of the runs' first gates."""


def identities(qubits: int) -> np.ndarray:
    return np.repeat(MATRICES[:1], qubits, axis=0)


def single_qubit_piece(qubits: int, gates: dict[int, np.ndarray]) -> Piece:
    trail = identities(qubits)
    for qubit, matrix in gates.items():
        trail[qubit] = matrix
    return Piece(identities(qubits), Block(()), np.zeros(qubits, bool), trail)


def measurement_piece(qubits: int, measured: Sequence[int], key: str) -> Piece:
    touched = np.isin(np.arange(qubits), measured)
    return Piece(identities(qubits), Block((Measurement(tuple(measured), key),)), touched, identities(qubits))


def _nontrivial(matrices: np.ndarray) -> np.ndarray:
    return np.abs(matrices[:, 0, 1]) + np.abs(matrices[:, 0, 0] - matrices[:, 1, 1]) > _IDENTITY_TOLERANCE


def phased_xz_gates(qubits: Sequence[int], matrices: np.ndarray) -> list[PhasedXZ | None]:
    """Each matrix as a native gate, or None where it is the identity."""
    if not qubits:
        return []
    exponents = phased_xz_exponents(matrices)
    rows = zip(qubits, exponents.tolist(), _nontrivial(matrices).tolist(), strict=True)
    return [PhasedXZ(qubit, *row) if needed else None for qubit, row, needed in rows]


class _Seams:
    """Collects the gates between blocks, and converts the distinct ones in one batch."""

    def __init__(self) -> None:
        self._index: dict[tuple[int, bytes], int] = {}
        self._items: list[Item | list[int]] = []

    def add_gates(self, matrices: np.ndarray, chosen: np.ndarray) -> None:
        qubits = np.flatnonzero(chosen & _nontrivial(matrices)).tolist()
        if qubits:
            self._items.append([self._index.setdefault((q, matrices[q].tobytes()), len(self._index)) for q in qubits])

    def add_block(self, block: Block, times: int = 1) -> None:
        self._items += block.items if times == 1 and len(block.items) <= _INLINED_ITEMS else [Call(block, times)]

    def block(self) -> Block:
        matrices = np.frombuffer(b"".join(data for _, data in self._index), complex).reshape(-1, 2, 2)
        gates = phased_xz_gates([qubit for qubit, _ in self._index], matrices)
        return Block(
            tuple(
                SingleQubitMoment(tuple(filter(None, map(gates.__getitem__, item)))) if isinstance(item, list) else item
                for item in self._items
            )
        )


def join(qubits: int, pieces: Iterable[Piece]) -> Piece:
    lead, pending, touched = identities(qubits), identities(qubits), np.zeros(qubits, bool)
    seams = _Seams()
    for piece in pieces:
        if piece.block.items:
            merged = piece.lead @ pending
            fresh = piece.touched & ~touched
            lead[fresh] = merged[fresh]
            seams.add_gates(merged, piece.touched & touched)
            seams.add_block(piece.block)
            touched = touched | piece.touched
            pending[piece.touched] = np.eye(2)
        pending = piece.trail @ pending
    return Piece(lead, seams.block(), touched, pending)


def repeat(piece: Piece, times: int) -> Piece:
    if times == 1:
        return piece
    again, whole = _Seams(), _Seams()
    if piece.block.items:
        again.add_gates(piece.lead @ piece.trail, piece.touched)
        again.add_block(piece.block)
        whole.add_block(piece.block)
        whole.add_block(again.block(), times - 1)
    left, _, right = np.linalg.svd(np.linalg.matrix_power(piece.trail, times))
    trail = np.where(piece.touched[:, None, None], piece.trail, left @ right)
    return Piece(piece.lead, whole.block(), piece.touched, trail)


def close(piece: Piece) -> Block:
    """The piece as a block, with its outer gates written out."""
    seams = _Seams()
    seams.add_gates(piece.lead, piece.touched)
    before = seams.block().items
    seams = _Seams()
    seams.add_gates(piece.trail, np.ones_like(piece.touched))
    return Block(before + piece.block.items + seams.block().items)


def occupy(block: Block, qubits: int) -> Block:
    """The block with an identity gate on each qubit that it leaves alone, since Cirq knows qubits by their gates."""
    idle = sorted(set(range(qubits)) - block.qubits)
    if not idle:
        return block
    gates, items = tuple(PhasedXZ(qubit, 0.0, 0.0, 0.0) for qubit in idle), block.items
    if items and isinstance(items[0], SingleQubitMoment):
        gates, items = items[0].gates + gates, items[1:]
    return Block((SingleQubitMoment(gates), *items))
