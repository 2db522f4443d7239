"""The initial state and the description of a Hamiltonian problem."""

from __future__ import annotations

from qite_cirq.problems.default_start import default_start
from qite_cirq.problems.initial_state import InitialState, read_initial_state
from qite_cirq.problems.problem import Problem
from qite_cirq.reports.builder import ReportBuilder
from qite_compile.strategies import require_room
from qite_compile.target import Target


def starting_state(report: ReportBuilder, problem: Problem, initial: object, target: Target) -> InitialState:
    require_room(target, problem.hamiltonian.qubits, ancilla=True)
    if initial is None:
        initial, reason = default_start(problem.hamiltonian)
        report.note(f"No initial state was given, so the basis state {initial} is used. It was chosen by {reason}.")
    start = read_initial_state(initial, problem.hamiltonian.qubits, problem.qubits)
    report.data["notes"] += start.notes
    return start


def describe_problem(report: ReportBuilder, problem: Problem, initial: str | None) -> None:
    report.data["notes"] += problem.notes
    hamiltonian = problem.hamiltonian
    report.put("problem", name=problem.name, qubits=hamiltonian.qubits, terms=len(hamiltonian.paulis), initial=initial)
