"""Find the number of steps at which an error that falls as a power of it meets a budget."""

from __future__ import annotations

import math
from collections.abc import Callable

from qite_cirq.limits import MAX_STEPS

_SATURATED = 0.05
"""An infidelity above this has begun to level off, and says only that the steps are far too long."""
_CLOSE = 0.15
"""The power law is trusted over this relative change in the steps."""
_LARGEST_CUT = 4
"""A tiny error may be rounding, so the steps fall by no more than this factor at once."""


def whole_steps(steps: float) -> int:
    return int(min(MAX_STEPS, max(1, math.ceil(steps - 1e-9))))


def steps_needed(error: Callable[[int], float], order: int, budget: float, guess: float, tries: int = 4) -> float:
    """Where the infidelity `error(steps)`, which falls as steps^(-2 order), would equal the budget."""
    steps, seen = whole_steps(guess), set()
    while True:
        seen.add(steps)
        found = error(steps)
        needed = steps * (max(found, 1e-30) / budget) ** (0.5 / order)
        saturated = _SATURATED < found <= 1 and steps < MAX_STEPS
        if not saturated and (len(seen) >= tries or whole_steps(needed) in seen or abs(needed / steps - 1) < _CLOSE):
            return needed
        steps = whole_steps(max(needed, 2 * steps if saturated else steps / _LARGEST_CUT))
