"""Native circuits to Cirq and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, starmap

import cirq

from qite_compile.devices import ENTANGLERS
from qite_compile.errors import InputError
from qite_compile.native.circuit import (
    Block,
    Call,
    Item,
    Measurement,
    NativeCircuit,
    PhasedXZ,
    SingleQubitMoment,
    TwoQubitMoment,
)
from qite_compile.native.resources import count
from qite_compile.target import Site

MAX_OPEN_HERALDS = 3000
"""Each takes up to three moments outside the blocks, and Google's engine takes 10,000 moments."""


def hidden_heralds(circuit: NativeCircuit) -> str | None:
    """A warning if the heralds are too many to write one by one, so that `to_cirq` leaves them inside blocks."""
    if (heralds := count(circuit.block).moments[Measurement]) <= MAX_OPEN_HERALDS:
        return None
    return (
        f"The circuit has {heralds:,} heralds. Above {MAX_OPEN_HERALDS:,} they stay inside cirq.CircuitOperations, "
        "where qsim and the virtual engine cannot sample them: run unrolled_circuit() there, or take fewer steps."
    )


def _with_open_heralds(whole: Block) -> Block:
    """The same moments with no measurement inside a call. The gates between two of them stay folded."""

    def measures(item: Item) -> bool:
        return isinstance(item, Measurement) or (isinstance(item, Call) and count(item.block).moments[Measurement] > 0)

    def opened(block: Block) -> Iterator[Item]:
        for item in block.items:
            if isinstance(item, Call) and measures(item):
                yield from folded(item.block) * item.times
            else:
                yield item

    @cache
    def folded(block: Block) -> list[Item]:
        """Its measurements, and one item for each run of gates between them."""
        items: list[Item] = []
        for measuring, group in groupby(opened(block), measures):
            alike = tuple(group)
            items += alike if measuring or len(alike) == 1 else [shared_call(alike)]
        return items

    shared_call = cache(lambda items: Call(Block(items)))
    return Block(tuple(opened(whole)))


def to_cirq(circuit: NativeCircuit) -> cirq.Circuit:
    """The circuit on grid qubits, each block a `cirq.CircuitOperation`.

    qsim does not look for measurements inside those, so the heralds stand between them.
    """
    qubits = [cirq.GridQubit(*site) for site in circuit.sites]

    @cache
    def rotation(x: float, z: float, axis: float) -> cirq.Gate:
        return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)

    @cache
    def single(gate: PhasedXZ) -> cirq.Operation:
        return cirq.GateOperation(rotation(*gate[1:]), [qubits[gate.qubit]])

    @cache
    def double(a: int, b: int) -> cirq.Operation:
        return cirq.GateOperation(ENTANGLERS[circuit.gateset], [qubits[a], qubits[b]])

    @cache
    def measurement(item: Measurement) -> cirq.Moment:
        return cirq.Moment(cirq.measure(*(qubits[q] for q in item.qubits), key=item.key))

    @cache
    def called(block: Block, times: int) -> list[cirq.Moment]:
        body = frozen(block)
        # A device takes any operation on two qubits for a gate that needs their coupler.
        if len(block.qubits) == 2 and not count(block).two_qubit_gates:
            return list(body.moments) * times
        return [cirq.Moment(cirq.CircuitOperation(body, repetitions=times, use_repetition_ids=False))]

    @cache
    def frozen(block: Block) -> cirq.FrozenCircuit:
        return cirq.FrozenCircuit.from_moments(*moments(block))

    def moments(block: Block) -> Iterator[cirq.Moment]:
        for item in block.items:
            if isinstance(item, SingleQubitMoment):
                yield cirq.Moment.from_ops(*map(single, item.gates))
            elif isinstance(item, TwoQubitMoment):
                yield cirq.Moment.from_ops(*starmap(double, item.pairs))
            elif isinstance(item, Measurement):
                yield measurement(item)
            else:
                yield from called(item.block, item.times)

    whole = circuit.block if hidden_heralds(circuit) else _with_open_heralds(circuit.block)
    with cirq.with_debug(False):  # Cirq would check each gate's qubits, which takes longer than making it.
        return cirq.Circuit.from_moments(*moments(whole))


def from_cirq(
    circuit: cirq.AbstractCircuit, gateset: str, inputs: Sequence[Site], outputs: Sequence[Site]
) -> NativeCircuit:
    """Read back a circuit of the kind that `to_cirq` writes."""
    on_chip = {(qubit.row, qubit.col): qubit for qubit in circuit.all_qubits() if isinstance(qubit, cirq.GridQubit)}
    if len(on_chip) != len(circuit.all_qubits()):
        raise InputError("the circuit has qubits that are not grid qubits")
    sites = tuple(sorted({*on_chip, *inputs, *outputs}))
    index: dict[cirq.Qid, int] = {cirq.GridQubit(*site): position for position, site in enumerate(sites)}
    blocks: dict[int, Block] = {}

    def read(part: cirq.AbstractCircuit) -> Block:
        if id(part) not in blocks:
            blocks[id(part)] = Block(tuple(item for moment in part for item in read_moment(moment)))
        return blocks[id(part)]

    def read_moment(moment: cirq.Moment) -> Iterator[Item]:
        singles, pairs = [], []
        for op in moment.operations:
            gate = op.gate
            if isinstance(gate, cirq.PhasedXZGate) and not cirq.is_parameterized(gate):
                exponents = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
                singles.append(PhasedXZ(index[op.qubits[0]], *map(float, exponents)))
            elif isinstance(op, cirq.CircuitOperation) and _is_plain(op):
                yield Call(read(op.circuit), int(op.repetitions))
            elif isinstance(gate, cirq.MeasurementGate) and not any(gate.invert_mask):
                yield Measurement(tuple(index[qubit] for qubit in op.qubits), gate.key)
            elif gate is ENTANGLERS[gateset] or gate == ENTANGLERS[gateset]:
                pairs.append((index[op.qubits[0]], index[op.qubits[1]]))
            else:
                raise InputError(f"the circuit holds {str(op)[:80]}, which is not in the gate set {gateset}")
        if singles:
            yield SingleQubitMoment(tuple(singles))
        if pairs:
            yield TwoQubitMoment(tuple(pairs))

    block = read(circuit)
    return NativeCircuit(block, sites, gateset, tuple(map(sites.index, inputs)), tuple(map(sites.index, outputs)))


def _is_plain(op: cirq.CircuitOperation) -> bool:
    counted = isinstance(op.repetitions, int) and op.repetitions >= 0 and op.repeat_until is None
    return counted and all(old == new for old, new in op.qubit_map.items())
