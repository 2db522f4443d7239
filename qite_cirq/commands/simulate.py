"""`qite simulate`: run a stored circuit again."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

import numpy as np

from qite_cirq.commands.options import one_blas_thread
from qite_cirq.limits import MAX_SHOTS
from qite_cirq.reports.builder import ESTIMATE, MEASURED, ReportBuilder
from qite_cirq.reports.bundle import load
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_verdict, add_verification
from qite_cirq.simulation.executors import open_executor
from qite_cirq.simulation.noise_model import device_noise
from qite_cirq.simulation.noiseless import why_not_simulated
from qite_cirq.simulation.trajectories import (
    MAX_TRAJECTORIES,
    Experiment,
    NoisyFigures,
    require_memory,
    run_trajectories,
    trajectory_count,
)
from qite_cirq.simulation.verification import Verification, verify
from qite_cirq.validation import flag, integer, number, optional
from qite_compile.errors import InputError
from qite_compile.native.resources import count

_LISTED_RESULTS = 16
_ENOUGH_TRAJECTORIES = 30
_FEW_TRAJECTORIES = (
    f"The trajectories are worth fewer than {_ENOUGH_TRAJECTORIES} of equal weight, so the noisy figures "
    "and their errors are rough: run more, with --trajectories."
)
_NOISY_COUNTS = (
    "The counts include device noise and readout error. They are drawn from the mean of the trajectories, "
    "and share its statistical error however many shots are taken."
)


@one_blas_thread()
def simulate(
    bundle: Result | str | os.PathLike[str],
    *,
    shots: int | None = None,
    noise: bool = False,
    noise_scale: float = 1.0,
    trajectories: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Simulate a bundle's circuit with qsim. The bundle stays as it is; the result has the new figures.

    With `shots`, the report also has the counts of that many runs, measured on the output qubits.

    With `noise`, it has the success probability and fidelity under the device's calibrated noise, with
    every error rate multiplied by `noise_scale`, and the counts are noisy too. The number of
    `trajectories` follows the circuit's size by default. They run in this process, or on `workers` local
    processes, the Dask cluster at `scheduler`, or an `executor` or Dask client, with the same result.
    The result's `state` is the noiseless one in any case.
    """
    shots = optional(integer, "shots", shots, low=1, high=MAX_SHOTS)
    seed, threads = integer("seed", seed, high=2**63), optional(integer, "threads", threads, low=1, high=1024)
    noise, noise_scale = flag("noise", noise), number("noise_scale", noise_scale, low=0)
    trajectories = optional(integer, "trajectories", trajectories, low=2, high=MAX_TRAJECTORIES)
    spread = _given(workers=workers, scheduler=scheduler, executor=executor)
    tuning = _given(noise_scale=None if noise_scale == 1 else noise_scale, trajectories=trajectories)
    if not noise and (unused := tuning | spread):
        raise InputError(f"without --noise there is no use for {' or '.join(unused)}")
    if not isinstance(bundle, Result | str | os.PathLike):
        raise InputError(f"simulate takes a bundle's folder or a Result, not a {type(bundle).__name__}")
    stored = bundle if isinstance(bundle, Result) else load(bundle)
    circuit, reference = stored._native, stored._reference
    if reason := why_not_simulated(circuit, patient=True):
        raise InputError(f"cannot simulate this circuit: {reason}")
    # Whatever can be refused is refused before the noiseless run, which may be long.
    if noise:
        channels = device_noise(circuit, stored.report["device"], noise_scale)
        trajectories = trajectory_count(circuit, trajectories)
        require_memory(circuit, trajectories, optional(integer, "workers", workers, low=1) or 1)
    with open_executor(**spread) if spread else nullcontext() as pool:
        outcome = verify(circuit, reference, threads=threads, patient=True)
        if isinstance(outcome, str):
            raise InputError(f"cannot simulate this circuit: {outcome}")
        figures = None
        if trajectories:
            # Threads wait for each other at every gate, so on a busy machine workers serve far better.
            start, threads = reference.input_state(), threads or 1
            experiment = Experiment(circuit, channels, start, outcome.target, seed, threads, bool(shots))
            figures = run_trajectories(experiment, trajectories, pool)

    report = _as_compiled(stored)
    before = stored.report["verification"] or {}
    add_verification(report, outcome, reference.description)
    if count(circuit.block).two_qubit_gates == stored.report["resources"]["two_qubit_gates"] and _agrees(
        before, outcome
    ):
        report.data["verification"] = before | report.data["verification"]
    else:
        report.miss("the circuit is not the one that the stored report describes")
    if figures:
        _add_noisy(report, figures, noise_scale)
    if shots:
        _add_samples(report, figures or outcome, shots, seed)
    add_verdict(report)
    return Result(report.data, circuit, reference, outcome.state, stored._measurements)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _as_compiled(stored: Result) -> ReportBuilder:
    """The report without what an earlier simulation added, which other options would not describe."""
    report = ReportBuilder(stored.report)
    data, added = report.data, ("noisy", "samples")
    for section in added:
        data.pop(section, None)
    data["kinds"] = {key: kind for key, kind in data["kinds"].items() if key.split(".")[0] not in added}
    data["notes"] = [text for text in data["notes"] if text != _NOISY_COUNTS]
    data["warnings"] = [text for text in data["warnings"] if text != _FEW_TRAJECTORIES]
    return report


def _agrees(stored: dict[str, float], outcome: Verification) -> bool:
    noise = 100 * outcome.run.precision_floor
    return not stored or (
        math.isclose(stored["infidelity"], outcome.infidelity, rel_tol=0.05, abs_tol=1e-6 + noise)
        and math.isclose(stored["success_probability"], outcome.run.success_probability, rel_tol=0.01 + noise**0.5)
    )


def _add_noisy(report: ReportBuilder, figures: NoisyFigures, scale: float) -> None:
    report.put("noisy", noise_scale=scale, trajectories=figures.trajectories)
    report.put("noisy", MEASURED, success_probability=figures.success_probability, fidelity=figures.fidelity)
    digits = report.data["resources"].get("log10_error_free_probability")
    report.put(
        "noisy",
        ESTIMATE,
        success_probability_error=figures.success_probability_error,
        fidelity_error=figures.fidelity_error,
        effective_trajectories=figures.effective_trajectories,
        forecast_error_free_probability=None if digits is None else 10 ** (scale * digits),
    )
    if scale and figures.effective_trajectories < _ENOUGH_TRAJECTORIES:
        report.warn(_FEW_TRAJECTORIES)


def _add_samples(report: ReportBuilder, source: Verification | NoisyFigures, shots: int, seed: int) -> None:
    if isinstance(source, NoisyFigures):
        assert source.readings is not None
        success, weights = source.success_probability, source.readings
        report.note(_NOISY_COUNTS)
    else:
        success, weights = source.run.success_probability, np.abs(source.state) ** 2
    generator = np.random.default_rng(seed)
    accepted = generator.binomial(shots, min(1.0, success))
    counts = generator.multinomial(accepted, weights / (weights.sum() or 1.0))
    width = len(weights).bit_length() - 1
    seen = {
        f"{index:0{width}b}"[::-1]: counts[index]
        for index in np.argsort(-counts, kind="stable")[:4096]
        if counts[index]
    }
    frequent = [{"bits": bits, "count": seen[bits]} for bits in list(seen)[:_LISTED_RESULTS]]
    report.put("samples", MEASURED, shots=shots, accepted=accepted, counts=seen, most_frequent=frequent)
    report.put("samples", noisy=isinstance(source, NoisyFigures))
