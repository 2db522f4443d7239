"""What a filter and a product formula would give. Each model knows more than the one before it."""

from __future__ import annotations

import math
from functools import cache, lru_cache

import numpy as np

from qite_cirq.algorithms.error_model import Approximation, ErrorModel, Forecast
from qite_cirq.algorithms.ite.plan import Plan
from qite_cirq.algorithms.variants import Variant
from qite_cirq.figures.schema import Kind
from qite_cirq.memory import lack_of_memory
from qite_cirq.problems.matrices import infidelity
from qite_cirq.problems.tapering import Encoding
from qite_cirq.simulation.formula_states import DENSE_QUBITS, Powers, formula_maps, formula_work
from qite_cirq.spectra.spectrum import Spectrum
from qite_cirq.spectra.window import Window
from qite_compile.commutators import error_bound
from qite_compile.formulas import Formula

_LEAST_SHARE = 1e-3
"""Of the accepted amplitude, where its error bound leaves nothing. It keeps hopeless plans comparable."""
_MAX_BYTES = 4e8
"""For the powers of a query applied to the state, which are kept so that each further filter is one sum."""
_COHERENT = 0.5
"""The evolved state has a phase to follow only if one query leaves this much of its overlap with itself."""


class ByBounds:
    """The filter by its largest error on the window, and the formula by commutator bounds."""

    sharp = False
    classical_help = "commutator bounds"

    def __init__(self, window: Window, match_norm: bool) -> None:
        """With `match_norm` a wrong norm counts as error too, since the norm is what is to be measured."""
        self.window, self.match_norm = window, match_norm
        self.kind = Kind.ESTIMATE if window.norm_kind is Kind.ESTIMATE else Kind.BOUND

    def work(self, plan: Plan) -> float:
        return 0.0

    def forecast(self, plan: Plan, upto: Approximation = Approximation.PRODUCT_FORMULA) -> Forecast:
        if upto < Approximation.PRODUCT_FORMULA or not plan.filter.queries:
            return self._with_exact_queries(plan)
        return self._with_formula(plan)

    def alone(self, plan: Plan, approximation: Approximation) -> float:
        if approximation is Approximation.FILTER:
            return self._with_exact_queries(plan).infidelity
        return self._formula_error(plan) if plan.filter.queries else 0.0

    def _with_exact_queries(self, plan: Plan) -> Forecast:
        if not plan.filter.queries:
            return Forecast(self._change_of_state(plan), 0.0)
        error = plan.target.error_bound(plan.filter)
        return Forecast(error**2, 2 * math.log(plan.filter.amplitude * self.window.norm * max(1 - error, _LEAST_SHARE)))

    def _change_of_state(self, plan: Plan) -> float:
        """A bound on the infidelity of doing nothing."""
        encoding, window = plan.variant.encoding, self.window
        stationary = encoding.initial.bits and not any(x for x, _ in encoding.hamiltonian.paulis)
        if stationary and not self.match_norm:
            return 0.0
        return math.expm1(min(window.question.tau * (window.width + window.below), 1.0)) ** 2

    def _formula_error(self, plan: Plan) -> float:
        per_query = error_bound(plan.variant.hamiltonian, plan.evolution_time, plan.formula)
        return (plan.filter.queries * per_query / (plan.filter.amplitude * self.window.norm)) ** 2

    def _with_formula(self, plan: Plan) -> Forecast:
        ideal, drift = self._with_exact_queries(plan), math.sqrt(self._formula_error(plan))
        log_success = ideal.log_success + 2 * math.log(max(1 - drift, _LEAST_SHARE))
        return Forecast((math.sqrt(ideal.infidelity) + drift) ** 2, log_success)


