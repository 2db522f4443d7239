"""Read the options that several public functions share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cirq
from numpy.typing import ArrayLike

from qite_cirq.limits import MAX_SEED, MAX_SIMULATED_QUBITS
from qite_cirq.problems.open_system import OpenSystem
from qite_cirq.validation import choice, integer, optional
from qite_compile.devices import load_target, with_metrics
from qite_compile.errors import InputError
from qite_compile.metrics import read_metrics
from qite_compile.pauli import Hamiltonian
from qite_compile.strategies import Preferences
from qite_compile.target import Coupler, Site, Target

Initial = str | cirq.AbstractCircuit | ArrayLike | None


@dataclass(frozen=True)
class Machine:
    """A target, and how the user wants it used."""

    target: Target
    preferences: Preferences
    max_copies: int | None

    def preferences_for(self, qubits: int, comfortable: int) -> Preferences:
        """By default, copies of the ancilla take a circuit that qsim can run to no more than `comfortable` qubits."""
        copies = len(self.target.sites) if qubits >= MAX_SIMULATED_QUBITS else max(0, comfortable - qubits - 1)
        return replace(self.preferences, copies=copies if self.max_copies is None else self.max_copies)


def read_machine(arguments: Mapping[str, Any]) -> Machine:
    """From a public function's arguments."""
    target = load_target(arguments["device"], arguments["gateset"])
    if arguments["exclude"]:
        target = target.without(*_excluded(arguments["exclude"]))
    if arguments["calibration"] is not None:
        target = with_metrics(target, read_metrics(arguments["calibration"]))
    preferences = Preferences(
        objective=choice("objective", arguments["objective"], ("gates", "depth", "t-count")),
        effort=integer("effort", arguments["effort"], low=1, high=3),
        seed=integer("seed", arguments["seed"], high=MAX_SEED),
    )
    return Machine(target, preferences, optional(integer, "max_copies", arguments["max_copies"]))


def _excluded(entries: Iterable[Any]) -> tuple[list[Site], list[Coupler]]:
    """Qubits and couplers, written as "4,5" and "4,5-4,6", as tuples or as grid qubits."""
    sites, couplers = [], []
    for entry in entries if isinstance(entries, Iterable) and not isinstance(entries, str) else [entries]:
        numbers = [int(digits) for digits in re.findall(r"(?<![\w.])\d{1,9}", str(entry))]
        if len(numbers) == 2:
            sites.append((numbers[0], numbers[1]))
        elif len(numbers) == 4:
            couplers.append(((numbers[0], numbers[1]), (numbers[2], numbers[3])))
        else:
            raise InputError(f"cannot exclude {entry!r:.40}: write a qubit as 4,5 and a coupler as 4,5-4,6")
    return sites, couplers


def read_observables(observe: object, qubits: int, names: Sequence[cirq.Qid] | None = None) -> dict[str, Hamiltonian]:
    """From a mapping of names to operators, or from texts such as "mz=Z0 + Z1" or just "Z0".

    `names` are the user's qubits, if the Hamiltonian came with any.
    """
    if names and isinstance(observe, Mapping):
        observe = {name: _numbered(operator, names) for name, operator in observe.items()}
    if observe is None or isinstance(observe, Mapping):
        return OpenSystem(qubits, observables=observe).observables
    entries = [observe] if isinstance(observe, str) else observe
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, str) for entry in entries):
        raise InputError('observe must map names to operators, or list texts such as "mz=Z0 + Z1"')
    named = {(entry.rpartition("=")[0] or entry).strip(): entry.rpartition("=")[2] for entry in entries}
    if len(named) < len(entries):
        raise InputError("two observables have the same name")
    return OpenSystem(qubits, observables=named).observables


def _numbered(operator: object, names: Sequence[cirq.Qid]) -> object:
    """A Cirq operator on the user's qubits, moved to line qubits."""
    if not isinstance(operator, cirq.PauliSum | cirq.PauliString) or not set(operator.qubits) <= set(names):
        return operator
    return operator.with_qubits(*(cirq.LineQubit(names.index(qubit)) for qubit in operator.qubits))
