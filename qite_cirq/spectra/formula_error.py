"""What a product formula really does to an imaginary-time evolution.

A filter's queries are all powers of one step, so the circuit applies the filter exactly, to the Hamiltonian
H + step^order V that generates the step. The formula's error therefore depends on the step's duration alone,
not on the number of queries, and one measurement serves every plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qite_cirq.spectra.path import Leg, Pair, Register, leg_to, longest_step
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian

_MOST_STEPS = 24
"""By then the error has levelled off, since imaginary time removes excitations as fast as the formula makes them."""
_LEAST_STEPS = 3
_HIGH_ORDER_SAFETY = 1.5
"""At a high order, the next power of the step lowers the error in imaginary time and raises it in real time."""
_SHORTEST = 1 / 8
"""Of the longest step. The effects of a shorter time would be lost in rounding, so they are scaled down from this."""


@dataclass(frozen=True)
class FormulaError:
    """For one order of the formula and of the terms, and one duration of a step."""

    order: int
    step: float
    infidelity: float
    level_shift: float
    """Of the evolved state's energy."""
    log_norm_change: float
    """Of ln N, beyond what the level shift accounts for."""
    longest_step: float
    """Up to this duration the effects are powers of it."""

    def at(self, step: float) -> FormulaError:
        ratio = step / self.step
        scale = min(ratio, self.longest_step / self.step) ** max(self.order, 2)
        # Nothing is known past the longest step, so there the error is made to turn a planner back.
        unknown = max(0.0, step / self.longest_step - 1) ** 2
        return replace(
            self,
            step=step,
            infidelity=self.infidelity * ratio ** (2 * self.order) + unknown,
            level_shift=self.level_shift * scale,
            log_norm_change=self.log_norm_change * scale,
        )


def formula_error(
    hamiltonian: Hamiltonian,
    order: int,
    tau: float,
    measure: Callable[[Leg], np.ndarray],
    most_steps: int = _MOST_STEPS,
) -> FormulaError:
    """`measure` gives the `formula_effects` of the whole system along a leg."""
    longest = longest_step(hamiltonian, order)
    if longest == math.inf:
        return FormulaError(order, 1.0, 0.0, 0.0, 0.0, longest)
    time = max(tau, _SHORTEST * longest)
    steps = max(_LEAST_STEPS, min(most_steps, _MOST_STEPS) // Formula(order, 1).stages)
    leg = leg_to(hamiltonian, time, steps, order)
    loss, change, shift = map(float, measure(leg))
    share = tau / time
    loss *= _HIGH_ORDER_SAFETY if order > 2 else 1
    return FormulaError(order, leg.step, abs(loss) * share**2, shift, (change + 2 * leg.time * shift) * share, longest)


def formula_effects(start: Register, hamiltonian: Hamiltonian, order: int, leg: Leg) -> np.ndarray:
    """What the leg's steps do in real time. All three grow in proportion to the size of a system.

    They are minus the logarithm of the fidelity, the change of ln N, and the shift of the evolved state's energy.
    """
    pair = Pair(start, hamiltonian, order)
    # The leading change of an energy has an even power of the step, and i to that power turns it into real time.
    changes = (-1) ** (max(order, 2) // 2) * pair.follow(leg)[1]
    shift = -np.diff(changes, prepend=0.0)[-1] / (2 * leg.step)
    loss = -math.log(max(pair.coarse.fidelity(pair.fine), 1e-300)) / (1 - 0.5**order) ** 2
    return np.array([loss, changes[-1], shift])
