"""`qite ground`: the ground energy and state, from measurements alone."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from qite_cirq.algorithms.ground.adaptive import AdaptiveSearch
from qite_cirq.algorithms.ground.laboratory import ForecastLaboratory, Laboratory, SearchStopped, Setting, Unsettled
from qite_cirq.algorithms.ground.outcome import ConvergenceTest, Outcome
from qite_cirq.algorithms.ground.ternary import TernarySearch
from qite_cirq.algorithms.variants import find_variants
from qite_cirq.algorithms.window import ASSUMED_OVERLAP, mean_energy
from qite_cirq.commands.finish import check, finish
from qite_cirq.commands.options import HamiltonianOptions, Settings, one_blas_thread, read_problem, read_settings
from qite_cirq.commands.quantum_floor import DEFAULT_PRIOR, least_weight, open_laboratory
from qite_cirq.commands.starting_point import describe_problem, starting_state
from qite_cirq.limits import MAX_SHOTS, MAX_STEPS
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.problems.matrices import fits
from qite_cirq.problems.spectrum import Spectrum
from qite_cirq.reports.builder import ESTIMATE, MEASURED, ReportBuilder
from qite_cirq.reports.ite_sections import add_ground_state, add_variant
from qite_cirq.reports.result import Result
from qite_cirq.reports.search_sections import add_blind_spots, add_ground_fidelity, add_search, diagnose
from qite_cirq.reports.sections import add_circuit, add_expected_cost, add_filter, start_report
from qite_cirq.signal.filter import Filter
from qite_cirq.simulation.reference import ImaginaryTime
from qite_cirq.validation import choice, flag, integer, number, optional, suzuki_order
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.program import Control
from qite_compile.progress import progress

if TYPE_CHECKING:
    import cirq
from numpy.typing import ArrayLike

_PAPER_SHOTS = 10**9


@one_blas_thread()
def ground(
    hamiltonian: object,
    *,
    initial: str | cirq.AbstractCircuit | ArrayLike | None = None,
    precision: float | None = None,
    shots: int | None = None,
    method: str | None = None,
    paper: bool = False,
    tau: float | None = None,
    tau_step: float | None = None,
    max_tau: float | None = None,
    prior_bound: float = DEFAULT_PRIOR,
    gap: float | None = None,
    overlap: float | None = None,
    order: int | None = None,
    steps: int | None = None,
    confirm: bool = True,
    converged: ConvergenceTest | None = None,
    sampler: cirq.Sampler | None = None,
    **options: Unpack[HamiltonianOptions],
) -> Result:
    """Estimate the ground energy with a 95% interval, and compile the circuit that prepares the state.

    The search sees only counts: from `sampler`, or by default drawn from qsim's probabilities. `converged`
    replaces its test; it gets the estimates so far, as dicts with `tau`, `energy` and `energy_error`.
    """
    settings = read_settings(options, HamiltonianOptions)
    paper, confirm = flag("paper", paper), flag("confirm", confirm)
    method = choice("method", method or ("ternary" if paper else "adaptive"), ("adaptive", "ternary", "strict"))
    precision, tau, tau_step, max_tau, gap = (
        optional(number, name, value, low=0, open_low=True)
        for name, value in {
            "precision": precision,
            "tau": tau,
            "tau_step": tau_step,
            "max_tau": max_tau,
            "gap": gap,
        }.items()
    )
    shots = optional(integer, "shots", shots, low=1, high=MAX_SHOTS) or (_PAPER_SHOTS if paper else None)
    prior = number("prior_bound", prior_bound, low=1e-12, high=math.e**-2)
    overlap = optional(number, "overlap", overlap, low=1e-6, high=1)
    order, steps = (
        None if order is None else suzuki_order(order),
        optional(integer, "steps", steps, low=1, high=MAX_STEPS),
    )
    for refused, message in (
        (method == "strict" and tau is None, "the strict method runs at one time: give tau"),
        (method != "ternary" and tau_step is not None, "tau_step belongs to the ternary method"),
        (method == "adaptive" and paper, "the paper's settings belong to the ternary and strict methods"),
        (method == "adaptive" and order == 1, "the adaptive method needs a symmetric formula: use an even order"),
        (gap is not None and not settings.estimate, "a gap serves only an estimate: the search does not use it"),
        (converged is not None and not callable(converged), "converged must be a function"),
    ):
        if refused:
            raise InputError(message)

    problem = read_problem(hamiltonian, options)
    operator = problem.hamiltonian
    report = start_report("ground", settings.target, settings.seed)
    start = starting_state(report, problem, initial, settings.target)
    describe_problem(report, problem, start.description)
    ours = method == "adaptive"
    if ours:
        precision = precision or 1e-3 * operator.one_norm
    report.put("targets", precision=precision)

    progress("placing and synthesising")
    preferences = settings.preferences(operator.qubits, comfortable=0)
    formula = Formula(order or 2, steps or 8)
    control: Control = "sign" if ours else "on"
    variant = find_variants(
        operator, start, settings.target, preferences, control=control, formula=formula, tapering=ours
    )[0]
    assumed_gap, assumed_overlap = gap or max(map(abs, operator.coefficients)), overlap or ASSUMED_OVERLAP
    lab = open_laboratory(
        settings, variant, gap=assumed_gap, overlap=assumed_overlap, sampler=sampler, order=order, steps=steps
    )
    outcome, weight = Outcome(), least_weight(prior, overlap)
    try:
        if ours:
            assert precision
            unit = 1 / variant.hamiltonian.one_norm
            longest = max_tau or max(300 * unit, tau or 0, 30 / assumed_gap if settings.estimate else 0)
            mean = lab.mean_energy if isinstance(lab, ForecastLaboratory) else mean_energy(operator, start)
            shortest = 2 / assumed_gap if settings.estimate else 0.0
            search = AdaptiveSearch(
                lab, outcome, precision, weight, shots or MAX_SHOTS, longest, converged, mean, confirm, shortest
            )
            search.run(min(tau or 3 * unit, longest))
        else:
            theirs = TernarySearch(lab, outcome, prior, shots, settings.seed)
            unit = 1 / theirs.scale
            step = 0.0 if method == "strict" else tau_step or 2 * unit
            theirs.run(tau or 3 * unit, step, max_tau or max(300 * unit, tau or 0), converged)
    except Unsettled as stop:
        outcome.failure = lab.coarse_formula or str(stop)
    except SearchStopped as stop:
        outcome.failure = str(stop)
    if lab.coarse_formula and lab.coarse_formula != outcome.failure:
        report.warn(f"{lab.coarse_formula.capitalize()}.")
    add_search(report, lab, method)
    report.put("search", confirmed=outcome.confirmed and not settings.estimate)
    if settings.estimate:
        report.warn(
            f"This is a forecast for two levels, with gap {assumed_gap:.3g} and overlap {assumed_overlap:.3g}. "
            "The circuit has the size of the search's last one, but its floor is made up."
        )
        outcome = replace(outcome, energy=None, budget={})
    return _conclude(report, settings, lab, outcome, start, weight)


def _conclude(
    report: ReportBuilder, settings: Settings, lab: Laboratory, outcome: Outcome, start: InitialState, weight: float
) -> Result:
    """Compile the circuit that the search ended on. Only from here on is anything computed exactly."""
    variant, operator = lab.variant, lab.variant.encoding.original
    setting = outcome.setting or Setting(Filter(np.ones(1, complex), 1.0, 1.0), lab.low, Formula(2, 1), 0.0)
    report.put("", MEASURED, energy=outcome.energy)
    report.put("", ESTIMATE, energy_error=outcome.error)
    report.put("", tau=outcome.tau, energy_floor=setting.floor)
    report.put("error_budget", ESTIMATE, **outcome.budget)
    precision = report.data["targets"]["precision"]
    if outcome.failure:
        report.miss(outcome.failure)
    elif precision and (outcome.error or 0) > precision:
        report.miss(f"the interval's half-width {outcome.error:.3g} is above the precision {precision:.3g}")
    if outcome.energy is not None:
        add_blind_spots(report, outcome, weight)

    compiled = variant.compile(setting.filter, setting.floor, setting.formula)
    report.put(
        "plan",
        bounds="measured floor, 1-norm",
        classical_help="the 1-norm, the initial state's mean energy and commutator bounds",
        amplitude=setting.filter.amplitude,
        query_time=setting.filter.query_time,
    )
    add_variant(report, variant, setting.formula)
    add_filter(report, setting.filter, outcome.tau, setting.floor, lab.high - setting.floor)
    add_circuit(report, compiled, compiled.circuit)
    reference = ImaginaryTime(operator, start, outcome.tau)
    spectrum = Spectrum(operator, start.vector(), outcome.tau) if fits(operator) and not settings.estimate else None
    target = spectrum.evolved(outcome.tau) if spectrum else None
    if verification := check(report, settings, compiled.circuit, reference, target):
        add_expected_cost(report, verification.run.log_success, MEASURED)
    if spectrum:
        diagnose(report, outcome, spectrum, add_ground_state(report, operator, spectrum), weight, lab.coarse_formula)
        if verification:
            report.put("verification", MEASURED, state_energy=spectrum.expectation(verification.state))
            add_ground_fidelity(report, operator, verification.state)
    return finish(report, settings, compiled.circuit, reference, verification)
