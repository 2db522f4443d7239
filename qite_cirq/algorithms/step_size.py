"""Find the number of steps at which an error that falls as a power of it meets a budget."""

from __future__ import annotations

import math
from collections.abc import Callable

from qite_cirq.limits import MAX_STEPS
from qite_compile.commutators import any_order_constant
from qite_compile.pauli import Hamiltonian


def natural_step(hamiltonian: Hamiltonian, order: int) -> float:
    """A duration at which one step begins to be accurate; infinite if all the terms commute."""
    constant = any_order_constant(hamiltonian, 2)
    return math.sqrt(hamiltonian.one_norm / constant) * (0.05 if order == 1 else 0.25 * order) if constant else math.inf


def whole_steps(steps: float) -> int:
    return int(min(MAX_STEPS, max(1, math.ceil(steps - 1e-9))))


def steps_needed(error: Callable[[int], float], order: int, budget: float, guess: float, tries: int = 4) -> float:
    """Where the infidelity `error(steps)`, which falls as steps^(-2 order), would equal the budget."""
    steps, seen = whole_steps(guess), set()
    while True:
        seen.add(steps)
        found = error(steps)
        needed = steps * (max(found, 1e-30) / budget) ** (0.5 / order)
        # An infidelity near 1 has levelled off, and says only that the steps are far too long.
        saturated = 0.05 < found <= 1 and steps < MAX_STEPS
        if not saturated and (len(seen) >= tries or whole_steps(needed) in seen or 0.85 < needed / steps < 1.15):
            return needed
        steps = whole_steps(max(needed, 2 * steps if saturated else steps / 4))
