"""Check that a Cirq circuit is the native one, however its moments are grouped into subcircuits.

Two circuits are equal if each qubit meets the same gates in the same order. A gate is hashed to an affine map
modulo a prime, and a qubit's gates to the composition of their maps, so a repetition is a power.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import blake2b

import cirq

from qite_compile.devices import ENTANGLERS
from qite_compile.garbage import collector_paused
from qite_compile.native.circuit import Block, Call, Measurement, NativeCircuit, SingleQubitMoment
from qite_compile.native.cirq_form import to_cirq
from qite_compile.proof.seams import require
from qite_compile.target import Site

_PRIME = 2**127 - 1

_Maps = dict[Site, tuple[int, int]]
"""For each qubit, the factor and the offset of its map."""


def _gate(sites: Iterable[Site], *name: str | float) -> _Maps:
    sites = [(int(row), int(column)) for row, column in sites]
    digest = blake2b(repr((sites, name)).encode(), digest_size=32).digest()
    return dict.fromkeys(sites, divmod(int.from_bytes(digest) % _PRIME**2, _PRIME))


def _compose(parts: Iterable[_Maps]) -> _Maps:
    total: _Maps = {}
    for part in parts:
        for site, (factor, offset) in part.items():
            old_factor, old_offset = total.get(site, (1, 0))
            total[site] = factor * old_factor % _PRIME, (factor * old_offset + offset) % _PRIME
    return total


def _power(maps: _Maps, times: int) -> _Maps:
    if times < 2:
        return maps if times else {}
    half = _power(maps, times // 2)
    return _compose([half, half, _power(maps, times % 2)])


def _of_native(circuit: NativeCircuit) -> _Maps:
    @cache
    def gate(qubits: tuple[int, ...], *name: str | float) -> _Maps:
        return _gate((circuit.sites[qubit] for qubit in qubits), *name)

    @cache
    def called(block: Block, times: int) -> _Maps:
        return _compose(parts(block)) if times == 1 else _power(called(block, 1), times)

    def parts(block: Block) -> Iterator[_Maps]:
        for item in block.items:
            if isinstance(item, Call):
                yield called(item.block, item.times)
            elif isinstance(item, Measurement):
                yield gate(item.qubits, "measure", item.key)
            elif isinstance(item, SingleQubitMoment):
                yield from (gate((qubit,), x + 0.0, z + 0.0, axis + 0.0) for qubit, x, z, axis in item.gates)
            else:
                yield from (gate(pair, "entangle") for pair in item.pairs)

    return called(circuit.block, 1)


def _of_cirq(circuit: cirq.AbstractCircuit, gateset: str) -> _Maps:
    known: dict[int, _Maps] = {}  # By identity, since Cirq takes long to hash a circuit.

    def maps(part: cirq.AbstractCircuit | cirq.Operation) -> _Maps:
        if id(part) not in known:
            if isinstance(part, cirq.Operation):
                known[id(part)] = operation(part)
            else:
                known[id(part)] = _compose(map(maps, part.all_operations()))
        return known[id(part)]

    def operation(op: cirq.Operation) -> _Maps:
        if isinstance(op, cirq.CircuitOperation):
            plain = not (op.qubit_map or op.measurement_key_map or op.repeat_until) and int(op.repetitions) >= 0
            require(plain, "the Cirq circuit alters a block as it calls it")
            return _power(maps(op.circuit), int(op.repetitions))
        gate, sites = op.gate, [(qubit.row, qubit.col) for qubit in op.qubits if isinstance(qubit, cirq.GridQubit)]
        require(len(sites) == len(op.qubits), "the Cirq circuit has a qubit that is not on the grid")
        if isinstance(gate, cirq.PhasedXZGate):
            return _gate(sites, *(float(e) + 0.0 for e in (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)))
        if isinstance(gate, cirq.MeasurementGate) and not any(gate.invert_mask):
            return _gate(sites, "measure", gate.key)
        require(gate == ENTANGLERS[gateset], "the Cirq circuit has a gate that is not native")
        return _gate(sites, "entangle")

    return maps(circuit)


@collector_paused()
def checked_cirq(circuit: NativeCircuit) -> cirq.Circuit:
    """`to_cirq`, or EquivalenceError if that is not the same circuit."""
    converted = to_cirq(circuit)
    require(_of_cirq(converted, circuit.gateset) == _of_native(circuit), "the Cirq circuit is not the native one")
    return converted
