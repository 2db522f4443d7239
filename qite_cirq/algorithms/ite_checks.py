"""What a filter and a product formula would give: by simulating them where that is cheap, else by bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qite_cirq.algorithms.phase_processing import evolution_time
from qite_cirq.algorithms.variants import Variant
from qite_cirq.algorithms.window import Window
from qite_cirq.memory import lack_of_memory
from qite_cirq.problems.matrices import infidelity
from qite_cirq.problems.spectrum import Spectrum
from qite_cirq.problems.tapering import Encoding
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import Filter
from qite_cirq.simulation.formula_states import DENSE_QUBITS, Powers, formula_maps, formula_work
from qite_compile.commutators import error_bound
from qite_compile.formulas import Formula

_MAX_WORK = 1.2e10
_MAX_BYTES = 4e8

Outcome = tuple[float, float]
"""An infidelity and a success probability."""


@dataclass(frozen=True)
class Check:
    """The check of one product formula at one query time."""

    outcome: Callable[[Filter], Outcome]
    formula_error: Callable[[Filter], float]
    """The infidelity that the product formula alone brings."""
    floor_shift: float
    kind: str
    """`simulated`, `bound` or `estimate`."""


class Checker:
    def __init__(self, tau: float, window: Window, spectrum: Spectrum | None, match_norm: bool) -> None:
        """With `match_norm` a wrong norm counts as error too, since the norm is what is to be measured."""
        self.tau, self.window, self.spectrum, self.match_norm = tau, window, spectrum, match_norm
        self._states: dict[Encoding, tuple[Spectrum, np.ndarray]] = {}

    @cached_property
    def _target(self) -> np.ndarray:
        assert self.spectrum
        return np.sqrt(self.spectrum.weights) * self.spectrum.decay(self.tau)

    def _compare(self, state: np.ndarray, target: np.ndarray, fitted: Filter) -> Outcome:
        success = float(np.vdot(state, state).real)
        error = infidelity(state, target)
        if self.match_norm:
            error += (math.sqrt(success) / (fitted.amplitude * self.window.norm) - 1) ** 2
        return error, success

    def filter_alone(self, fitted: Filter, target: Exponential) -> Outcome:
        """With exact evolutions as the queries."""
        if self.spectrum:
            values = fitted(self.spectrum.energies - self.window.floor)
            return self._compare(np.sqrt(self.spectrum.weights) * values, self._target, fitted)
        error = target.error_bound(fitted)
        return error**2, (fitted.amplitude * self.window.norm * max(1 - error, 1e-3)) ** 2

    def work(self, variant: Variant, formula: Formula, queries: int) -> float:
        """Of one simulated check, in nanoseconds or so; infinite where it cannot be made."""
        size = 2 ** min(variant.hamiltonian.qubits, 64)
        kept = (2 * queries + 1) * size * 8
        if not self.spectrum or kept > _MAX_BYTES or lack_of_memory(3 * kept):  # They are copied as they grow.
            return math.inf
        work = formula_work(variant.hamiltonian, formula, 2 * queries)
        return work if work <= _MAX_WORK else math.inf

    def check(self, variant: Variant, formula: Formula, target: Exponential, simulate: bool) -> Check:
        time = evolution_time(target.query_time, variant.generator.control)
        return self._simulated(variant, formula, time) if simulate else self._bounded(variant, formula, time, target)

    def _bounded(self, variant: Variant, formula: Formula, time: float, target: Exponential) -> Check:
        per_query = error_bound(variant.hamiltonian, time, formula)

        def formula_error(fitted: Filter) -> float:
            return (fitted.queries * per_query / (fitted.amplitude * self.window.norm)) ** 2

        def outcome(fitted: Filter) -> Outcome:
            error, success = self.filter_alone(fitted, target)
            drift = math.sqrt(formula_error(fitted))
            return (math.sqrt(error) + drift) ** 2, success * max(1 - drift, 1e-3) ** 2

        return Check(outcome, formula_error, 0.0, "estimate" if self.window.norm_kind == "estimate" else "bound")

    def _simulated(self, variant: Variant, formula: Formula, time: float) -> Check:
        encoding, hamiltonian, floor = variant.encoding, variant.hamiltonian, self.window.floor
        start = encoding.initial.vector()
        if encoding not in self._states:
            assert self.spectrum
            own = self.spectrum if encoding.hamiltonian is encoding.original else Spectrum(hamiltonian, start, self.tau)
            self._states[encoding] = own, own.evolved(self.tau)
        spectrum, target = self._states[encoding]
        forward, backward = formula_maps(hamiltonian, time, formula)
        shift = 0.0
        if self.window.tight and not self.match_norm:
            # The formula moves the levels. Over a long time that would cost much of the success probability.
            exact = (spectrum.weights * spectrum.decay(self.tau) ** 2) @ np.exp(-1j * time * spectrum.energies)
            if abs(exact) > 0.5 * np.vdot(target, target).real:
                shift = -float(np.angle(np.vdot(target, forward(target)) / exact)) / time
        single = hamiltonian.qubits > DENSE_QUBITS
        powers = Powers(forward, backward, start.astype(np.complex64) if single else start, time)

        def formula_error(fitted: Filter) -> float:
            ideal = spectrum.apply(fitted(spectrum.energies - floor))
            state = powers.filtered(fitted, floor + shift)
            scale = (np.linalg.norm(state) / np.linalg.norm(ideal) - 1) ** 2 if self.match_norm else 0.0
            return infidelity(state, ideal) + float(scale)

        return Check(
            lambda fitted: self._compare(powers.filtered(fitted, floor + shift), target, fitted),
            formula_error,
            shift,
            "simulated",
        )
