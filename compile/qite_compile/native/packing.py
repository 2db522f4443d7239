"""Merge single-qubit gates, and put each two-qubit gate in the earliest moment that it can take."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qite_compile.graph import Edge
from qite_compile.native.circuit import NEGLIGIBLE_ENTRY, Block, Item, SingleQubitMoment, TwoQubitMoment
from qite_compile.native.pieces import Piece, Run, phased_xz_gates
from qite_compile.pauli import X, Z


class Local:
    """The single-qubit gate [[u, v], [-v*, u*]].

    Most are a few Clifford gates over and over, so products are looked up, by the identity of their factors.
    """

    __slots__ = ("diagonal", "u", "v")

    def __init__(self, u: complex, v: complex) -> None:
        self.u, self.v, self.diagonal = u, v, abs(v) <= NEGLIGIBLE_ENTRY

    @staticmethod
    def rotation(letter: int, angle: float) -> Local:
        """exp(-i angle P)."""
        cos, sin = math.cos(angle), math.sin(angle)
        if letter == Z:
            return Local(complex(cos, -sin), 0)
        return Local(cos, -1j * sin if letter == X else -sin)

    def after(self, earlier: Local) -> Local:
        if self is ONE or earlier is ONE:
            return earlier if self is ONE else self
        u, v = earlier.u, earlier.v
        return Local(self.u * u - self.v * v.conjugate(), self.u * v + self.v * u.conjugate())


ONE = Local(1, 0)

Layers = tuple[tuple[Local, ...], ...]
"""A gate for each qubit before, between and after the native gates. One qubit has one layer."""


class Step(NamedTuple):
    qubits: tuple[int, ...]
    layers: Layers
    sources: int = 1
    """The two-qubit gates that it stands for."""


def locals_of(layers: np.ndarray) -> Layers:
    """For unitaries of shape (layers, qubits, 2, 2), up to their phases."""

    def local(a: complex, b: complex, c: complex, d: complex) -> Local:
        phase = cmath.sqrt(a * d - b * c)
        return ONE if (a, b) == (d, 0) else Local(a / phase, b / phase)

    return tuple(tuple(local(*top, *bottom) for top, bottom in layer) for layer in layers.tolist())


def _matrices(gates: Sequence[Local]) -> np.ndarray:
    entries = [(gate.u, gate.v, -gate.v.conjugate(), gate.u.conjugate()) for gate in gates]
    return np.array(entries, complex).reshape(-1, 2, 2)


def pack(steps: Iterable[Step], qubits: int, gateset: str) -> Piece:
    lead, pending, depth = [ONE] * qubits, [ONE] * qubits, [0] * qubits
    moments: list[list[Edge]] = []
    before: list[list[int]] = []
    runs: list[Run] = []
    # A long block holds few distinct gates, and each is made and kept once.
    singles: dict[tuple[int, Local], int] = {}
    product, shared_run, passes_z = cache(Local.after), cache(Run), gateset == "cz"

    def cross(qubit: int, gate: Local, moment: int, following: Local) -> Local:
        """Take the qubit through a native gate, with `gate` before it. Returns what then waits."""
        if not depth[qubit]:
            lead[qubit] = gate
        elif passes_z and gate.diagonal:
            following = product(following, gate)
        else:
            before[moment].append(singles.setdefault((qubit, gate), len(singles)))
        depth[qubit] = moment + 1
        return following

    for pair, layers, sources in steps:
        if len(pair) == 1:
            pending[pair[0]] = product(layers[0][0], pending[pair[0]])
            continue
        a, b = pair
        on_a, on_b = product(layers[0][0], pending[a]), product(layers[0][1], pending[b])
        for after_a, after_b in layers[1:]:
            moment = depth[a] if depth[a] > depth[b] else depth[b]
            if moment == len(moments):
                moments.append([])
                before.append([])
            moments[moment].append(pair)  # type: ignore[arg-type]
            on_a, on_b = cross(a, on_a, moment, after_a), cross(b, on_b, moment, after_b)
        pending[a], pending[b] = on_a, on_b
        runs.append(shared_run(sources, len(layers) - 1))

    items: list[Item] = []
    gates = phased_xz_gates([qubit for qubit, _ in singles], _matrices([gate for _, gate in singles]))
    for numbers, pairs in zip(before, moments, strict=True):
        if rotations := tuple(filter(None, map(gates.__getitem__, numbers))):
            items.append(SingleQubitMoment(rotations))
        items.append(TwoQubitMoment(tuple(pairs)))
    return Piece(_matrices(lead), Block(tuple(items)), np.array(depth) > 0, _matrices(pending), runs)
