"""Cirq's own pipeline: Pauli phasors, RouteCQC and the CZ target gate set."""

from __future__ import annotations

import math
from time import process_time

import cirq
import networkx as nx

from benchmarks.peers.task import Gate, Output, Task

# A longer lookahead changed nothing on the small cases.
SETTINGS = {"lookahead 8": 8}


def compile_task(task: Task, setting: str) -> Output:
    router = cirq.RouteCQC(nx.Graph([(cirq.LineQubit(a), cirq.LineQubit(b)) for a, b in task.couplers]))
    logical = cirq.NamedQubit.range(task.qubits, prefix="q")
    gateset = cirq.CZTargetGateset(preserve_moment_structure=False)

    started = process_time()
    phasors = (
        cirq.PauliStringPhasorGate(
            cirq.DensePauliString(letters), exponent_neg=angle / math.pi, exponent_pos=-angle / math.pi
        ).on(*(logical[qubit] for qubit in qubits))
        for letters, qubits, angle in task.rotations
    )
    circuit = cirq.Circuit(cirq.decompose(phasors, keep=lambda operation: len(operation.qubits) <= 2))
    # Merging first cancels gates that the router would otherwise make room for.
    circuit = cirq.merge_k_qubit_unitaries(circuit, k=2)
    circuit = cirq.Circuit(cirq.drop_negligible_operations(circuit).all_operations())
    routed, placement, moves = router.route_circuit(circuit, lookahead_radius=SETTINGS[setting])
    native = cirq.optimize_for_target_gateset(routed, gateset=gateset)
    seconds = process_time() - started

    nodes = {cirq.LineQubit(node): node for pair in task.couplers for node in pair}
    inputs = [nodes[placement[qubit]] for qubit in logical]
    outputs = [nodes[moves[placement[qubit]]] for qubit in logical]
    return Output(gates_of(native, nodes), inputs, outputs, seconds)


def gates_of(circuit: cirq.Circuit, nodes: dict[cirq.Qid, int]) -> list[Gate]:
    """The gates of an unrolled circuit of CZs and single-qubit gates."""
    return [
        Gate(tuple(nodes[q] for q in step.qubits), None if step.gate == cirq.CZ else cirq.unitary(step))
        for step in circuit.all_operations()
        if step.qubits
    ]
