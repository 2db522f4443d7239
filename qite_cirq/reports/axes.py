"""Choose the range and the ticks of a chart's axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qite_cirq.reports.markup import MINUS, tag

_MARGIN = 0.05
"""The share of the range that is left free at an end, so that no mark is cut off."""

_MOST_TICKS = 7
"""As many labels as a chart on a phone has room for."""


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    """On a logarithmic axis, the ends are exponents."""
    ticks: list[tuple[float, str]]
    label_length: int
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies. One that lies outside is held at the edge."""
        if self.logarithmic:
            value = math.log10(value) if value > 0 else self.low
        return min(1.0, max(0.0, (value - self.low) / (self.high - self.low)))


def linear_axis(values: Sequence[float], *, room: int | None = None, whole: bool = False) -> Axis:
    """`room` is the number of characters that fit along the axis; `whole` keeps the ticks on integers."""
    low, high = min(values), max(values)
    size = max(abs(low), abs(high))
    # Values that differ only by rounding are a constant, and get a range around it.
    is_constant = high - low <= max(1e-11 * size, 1e-200)
    margin = _MARGIN * (max(size, 1.0) if is_constant else high - low)
    low, high = low - margin, high + margin
    exponent = math.floor(math.log10((high - low) / _MOST_TICKS))
    for factor in (1, 2, 5, 10, 20, 50):
        step = max(factor * 10.0**exponent, 1.0 if whole else 0.0)
        places = [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
        labels = [_label(place, step, size) for place in places]
        longest = max(map(len, labels), default=0)
        if len(places) <= _MOST_TICKS and (room is None or (high - low) / step * (longest + 2) <= room):
            break
    return Axis(low, high, list(zip(places, labels, strict=True)), longest)


def _label(value: float, step: float, size: float) -> str:
    last = math.floor(math.log10(step) + 1e-9)
    if size == 0 or 1e-3 <= size < 1e6:
        text = f"{value:.{max(0, -last)}f}"
    else:
        text = f"{value:.{max(1, math.floor(math.log10(size)) - last + 2)}g}"
    return text.replace("-", MINUS)


def logarithmic_axis(values: Sequence[float], decades: int) -> Axis:
    """Whole decades, and no more than `decades` of them under the largest value."""
    high = min(308, math.ceil(math.log10(max(values))))
    low = min(high - 1, max(high - decades, math.floor(math.log10(min(values)))))
    powers = range(high, low - 1, -math.ceil((high - low) / (_MOST_TICKS - 1)))
    ticks = [(10.0**power, _power_label(power)) for power in powers]
    return Axis(low, high + _MARGIN * (high - low), ticks, 5, logarithmic=True)


def _power_label(power: int) -> str:
    if abs(power) <= 1:
        return f"{10.0**power:g}"
    return tag("tspan", "", "10", tag("tspan", "power", str(power).replace("-", MINUS), dy=-5))
