"""The observables' values in a simulated state."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from qite_cirq.figures.report import Report
from qite_cirq.figures.sections import Observable
from qite_cirq.problems.matrices import sparse_matrix
from qite_cirq.simulation.verifier import Verification
from qite_compile.pauli import Hamiltonian


def add_observables(report: Report, observables: Mapping[str, Hamiltonian], verification: Verification) -> None:
    if not verification.states:
        report.note("The observables are not simulated, since no state vector was held. `qite run` samples them.")
        return
    found, wanted = verification.states
    spread = 2 * math.sqrt(verification.infidelity + verification.precision_floor)
    report.observables = [
        Observable(None, name, expectation(each, found), spread * each.one_norm, expectation(each, wanted))
        for name, each in observables.items()
    ]


def expectation(observable: Hamiltonian, state: np.ndarray) -> float:
    """The observable acts on the state's first qubits. Any others purify them."""
    columns = state.reshape(-1, 2**observable.qubits).T
    return float(np.vdot(columns, sparse_matrix(observable) @ columns).real / np.vdot(columns, columns).real)
