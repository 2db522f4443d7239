"""A corrector: two sweeps at the end of a filter that take much of a second-order formula's error out of the state.

A step of duration d evolves by H + d^2 V, and part of V is a commutator of H with C, the sum of the commutators of
all pairs of terms. That part only turns the eigenstates, so one turn back by exp(d^2 C / 16) mends the state after
any number of queries (Blanes, Casas and Ros, SIAM J. Sci. Comput. 21, 711, 1999). A sweep for time s and another
for -s make exp(s^2 C). The start would need the opposite turn, but imaginary time soon forgets it.
"""

from __future__ import annotations

from qite_compile.formulas import Formula
from qite_compile.program import Evolve, Generator

SWEEP = Formula(1, 1)
_SHARE_OF_A_STEP = 0.25
"""The root of 1/16, which leaves V's two nested commutators equal weights of 1/48, in place of 1/24 and 1/12."""


def sweep_times(time: float, formula: Formula) -> tuple[float, float]:
    """After queries that each evolve for `time`."""
    duration = _SHARE_OF_A_STEP * time / formula.steps
    return duration, -duration


def corrector(generator: Generator, times: tuple[float, ...]) -> tuple[Evolve, ...]:
    """The generator's control must be `sign`, which runs time forwards in the accepted branch."""
    return tuple(Evolve(generator, time, SWEEP, is_query=False) for time in times)
