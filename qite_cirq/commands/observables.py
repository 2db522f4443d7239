"""Observables as users name them."""

from __future__ import annotations

from collections.abc import Mapping

from qite_cirq.problems.open_system import OpenSystem
from qite_compile.errors import InputError
from qite_compile.pauli import Hamiltonian


def read_observables(observe: object, qubits: int) -> dict[str, Hamiltonian]:
    """From a mapping of names to operators, or from texts such as "mz=Z0 + Z1" or just "Z0"."""
    if observe is None or isinstance(observe, Mapping):
        return OpenSystem(qubits, observables=observe).observables
    entries = [observe] if isinstance(observe, str) else observe
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, str) for entry in entries):
        raise InputError('observe must map names to operators, or list texts such as "mz=Z0 + Z1"')
    named = {(entry.rpartition("=")[0] or entry).strip(): entry.rpartition("=")[2] for entry in entries}
    if len(named) < len(entries):
        raise InputError("two observables have the same name")
    return OpenSystem(qubits, observables=named).observables
