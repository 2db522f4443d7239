"""From synthesis operations to native gates.

Gates that follow one another on a coupler form a run, and a run is synthesised anew as one unitary
wherever that can save a gate.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

import numpy as np

from qite_compile.graph import Edge
from qite_compile.native.circuit import NEGLIGIBLE_ENTRY, Block, Item, SingleQubitMoment, TwoQubitMoment
from qite_compile.native.pieces import Piece, phased_xz_gates
from qite_compile.native.two_qubit import (
    TO_Z,
    TOLERANCE,
    Layers,
    gates_needed,
    interaction_sizes,
    kron,
    native_matrix,
    rotation,
    synthesise,
)
from qite_compile.pauli import MATRICES
from qite_compile.synthesis.ops import Entangler, Op, Rotation, Turn

Step = tuple[tuple[int, ...], np.ndarray]
"""One qubit and its 2x2 matrix, or two qubits and the layers around their native gates."""

_Matrix = bytes
"""A 2x2 matrix's entries. Most are a few Clifford gates over and over, so their products are looked up."""
_Layers = tuple[tuple[_Matrix, ...], ...]
_Step = tuple[tuple[int, ...], _Layers]
"""A `Step` in that form. One qubit has one layer."""
_ONE = MATRICES[0].tobytes()
_REMEMBERED = 8192
"""Entries in each cache: far more than the Clifford cases, so that the rotations do not push those out."""

_Shape = tuple[tuple[int, int, float | None], ...]
"""A run apart from its qubits: (letter, letter, None) for an entangler, (end, letter, angle) for a rotation."""


def fix_times(ops: Iterable[Op], duration: float, next_duration: float) -> list[Op]:
    """The operations with each rotation's angle as its rate."""
    return [
        Rotation(op.qubit, op.letter, op.rate * duration + op.next_rate * next_duration)
        if isinstance(op, Rotation)
        else op
        for op in ops
    ]


def _angle(op: Rotation | Turn) -> float:
    return op.rate if isinstance(op, Rotation) else op.quarters * math.pi / 4


def _runs(ops: Iterable[Op]) -> list[list[Op]]:
    """The operations in runs that start and end with an entangler, and lone single-qubit operations."""
    runs: list[list[Op]] = []
    latest: dict[int, list[Op]] = {}
    loose: dict[int, list[Op]] = {}
    for op in ops:
        if not isinstance(op, Entangler):
            loose.setdefault(op.qubit, []).append(op)
            continue
        between = loose.pop(op.a, []) + loose.pop(op.b, [])
        run = latest.get(op.a)
        if run is not None and run is latest.get(op.b):
            run += [*between, op]
        else:
            runs += [[single] for single in between]
            runs.append([op])
            latest[op.a] = latest[op.b] = runs[-1]
    return runs + [[single] for singles in loose.values() for single in singles]


def _shape(run: list[Op], second: int, *, generic: bool = False) -> _Shape:
    """With `generic`, the rotations get angles that depend only on their place and are nothing special."""
    shape: list[tuple[int, int, float | None]] = []
    for op in run:
        if isinstance(op, Entangler):
            shape.append((op.letter_a, op.letter_b, None))
        else:
            unremarkable = 0.3 + 0.137 * len(shape)  # Any would do that are unrelated to each other and to pi.
            angle = unremarkable if generic and isinstance(op, Rotation) else _angle(op)
            shape.append((op.qubit == second, op.letter, angle))
    return tuple(shape)


@cache
def _entangler_matrix(letter_a: int, letter_b: int) -> np.ndarray:
    basis = kron(TO_Z[letter_a], TO_Z[letter_b])
    return basis.conj().T @ native_matrix("cz") @ basis


def _unitary(shape: _Shape) -> np.ndarray:
    result = np.eye(4, dtype=complex)
    for first, letter, angle in shape:
        if angle is None:
            gate = _entangler_matrix(first, letter)
        elif first:
            gate = kron(MATRICES[0], rotation(letter, angle))
        else:
            gate = kron(rotation(letter, angle), MATRICES[0])
        result = gate @ result
    return result


@lru_cache(maxsize=_REMEMBERED)
def _layers(shape: _Shape, gateset: str) -> _Layers:
    if gateset == "cz" and len(shape) == 1:
        into = np.array([TO_Z[shape[0][0]], TO_Z[shape[0][1]]], complex)
        return _frozen(np.array([into, into.conj().swapaxes(1, 2)]))
    return _frozen(synthesise(_unitary(shape), gateset))


def _frozen(layers: Layers) -> _Layers:
    return tuple(tuple(matrix.tobytes() for matrix in layer) for layer in np.asarray(layers, complex))


def _thawed(matrices: Iterable[_Matrix]) -> np.ndarray:
    return np.frombuffer(bytearray().join(matrices), complex).reshape(-1, 2, 2)


