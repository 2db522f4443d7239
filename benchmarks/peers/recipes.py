"""Whole algorithms written out as Pauli rotations, for a compiler that knows nothing of them.

The ancilla's angles are generic, since their values do not change a gate count. State preparation and heralds
are left out: they hold no two-qubit gate, and could only stand in an optimiser's way.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

from benchmarks.peers.rotations import evolution
from benchmarks.peers.task import Rotation
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian


@dataclass(frozen=True)
class Filter:
    """Queries of exp(-i query_time H), with an ancilla rotation on either side of each."""

    queries: int
    query_time: float
    formula: Formula
    control: str
    corrector_time: float | None = None

    def rotations(self, hamiltonian: Hamiltonian) -> Iterator[Rotation]:
        angles = random.Random(0)

        def turn() -> list[Rotation]:
            return [Rotation(letter, (0,), angles.uniform(0, math.pi)) for letter in "ZYZ"]

        time = self.query_time / 2 if self.control == "sign" else self.query_time
        forward = evolution(hamiltonian, time, self.formula, self.control)
        # Under a plain control, the evolution takes turns with its inverse.
        inverse = [rotation._replace(angle=-rotation.angle) for rotation in reversed(forward)]
        yield from turn()
        for query in range(self.queries):
            yield from inverse if self.control == "on" and query % 2 else forward
            yield from turn()
        for time in (self.corrector_time, -self.corrector_time) if self.corrector_time else ():
            yield from evolution(hamiltonian, time, Formula(1, 1), self.control)


@dataclass(frozen=True)
class Splitting:
    """Lindblad steps: a filter on the dissipative Hamiltonian, then the coherent evolution."""

    steps: int
    step_time: float
    formula: Formula
    symmetric: bool
    crossing: tuple[Rotation, ...] = ()
    """What stands on each side of a filter: half a step of the terms that the coherent evolution leaves out."""

    def rotations(self, dissipation: Filter, dissipative: Hamiltonian, coherent: Hamiltonian) -> Iterator[Rotation]:
        whole = evolution(coherent, self.step_time, self.formula, "none")
        half_formula = replace(self.formula, steps=(self.formula.steps + 1) // 2)
        half = evolution(coherent, self.step_time / 2, half_formula, "none")
        yield from half if self.symmetric else ()
        for step in range(1, self.steps + 1):
            yield from (*self.crossing, *dissipation.rotations(dissipative), *self.crossing)
            yield from half if self.symmetric and step == self.steps else whole
