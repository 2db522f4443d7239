"""The angles with which the paper's circuit turns a user's oracle into imaginary time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qite_cirq.limits import MAX_PHASE, MAX_QUERIES
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import Filter
from qite_cirq.signal.phases import ancilla_rotations
from qite_cirq.signal.search import filter_within
from qite_cirq.validation import number
from qite_compile.errors import InputError

_LEAST_ERROR = 1e-6
"""As for `ite`, whose least infidelity is the square of this. Below it the fit is slow and ill-conditioned."""

_MOST_AMPLITUDE = 0.9
"""The filter overshoots its amplitude just below the floor, and must stay under 1 there."""

_MOST_TURN = 6.2
"""Of the oracle's phase across the spectrum. The filter needs the rest of the circle to climb back."""

_HEADROOM = 1.03
"""A fit can come out a per cent or two lower than asked. So ask for more, and scale it down."""

_USUAL_REACH = 8
"""Left alone, the search starts at a filter whose queries add up to this many times tau."""


def imaginary_time_angles(tau: object, time: object, bounds: Any, error: object, amplitude: object) -> np.ndarray:
    """Rows for `PhaseProcessing`, whose method `imaginary_time` describes the arguments."""
    tau, time = number("tau", tau, low=0, open_low=True), number("time", time)
    error = number("error", error, low=_LEAST_ERROR, high=1)
    amplitude = number("amplitude", amplitude, low=0, open_low=True, high=_MOST_AMPLITUDE)
    low, high = _read_bounds(bounds)
    if not 0 < abs(time) * (high - low) <= _MOST_TURN:
        raise InputError(
            f"the oracle cannot tell the energies from {low:g} to {high:g} apart: "
            f"the size of its time must lie between 0 and {_MOST_TURN / (high - low):g}, but is {abs(time):g}"
        )
    if tau > MAX_QUERIES * abs(time) or abs(time * low) > MAX_PHASE:
        raise InputError(f"tau or the bounds are too large for an oracle whose time is {time:g}")
    target = Exponential(tau, high - low, abs(time), norm=1.0, accuracy=error / amplitude)
    rotations = ancilla_rotations(_filter(target, amplitude, error))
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


def _filter(target: Exponential, amplitude: float, error: float) -> Filter:
    """A filter with exactly that amplitude, which the user counts on."""
    # The search starts from tau, but where the spectrum nearly fills the circle, the gap sets the length.
    gap = (target.period - target.width) * target.query_time
    queries = math.ceil(min(MAX_QUERIES, 2 * math.log(1 / error) / gap))
    narrow = queries * target.query_time > _USUAL_REACH * target.tau
    like = Filter(np.zeros(queries + 1), target.query_time, amplitude) if narrow else None
    fitted = filter_within(target, _HEADROOM * amplitude, like, even=True)
    scaled = Filter(fitted.coefficients * min(1.0, amplitude / fitted.amplitude), fitted.query_time, amplitude)
    if (reached := target.largest_error(scaled)) > error:
        raise InputError(
            f"found no filter within an error of {error:g}, and the best has {reached:.2g}: "
            "allow more error, lower the amplitude, or shorten the oracle's time"
        )
    return scaled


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
