"""What a plan would give: by running its steps on a state vector where that is cheap, else by estimates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from scipy.fft import dct

from qite_cirq.algorithms.lindblad.plan import Steps, System
from qite_cirq.problems.matrices import infidelity, sparse_matrix
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import CEILING, Filter
from qite_cirq.simulation.formula_states import DENSE_QUBITS, Map, Powers, formula_maps
from qite_cirq.simulation.reference import Liouvillian
from qite_compile.commutators import error_bound, splitting_constant
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian


class Upto(IntEnum):
    """The last of a plan's approximations that a check includes. Those after it are taken to be exact."""

    SPLITTING = 0
    COHERENT_FORMULA = 1
    FILTER = 2
    PRODUCT_FORMULA = 3


@dataclass(frozen=True)
class Forecast:
    infidelity: float
    log_success: float
    steps_per_try: float
    """A try ends at the first herald that fails."""


def step_ceiling(count: int) -> float:
    """Every step loses the square of its amplitude, so many steps need filters that come very near 1."""
    return 1 - min(1 - CEILING, max(0.02 / count, 1e-6))


def target_for(system: System, count: int, query_time: float, infidelity: float) -> Exponential:
    accuracy, width = 0.3 * math.sqrt(infidelity) / count, system.top - system.floor
    return Exponential(system.time / count, width, query_time, 1.0, accuracy, ceiling=step_ceiling(count))


def steps_per_try(log_probabilities: np.ndarray) -> float:
    return float(np.exp(np.cumsum(log_probabilities) - log_probabilities).sum())


class EstimatedCheck:
    """Adds up operator-norm bounds on each step's error. That ignores how post-selection can amplify them."""

    kind = "estimate"

    def __init__(self, system: System) -> None:
        self.system = system

    def __call__(self, steps: Steps, upto: Upto = Upto.PRODUCT_FORMULA) -> Forecast:
        system, duration, fitted = self.system, steps.duration, steps.filter
        coherent, dissipative = system.hamiltonians
        error = splitting_constant(coherent, dissipative, system.symmetric) * duration ** (2 + system.symmetric)
        if upto >= Upto.COHERENT_FORMULA:
            error += error_bound(coherent, duration, steps.coherent_formula)
        if upto >= Upto.FILTER and fitted.queries:
            error += target_for(system, steps.count, fitted.query_time, 1.0).largest_error(fitted) / fitted.amplitude
        if upto >= Upto.PRODUCT_FORMULA:
            error += (
                fitted.queries * error_bound(dissipative, fitted.query_time / 2, steps.query_formula) / fitted.amplitude
            )
        # The purity is unknown and taken to be 1, so this is the ceiling that the amplitude leaves.
        each = 2 * (math.log(fitted.amplitude) + duration * system.floor)
        tries = math.expm1(steps.count * each) / math.expm1(each) if each else steps.count
        return Forecast((steps.count * error) ** 2, steps.count * each, tries)

    def budget(self, steps: Steps) -> dict[str, float]:
        errors = [0.0, *(math.sqrt(self(steps, upto).infidelity) for upto in Upto)]
        return {upto.name.lower(): min(1.0, (errors[upto + 1] - errors[upto]) ** 2) for upto in Upto}


