"""Bracket the ground energy by bisection with a step filter (the paper's appendix on phase estimation)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.algorithms.ground.laboratory import Laboratory, SearchStopped
from qite_cirq.signal.step import step_filter

DEFAULT_PRIOR = 1 / 5000
"""The paper's B."""
_EXPECTED_HITS, _LEAKED_HITS = 100, 3
"""In one test's shots: from the faintest level that must be seen, and from the filter's leak."""
_CONVINCING_HITS = 15
"""Leakage alone gives this many less than once in a million tests."""
_BATCHES = (0.01, 0.1, 1.0)
"""Shares of the shots. Most levels that are there show at once, and only an empty side takes them all."""
_LEAST_DOUBT, _MOST_DOUBT = 1 / 6, 1 / 2.2
"""Shares of the bracket. Each test cuts it by a third, and the last needs no sharper filter than ends the search."""
_BLUR_SHARE = 0.8
"""Of the doubt. The product formula has the rest, since its steps are cheaper than a sharper filter."""


def least_weight(prior: float, overlap: float | None) -> float:
    """The paper's B is at most overlap^2 |E0| / e^2, and |E0| is at most 1."""
    return overlap**2 if overlap else math.e**2 * prior


@dataclass
class PhaseSearch:
    """The ground energy lies between `low` and `high`, unless its level is lighter than `least_weight`."""

    lab: Laboratory
    low: float
    high: float
    least_weight: float
    max_shots: int
    weight: float = 1.0
    """About how much of the state has been seen to lie below `high`."""

    def narrow(self, wanted: float, tau: float) -> None:
        """Bisect until the bracket is no wider than `wanted`. The time is for the trace."""
        while (width := self.high - self.low) > wanted * (1 + 1e-9):
            doubt = max(_LEAST_DOUBT * width, min(wanted - width / 2, _MOST_DOUBT * width))
            self.test((self.low + self.high) / 2, doubt, tau)

    def test(self, energy: float, doubt: float, tau: float) -> bool:
        """Whether there is a level below `energy`, give or take the doubt that blur and formula leave."""
        lab, shots = self.lab, math.ceil(_EXPECTED_HITS / self.least_weight)
        if shots > self.max_shots:
            raise SearchStopped(
                f"too few shots: finding a level of weight {self.least_weight:.2g} takes {shots:,} of one circuit"
            )
        lab.require_degree(2 * (lab.high - lab.low) / doubt)
        below, above = energy - lab.low + doubt, lab.high - energy + doubt
        fitted = step_filter(below, above, _BLUR_SHARE * doubt, math.sqrt(_LEAKED_HITS / shots))
        setting = lab.setting(fitted, energy, (1 - _BLUR_SHARE) * doubt)
        spent = hits = 0
        for share in _BATCHES:
            batch = math.ceil(share * shots) - spent
            hits, spent = hits + lab.sample(setting, (), batch).accepted, spent + batch
            if found := hits >= _CONVINCING_HITS:
                break
        if found:
            self.high, self.weight = min(self.high, energy + doubt), hits / spent
        else:
            self.low = max(self.low, energy - doubt)
        lab.log("floor", tau, self.low, f"{'a' if found else 'no'} level below {energy:.6g}")
        return found
