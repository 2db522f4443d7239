"""Collect gates and compiled blocks on a patch into one flat, native Cirq circuit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np

from qite_cirq.transformer.flatten import Kept, require_unrollable
from qite_compile.native.circuit import (
    Block,
    Call,
    NativeCircuit,
    SingleQubitMoment,
    TwoQubitMoment,
    phased_xz_matrices,
)
from qite_compile.native.cirq_form import to_cirq
from qite_compile.native.lowering import Step, pack
from qite_compile.native.pieces import close, identities
from qite_compile.native.resources import count
from qite_compile.native.two_qubit import synthesise
from qite_compile.program import Gate
from qite_compile.routing import fuse
from qite_compile.target import Site

_BARE = np.array([identities(2)] * 2)
"""The layers of one native gate with nothing around it."""


class Writer:
    """All that lies between two kept operations is packed together, so gates merge across the blocks' ends."""

    def __init__(self, sites: Sequence[Site], gateset: str) -> None:
        self._sites, self._gateset = tuple(sites), gateset
        self._moments: list[cirq.Moment] = []
        self._gates: list[Gate] = []
        self._steps: list[Step] = []
        self._kept: list[cirq.Operation] = []
        self._block_gates = 0

    def add_gates(self, gates: Iterable[Gate]) -> None:
        self._gates += gates

    def add_block(self, circuit: NativeCircuit) -> None:
        self._block_gates += count(circuit.block).two_qubit_gates
        require_unrollable(self._block_gates)
        self._lower_gates()
        self._steps += _unrolled(circuit.block, [self._sites.index(site) for site in circuit.sites])

    def keep(self, kept: Kept, nodes: Sequence[int]) -> None:
        self._pack()
        self._kept.append(kept.operation.with_qubits(*(cirq.GridQubit(*self._sites[node]) for node in nodes)))

    def circuit(self) -> cirq.Circuit:
        self._pack()
        return cirq.Circuit.from_moments(*self._moments, *cirq.Circuit(self._kept))

    def _lower_gates(self) -> None:
        for gate in fuse(self._gates):
            single = len(gate.qubits) == 1
            self._steps.append((gate.qubits, gate.matrix if single else synthesise(gate.matrix, self._gateset)))
        self._gates = []

    def _pack(self) -> None:
        self._lower_gates()
        if self._steps:
            block = close(pack(self._steps, len(self._sites), self._gateset))
            self._moments += cirq.Circuit(self._kept)
            self._moments += to_cirq(NativeCircuit(block, self._sites, self._gateset, (), ()))
            self._steps, self._kept = [], []


def _unrolled(block: Block, nodes: Sequence[int]) -> Iterator[Step]:
    for item in block.items:
        if isinstance(item, Call):
            yield from list(_unrolled(item.block, nodes)) * item.times
        elif isinstance(item, TwoQubitMoment):
            yield from (((nodes[a], nodes[b]), _BARE) for a, b in item.pairs)
        elif isinstance(item, SingleQubitMoment) and item.gates:
            matrices = phased_xz_matrices(np.array([gate[1:] for gate in item.gates]))
            yield from (((nodes[gate.qubit],), matrix) for gate, matrix in zip(item.gates, matrices, strict=True))
