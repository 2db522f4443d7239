"""The benchmarks compare what they claim to compare."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("qiskit")
# The benchmarks are not installed with the package.
sys.path.append(str(Path(__file__).parent.parent))

from qiskit.quantum_info import SparsePauliOp

from benchmarks import process
from benchmarks.cases import CASES, hamiltonian
from benchmarks.peers import ours, with_cirq, with_qiskit
from benchmarks.peers.equivalence import RIGHT, WRONG, check
from benchmarks.peers.rotations import evolution, merged, orders
from benchmarks.peers.search import Run, Search
from benchmarks.peers.task import Task
from qite_compile.formulas import Formula
from qite_compile.pauli import LETTERS

SOURCE = "0.3 + 0.5 X0 Y1 - 0.7 Z1 Z2 + 0.4 Y0 X2 + 0.9 Z0"
LINE = ((0, 1), (1, 2), (2, 3), (3, 4))


@pytest.fixture(scope="module")
def task():
    return Task(4, merged(evolution(hamiltonian(SOURCE), 1.0, Formula(2, 1), "sign")), LINE)


@pytest.fixture(scope="module")
def output(task):
    return with_qiskit.compile_task(task, with_qiskit.PLAIN)


@pytest.mark.parametrize(
    ("case", "qubits", "terms", "energy"),
    [
        ("h2", 4, 14, -1.1372702),
        ("h2_stretched", 4, 14, -0.9412240),
        ("heisenberg_5", 5, 12, -0.7319716),
        ("hubbard_2x2", 8, 20, -10.1027485),
        ("heisenberg_ring_12", 12, 36, None),
        ("lih_active_bk", 6, 117, None),
        ("long_range_ising_10", 10, 55, None),
        ("random_sparse_10", 10, 30, None),
        ("tfim_4x4", 16, 40, None),
        ("heisenberg_40", 40, 117, None),
        ("tfim_7x7", 49, 133, None),
        ("lih", 12, 630, None),
    ],
)
def test_cases_have_their_sizes_and_energies(case, qubits, terms, energy):
    if case.startswith(("h2", "lih")):
        pytest.importorskip("openfermion")
    operator = hamiltonian(CASES[case]())
    assert (operator.qubits, len(operator.paulis)) == (qubits, terms)
    if energy is not None:
        labels = ["".join(LETTERS[letter] for letter in row) for row in operator.letters]
        matrix = SparsePauliOp(labels, operator.coefficients).to_matrix()
        assert np.linalg.eigvalsh(matrix)[0] + operator.identity == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("peer", "setting"), [(peer, setting) for peer in (with_qiskit, with_cirq) for setting in peer.SETTINGS]
)
def test_right_circuits_are_accepted(task, peer, setting):
    assert check(task, peer.compile_task(task, setting)) == RIGHT


@pytest.mark.parametrize("control", ["sign", "on"])
def test_peers_get_the_rotations_that_we_compile(control):
    report, output = ours.compile_evolution(SOURCE, {"time": 1.0, "steps": 2, "control": control})
    terms = orders(hamiltonian(SOURCE), report["formula"]["term_order"])["our order"]
    task = Task(4, merged(evolution(terms, 1.0, Formula(2, 2), control)), ours.couplers())
    assert check(task, output) == RIGHT
    assert output.two_qubit_gates == report["resources"]["two_qubit_gates"]
    assert output.two_qubit_depth == report["resources"]["two_qubit_depth"]


def test_wrong_circuits_are_rejected(task, output):
    first, *rest = task.rotations
    entangler = next(index for index, gate in enumerate(output.gates) if gate.matrix is None)
    dropped = output.gates[:entangler] + output.gates[entangler + 1 :]
    assert check(replace(task, rotations=(first._replace(angle=-first.angle), *rest)), output) == WRONG
    assert check(task, replace(output, gates=dropped)) == WRONG
    assert check(task, replace(output, outputs=output.outputs[::-1])) == WRONG
    assert check(replace(task, couplers=LINE[:1]), output) == WRONG


def test_a_wrong_circuit_cannot_win(task, output):
    right, wrong = (Run("plain", "file order", task, each, 0) for each in (output, replace(output, gates=[])))
    found = Search([wrong, right])
    assert found.best() is right
    assert found.notes == ["plain, file order: wrong output, excluded"]


def test_a_process_returns_its_value_or_why_it_has_none():
    done = process.run(abs, -2, time_limit=30)
    assert done.value == 2
    assert 1 < done.peak_megabytes < 100
    assert process.run(time.sleep, 30, time_limit=0.1).failure == process.TIMED_OUT
    assert "ValueError" in process.run(int, "x", time_limit=30).failure
