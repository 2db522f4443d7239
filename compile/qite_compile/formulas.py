"""Suzuki's product formulas (J. Math. Phys. 32, 400, 1991), apart from how a term is applied."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache


@cache
def _stage_fractions(order: int) -> tuple[float, ...]:
    if order <= 2:
        return (1.0,)
    outer = 1 / (4 - 4 ** (1 / (order - 1)))
    inner = _stage_fractions(order - 2)
    return tuple(scale * part for scale in (outer, outer, 1 - 4 * outer, outer, outer) for part in inner)


@dataclass(frozen=True, order=True)
class Formula:
    """`steps` steps of order 1 or of an even order.

    A step is a row of stages. A stage sweeps through the terms once at order 1, and there and back
    at every other order.
    """

    order: int
    steps: int

    @property
    def symmetric(self) -> bool:
        return self.order > 1

    @property
    def fractions(self) -> tuple[float, ...]:
        """The share of a step's time that each of its stages takes."""
        return _stage_fractions(self.order)

    @property
    def stages(self) -> int:
        return self.steps * len(self.fractions)

    def step(self, terms: int, time: float) -> Iterator[tuple[int, float]]:
        """The (term, duration) pairs of one step of an evolution for `time`."""
        sweep = [*range(terms), *reversed(range(terms))] if self.symmetric else range(terms)
        for fraction in self.fractions:
            duration = fraction * time / self.steps / (2 if self.symmetric else 1)
            for term in sweep:
                yield term, duration
