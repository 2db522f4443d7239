"""Write a circuit out gate by gate."""

from __future__ import annotations

import cirq

from qite_cirq.limits import MAX_UNROLLED_GATES
from qite_compile.errors import InputError
from qite_compile.native.circuit import HERALD_KEY, NativeCircuit
from qite_compile.native.resources import count


def unrollable(circuit: NativeCircuit) -> bool:
    counts = count(circuit.block)
    return counts.two_qubit_gates + counts.single_qubit_gates <= MAX_UNROLLED_GATES


def require_unrollable(circuit: NativeCircuit) -> None:
    if not unrollable(circuit):
        raise InputError(f"the circuit has more than {MAX_UNROLLED_GATES:,} gates, which is too many to unroll")


def unrolled(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The same moments with no `cirq.CircuitOperation` left, and a key of its own for each herald."""
    moments: list[cirq.Moment] = []
    heralds = 0

    def visit(part: cirq.AbstractCircuit) -> None:
        nonlocal heralds
        for moment in part:
            first = next(iter(moment), None)
            if isinstance(first, cirq.CircuitOperation):
                for _ in range(int(first.repetitions)):
                    visit(first.circuit)
            elif first is not None and HERALD_KEY in cirq.measurement_key_names(moment):
                moments.append(cirq.with_measurement_key_mapping(moment, {HERALD_KEY: f"{HERALD_KEY}_{heralds}"}))
                heralds += 1
            else:
                moments.append(moment)

    visit(circuit)
    return cirq.Circuit.from_moments(*moments)
