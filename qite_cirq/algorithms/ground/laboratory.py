"""Where the search gets its counts from, and the ledger of what they cost."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from qite_cirq.algorithms.phase_processing import evolution_time
from qite_cirq.algorithms.variants import Variant
from qite_cirq.limits import MAX_QUERIES, MAX_STEPS
from qite_cirq.problems.bounds import one_norm_bounds
from qite_cirq.signal.filter import Filter
from qite_cirq.simulation.noiseless import MAX_WORK, simulation_work
from qite_cirq.simulation.sampling import CountSource, unrollable
from qite_compile.backend import readout
from qite_compile.commutators import error_constant, steps_for
from qite_compile.formulas import Formula
from qite_compile.native.circuit import NativeCircuit
from qite_compile.native.resources import count, two_qubit_depth
from qite_compile.native.two_qubit import TO_Z
from qite_compile.pauli import Pauli, factors
from qite_compile.program import Gate
from qite_compile.progress import progress

Group = tuple[tuple[Pauli, float], ...]
"""Terms that one change of basis measures together."""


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
    deepest: int = 0
    shots: int = 0
    queries: int = 0
    gates: int = 0
    trace: list[dict[str, Any]] = field(default_factory=list)


class Laboratory(ABC):
    def __init__(self, variant: Variant, order: int | None = None, steps: int | None = None) -> None:
        self.variant, self._order, self._steps = variant, order, steps
        self.low, self.high = one_norm_bounds(variant.hamiltonian)
        self.ledger = Ledger()
        self._logged = 0, 0
        self._accepted = 0
        self.coarse_formula: str | None = None
        """What is wrong with the user's number of steps, if a circuit needed more."""

    def setting(self, fitted: Filter, floor: float, level_shift: float) -> Setting:
        """The filter with the cheapest formula that, by commutator bounds, moves no level further than that."""
        hamiltonian = self.variant.hamiltonian
        time = evolution_time(fitted.query_time, self.variant.generator.control)
        formulas = [
            Formula(order, self._steps or min(MAX_STEPS, steps_for(hamiltonian, time, order, level_shift * time)))
            for order in ([self._order] if self._order else [2] if self._steps else [2, 4])
        ]
        formula = min(formulas, key=lambda formula: self.variant.gates(formula, 1))
        shift = error_constant(hamiltonian, formula.order) * (time / formula.steps) ** formula.order
        if self._steps and shift > level_shift:
            self.coarse_formula = (
                f"the product formula is too coarse: with steps = {formula.steps} it can move a level by {shift:.2g}, "
                f"where the search needs {level_shift:.2g}. Give more steps, or leave them to the search"
            )
        return Setting(fitted, floor, formula, shift)

    def require_degree(self, queries: float) -> None:
        if queries > MAX_QUERIES:
            raise TooDeep(f"the next filter needs about {queries:.1e} queries, and the limit is {MAX_QUERIES:,}")

    def sample(self, setting: Setting, group: Group, shots: int) -> Tally:
        """With no terms in the group, only the herald is of interest."""
        if not shots:
            return Tally()
        tally, (gates, depth) = self._tally(setting, group, shots), self._size(setting)
        ledger = self.ledger
        ledger.circuits.add((setting, group))
        ledger.deepest = max(ledger.deepest, depth)
        ledger.shots += shots
        ledger.queries += shots * setting.filter.queries
        ledger.gates += shots * gates
        self._accepted += tally.accepted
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
        ledger, (shots, accepted) = self.ledger, self._logged
        self._logged = ledger.shots, self._accepted
        row = {
            "stage": stage,
            "tau": tau,
            "energy_floor": floor,
            "shots": ledger.shots - shots,
            "accepted": self._accepted - accepted,
        }
        ledger.trace.append(
            row
            | {"energy": energy, "energy_error": error, "decision": decision, "two_qubit_gates_so_far": ledger.gates}
        )
        progress(f"search: {stage} at tau = {tau:.3g}, {decision}")

    @abstractmethod
    def _tally(self, setting: Setting, group: Group, shots: int) -> Tally: ...

    @abstractmethod
    def _size(self, setting: Setting) -> tuple[int, int]:
        """Two-qubit gates and depth."""


class CircuitLaboratory(Laboratory):
    """Compiles each setting and runs it."""

    def __init__(
        self, variant: Variant, source: CountSource, order: int | None = None, steps: int | None = None
    ) -> None:
        super().__init__(variant, order, steps)
        self._source, self._work = source, 0.0
        self._compiled = lru_cache(maxsize=3)(self._compile)

    def _compile(self, setting: Setting) -> tuple[NativeCircuit, int, int]:
        circuit = self.variant.compile(setting.filter, setting.floor, setting.formula).circuit
        work = self._work + simulation_work(circuit) * self._source.simulates
        if work > MAX_WORK / 4:
            raise TooDeep("the circuits have grown too long to simulate; an estimate forecasts the rest")
        if not self._source.simulates and not unrollable(circuit):
            raise TooDeep("the circuits have grown too long to write out for a sampler")
        self._work = work
        return circuit, count(circuit.block).two_qubit_gates, two_qubit_depth(circuit)

    def _size(self, setting: Setting) -> tuple[int, int]:
        return self._compiled(setting)[1:]

    def _tally(self, setting: Setting, group: Group, shots: int) -> Tally:
        circuit = self._compiled(setting)[0]
        basis = {qubit: letter for pauli, _ in group for qubit, letter in factors(pauli).items()}
        tail = readout(circuit, self.variant.layout.target, [Gate((q,), TO_Z[letter]) for q, letter in basis.items()])
        counts = self._source.sample(circuit, tail, shots)
        values = np.zeros(len(counts.outcomes))
        for (x, z), coefficient in group:
            values += coefficient * (1.0 - 2.0 * (np.bitwise_count(counts.outcomes & (x | z)) & 1))
        return Tally(shots, counts.accepted, float(counts.times @ values), float(counts.times @ values**2))


class ForecastLaboratory(Laboratory):
    """Stands in for the chip with two levels and the mean counts that they would give."""

    def __init__(
        self,
        variant: Variant,
        ground: float,
        gap: float,
        overlap: float,
        order: int | None = None,
        steps: int | None = None,
    ) -> None:
        super().__init__(variant, order, steps)
        self._energies = np.minimum([ground, ground + gap], self.high)
        self._weights = np.array([overlap**2, 1 - overlap**2])

    @property
    def mean_energy(self) -> float:
        return float(self._weights @ self._energies)

    def _size(self, setting: Setting) -> tuple[int, int]:
        queries = setting.filter.queries
        return self.variant.gates(setting.formula, queries), self.variant.depth(setting.formula, queries)

    def _tally(self, setting: Setting, group: Group, shots: int) -> Tally:
        original = self.variant.encoding.original
        passed = self._weights * setting.filter(self._energies - setting.floor) ** 2
        energy = float(passed @ self._energies / passed.sum()) - original.identity
        accepted = math.floor(shots * passed.sum())
        # Each term takes its share of the energy, and the terms are taken to be uncorrelated.
        means = [abs(c) * energy / original.one_norm if any(pauli) else c for pauli, c in group]
        variance = sum(c**2 - mean**2 for (_, c), mean in zip(group, means, strict=True))
        return Tally(shots, accepted, accepted * sum(means), accepted * (variance + sum(means) ** 2))
