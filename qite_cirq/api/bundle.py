"""Open a stored bundle."""

from __future__ import annotations

import json
import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cirq

from qite_cirq.api.circuit_files import read_circuit, read_named_circuits
from qite_cirq.api.result import Result
from qite_cirq.figures.report import FORMAT_VERSION, Report
from qite_cirq.processors.count_file import fingerprint
from qite_cirq.reports.storage import CALIBRATION, REPORT
from qite_cirq.reports.text import render_text
from qite_cirq.simulation.reference import read_reference, read_stored_hamiltonian
from qite_cirq.validation import choice, integer
from qite_compile.errors import InputError
from qite_compile.metrics import parse_metrics, write_metrics
from qite_compile.native.cirq_form import from_cirq, to_cirq
from qite_compile.target import GATESETS, Site

_REQUIRED = ("kinds", "verification", "resources", "problem")


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except FileNotFoundError:
        raise InputError(f"{path.parent} is not a whole bundle: it has no {path.name}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except Exception as error:  # Cirq's reader passes on whatever a constructor raises.
        cause = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)[:200] or type(error).__name__
        raise InputError(f"{path} is damaged: {cause}") from error


def _sites(entries: Any) -> list[Site]:
    sites = [(integer("a row", row), integer("a column", column)) for row, column in entries]
    if not sites or len(set(sites)) != len(sites):
        raise ValueError("the layout must name each qubit once")
    return sites


def _qubit(name: Any) -> cirq.Qid:
    if isinstance(name, list):
        return cirq.GridQubit(*map(operator.index, name))
    return cirq.NamedQubit(name) if isinstance(name, str) else cirq.LineQubit(operator.index(name))


def _runnable(circuit: cirq.Circuit, gateset: str) -> cirq.Circuit:
    """Older bundles have their heralds inside blocks."""
    if any(isinstance(op, cirq.CircuitOperation) and cirq.is_measurement(op) for op in circuit.all_operations()):
        return cirq.synchronize_terminal_measurements(to_cirq(from_cirq(circuit, gateset, (), ())))
    return circuit


def load(directory: str | os.PathLike[str]) -> Result:
    """Open a bundle. Its files are read as data, and nothing in them is run.

    Args:
        directory: A folder written with `out` or by `Result.save`.

    Returns:
        The stored result. It has no `state`: `simulate` gives one.

    Raises:
        InputError: The folder is no bundle, a file is damaged, or its format is newer than this release's.
    """
    folder = Path(directory)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a bundle: there is no such folder")
    with _reading(folder / REPORT) as path:
        report = json.loads(path.read_bytes())
        version = integer("format_version", report["format_version"], low=1)
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} has format {version}, but this qite-cirq reads up to {FORMAT_VERSION}: upgrade it")
    with _reading(folder / REPORT):
        inputs, outputs = _sites(report["layout"]["input"]), _sites(report["layout"]["output"])
        gateset = choice("gateset", report["gateset"], GATESETS)
        if len(inputs) != len(outputs) or not all(isinstance(report[key], dict | None) for key in _REQUIRED):
            raise ValueError("its sections do not fit together")
        render_text(report)
        Report.from_json(report)
    with _reading(folder / "circuit.json") as path:
        native = from_cirq(read_circuit(path), gateset, inputs, outputs)
    with _reading(folder / "problem.json") as path:
        problem = json.loads(path.read_bytes())
        reference = read_reference(problem, len(outputs))
        qubits = [_qubit(name) for name in problem.get("outputs", range(len(outputs)))]
        if len(set(qubits)) != len(outputs):
            raise ValueError("it must name each output once")
        size, stored = report["problem"]["qubits"], problem.get("observables", {})
        observed = {name: read_stored_hamiltonian(each, size) for name, each in stored.items()}
    calibration = None
    if report.get("calibration"):
        with _reading(folder / CALIBRATION) as path:
            calibration = write_metrics(parse_metrics(path.read_bytes(), "it"))
            if fingerprint(calibration) != report["calibration"]:
                raise ValueError("it is not the one that the circuit was compiled with")
    measurements: dict[str, cirq.Circuit] = {}
    if (folder / "measurements.json").exists():
        with _reading(folder / "measurements.json") as path:
            for name, circuit in read_named_circuits(path).items():
                measurements[name] = _runnable(circuit, gateset)
    result = Result(report, native, reference, qubits, _measurements=lambda: measurements)
    result._calibration, result._observed, result._folder = calibration, observed, folder.absolute()
    return result


def as_result(bundle: object, command: str) -> Result:
    if not isinstance(bundle, Result | str | os.PathLike):
        raise InputError(f"{command} takes a bundle's folder or a Result, not a {type(bundle).__name__}")
    return bundle if isinstance(bundle, Result) else load(bundle)
