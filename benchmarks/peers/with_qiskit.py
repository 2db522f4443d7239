"""Qiskit at optimisation level 3, with each of its ways to synthesise Pauli rotations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import process_time

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter, synth_pauli_network_mcts, synth_pauli_network_rustiq
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from benchmarks.peers.task import Gate, Output, Task


def _ladders(task: Task, *, shape: str) -> QuantumCircuit:
    # One first-order step of an unsimplified sum applies its terms in turn.
    terms = SparseObservable.from_sparse_list(list(task.rotations), task.qubits)
    circuit = QuantumCircuit(task.qubits)
    circuit.append(PauliEvolutionGate(terms, 1.0, synthesis=LieTrotter(cx_structure=shape)), circuit.qubits)
    return circuit


def _network(task: Task, *, method: Callable[..., QuantumCircuit], **options: object) -> QuantumCircuit:
    network = [(letters, list(qubits), 2 * angle) for letters, qubits, angle in task.rotations]
    return method(task.qubits, network, preserve_order=True, upto_phase=True, **options)


# The strongest come first, so that a large case reaches them in time. One thread keeps the search repeatable.
_tree_search = partial(_network, method=synth_pauli_network_mcts, max_parallel_simulations=1)
_rustiq = partial(_network, method=synth_pauli_network_rustiq)
PLAIN = "plain"
SETTINGS: dict[str, Callable[[Task], QuantumCircuit]] = {
    "tree search": partial(_tree_search, num_simulations=1),
    "tree search, 16 simulations": partial(_tree_search, num_simulations=16),
    PLAIN: partial(_ladders, shape="chain"),
    "Rustiq for gates": partial(_rustiq, optimize_count=True),
    "Rustiq for depth": partial(_rustiq, optimize_count=False),
    "fountains": partial(_ladders, shape="fountain"),
}


def compile_task(task: Task, setting: str) -> Output:
    return transpile(task, SETTINGS[setting])


def transpile(task: Task, synthesise: Callable[[Task], QuantumCircuit]) -> Output:
    """Time the synthesis together with placement, routing and optimisation."""
    graph = CouplingMap(task.couplers)
    graph.make_symmetric()
    # Built off the clock, since it loads plugins and the device.
    passes = generate_preset_pass_manager(
        3, coupling_map=graph, basis_gates=["cz", "u"], seed_transpiler=0, qubits_initially_zero=False
    )
    started = process_time()
    circuit = passes.run(synthesise(task))
    seconds = process_time() - started
    gates = [
        Gate(
            tuple(circuit.find_bit(qubit).index for qubit in step.qubits),
            None if step.name == "cz" else step.matrix,
        )
        for step in circuit.data
    ]
    layout = circuit.layout
    return Output(gates, layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout(), seconds)
