"""Open a stored bundle."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cirq

from qite_cirq.reports.circuit_files import read_circuit, read_named_circuits
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import FORMAT_VERSION
from qite_cirq.reports.storage import REPORT
from qite_cirq.reports.text import render_text
from qite_cirq.simulation.reference import read_reference
from qite_cirq.validation import choice, integer
from qite_compile.errors import InputError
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


def _runnable(circuit: cirq.Circuit, gateset: str) -> cirq.Circuit:
    """Older bundles have their heralds inside blocks."""
    if any(isinstance(op, cirq.CircuitOperation) and cirq.is_measurement(op) for op in circuit.all_operations()):
        return cirq.synchronize_terminal_measurements(to_cirq(from_cirq(circuit, gateset, (), ())))
    return circuit


def load(directory: str | os.PathLike[str]) -> Result:
    """The result that a bundle stores. It has no `state`: `simulate` gives one."""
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
    with _reading(folder / "circuit.json") as path:
        native = from_cirq(read_circuit(path), gateset, inputs, outputs)
    with _reading(folder / "problem.json") as path:
        reference = read_reference(json.loads(path.read_bytes()), len(outputs))
    measurements: dict[str, cirq.Circuit] = {}
    if (folder / "measurements.json").exists():
        with _reading(folder / "measurements.json") as path:
            for name, circuit in read_named_circuits(path).items():
                measurements[name] = _runnable(circuit, gateset)
    return Result(report, native, reference, measurements=lambda: measurements)
