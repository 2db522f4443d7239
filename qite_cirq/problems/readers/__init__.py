"""The front door for every Hamiltonian and operator."""

from __future__ import annotations

import os
from typing import Any

from qite_cirq.problems.models import build_model, is_model_spec
from qite_cirq.problems.problem import Problem
from qite_cirq.problems.readers.expressions import parse_expression
from qite_cirq.problems.readers.messages import located
from qite_cirq.problems.readers.text import read_text, source_name
from qite_compile.errors import InputError
from qite_compile.pauli import Hamiltonian, Operator


def read_hamiltonian(
    source: Any, *, key: str | None = None, label_order: str = "cirq", qubits: int | None = None
) -> Problem:
    if isinstance(source, Problem):
        return source
    if isinstance(source, Hamiltonian):
        return Problem(source, "Hamiltonian")
    if isinstance(source, str) and is_model_spec(source):
        return Problem(build_model(source), source)
    if isinstance(source, str | os.PathLike):
        name, text = source_name(source), read_text(source)
        with located(name):
            terms = parse_expression(text, label_order)
    else:
        from qite_cirq.problems.readers.cirq_operators import from_cirq

        name, terms = type(source).__name__, from_cirq(source)
    hamiltonian = terms.hamiltonian(max(terms.qubits, qubits or 0))
    if not hamiltonian.paulis:
        raise InputError("the Hamiltonian is empty")
    return Problem(hamiltonian, name, terms.cirq_qubits, tuple(terms.notes))


def read_operator(source: Any) -> Operator:
    return parse_expression(source).operator()
