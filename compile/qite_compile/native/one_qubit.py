"""Single-qubit gates as two complex numbers, which Python multiplies far sooner than NumPy does one matrix."""

from __future__ import annotations

import cmath
import math
from functools import lru_cache

import numpy as np

from qite_compile.native.circuit import PhasedXZ
from qite_compile.pauli import X, Z

_NEGLIGIBLE_ENTRY = 1e-14
"""An entry of a unitary this small is rounding error, and its phase means nothing."""
_IDENTITY_TOLERANCE = 1e-12
"""A gate this near the identity is what rounding leaves of gates that cancel."""
_DIGITS = 1e14
"""Exponents are rounded to this many parts, so that equal gates compare equal."""


class Local:
    """The gate [[u, v], [-v*, u*]].

    Most are a few Clifford gates over and over, so callers look products up, by the identity of their factors.
    """

    __slots__ = ("diagonal", "u", "v")

    def __init__(self, u: complex, v: complex) -> None:
        self.u, self.v, self.diagonal = u, v, abs(v) <= _NEGLIGIBLE_ENTRY

    @staticmethod
    def of_matrix(matrix: np.ndarray) -> Local:
        """Up to its phase."""
        (a, b), (c, d) = matrix.tolist()
        phase = cmath.sqrt(a * d - b * c)
        return ONE if (a, b) == (d, 0) else Local(a / phase, b / phase)

    @staticmethod
    def rotation(letter: int, angle: float) -> Local:
        """exp(-i angle P)."""
        cos, sin = math.cos(angle), math.sin(angle)
        if letter == Z:
            return Local(complex(cos, -sin), 0)
        return Local(cos, -1j * sin if letter == X else -sin)

    def after(self, earlier: Local) -> Local:
        if self is ONE or earlier is ONE:
            return earlier if self is ONE else self
        u, v = earlier.u, earlier.v
        return Local(self.u * u - self.v * v.conjugate(), self.u * v + self.v * u.conjugate())

    def power(self, times: int) -> Local:
        sine = math.hypot(self.u.imag, abs(self.v))
        if not sine:
            return ONE
        # The sign of a gate means nothing, and the smaller angle keeps more digits.
        angle = times * (math.atan(sine / self.u.real) if self.u.real else math.pi / 2)
        scale = math.sin(angle) / sine
        return Local(complex(math.cos(angle), scale * self.u.imag), scale * self.v)

    def on(self, qubit: int) -> PhasedXZ | None:
        """As a native gate, or None if it is the identity."""
        exponents = _exponents(self.u, self.v)
        return exponents and PhasedXZ(qubit, *exponents)


ONE = Local(1, 0)


@lru_cache(maxsize=1024)
def _exponents(u: complex, v: complex) -> tuple[float, float, float] | None:
    if abs(v) + 2 * abs(u.imag) <= _IDENTITY_TOLERANCE:
        return None
    half_z = 0.0 if abs(u) < _NEGLIGIBLE_ENTRY else -cmath.phase(u)
    axis = 0.0 if abs(v) < _NEGLIGIBLE_ENTRY else -cmath.phase(1j * v) - half_z
    return _rounded(2 * math.atan2(abs(v), abs(u))), _rounded(2 * half_z), _rounded(axis)


def _rounded(angle: float) -> float:
    """In half turns, above -1 and up to 1."""
    return 1 - round((1 - angle / math.pi) * _DIGITS) % (2 * _DIGITS) / _DIGITS