class SimulatedCheck:
    kind = "simulated"

    def __init__(self, system: System, reference: Liouvillian) -> None:
        self.system, self._reference = system, reference
        self._start = system.initial.vector()
        self._dense = system.initial.qubits <= DENSE_QUBITS
        self._coherent, self._dissipative = system.hamiltonians
        self._functions = cache(self._function_of)
        self._formulas = lru_cache(maxsize=8)(formula_maps)
        self._exact = lru_cache(maxsize=2)(self._exact_states)
        self._powers = lru_cache(maxsize=1)(self._powers_of)

    def _exact_states(self, fractions: tuple[float, ...]) -> list[np.ndarray]:
        states = [self._start]
        for before, after in pairwise((0.0, *fractions)):
            states.append(self._reference.advance(states[-1], (after - before) * self.system.time))
        return states[1:]

    def _targets(self, count: int) -> list[np.ndarray]:
        return self._exact(tuple(done / count for done in self.system.reported_steps(count)))

    def _function_of(self, hamiltonian: Hamiltonian) -> Callable[[Callable[[np.ndarray], np.ndarray]], Map]:
        """Turns a function of the energy into a map on states."""
        matrix = sparse_matrix(hamiltonian)
        if self._dense:
            energies, vectors = np.linalg.eigh(matrix.toarray())
            return lambda function: ((vectors * function(energies)) @ vectors.conj().T).__matmul__
        return lambda function: _chebyshev(matrix, hamiltonian, function)

    def _powers_of(self, time: float, formula: Formula) -> Callable[[Filter], Map]:
        forward, backward = formula_maps(self._dissipative, time, formula)
        floor = self.system.floor
        if self._dense:
            powers = Powers(forward, backward, np.eye(len(self._start), dtype=complex), time)
            return lambda fitted: powers.filtered(fitted, floor).__matmul__
        return lambda fitted: lambda state: Powers(forward, backward, state, time).filtered(fitted, floor)

    def _coherent_map(self, time: float, formula: Formula, approximate: bool) -> Map:
        if approximate:
            return self._formulas(self._coherent, time, formula)[0]
        return self._functions(self._coherent)(lambda energies: np.exp(-1j * time * energies))

    def _dissipative_map(self, steps: Steps, upto: Upto) -> Map:
        fitted, floor = steps.filter, self.system.floor
        if upto >= Upto.PRODUCT_FORMULA and fitted.queries:
            return self._powers(fitted.query_time / 2, steps.query_formula)(fitted)
        if upto >= Upto.FILTER:
            return self._functions(self._dissipative)(lambda energies: fitted(energies - floor))
        return self._functions(self._dissipative)(lambda energies: np.exp(-steps.duration * (energies - floor)))

    def __call__(self, steps: Steps, upto: Upto = Upto.PRODUCT_FORMULA) -> Forecast:
        states, logs = self._run(steps, upto)
        return Forecast(_worst_infidelity(states, self._targets(steps.count)), float(logs.sum()), steps_per_try(logs))

    def budget(self, steps: Steps) -> dict[str, float]:
        states = [self._targets(steps.count), *(self._run(steps, upto)[0] for upto in Upto)]
        return {upto.name.lower(): _worst_infidelity(states[upto + 1], states[upto]) for upto in Upto}

    def _run(self, steps: Steps, upto: Upto) -> tuple[list[np.ndarray], np.ndarray]:
        """The state at each reported time, and the logarithm of each herald's probability."""
        damp = self._dissipative_map(steps, upto)
        whole = last = self._coherent_map(steps.duration, steps.coherent_formula, upto >= Upto.COHERENT_FORMULA)
        state = self._start
        if self.system.symmetric and self._dissipative.paulis:
            last = self._coherent_map(steps.duration / 2, steps.half_formula, upto >= Upto.COHERENT_FORMULA)
            state = last(state)
        logs, reported, states = np.zeros(steps.count), set(self.system.reported_steps(steps.count)), []
        for step in range(steps.count):
            state = damp(state)
            weight = max(float(np.vdot(state, state).real), 1e-300)
            logs[step] = math.log(weight)
            state = state / math.sqrt(weight)
            if step + 1 in reported:
                states.append(last(state))
            if step + 1 < steps.count:
                state = whole(state)
        return states, logs


def _worst_infidelity(states: list[np.ndarray], targets: list[np.ndarray]) -> float:
    return max(map(infidelity, states, targets))


def _chebyshev(matrix: np.ndarray, hamiltonian: Hamiltonian, function: Callable[[np.ndarray], np.ndarray]) -> Map:
    """function(H) by a Chebyshev series between the 1-norm bounds."""
    centre, radius, degree = hamiltonian.identity, hamiltonian.one_norm or 1.0, 16
    while True:
        nodes = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        series = dct(function(centre + radius * nodes)) / degree
        if np.abs(series[-2:]).max() < 1e-12 * np.abs(series).max() or degree > 2000:
            break
        degree *= 2
    series = series[: 1 + np.flatnonzero(np.abs(series) > 1e-12 * np.abs(series).max())[-1]]

    def apply(state: np.ndarray) -> np.ndarray:
        before, result = state, series[0] / 2 * state
        current = (matrix @ state - centre * state) / radius
        for coefficient in series[1:]:
            result = result + coefficient * current
            before, current = current, 2 * (matrix @ current - centre * current) / radius - before
        return result

    return apply
