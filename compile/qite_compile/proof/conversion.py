"""Check that a Cirq circuit is the native one, however its moments are grouped into subcircuits.

Two circuits are equal if each qubit meets the same gates in the same order. Each distinct gate gets a number, and
a qubit's gates are the digits of one long number modulo a prime. Appending digits is an affine map, so a
repetition is a power.
"""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import count, groupby

import cirq

from qite_compile.devices import ENTANGLERS
from qite_compile.garbage import collector_paused
from qite_compile.native.circuit import Block, Call, Measurement, NativeCircuit, SingleQubitMoment, TwoQubitMoment
from qite_compile.native.cirq_form import to_cirq
from qite_compile.proof.seams import require
from qite_compile.target import Site

_PRIME = 2**127 - 2721
"""A safe prime, so that no two places of a digit are worth the same."""

_Maps = dict[Site, tuple[int, int]]
"""For each qubit, the factor and the offset of its map."""
_Gate = tuple[tuple[Site, ...], object]
"""Its qubits, and its exponents, its key or None."""
_Digits = dict[_Gate, int]


def _of_gates(gates: Iterable[_Gate], digits: _Digits) -> _Maps:
    wires: dict[Site, array[int]] = defaultdict(lambda: array("I"))
    for gate in gates:
        digit = digits[gate]
        for site in gate[0]:
            wires[site].append(digit)
    return {
        site: (pow(2, 8 * wire.itemsize * len(wire), _PRIME), int.from_bytes(wire) % _PRIME)
        for site, wire in wires.items()
    }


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


def _of_native(circuit: NativeCircuit, digits: _Digits) -> _Maps:
    sites = circuit.sites

    def gates(items: Iterable[object]) -> Iterator[_Gate]:
        for item in items:
            if isinstance(item, SingleQubitMoment):
                yield from (((sites[gate.qubit],), gate[1:]) for gate in item.gates)
            elif isinstance(item, Measurement):
                yield tuple(sites[qubit] for qubit in item.qubits), item.key
            elif isinstance(item, TwoQubitMoment):
                yield from (((sites[a], sites[b]), None) for a, b in item.pairs)

    @cache
    def called(block: Block, times: int) -> _Maps:
        if times != 1:
            return _power(called(block, 1), times)
        parts: list[_Maps] = []
        for call, items in groupby(block.items, lambda item: isinstance(item, Call) and item):
            if call:
                parts += (called(*call) for _ in items)
            else:
                parts.append(_of_gates(gates(items), digits))
        return _compose(parts)

    return called(circuit.block, 1)


def _described(op: cirq.Operation, gateset: str) -> _Gate:
    gate, qubits = op.gate, op.qubits
    sites = tuple([(qubit.row, qubit.col) for qubit in qubits if type(qubit) is cirq.GridQubit])
    require(len(sites) == len(qubits), "the Cirq circuit has a qubit that is not on the grid")
    if type(gate) is cirq.PhasedXZGate:
        return sites, (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
    if type(gate) is cirq.MeasurementGate and not any(gate.invert_mask):
        return sites, gate.key
    require(gate is ENTANGLERS[gateset], "the Cirq circuit has a gate that is not native")
    return sites, None


def _of_cirq(circuit: cirq.AbstractCircuit, gateset: str, digits: _Digits) -> _Maps:
    # By identity, since Cirq takes long to hash.
    known: dict[int, _Maps] = {}
    described: dict[int, _Gate] = {}

    def gate(op: cirq.Operation) -> _Gate:
        return described.get(id(op)) or described.setdefault(id(op), _described(op, gateset))

    def called(op: cirq.Operation) -> _Maps:
        assert isinstance(op, cirq.CircuitOperation)
        if id(op) not in known:
            plain = not (op.qubit_map or op.measurement_key_map or op.repeat_until) and int(op.repetitions) >= 0
            require(plain, "the Cirq circuit alters a block as it calls it")
            known[id(op)] = _power(maps(op.circuit), int(op.repetitions))
        return known[id(op)]

    def maps(part: cirq.AbstractCircuit) -> _Maps:
        if id(part) not in known:
            parts: list[_Maps] = []
            for kind, ops in groupby((op for moment in part.moments for op in moment.operations), type):
                if kind is cirq.CircuitOperation:
                    parts += map(called, ops)
                else:
                    parts.append(_of_gates(map(gate, ops), digits))
            known[id(part)] = _compose(parts)
        return known[id(part)]

    return maps(circuit)


@collector_paused()
def checked_cirq(circuit: NativeCircuit) -> cirq.Circuit:
    """`to_cirq`, or EquivalenceError if that is not the same circuit."""
    converted, digits = to_cirq(circuit), defaultdict[_Gate, int](count(1).__next__)
    same = _of_cirq(converted, circuit.gateset, digits) == _of_native(circuit, digits)
    require(same, "the Cirq circuit is not the native one")
    return converted