@lru_cache(maxsize=_REMEMBERED)
def _product(later: _Matrix, earlier: _Matrix) -> tuple[_Matrix, bool]:
    """Also whether it is diagonal."""
    matrix = np.ndarray((2, 2), complex, later).dot(np.ndarray((2, 2), complex, earlier))
    return matrix.tobytes(), abs(matrix.item(1)) <= NEGLIGIBLE_ENTRY


@lru_cache(maxsize=_REMEMBERED)
def _rotation(letter: int, angle: float) -> _Layers:
    return ((rotation(letter, angle).tobytes(),),)


@lru_cache(maxsize=_REMEMBERED)
def _generic_cost(shape: _Shape, gateset: str) -> int:
    return gates_needed(interaction_sizes(_unitary(shape)), gateset)


def _run_cost(run: list[Op], gateset: str) -> int:
    """The native gates of a run whose rotations have no special angles."""
    if len(run) == 1:
        return 1 if gateset == "cz" else 2
    assert isinstance(run[0], Entangler)
    return _generic_cost(_shape(run, run[0].b, generic=True), gateset)


def native_pairs(ops: Iterable[Op], gateset: str) -> list[Edge]:
    """The coupler of each native two-qubit gate that `lower` would give, without synthesising any."""
    pairs: list[Edge] = []
    for run in _runs(ops):
        if isinstance(run[0], Entangler):
            pairs += [(run[0].a, run[0].b)] * _run_cost(run, gateset)
    return pairs


def _steps(ops: Iterable[Op], gateset: str) -> Iterator[_Step]:
    for run in _runs(ops):
        first = run[0]
        if len(run) > 1 and isinstance(first, Entangler):
            entanglers = sum(isinstance(op, Entangler) for op in run)
            # Synthesis would round a faint rotation away, though over many steps it adds up.
            faint = any(isinstance(op, Rotation) and 0 < abs(op.rate) < 2 * TOLERANCE for op in run)
            if not faint and (gateset != "cz" or _run_cost(run, gateset) < entanglers):
                yield (first.a, first.b), _layers(_shape(run, first.b), gateset)
                continue
        for op in run:
            if isinstance(op, Entangler):
                yield (op.a, op.b), _layers(((op.letter_a, op.letter_b, None),), gateset)
            else:
                yield (op.qubit,), _rotation(op.letter, _angle(op))


def lower(ops: Iterable[Op], qubits: int, gateset: str) -> Piece:
    """Native gates for operations whose times are fixed."""
    return _pack(_steps(ops, gateset), qubits, gateset)


def pack(steps: Iterable[Step], qubits: int, gateset: str) -> Piece:
    """Merge single-qubit gates, and put each two-qubit gate in the earliest moment that it can take."""
    frozen = ((on, _frozen(matrices if len(on) == 2 else matrices[None, None])) for on, matrices in steps)
    return _pack(frozen, qubits, gateset)


def _pack(steps: Iterable[_Step], qubits: int, gateset: str) -> Piece:
    lead, pending, depth = [_ONE] * qubits, [(_ONE, True)] * qubits, [0] * qubits
    moments: list[list[Edge]] = []
    before: list[list[int]] = []
    # A long block holds few distinct gates, and each is made and kept once.
    singles: dict[tuple[int, _Matrix], int] = {}
    couplers: dict[Edge, Edge] = {}
    for on, layers in steps:
        if len(on) == 1:
            pending[on[0]] = _product(layers[0][0], pending[on[0]][0])
            continue
        a, b = on
        for index, (first, second) in enumerate(layers):
            if index:
                moment = max(depth[a], depth[b])
                if moment == len(moments):
                    moments.append([])
                    before.append([])
                for qubit in on:
                    matrix, diagonal = pending[qubit]
                    if not depth[qubit]:
                        lead[qubit], pending[qubit] = matrix, (_ONE, True)
                    elif gateset != "cz" or not diagonal:  # Z passes through CZ.
                        before[moment].append(singles.setdefault((qubit, matrix), len(singles)))
                        pending[qubit] = _ONE, True
                    depth[qubit] = moment + 1
                moments[moment].append(couplers.setdefault((a, b), (a, b)))
            pending[a], pending[b] = _product(first, pending[a][0]), _product(second, pending[b][0])
    gates = phased_xz_gates([qubit for qubit, _ in singles], _thawed(matrix for _, matrix in singles))
    items: list[Item] = []
    for numbers, pairs in zip(before, moments, strict=True):
        if rotations := tuple(filter(None, map(gates.__getitem__, numbers))):
            items.append(SingleQubitMoment(rotations))
        items.append(TwoQubitMoment(tuple(pairs)))
    return Piece(_thawed(lead), Block(tuple(items)), np.array(depth) > 0, _thawed(matrix for matrix, _ in pending))
