"""Native circuits as a call graph of immutable blocks. They mirror Cirq's moments one to one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from qite_compile.graph import Edge
from qite_compile.target import Site

HERALD_KEY = "herald"
RESULT_KEY = "result"
_QUBIT = attrgetter("qubit")


class PhasedXZ(NamedTuple):
    """Z^z Z^axis X^x Z^-axis, as in cirq.PhasedXZGate."""

    qubit: int
    x: float
    z: float
    axis: float


class SingleQubitMoment(NamedTuple):
    gates: tuple[PhasedXZ, ...]


class TwoQubitMoment(NamedTuple):
    pairs: tuple[Edge, ...]


class Measurement(NamedTuple):
    qubits: tuple[int, ...]
    key: str


class Call(NamedTuple):
    block: Block
    times: int = 1


Item = SingleQubitMoment | TwoQubitMoment | Measurement | Call


@dataclass(frozen=True, eq=False)
class Block:
    """Blocks are compared by identity, so work on one is done once however often it is called."""

    items: tuple[Item, ...]

    def __reduce__(self) -> tuple[type, tuple[object]]:
        """Without what is cached."""
        return Block, (self.items,)

    @cached_property
    def callees(self) -> frozenset[Block]:
        """The blocks that it calls, at any depth."""
        direct = {item.block for item in self.items if type(item) is Call}
        return frozenset(direct).union(*(block.callees for block in direct))

    @cached_property
    def qubits(self) -> frozenset[int]:
        """With those of its callees."""
        singles = {gate.qubit for item in self.items if type(item) is SingleQubitMoment for gate in item.gates}
        pairs = {pair for item in self.items if type(item) is TwoQubitMoment for pair in item.pairs}
        measured = (item.qubits for item in self.items if type(item) is Measurement)
        called = {item.block for item in self.items if type(item) is Call}
        return frozenset(singles).union(*pairs, *measured, *(block.qubits for block in called))

    @cached_property
    def distinct_items(self) -> frozenset[Item]:
        """With those of its callees."""
        return frozenset(chain(self.items, *(block.items for block in self.callees)))


@dataclass(frozen=True, eq=False)
class NativeCircuit:
    block: Block
    sites: tuple[Site, ...]
    """Where each of the block's qubits is on the chip."""
    gateset: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


def written_out(block: Block) -> list[Item]:
    """Its moments, with no call left."""
    items: list[Item] = []
    for item in block.items:
        items += written_out(item.block) * item.times if isinstance(item, Call) else [item]
    return items


def item_qubits(item: Item) -> list[int]:
    """The qubit of each gate or measurement in a moment. A call has none of its own."""
    if type(item) is SingleQubitMoment:
        return list(map(_QUBIT, item.gates))
    if type(item) is TwoQubitMoment:
        return list(chain(*item.pairs))
    return list(item.qubits) if isinstance(item, Measurement) else []


def phased_xz_matrices(exponents: np.ndarray) -> np.ndarray:
    """The unitaries, up to a phase, for rows of (x, z, axis)."""
    x, z, axis = np.pi * exponents.T
    cos, sin = np.cos(x / 2), -1j * np.sin(x / 2)
    entries = [cos, sin * np.exp(-1j * axis), sin * np.exp(1j * (z + axis)), cos * np.exp(1j * z)]
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)
