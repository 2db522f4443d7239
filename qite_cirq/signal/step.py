"""A filter that passes the energies below a threshold and stops those above."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np
from scipy.signal import kaiserord

from qite_cirq.signal.filter import Filter

_LEVEL = 0.95
"""The height of the pass band, which leaves its ripple room under the ceiling."""

_LEAST_DECIBELS = 22.0
"""Kaiser's rules hold above 21."""

_BETWEEN_POINTS = 0.98
"""A ripple's peak between two points of the grid is at most 2% higher than they show."""


def step_filter(below: float, above: float, blur: float, leak: float, level: float = _LEVEL) -> Filter:
    """F(u) is near `level` from -below to -blur, and at most `leak` in size from blur to `above`.

    It is a Kaiser-windowed band-pass filter. The second edge sits in the unused part of the period.
    """
    below, above = max(below, blur), max(above, blur)
    period = below + above + 2 * blur
    query_time = 2 * math.pi / period
    low = -below - blur
    decibels = max(-20 * math.log10(leak), _LEAST_DECIBELS)
    while True:
        taps, beta = kaiserord(decibels, 2 * blur * query_time / math.pi)
        half = taps // 2
        frequencies = np.arange(-half, half + 1) * query_time
        box = -low / period * np.sinc(frequencies * low / (2 * np.pi)) * np.exp(-0.5j * frequencies * low)
        result = Filter(level * box * np.kaiser(2 * half + 1, beta), query_time, level).bounded()
        # Kaiser's rule for the length is an empirical one, so the leak is checked.
        edges = np.array([blur, above])
        grids = chain([(edges, result(edges))], result.on_grid(16))
        stopped = (values[(at >= blur) & (at <= above)] for at, values in grids)
        if max(np.abs(values).max(initial=0.0) for values in stopped) <= _BETWEEN_POINTS * leak:
            return result
        decibels += 2
