"""A smooth model of the start's energy distribution, from the norms along its path in imaginary time.

N(t) = |exp(-t H) start|^2 is the Laplace transform of that distribution, and it is known to the same relative
accuracy however small it is. So it fixes both tails, which are what decide a filter's error.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

_POINTS = 3000
_ITERATIONS, _NEWTON_STEPS, _HALVINGS = 300, 100, 12
_RIDGE = 1e-7
"""The norms are not quite those of any distribution. Following them more closely breaks the density into spikes."""
_LEAST_WIDTH = 0.01
"""A share of the whole range of energies."""
_NEGLIGIBLE = -100.0
"""The logarithm of a share that counts as nothing."""


@dataclass(frozen=True, eq=False)
class Distribution:
    energies: np.ndarray
    """In rising order."""
    log_weights: np.ndarray

    @property
    def least_top(self) -> float:
        """A window that ends here is not empty, even if the start is an eigenstate."""
        return float(self.energies[0] + _LEAST_WIDTH * (self.energies[-1] - self.energies[0]))

    def log_norm(self, tau: float, zero: float = 0.0) -> float:
        """ln |exp(-tau (H - zero)) start|^2."""
        return float(logsumexp(self.log_weights - 2 * tau * (self.energies - zero)))

    def with_norm(self, tau: float, log_norm: float) -> Distribution:
        """Scaled so as to have that ln N(tau)."""
        return Distribution(self.energies, self.log_weights + log_norm - self.log_norm(tau))

    def with_lowest_level(self, log_weight: float) -> Distribution:
        """With a single level of that weight added at the lower end."""
        return Distribution(np.append(self.energies[0], self.energies), np.append(log_weight, self.log_weights))

    def mixed_with(self, other: Distribution) -> Distribution:
        """Half of each."""
        energies = np.concatenate([self.energies, other.energies])
        order = np.argsort(energies, kind="stable")
        return Distribution(energies[order], np.concatenate([self.log_weights, other.log_weights])[order] - math.log(2))

    def shifted(self, energy: float) -> Distribution:
        return Distribution(self.energies + energy, self.log_weights)

    def evolved(self, tau: float) -> np.ndarray:
        """The weights of the evolved state, which add up to 1."""
        zero = self.energies[0]
        return np.exp(self.log_weights - 2 * tau * (self.energies - zero) - self.log_norm(tau, zero))

    def lower_edge(self, tau: float, weight: float) -> float:
        """The energy under which the evolved state has no more than that weight."""
        return float(self.energies[np.argmax(np.cumsum(self.evolved(tau)) > weight)])

    def highest_floor(self, tau: float, infidelity: float) -> float:
        """Where a filter could level off and spoil the evolved state by no more than that."""
        weights = self.evolved(tau)

        def spoilt(floor: float) -> float:
            return float(weights @ np.expm1(-tau * np.maximum(floor - self.energies, 0)) ** 2)

        return float(self.energies[bisect_right(self.energies, infidelity, key=spoilt) - 1])

    def upper_edge(self, log_weight: float) -> float:
        """The energy over which the start has no more than that weight."""
        tails = np.logaddexp.accumulate(self.log_weights[::-1])
        return float(self.energies[::-1][np.argmax(tails > log_weight)])


def fit_distribution(times: np.ndarray, log_norms: np.ndarray, low: float, high: float) -> Distribution:
    """A density between `low` and `high` that has these ln N(t).

    It starts as Chernoff's bound on the tails. Richardson-Lucy iterations scale it until the norms roughly agree,
    and then it takes the least relative entropy from there that makes them agree closely.
    """
    # The points crowd towards `low`, where a long time resolves the finest detail.
    above = (high - low) * np.linspace(0, 1, _POINTS) ** 2
    exponents = -2 * np.multiply.outer(times, above) - (log_norms + 2 * times * low)[:, None]
    chernoff = -exponents.max(axis=0)
    # Subnormal numbers would make the products below slow.
    kernel = np.exp(np.maximum(exponents + chernoff, _NEGLIGIBLE))
    scales, reach = np.arange(_POINTS) + 0.5, kernel.sum(axis=0)
    for _ in range(_ITERATIONS):
        scales = np.maximum(scales * ((1 / (kernel @ scales)) @ kernel) / reach, math.exp(_NEGLIGIBLE))
    return Distribution(low + above, chernoff + _sharpened(kernel, np.log(scales)))


def _sharpened(kernel: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    """Make kernel @ scales 1, by Newton's method on the dual. That matters when one level holds most of the weight."""

    def dual(multipliers: np.ndarray) -> float:
        scales = np.exp(np.minimum(log_scales + multipliers @ kernel, -_NEGLIGIBLE))
        return float(scales.sum() - multipliers.sum() + _RIDGE / 2 * multipliers @ multipliers)

    multipliers = np.zeros(len(kernel))
    for _ in range(_NEWTON_STEPS):
        weighted = kernel * np.exp(np.maximum(log_scales + multipliers @ kernel, _NEGLIGIBLE))
        gradient = weighted.sum(axis=1) - 1 + _RIDGE * multipliers
        step = np.linalg.solve(weighted @ kernel.T + _RIDGE * np.eye(len(kernel)), gradient)
        if step @ gradient < _RIDGE / 100:
            break
        multipliers = min((multipliers - step / 2**halvings for halvings in range(_HALVINGS)), key=dual)
    return log_scales + multipliers @ kernel
