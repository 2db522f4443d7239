"""`qite simulate`: run a stored circuit again."""

from __future__ import annotations

import math
import os

import numpy as np

from qite_cirq.commands.options import one_blas_thread
from qite_cirq.limits import MAX_SHOTS
from qite_cirq.reports.builder import MEASURED, ReportBuilder
from qite_cirq.reports.bundle import load
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_verdict, add_verification
from qite_cirq.simulation.verification import Verification, verify
from qite_cirq.validation import integer, optional
from qite_compile.errors import InputError
from qite_compile.resources import count

_LISTED_RESULTS = 16


@one_blas_thread()
def simulate(
    bundle: Result | str | os.PathLike[str],
    *,
    shots: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Simulate a bundle's circuit with qsim. The bundle stays as it is; the result has the new figures.

    With `shots`, the report also has the counts of that many runs, measured on the output qubits.
    """
    shots = optional(integer, "shots", shots, low=1, high=MAX_SHOTS)
    seed, threads = integer("seed", seed, high=2**63), optional(integer, "threads", threads, low=1, high=1024)
    if not isinstance(bundle, Result | str | os.PathLike):
        raise InputError(f"simulate takes a bundle's folder or a Result, not a {type(bundle).__name__}")
    stored = bundle if isinstance(bundle, Result) else load(bundle)
    circuit, reference = stored._native, stored._reference
    outcome = verify(circuit, reference, threads=threads, patient=True)
    if isinstance(outcome, str):
        raise InputError(f"cannot simulate this circuit: {outcome}")

    report = ReportBuilder(stored.report)
    before = stored.report["verification"] or {}
    add_verification(report, outcome, reference.description)
    if count(circuit.block).two_qubit_gates == stored.report["resources"]["two_qubit_gates"] and _agrees(
        before, outcome
    ):
        report.data["verification"] = before | report.data["verification"]
    else:
        report.miss("the circuit is not the one that the stored report describes")
    if shots:
        _add_samples(report, outcome, shots, seed)
    add_verdict(report)
    return Result(report.data, circuit, reference, outcome.state, stored._measurements)


def _agrees(stored: dict[str, float], outcome: Verification) -> bool:
    noise = 100 * outcome.run.precision_floor
    return not stored or (
        math.isclose(stored["infidelity"], outcome.infidelity, rel_tol=0.05, abs_tol=1e-6 + noise)
        and math.isclose(
            stored["success_probability"], outcome.run.success_probability, rel_tol=0.01 + noise**0.5
        )
    )


def _add_samples(report: ReportBuilder, outcome: Verification, shots: int, seed: int) -> None:
    generator = np.random.default_rng(seed)
    accepted = generator.binomial(shots, min(1.0, outcome.run.success_probability))
    weights = np.abs(outcome.state) ** 2
    counts = generator.multinomial(accepted, weights / (weights.sum() or 1.0))
    width = len(weights).bit_length() - 1
    seen = {
        f"{index:0{width}b}"[::-1]: counts[index]
        for index in np.argsort(-counts, kind="stable")[:4096]
        if counts[index]
    }
    frequent = [{"bits": bits, "count": seen[bits]} for bits in list(seen)[:_LISTED_RESULTS]]
    report.put("samples", MEASURED, shots=shots, accepted=accepted, counts=seen, most_frequent=frequent)
