"""The angles with which the paper's circuit turns a user's oracle into imaginary time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qite_cirq.limits import MAX_PHASE, MAX_QUERIES
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import Filter
from qite_cirq.signal.phases import ancilla_rotations
from qite_cirq.signal.search import Goal, Trial, search_filter
from qite_cirq.validation import number
from qite_compile.errors import InputError

_LEAST_ERROR = 1e-8
"""The phase angles are checked to 1e-9, so less than this could not be promised."""

_MOST_AMPLITUDE = 0.99
"""The filter overshoots its amplitude just below the floor, and must stay under 1 there."""


def imaginary_time_angles(tau: object, time: object, bounds: Any, error: object, amplitude: object) -> np.ndarray:
    """Rows for `PhaseProcessing`, whose method `imaginary_time` describes the arguments."""
    tau, time = number("tau", tau, low=0, open_low=True), number("time", time)
    error = number("error", error, low=_LEAST_ERROR, high=1)
    amplitude = number("amplitude", amplitude, low=0, open_low=True, high=_MOST_AMPLITUDE)
    low, high = _read_bounds(bounds)
    if not 0 < abs(time) * (high - low) < 2 * math.pi:
        raise InputError(
            f"the oracle cannot tell the energies from {low:g} to {high:g} apart: "
            f"the size of its time must lie between 0 and {2 * math.pi / (high - low):g}, but is {abs(time):g}"
        )
    if tau > MAX_QUERIES * abs(time) or abs(time * low) > MAX_PHASE:
        raise InputError(f"tau or the bounds are too large for an oracle whose time is {time:g}")
    target = Exponential(tau, high - low, abs(time), norm=1.0, accuracy=error / amplitude)
    rotations = ancilla_rotations(_shortest_filter(target, amplitude, error))
    # Up to phases that cancel in pairs, either query is exp(i time H Z / 2). The rotations were made for
    # exp(-i |time| (H - low) Z / 2), and the filter is real, so conjugating them turns the sign round.
    rotations[1:] *= np.exp(0.5j * low * abs(time) * np.array([1, -1]))
    return _y_and_z_angles(rotations.conj() if time > 0 else rotations)[::-1]


def _read_bounds(bounds: Any) -> tuple[float, float]:
    try:
        first, second = bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a lower and an upper energy, not {bounds!r:.40}") from None
    low = number("the lower bound", first)
    return low, number("the upper bound", second, low=low, open_low=True)


def _shortest_filter(target: Exponential, amplitude: float, error: float) -> Filter:
    def judge(fitted: Filter) -> Trial:
        # A fit may lower its amplitude a little. The user counts on the one asked for, so that is error too.
        distance = target.largest_error(replace(fitted, amplitude=amplitude))
        return Trial(fitted, distance**2, 0.0, fitted.queries, math.log(fitted.queries))

    goal = Goal(error**2, smallest_circuit=True, amplitude=amplitude)
    best = goal.best(search_filter(target, judge, goal, even=True))
    if best.infidelity > goal.infidelity:
        raise InputError(
            f"found no filter within an error of {error:g}, and the best has {math.sqrt(best.infidelity):.2g}: "
            "allow more error, lower the amplitude, or shorten the oracle's time"
        )
    return best.filter


def _y_and_z_angles(rotations: np.ndarray) -> np.ndarray:
    """Each rotation as Ry Rz, in the order they act, with the same amplitude from |0> to |0>.

    A rotation is a phase times Rz Ry Rz. The later Rz commutes with a query, so it joins the next rotation.
    """
    phases = np.angle(np.linalg.det(rotations)) / 2
    upper, lower = (rotations[:, :, 0] * np.exp(-1j * phases)[:, None]).T
    y = 2 * np.arctan2(np.abs(lower), np.abs(upper))
    earlier, later = -np.angle(upper) - np.angle(lower), np.angle(lower) - np.angle(upper)
    # On |0> an Rz is a phase, so the first one takes in the last one and all the phases.
    z = earlier + np.roll(later, 1)
    z[0] -= 2 * phases.sum()
    return np.column_stack([y, z])