class OnSpectrum(ByBounds):
    """The filter is applied to the levels that the state reaches."""

    classical_help = "candidate filters checked against the solved state; commutator bounds"

    def __init__(self, window: Window, match_norm: bool, spectrum: Spectrum) -> None:
        super().__init__(window, match_norm)
        self.spectrum, self._amplitudes = spectrum, np.sqrt(spectrum.weights)
        self._wanted = self._amplitudes * spectrum.decay(window.question.tau)

    def _with_exact_queries(self, plan: Plan) -> Forecast:
        values = plan.filter(self.spectrum.energies - self.window.floor)
        return self._compare(plan, self._amplitudes * values, self._wanted)

    def _compare(self, plan: Plan, state: np.ndarray, wanted: np.ndarray, floor_shift: float = 0.0) -> Forecast:
        success, error = float(np.vdot(state, state).real), infidelity(state, wanted)
        if self.match_norm:
            error += (math.sqrt(success) / (plan.filter.amplitude * self.window.norm) - 1) ** 2
        return Forecast(error, math.log(max(success, 1e-300)), floor_shift=floor_shift)


class OnStateVector(OnSpectrum):
    """The formula too is applied, to the state itself."""

    sharp = True
    classical_help = "candidate plans checked against the solved state"

    def __init__(self, window: Window, match_norm: bool, spectrum: Spectrum) -> None:
        super().__init__(window, match_norm, spectrum)
        self.kind = Kind.ESTIMATE
        self._solved = cache(self._solve)
        self._queries = lru_cache(maxsize=1)(self._apply_queries)

    def work(self, plan: Plan) -> float:
        hamiltonian, powers = plan.variant.hamiltonian, 2 * plan.filter.queries
        kept = (powers + 1) * 2**hamiltonian.qubits * np.dtype(np.complex64).itemsize
        if kept > _MAX_BYTES or lack_of_memory(3 * kept):  # They are copied as they grow.
            return math.inf
        return formula_work(hamiltonian, plan.formula, powers)

    def _solve(self, encoding: Encoding) -> tuple[Spectrum, np.ndarray]:
        """The spectrum and the wanted state, on the working qubits."""
        tau, tapered = self.window.question.tau, encoding.hamiltonian is not encoding.original
        spectrum = Spectrum(encoding.hamiltonian, encoding.initial.vector(), tau) if tapered else self.spectrum
        return spectrum, spectrum.evolved(tau)

    def _apply_queries(self, variant: Variant, formula: Formula, time: float) -> tuple[Powers, float]:
        """The powers of a query, and the floor's shift. Without it, a long time would lose much of the success."""
        spectrum, wanted = self._solved(variant.encoding)
        forward, backward = formula_maps(variant.hamiltonian, time, formula)
        shift = 0.0
        if self.window.tight and not self.match_norm:
            weights = spectrum.weights * spectrum.decay(self.window.question.tau) ** 2
            exact = weights @ np.exp(-1j * time * spectrum.energies)
            if abs(exact) > _COHERENT * np.vdot(wanted, wanted).real:
                shift = -float(np.angle(np.vdot(wanted, forward(wanted)) / exact)) / time
        precision = np.complex64 if variant.hamiltonian.qubits > DENSE_QUBITS else np.complex128
        return Powers(forward, backward, variant.encoding.initial.vector().astype(precision), time), shift

    def _filtered(self, plan: Plan) -> tuple[np.ndarray, float]:
        powers, shift = self._queries(plan.variant, plan.formula, plan.evolution_time)
        return powers.filtered(plan.filter, self.window.floor + shift), shift

    def _formula_error(self, plan: Plan) -> float:
        spectrum, state = self._solved(plan.variant.encoding)[0], self._filtered(plan)[0]
        ideal = spectrum.apply(plan.filter(spectrum.energies - self.window.floor))
        scale = float(np.linalg.norm(state) / np.linalg.norm(ideal) - 1) ** 2 if self.match_norm else 0.0
        return infidelity(state, ideal) + scale

    def _with_formula(self, plan: Plan) -> Forecast:
        state, shift = self._filtered(plan)
        return self._compare(plan, state, self._solved(plan.variant.encoding)[1], shift)


def error_models(window: Window, match_norm: bool) -> list[ErrorModel[Plan]]:
    """Those that the facts allow, the best first. With the floor too high, plan as if the spectrum began there."""
    if (spectrum := window.facts.spectrum) and not window.too_high:
        return [OnStateVector(window, match_norm, spectrum), OnSpectrum(window, match_norm, spectrum)]
    return [ByBounds(window, match_norm)]
