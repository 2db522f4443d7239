"""The polynomial that a phase-processing circuit applies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.fft import ifft  # SciPy's keeps a plan for every size, which adds up to hundreds of megabytes.
from scipy.fft import next_fast_len

_COMB = 2**15
"""The points in one transform, unless the filter is longer: half a megabyte, which stays in the cache."""

_DIRECT_SUM = 20_000
"""Below this many points times queries, one table of exponentials beats Horner's loop in Python."""

_LONG_FILTER = 4000
"""From this many queries on, the peak is sought on a coarser grid: it gives up a little amplitude for time."""

PAPER_AMPLITUDE = 0.85
CEILING = 0.999
"""The usual largest |F|. Phase angles exist up to 1, but take ever longer to find as |F| comes near it."""


@dataclass(frozen=True, eq=False)
class Filter:
    """F(u) = sum over k of c[k] exp(i (k - d/2) s u): a real function of the energy u above the floor.

    It takes d queries, each an evolution for time s in one branch of the ancilla relative to the other.
    """

    coefficients: np.ndarray
    query_time: float
    amplitude: float
    """What F is meant to be at the floor."""

    @property
    def queries(self) -> int:
        return len(self.coefficients) - 1

    @property
    def frequencies(self) -> np.ndarray:
        return (np.arange(self.queries + 1) - self.queries / 2) * self.query_time

    def __call__(self, above_floor: np.ndarray) -> np.ndarray:
        phase = self.query_time * np.asarray(above_floor, float)
        if phase.size * self.queries < _DIRECT_SUM:
            return (np.exp(1j * np.multiply.outer(above_floor, self.frequencies)) @ self.coefficients).real
        return (np.polyval(self.coefficients[::-1], np.exp(1j * phase)) * np.exp(-0.5j * self.queries * phase)).real

    def on_grid(self, density: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Energies through one period, at least `density` for each query, and F at them.

        They come as interleaved combs, so that a long filter needs no more memory than a few copies of it.
        """
        wanted = math.ceil(density * self.queries) + 1
        points = next_fast_len(min(wanted, max(_COMB, self.queries + 1)))
        combs = math.ceil(wanted / points)
        for comb in range(combs):
            offset = 2 * np.pi * comb / (combs * points)
            phase = offset + 2 * np.pi * np.arange(points) / points
            shifted = self.coefficients
            if comb:
                shifted = shifted * np.exp(1j * offset * np.arange(self.queries + 1))
            values = ifft(shifted, points, norm="forward") * np.exp(-0.5j * self.queries * phase)
            yield phase / self.query_time, values.real

    def peak(self, ceiling: float = CEILING) -> float:
        """An upper bound on |F| everywhere, tight enough to tell it from the ceiling.

        Between grid points F falls off no faster than a cosine of its highest frequency.
        """
        density = max(20.0, (2 if self.queries < _LONG_FILTER else 0.75) / math.sqrt(1 - ceiling))
        largest = max(np.abs(values).max() for _, values in self.on_grid(density))
        return float(largest) / math.cos(math.pi / (2 * density)) if self.queries else float(largest)

    def bounded(self, ceiling: float = CEILING) -> Filter:
        """The filter, scaled down if it must be to stay under the ceiling."""
        scale = ceiling / max(ceiling, self.peak(ceiling))
        return Filter(self.coefficients * scale, self.query_time, self.amplitude * scale)


NO_FILTER = Filter(np.ones(1, complex), 1.0, 1.0)
