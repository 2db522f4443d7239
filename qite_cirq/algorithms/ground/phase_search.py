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


@dataclass(frozen=True)
class Bracket:
    low: float
    high: float
    weight: float = 1.0
    """About how much of the state has been seen to lie below `high`."""


def narrow(lab: Laboratory, bracket: Bracket, tau: float, least_weight: float, max_shots: int) -> Bracket:
    """Narrow the bracket to 1/(2 tau). A level that holds less of the state than `least_weight` may be missed."""
    shots = math.ceil(_EXPECTED_HITS / least_weight)
    wanted = 0.5 / tau
    while (width := bracket.high - bracket.low) > wanted * (1 + 1e-9):
        if shots > max_shots:
            raise SearchStopped(
                f"too few shots: finding a level of weight {least_weight:.2g} takes {shots:,} for one circuit"
            )
        middle = (bracket.low + bracket.high) / 2
        # What the step cannot tell apart, from its own blur and from the product formula.
        doubt = max(width / 6, min(wanted - width / 2, width / 2.2))
        lab.require_degree(3 * (lab.high - lab.low) / doubt)
        fitted = step_filter(
            middle - lab.low + doubt, lab.high - middle + doubt, 0.8 * doubt, math.sqrt(_LEAKED_HITS / shots)
        )
        setting = lab.setting(fitted, middle, 0.2 * doubt)
        spent = hits = 0
        # Most levels that are there show at once; only an empty side takes all the shots.
        for share in (0.01, 0.1, 1.0):
            batch = math.ceil(share * shots) - spent
            hits, spent = hits + lab.sample(setting, (), batch).accepted, spent + batch
            if found := hits >= _CONVINCING_HITS:
                break
        if found:
            bracket = Bracket(bracket.low, middle + doubt, hits / spent)
        else:
            bracket = Bracket(middle - doubt, bracket.high, bracket.weight)
        lab.log("floor", tau, bracket.low, f"{'a' if found else 'no'} level below {middle:.6g}")
    return bracket
