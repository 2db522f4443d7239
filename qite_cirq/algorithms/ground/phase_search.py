"""Bracket the ground energy by bisection with a step filter (the paper's appendix on phase estimation)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.algorithms.ground.laboratory import Laboratory, SearchStopped
from qite_cirq.signal.step import step_filter

_EXPECTED_HITS = 100
_LEAKED_HITS = 3
_CONVINCING_HITS = 15
"""Leakage alone gives this many less than once in a million tests."""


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
            self.test((self.low + self.high) / 2, max(width / 6, min(wanted - width / 2, width / 2.2)), tau)

    def test(self, energy: float, doubt: float, tau: float) -> bool:
        """Whether there is a level below `energy`, give or take the doubt that blur and formula leave."""
        lab, shots = self.lab, math.ceil(_EXPECTED_HITS / self.least_weight)
        if shots > self.max_shots:
            raise SearchStopped(
                f"too few shots: finding a level of weight {self.least_weight:.2g} takes {shots:,} of one circuit"
            )
        lab.require_degree(2 * (lab.high - lab.low) / doubt)
        below, above = energy - lab.low + doubt, lab.high - energy + doubt
        fitted = step_filter(below, above, 0.8 * doubt, math.sqrt(_LEAKED_HITS / shots))
        setting = lab.setting(fitted, energy, 0.2 * doubt)
        spent = hits = 0
        # Most levels that are there show at once; only an empty side takes all the shots.
        for share in (0.01, 0.1, 1.0):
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
