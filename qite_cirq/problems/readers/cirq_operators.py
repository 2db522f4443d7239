"""Cirq's Pauli sums, on any type of qubit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cirq

from qite_cirq.problems.readers.terms import Terms, check_width
from qite_compile.errors import InputError


def from_cirq(source: Any) -> Terms:
    if isinstance(source, cirq.BaseDensePauliString):
        qubits = cirq.LineQubit.range(check_width(len(source)))
        return from_strings([source.on(*qubits)], qubits)
    if isinstance(source, cirq.PauliSum):
        return from_strings(list(source))
    if isinstance(source, cirq.PauliString):
        return from_strings([source])
    raise InputError(f"cannot read a Cirq {type(source).__name__} as an operator; pass a cirq.PauliSum")


def from_strings(strings: list[cirq.PauliString[Any]], idle: Iterable[cirq.Qid] = ()) -> Terms:
    qubits = _register({qubit for string in strings for qubit in string}.union(idle))
    terms = Terms(len(qubits))
    terms.cirq_qubits = qubits
    if qubits and not _counts_from_zero(qubits):
        terms.renumber("sorted order", qubits[0])
    index = {qubit: position for position, qubit in enumerate(qubits)}
    for string in strings:
        terms.add_product(((str(gate), index[qubit]) for qubit, gate in string.items()), string.coefficient)
    return terms


def _counts_from_zero(qubits: Iterable[cirq.Qid]) -> bool:
    return all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits)


def _register(used: set[Any]) -> tuple[cirq.Qid, ...]:
    if _counts_from_zero(used):
        return tuple(cirq.LineQubit.range(check_width(max((qubit.x + 1 for qubit in used), default=0))))
    return tuple(sorted(used))


def padded(qubits: tuple[cirq.Qid, ...], count: int) -> tuple[cirq.Qid, ...]:
    """The register with idle qubits added, so that every index has one."""
    if _counts_from_zero(qubits):
        return tuple(cirq.LineQubit.range(count))
    return (*qubits, *(cirq.NamedQubit(f"idle_{index}") for index in range(len(qubits), count)))
