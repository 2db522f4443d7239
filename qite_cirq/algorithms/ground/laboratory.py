"""Where the search gets its counts from, and the ledger of what they cost."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qite_cirq.algorithms.variants import Variant
from qite_cirq.figures.schema import Kind
from qite_cirq.figures.sections import TraceRow
from qite_cirq.limits import MAX_QUERIES, MAX_STEPS
from qite_cirq.problems.measurement import Group
from qite_cirq.signal.filter import Filter
from qite_cirq.spectra.bounds import one_norm_bounds
from qite_compile.commutators import error_constant, steps_for
from qite_compile.costs import Cost
from qite_compile.formulas import Formula
from qite_compile.progress import progress

_MADE_UP_DEPTH = 0.6
"""Of a forecast's ground energy, over the 1-norm. The cost hardly depends on it, so it lies well inside its bounds."""


class SearchStopped(Exception):
    """The search cannot go on. The message names the cause."""


class Unsettled(SearchStopped):
    """The counts do not behave. The message is the likely cause, provided that the formula is fine enough."""


class TooDeep(SearchStopped):
    """The next circuit is past what can be compiled or simulated."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One filter circuit."""

    filter: Filter
    floor: float
    formula: Formula
    level_shift: float
    """A bound on how far the product formula moves any level."""


@dataclass(frozen=True)
class Tally:
    """Of the value that a group of terms takes in each accepted run."""

    shots: int = 0
    accepted: int = 0
    total: float = 0.0
    squares: float = 0.0

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.shots + other.shots,
            self.accepted + other.accepted,
            self.total + other.total,
            self.squares + other.squares,
        )


@dataclass
class Ledger:
    circuits: set[tuple[Setting, Group]] = field(default_factory=set)
    runs: Counter[tuple[tuple[Formula, int], ...]] = field(default_factory=Counter)
    """The shots, by the formulas of their circuit and the number of evolutions by each."""
    deepest: int = 0
    shots: int = 0
    accepted: int = 0
    queries: int = 0
    gates: int = 0
    trace: list[TraceRow] = field(default_factory=list)


class Laboratory(ABC):
    kind: Kind | None = None
    """Of the ledger's figures, where they are not counted."""
    gap: float | None = None
    """Above the ground energy. Only a forecast knows it."""

    def __init__(self, variant: Variant, order: int | None = None, steps: int | None = None) -> None:
        self.variant, self._order, self._steps = variant, order, steps
        self.low, self.high = one_norm_bounds(variant.hamiltonian)
        self.ledger = Ledger()
        self.coarse_formula: str | None = None
        """What is wrong with the user's number of steps, if a circuit needed more."""

    def setting(self, fitted: Filter, floor: float, level_shift: float) -> Setting:
        """The filter with the cheapest formula that, by commutator bounds, moves no level further than that."""
        hamiltonian = self.variant.hamiltonian
        time = self.variant.evolution_time(fitted.query_time)
        orders = [self._order or 2] if self._order or self._steps else [2, 4]
        formulas = [
            Formula(order, self._steps or min(MAX_STEPS, steps_for(hamiltonian, time, order, level_shift * time)))
            for order in orders
        ]
        formula = min(formulas, key=lambda formula: self.variant.cost(formula, 1).gates)
        shift = error_constant(hamiltonian, formula.order) * (time / formula.steps) ** formula.order
        if self._steps and shift > level_shift:
            self.coarse_formula = (
                f"the product formula is too coarse: with steps = {formula.steps} it can move a level by {shift:.2g}, "
                f"where the search needs {level_shift:.2g}. Give more steps, or leave them to the search"
            )
        return Setting(fitted, floor, formula, shift)

    def mean_energy(self, known: float | None) -> float | None:
        """Of the initial state. `known` is what the coefficients give."""
        return known

    def require_degree(self, queries: float) -> None:
        if queries > MAX_QUERIES:
            raise TooDeep(f"the next filter needs about {queries:.1e} queries, and the limit is {MAX_QUERIES:,}")

    def sample(self, setting: Setting, group: Group, shots: int) -> Tally:
        """With no terms in the group, only the herald is of interest."""
        if not shots:
            return Tally()
        tally, (gates, depth) = self._tally(setting, group, shots), self._cost(setting)
        ledger = self.ledger
        ledger.circuits.add((setting, group))
        ledger.runs[((setting.formula, setting.filter.queries),)] += shots
        ledger.deepest = max(ledger.deepest, depth)
        ledger.shots += shots
        ledger.queries += shots * setting.filter.queries
        ledger.gates += shots * gates
        ledger.accepted += tally.accepted
        return tally

    def log(
        self,
        stage: str,
        tau: float,
        floor: float,
        decision: str,
        energy: float | None = None,
        error: float | None = None,
    ) -> None:
        """Add a row to the trace, with the shots spent since the row before."""
        ledger = self.ledger
        shots = ledger.shots - sum(row.shots for row in ledger.trace)
        accepted = ledger.accepted - sum(row.accepted for row in ledger.trace)
        ledger.trace.append(TraceRow(stage, tau, floor, shots, accepted, energy, error, decision, ledger.gates))
        progress(f"search: {stage} at tau = {tau:.3g}, {decision}")

    @abstractmethod
    def _tally(self, setting: Setting, group: Group, shots: int) -> Tally: ...

    @abstractmethod
    def _cost(self, setting: Setting) -> Cost: ...


class ForecastLaboratory(Laboratory):
    """Stands in for the chip with two levels and the mean counts that they would give."""

    kind = Kind.ESTIMATE

    def __init__(self, variant: Variant, gap: float, overlap: float, order: int | None, steps: int | None) -> None:
        super().__init__(variant, order, steps)
        ground = variant.hamiltonian.identity - _MADE_UP_DEPTH * variant.hamiltonian.one_norm
        self.gap = gap
        self._energies = np.minimum([ground, ground + gap], self.high)
        self._weights = np.array([overlap**2, 1 - overlap**2])

    def mean_energy(self, known: float | None) -> float:
        return float(self._weights @ self._energies)

    def _cost(self, setting: Setting) -> Cost:
        return self.variant.cost(setting.formula, setting.filter.queries)

    def _tally(self, setting: Setting, group: Group, shots: int) -> Tally:
        original = self.variant.encoding.original
        passed = self._weights * setting.filter(self._energies - setting.floor) ** 2
        energy = float(passed @ self._energies / passed.sum()) - original.identity
        accepted = math.floor(shots * passed.sum())
        # Each term takes its share of the energy, and the terms are taken to be uncorrelated.
        means = [abs(c) * energy / original.one_norm if any(pauli) else c for pauli, c in group]
        variance = sum(c**2 - mean**2 for (_, c), mean in zip(group, means, strict=True))
        return Tally(shots, accepted, accepted * sum(means), accepted * (variance + sum(means) ** 2))
