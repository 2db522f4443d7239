"""A product formula moves each level by a power series in its step, which is extrapolated to zero (Richardson)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qite_cirq.algorithms.ground.estimators import Z_95
from qite_cirq.algorithms.ground.fringes import Fringes

_CAUTION = 4
"""Times the next term of the series, as three step sizes show it."""


@dataclass(frozen=True, eq=False)
class Extrapolated:
    """For each level, the lowest first."""

    energies: np.ndarray
    statistical: np.ndarray
    """Half-widths at 95%."""
    product_formula: np.ndarray


def _energies(fringes: Fringes, levels: int) -> np.ndarray:
    return fringes.pulse.floor + fringes.fit.energies[:levels]


def extrapolate(series: Sequence[Fringes]) -> Extrapolated:
    """From steps that halve. One has its bound as the error, two their correction, and three what it leaves."""
    fine = series[-1]
    levels = len(fine.fit.energies)
    alone = Extrapolated(_energies(fine, levels), Z_95 * fine.fit.errors, np.full(levels, fine.pulse.level_shift))
    alike = [each for each in series[-3:] if len(each.fit.energies) == levels]
    if len(alike) < 2 or alike[-2] is not series[-2]:
        return alone
    ratio = 2**fine.pulse.formula.order
    found = np.array([_energies(each, levels) for each in alike])
    corrections = np.diff(found, axis=0) / (ratio - 1)
    limits = found[1:] + corrections
    statistical = Z_95 * np.hypot(ratio * fine.fit.errors, alike[-2].fit.errors) / (ratio - 1)
    left = np.abs(corrections[-1])
    if len(limits) == 2:
        left = _CAUTION * np.abs(limits[1] - limits[0]) / (4 * ratio - 1)
    # Close levels that the formula moves differently can mix or change places, and the series does not show it.
    left = left + np.ptp(corrections[-1])
    return Extrapolated(limits[-1], statistical, left) if left[0] < fine.pulse.level_shift else alone
