"""Expectation values and their errors, from counts alone.

A setting's values are a function of some means over its shots, such as <O * accepted> and <accepted>. The readout
correction is linear in those, and each is extrapolated by itself, since errors also make a herald fire falsely.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qite_cirq.experiment.schedule import Cell, Mitigation, Role
from qite_cirq.experiment.settings import Setting
from qite_cirq.processors.count_file import Counts
from qite_cirq.simulation.noise_model import misread

_REPLICATES = 200
"""Of each bootstrap: they give an error bar to 5% of itself."""

_LEAST_SURVIVAL = 0.5
"""Of a signal, under the chip's own noise. A faster decay is taken for this one, or shot noise would blow up."""

_CURVED_DOUBT, _STRAIGHT_DOUBT = 0.1, 0.25
"""An extrapolation's own error: for the exponential as a share of its distance from the straight line, and for
that as a share of its whole correction. These are the sizes found on Ising and Heisenberg chains without shot noise."""

_MOST_FAILED = 0.05
"""The share of replicates that may extrapolate to no accepted run, before the extrapolation is given up."""

_LEAST_CONTRAST = 0.1
"""A qubit whose readings tell 0 from 1 less often is corrected as if they did, which keeps the correction finite."""

Rounds = Mapping[Cell, Sequence[Counts]]


class Estimate(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    """One for each observable, without its identity term. NaN where one of its settings kept no run."""
    kept: int
    """The runs that passed every check."""
    extrapolated: bool

    def of(self, observable: int, identity: float) -> tuple[float, float]:
        return identity + self.values[observable], self.errors[observable]


class _Frequencies(NamedTuple):
    results: np.ndarray
    rows: np.ndarray
    """As observed; then with the shots drawn again; then with whole rounds drawn again, gauges and all."""


def raw_estimate(settings: Sequence[Setting], rounds: Rounds, mitigation: Mitigation, seed: int) -> Estimate:
    """From the bundle's own circuit, selected on its heralds and nothing else."""
    plain = [setting.selecting(spares=False, symmetries=False) for setting in settings]
    return _estimate(plain, rounds, [mitigation.raw_role], seed, correct=False, gauged=False)


def mitigated_estimate(settings: Sequence[Setting], rounds: Rounds, mitigation: Mitigation, seed: int) -> Estimate:
    chosen = [setting.selecting(spares=mitigation.spares, symmetries=mitigation.symmetries) for setting in settings]
    if mitigation.zne:
        estimate = _estimate(chosen, rounds, ["single", "triple"], seed, mitigation.readout, mitigation.gauge)
        if estimate.extrapolated:
            return estimate
    return _estimate(chosen, rounds, ["single"], seed, mitigation.readout, mitigation.gauge)


def _estimate(
    settings: Sequence[Setting], rounds: Rounds, roles: list[Role], seed: int, correct: bool, gauged: bool
) -> Estimate:
    generator, qubits = np.random.default_rng(seed), len(settings[0].circuit.sites)
    misreadings = _misreadings(rounds, qubits, generator) if correct else None
    curved, straight, noisy = np.zeros((3, 1 + 2 * _REPLICATES, len(settings[0].coefficients)))
    one_run, kept = np.zeros(curved.shape[1]), 0
    for index, setting in enumerate(settings):
        cells = [rounds[Cell(role, index)] for role in roles]
        runs = [sum(int(each.times[setting.kept(each.outcomes)].sum()) for each in cell) for cell in cells]
        means = [_means(setting, _frequencies(cell, generator), misreadings) for cell in cells]
        at_random, needed = setting.means_at_random, setting.coefficients.any(axis=1)
        for total, extrapolated in (
            (curved, _at_zero_noise(means, at_random, _LEAST_SURVIVAL)),
            (straight, _at_zero_noise(means, at_random, 1.0)),
            (noisy, means[0]),
        ):
            total[:, needed] += setting.values(extrapolated)[:, needed] if runs[0] else np.nan
        one_run += np.abs(setting.coefficients).sum(axis=1) / max(runs[0], 1)
        kept += sum(runs)
    # Only noise without a coherent part decays exponentially.
    values = curved if gauged else straight
    model_error = _CURVED_DOUBT * (curved[0] - straight[0]) if gauged else _STRAIGHT_DOUBT * (straight[0] - noisy[0])
    by_shots, by_rounds = np.ma.masked_invalid(values[1:]).reshape(2, _REPLICATES, -1).std(axis=1).filled(np.nan)
    # A few runs that all agree show no spread, and still leave the value uncertain by one run's worth.
    sampling = np.fmax(np.fmax(by_shots, by_rounds), one_run)
    errors = np.where(np.isnan(values[0]), np.nan, np.hypot(sampling, np.nan_to_num(model_error)))
    sound = np.isfinite(values[0]).all() and np.isnan(values).mean(axis=0).max() <= _MOST_FAILED
    return Estimate(values[0], errors, kept, len(roles) > 1 and bool(sound))


def _frequencies(rounds: Sequence[Counts], generator: np.random.Generator) -> _Frequencies:
    pooled = reduce(add, rounds)
    observed = pooled.times / pooled.shots
    rejected = (pooled.shots - pooled.accepted) / pooled.shots
    by_shots = generator.multinomial(pooled.shots, [*observed, rejected], _REPLICATES)[:, :-1] / pooled.shots
    apart = np.zeros((len(rounds), len(observed)))
    for row, each in zip(apart, rounds, strict=True):
        row[np.searchsorted(pooled.outcomes, each.outcomes)] = each.times / each.shots
    # Drawing one round fewer than there are makes the variance unbiased.
    drawn = max(1, len(rounds) - 1)
    by_rounds = generator.multinomial(drawn, np.full(len(rounds), 1 / len(rounds)), _REPLICATES) @ apart / drawn
    return _Frequencies(pooled.outcomes, np.vstack([observed, by_shots, by_rounds]))


def _misreadings(rounds: Rounds, qubits: int, generator: np.random.Generator) -> np.ndarray:
    """For each row and qubit, the chances of reading 1 from |0> and 0 from |1>."""
    probes = [_frequencies(rounds[Cell("probe", bit)], generator) for bit in (0, 1)]
    up, one = (probe.rows @ (probe.results[:, None] >> np.arange(qubits) & 1) for probe in probes)
    return np.stack([up, 1 - np.maximum(one, up + _LEAST_CONTRAST)], axis=-1)


def _means(setting: Setting, seen: _Frequencies, misreadings: np.ndarray | None) -> np.ndarray:
    if misreadings is None:
        return seen.rows @ setting.quantities(seen.results).T
    bits = list(setting.circuit.outputs)
    table = np.zeros((len(seen.rows), 2 ** len(bits)))
    table[:, seen.results] = seen.rows
    return misread(table, misreadings[:, bits], inverse=True) @ setting.quantities(np.arange(2 ** len(bits))).T


def _at_zero_noise(means: Sequence[np.ndarray], at_random: np.ndarray, least_survival: float) -> np.ndarray:
    """Each mean decays exponentially with the noise, towards its value for random bits."""
    if len(means) == 1:
        return means[0]
    single, triple = means
    signal = single - at_random
    ratio = np.divide(triple - at_random, signal, out=np.ones_like(signal), where=signal != 0)
    survival = np.sqrt(np.clip(ratio, least_survival**2, 1))
    return single + (single - triple) / (survival * (1 + survival))
