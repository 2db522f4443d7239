"""The last steps of every compiling command."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import perf_counter

import cirq
import numpy as np

from qite_cirq.commands.options import Settings
from qite_cirq.reports.builder import ReportBuilder
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_verdict, add_verification
from qite_cirq.simulation.reference import Reference
from qite_cirq.simulation.verification import Verification, verify
from qite_compile.native.circuit import NativeCircuit
from qite_compile.progress import progress


def check(
    report: ReportBuilder,
    settings: Settings,
    circuit: NativeCircuit,
    reference: Reference,
    target: np.ndarray | None = None,
) -> Verification | None:
    """Verify the circuit, unless only an estimate was asked for, and report the outcome."""
    report.put("timings", compile_seconds=perf_counter() - settings.started)
    outcome: Verification | str = "only an estimate was asked for"
    if not settings.estimate:
        outcome = verify(circuit, reference, threads=settings.threads, target=target)
    add_verification(report, outcome, reference.description)
    return None if isinstance(outcome, str) else outcome


def finish(
    report: ReportBuilder,
    settings: Settings,
    circuit: NativeCircuit,
    reference: Reference,
    verification: Verification | None,
    measurements: Callable[[], Mapping[str, cirq.Circuit]] = dict,
) -> Result:
    add_verdict(report)
    report.put("timings", total_seconds=perf_counter() - settings.started)
    report.data["kinds"] = report.data.pop("kinds")
    result = Result(report.data, circuit, reference, verification.state if verification else None, measurements)
    if settings.out is not None:
        progress("writing the bundle")
        result.save(settings.out)
    return result
