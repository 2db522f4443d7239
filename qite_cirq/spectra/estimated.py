"""The facts that an approximate method gives, with their uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.figures.schema import Kind
from qite_cirq.spectra.distribution import Distribution
from qite_cirq.spectra.facts import Level, Norm

_UNDER_THE_FLOOR, _OVER_THE_TOP = 0.2, 0.02
"""Shares of the infidelity that may go to levels outside the window."""
_MOST_UNDER = 5
"""Times the infidelity: the most weight under the floor. So it never passes a ground level that matters."""


@dataclass(frozen=True, eq=False)
class EstimatedFacts:
    method: str
    tau: float
    distribution: Distribution
    log_norm_error: float
    """How far the true ln N(tau) may be from the distribution's."""
    energy_error: float
    """How far the true lower edge of the evolved state may lie under the distribution's."""
    lowest: Level | None = None
    spectrum: None = None

    def edges(self, infidelity: float) -> tuple[float, float]:
        """The floor rises past levels that the evolved state hardly holds, which raises the success probability.

        Over the top the filter may be near 1 again, so the start's weight there counts against the accepted weight.
        """
        harmless = self.distribution.highest_floor(self.tau, _UNDER_THE_FLOOR * infidelity)
        floor = min(harmless, self.distribution.lower_edge(self.tau, _MOST_UNDER * infidelity)) - self.energy_error
        accepted = self.distribution.log_norm(self.tau, floor) - self.log_norm_error
        top = self.distribution.upper_edge(accepted + math.log(_OVER_THE_TOP * infidelity))
        return floor, max(top, self.distribution.least_top)

    def norm(self, floor: float) -> Norm:
        middle, error = self.distribution.log_norm(self.tau, floor), self.log_norm_error
        return Norm(middle, middle - error, middle + error, Kind.ESTIMATE)
