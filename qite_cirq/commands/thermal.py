"""`qite thermal`: a Gibbs state, by imaginary time on one half of some Bell pairs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from qite_cirq.algorithms.ite import Request
from qite_cirq.commands.finish import finish
from qite_cirq.commands.ite import compile_request
from qite_cirq.commands.observables import read_observables
from qite_cirq.commands.options import HamiltonianOptions, one_blas_thread, read_problem, read_settings
from qite_cirq.commands.starting_point import describe_problem
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.problems.liouville import as_matrix
from qite_cirq.problems.matrices import sparse_matrix
from qite_cirq.problems.tapering import CNOT
from qite_cirq.reports.builder import ESTIMATE, EXACT, MEASURED
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import start_report
from qite_cirq.signal.search import Goal
from qite_cirq.validation import DEFAULT_INFIDELITY, number, targets
from qite_compile.native.two_qubit import TO_Z
from qite_compile.pauli import Hamiltonian, X
from qite_compile.program import Gate

_ROUNDING = 1e-5
"""The relative error that single precision can leave in a norm, with room to spare."""


@one_blas_thread()
def thermal(
    hamiltonian: object,
    *,
    beta: float,
    infidelity: float | None = None,
    min_success: float | None = None,
    observe: object = None,
    **options: Unpack[HamiltonianOptions],
) -> Result:
    """Compile a circuit on 2n qubits that, when its herald reads 0, leaves the first n in exp(-beta H) / Z.

    The report has the energy, the observables in `observe`, and ln Z from the success probability.
    """
    settings = read_settings(options, HamiltonianOptions)
    beta = number("beta", beta, low=0)
    limit, least = targets(infidelity, min_success)
    problem = read_problem(hamiltonian, options)
    qubits = problem.hamiltonian.qubits
    observables = {"energy": problem.hamiltonian} | read_observables(observe, qubits)

    report = start_report("thermal", settings.target, settings.seed)
    describe_problem(report, problem, "Bell pairs")
    report.put("", beta=beta)
    report.put("targets", infidelity=limit or DEFAULT_INFIDELITY, min_success=least)
    pairs = [gate for q in range(qubits) for gate in (Gate((q,), TO_Z[X]), Gate((q, q + qubits), CNOT))]
    goal = Goal(limit or DEFAULT_INFIDELITY, least or 0.0)
    start = InitialState(2 * qubits, tuple(pairs))
    request = Request(replace(problem.hamiltonian, qubits=2 * qubits), start, beta / 2, goal, match_norm=True)
    solution, circuit, reference, verification = compile_request(report, settings, request)

    if spectrum := solution.spectrum:
        exact = qubits * math.log(2) + 2 * math.log(spectrum.norm(beta / 2)) - beta * spectrum.low
        report.put("exact", EXACT, log_partition_function=exact)
    if verification:
        # The success probability is amplitude^2 exp(beta floor) Z / 2^n.
        scaled = verification.run.log_success - 2 * math.log(solution.plan.trial.filter.amplitude)
        logarithm = qubits * math.log(2) + scaled - beta * solution.window.floor
        report.put("thermal", MEASURED, log_partition_function=logarithm)
        # The planned infidelity holds the square of the norm's relative error, and Z goes as the norm squared.
        slip = math.sqrt(solution.plan.trial.infidelity) + math.sqrt(verification.run.precision_floor) + _ROUNDING
        error = -2 * math.log1p(-slip) if slip < 1 else math.inf
        report.put("thermal", ESTIMATE, log_partition_function_error=error)
        energy = _expectation(problem.hamiltonian, verification.state)
        report.put("verification", MEASURED, state_energy=energy)
        spread = 2 * math.sqrt(verification.infidelity + verification.run.precision_floor)
        rows = [
            {
                "name": name,
                "value": _expectation(observable, verification.state),
                "error": spread * observable.one_norm,
                "exact": _expectation(observable, verification.target),
            }
            for name, observable in observables.items()
        ]
        report.put("", MEASURED, observables=rows)
    return finish(report, settings, circuit, reference, verification)


def _expectation(observable: Hamiltonian, purification: np.ndarray) -> float:
    root = as_matrix(purification)
    return float(np.vdot(root, sparse_matrix(observable) @ root).real / np.vdot(root, root).real)
