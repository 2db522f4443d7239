"""Run a parsed command and print what it returns."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

import qite_cirq
from qite_cirq.reports.storage import write_file
from qite_cirq.reports.tables import Table, show
from qite_cirq.reports.text import render_table, render_text
from qite_compile.errors import InputError


def run_command(name: str, options: dict[str, Any]) -> int:
    """Returns the exit status."""
    as_json, qasm = options.pop("json", False), options.pop("qasm", None)
    if (
        qasm
        and not Path(qasm).absolute().parent.is_dir()
        and Path(qasm).parent != Path(options.get("out", ""))
    ):
        raise InputError(f"cannot write {qasm}: its folder does not exist")
    result = getattr(qite_cirq, name)(**options)
    if name == "devices":
        print(json.dumps(result, indent=1) if as_json else _devices(result))
        return 0
    print(
        json.dumps(result.report, indent=1) if as_json else render_text(result.report, with_warnings=False),
        flush=True,
    )
    for warning in result.report["warnings"]:
        print(f"qite: warning: {show(warning)}", file=sys.stderr)
    if as_json and not result.targets_met:
        print(f"qite: {result.report['verdict']['summary']}", file=sys.stderr)
    if qasm:
        write_file(Path(qasm), result.to_qasm())
    return 0 if result.targets_met else 1


def _devices(entries: list[dict[str, Any]]) -> str:
    header = (
        "device",
        "short name",
        "gate set",
        "qubits",
        "couplers",
        "median cycle error",
        "median T1 (us)",
    )
    table = Table(
        "Calibrated processors",
        [tuple(show(value, 3) for value in entry.values()) for entry in entries],
        header,
    )
    return f"{render_table(table)}\n\nWithout calibration, in any gate set: grid:RxC, line:N, or a Google device specification file."
