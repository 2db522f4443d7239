"""What every command returns."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from qite_cirq.figures.report import Report
from qite_cirq.figures.sections import Observable, Resources
from qite_cirq.gates.logical import LogicalProgram
from qite_cirq.problems.matrices import reverse_qubits
from qite_cirq.processors.count_file import Shelf
from qite_cirq.processors.unrolling import require_unrollable, unrolled
from qite_cirq.reports.html import render_fragment, render_page
from qite_cirq.reports.storage import CALIBRATION, PAGE, REPORT, write_bundle_files
from qite_cirq.reports.text import render_text
from qite_cirq.simulation.reference import Reference, write_hamiltonian, write_reference
from qite_compile.errors import InputError
from qite_compile.native.circuit import NativeCircuit
from qite_compile.native.cirq_form import hidden_heralds
from qite_compile.native.qasm import to_qasm
from qite_compile.pauli import Hamiltonian
from qite_compile.proof.conversion import checked_cirq


@dataclass(eq=False, repr=False)
class Result:
    """A compiled circuit with its report. The functions make these; the constructor is internal.

    `print` gives the terminal's report, and Jupyter shows the page. A result can be pickled.
    """

    report: dict[str, Any]
    """The content of report.json."""
    _native: NativeCircuit
    _reference: Reference
    _qubits: Sequence[cirq.Qid]
    """The user's, one for each output."""
    _state: np.ndarray | None = None
    _measurements: Callable[[], Mapping[str, cirq.Circuit]] = dict
    _logical: LogicalProgram | None = None
    _calibration: str | None = None
    """The user's own, as Cirq's JSON."""
    _observed: Mapping[str, Hamiltonian] = field(default_factory=dict)
    _folder: Path | None = None
    """Where it was last saved or loaded."""
    _unfinished: Shelf = field(default_factory=dict)
    """The counts of runs that were cut short, while it has no folder."""

    @cached_property
    def _figures(self) -> Report:
        return Report.from_json(self.report)

    @property
    def targets_met(self) -> bool:
        """False where the command would exit with status 1."""
        return self._figures.verdict.targets_met

    @property
    def resources(self) -> Resources:
        """Gates, depths and forecasts of one run, with the fields of the report's `resources`."""
        return self._figures.resources

    @property
    def success_probability(self) -> float | None:
        """The chance that a run is accepted: simulated if the circuit was verified, and else the planner's."""
        figures = self._figures.verification or self._figures.plan
        return figures.success_probability if figures else None

    @property
    def infidelity(self) -> float | None:
        """Of the accepted state: simulated if the circuit was verified, and else the planner's."""
        figures = self._figures.verification or self._figures.plan
        return figures.infidelity if figures else None

    @property
    def energy(self) -> float | None:
        """For `ground`, the search's estimate. For `ite` and `thermal`, the simulated state's."""
        figures = self._figures
        return (
            figures.energy
            if figures.algorithm == "ground" or not figures.verification
            else figures.verification.state_energy
        )

    @property
    def observables(self) -> list[Observable]:
        """A row for each observable and reported time, with the fields of the report's `observables`."""
        return self._figures.observables or []

    @cached_property
    def logical_circuit(self) -> cirq.Circuit | None:
        """The algorithm before routing, on your qubits and `cirq.NamedQubit("ancilla")`.

        Its evolutions are `SuzukiEvolution` gates. A bundle does not store it, so it is None after `load`.
        """
        return self._logical.circuit() if self._logical else None

    @property
    def qubit_map(self) -> dict[cirq.Qid, cirq.GridQubit]:
        """Where each of your qubits is at the end. They are line qubits, unless the Hamiltonian had its own."""
        return dict(zip(self._qubits, self.output_qubits, strict=True))

    @cached_property
    def circuit(self) -> cirq.Circuit:
        """The routed native circuit. Each repeated block is a `cirq.CircuitOperation`, with the heralds between."""
        self._warn_of_hidden_heralds()
        return checked_cirq(self._native)

    def unrolled_circuit(self) -> cirq.Circuit:
        """Write the circuit out gate by gate.

        Returns:
            A circuit with no `cirq.CircuitOperation`, whose heralds have the keys herald_0, herald_1 and so on.

        Raises:
            InputError: The circuit is too long to unroll.
        """
        require_unrollable(self._native)
        return unrolled(checked_cirq(self._native))

    @property
    def output_qubits(self) -> list[cirq.GridQubit]:
        """Where each logical qubit is at the end."""
        return [cirq.GridQubit(*site) for site in self.report["layout"]["output"]]

    @property
    def state(self) -> np.ndarray | None:
        """qsim's state of the output qubits in an accepted run, in Cirq's order; None if qsim did not run."""
        return None if self._state is None else reverse_qubits(self._state / (np.linalg.norm(self._state) or 1.0))

    @property
    def density_matrix(self) -> np.ndarray | None:
        """The simulated state of the user's system: rho(t) for `lindblad`, the Gibbs state for `thermal`."""
        state, algorithm = self.state, self.report["algorithm"]
        if state is None:
            return None
        if algorithm not in ("lindblad", "thermal"):
            if len(state) > 2**13:
                raise InputError("a density matrix of more than 13 qubits is too large: use `state`")
            return np.outer(state, state.conj())
        square = state.reshape(2 ** self.report["problem"]["qubits"], -1)
        matrix = square @ square.conj().T if algorithm == "thermal" else square / np.trace(square)
        return (matrix + matrix.conj().T) / 2

    @cached_property
    def measurement_circuits(self) -> dict[str, cirq.Circuit]:
        """For `lindblad`, the circuit that measures each Pauli string of the observables at the final time."""
        if self._measured:
            self._warn_of_hidden_heralds()
        return self._measured

    @cached_property
    def _measured(self) -> dict[str, cirq.Circuit]:
        return dict(self._measurements())

    def _warn_of_hidden_heralds(self) -> None:
        if warning := hidden_heralds(self._native):
            warnings.warn(warning, stacklevel=4)

    def to_qasm(self) -> str:
        """Write the circuit as OpenQASM 2.0.

        Returns:
            The program's text. Its qubit i is `report["layout"]["qubits"][i]`.

        Raises:
            InputError: The circuit is too long to unroll.
        """
        require_unrollable(self._native)
        return to_qasm(self._native, [tuple(site) for site in self.report["layout"]["qubits"]])

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the bundle. One that is there already is replaced whole or not at all.

        Args:
            directory: The bundle's folder. Your other files there are kept.

        Raises:
            InputError: The folder cannot be written, or holds files of a bundle's names that are no bundle.
        """
        problem = write_reference(self._reference) | {"outputs": list(map(_name, self._qubits))}
        if self._observed:
            problem["observables"] = {name: write_hamiltonian(each) for name, each in self._observed.items()}
        files = {
            "circuit.json": cirq.to_json(checked_cirq(self._native), indent=None, separators=(",", ":")),
            "problem.json": json.dumps(problem),
            PAGE: render_page(self.report),
            REPORT: json.dumps(self.report, indent=1),
        }
        if self._measured:
            files["measurements.json"] = cirq.to_json(self._measured, indent=None, separators=(",", ":"))
        if self._calibration:
            files[CALIBRATION] = self._calibration
        write_bundle_files(Path(directory), {name: f"{text}\n" for name, text in files.items()})
        self._folder = Path(directory).absolute()

    def __getstate__(self) -> dict[str, Any]:
        """The function that makes the measurement circuits may be a local one, so they go in its place."""
        return vars(self) | {"_measurements": partial(dict, self._measured)}

    def __str__(self) -> str:
        return render_text(self.report)

    def __repr__(self) -> str:
        return f"<qite {self.report['algorithm']} result. {self.report['verdict']['summary']}>"

    def _repr_html_(self) -> str:
        return render_fragment(self.report)


def _name(qubit: cirq.Qid) -> int | list[int] | str:
    """A qubit as problem.json holds it."""
    if isinstance(qubit, cirq.GridQubit):
        return [qubit.row, qubit.col]
    return qubit.x if isinstance(qubit, cirq.LineQubit) else str(qubit)
