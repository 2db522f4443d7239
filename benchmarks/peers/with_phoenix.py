"""phoenix-quantum, followed by Qiskit level 3 for the device, as its authors run it.

It takes a Hamiltonian, adds up equal strings and reorders the rest whether or not they commute. So that the
unitary stays the same, it is given one set of commuting rotations at a time.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import phoenix
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks.peers.task import Output, Task
from benchmarks.peers.with_qiskit import transpile

SETTINGS: dict[str, dict[str, object]] = {
    # This threshold did best on the small cases. With none, every set starts a scan in five more processes.
    "holistic": {"rho_threshold": 1.0},
    "by support": {"grouping": "support"},
}


def compile_task(task: Task, setting: str) -> Output:
    return transpile(task, partial(_synthesise, options=SETTINGS[setting]))


def _synthesise(task: Task, options: dict[str, object]) -> QuantumCircuit:
    terms = SparsePauliOp.from_sparse_list(task.rotations, task.qubits)
    circuit = QuantumCircuit(task.qubits)
    for layer in _commuting_layers(terms):
        part = phoenix.Hamiltonian(terms.paulis[layer], terms.coeffs[layer])
        circuit.compose(phoenix.compile_hamiltonian_simulation(part, optimize=False, **options), inplace=True)
    return phoenix.post_transpile(circuit)


def _commuting_layers(terms: SparsePauliOp) -> list[list[int]]:
    """Each rotation joins the layer after the last one that it does not commute with."""
    x, z = terms.paulis.x, terms.paulis.z
    levels = np.zeros(len(x), int)
    for index in range(len(x)):
        clashes = ((x[:index] & z[index]) ^ (z[:index] & x[index])).sum(axis=1) % 2 == 1
        levels[index] = levels[:index][clashes].max(initial=-1) + 1
    return [np.flatnonzero(levels == level).tolist() for level in range(levels.max() + 1)]
