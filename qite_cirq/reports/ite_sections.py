"""The parts of a report that describe an imaginary-time filter and what it is up against."""

from __future__ import annotations

import math

import numpy as np

from qite_cirq.algorithms.ite import Request, Solution
from qite_cirq.algorithms.variants import Variant
from qite_cirq.algorithms.window import floor_is_too_high
from qite_cirq.problems.matrices import infidelity
from qite_cirq.problems.spectrum import NOISE_WEIGHT, Spectrum, whole_spectrum
from qite_cirq.reports.builder import BOUND, ESTIMATE, EXACT, ReportBuilder
from qite_cirq.reports.sections import add_filter, add_formula
from qite_cirq.signal.phases import ancilla_rotations, response
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian


def add_variant(report: ReportBuilder, variant: Variant, formula: Formula) -> None:
    terms = variant.encoding.term_labels(variant.hamiltonian.paulis)
    strategy = variant.kernel.template.skeleton.strategy
    add_formula(report, "formula", formula, terms, control=variant.generator.control, strategy=strategy)
    report.put("plan", tapered_qubits=variant.encoding.original.qubits - variant.hamiltonian.qubits)


def add_plan(report: ReportBuilder, request: Request, solution: Solution) -> None:
    plan, window, fitted = solution.plan, solution.window, solution.plan.trial.filter
    report.put("", tau=request.tau, energy_floor=window.floor)
    report.put(
        "plan", bounds=window.method, energy_top=window.top, amplitude=fitted.amplitude, floor_shift=plan.floor_shift
    )
    report.put("plan", query_time=fitted.query_time if fitted.queries else None)
    report.put("plan", classical_help=_classical_help(solution))
    add_variant(report, plan.variant, plan.formula)
    # Once the errors reach the state's own size, their bounds say nothing of the success probability.
    kind = BOUND if plan.kind == "bound" and plan.trial.infidelity < 1 else ESTIMATE
    report.put(
        "plan", kind, infidelity=min(1.0, plan.trial.infidelity), success_probability=math.exp(plan.trial.log_success)
    )
    report.put(
        "plan.error_budget",
        kind,
        filter=solution.filter_infidelity,
        product_formula=min(1.0, plan.formula_infidelity()),
    )
    if solution.noisy_fidelity is not None:
        report.put("plan", ESTIMATE, noisy_fidelity=solution.noisy_fidelity)
    add_filter(report, fitted, request.tau, window.floor, window.width)
    if not fitted.queries:
        report.note("The initial state is close enough to the evolved one, so the circuit only prepares it.")
    elif plan.kind != "simulated":
        report.note("The plan rests on commutator bounds, which usually ask for several times more steps than needed.")
    if solution.spectrum:
        _add_exact(report, request, solution, solution.spectrum)
    elif window.norm_kind == "estimate" and fitted.queries:
        _warn_of_assumptions(report, request, solution)


def _classical_help(solution: Solution) -> str:
    spectrum, window = solution.spectrum, solution.window
    if not spectrum:
        return f"spectral bounds ({window.method}); commutator bounds"
    checked = "plans" if solution.plan.kind == "simulated" else "filters"
    return f"spectral bounds ({window.method}); the state's norm; candidate {checked} checked against the solved state"


def add_ground_state(report: ReportBuilder, hamiltonian: Hamiltonian, spectrum: Spectrum) -> bool:
    """The ground energy and the initial state's overlap. Returns whether there is any overlap."""
    ground = min(whole_spectrum(hamiltonian).low, spectrum.low)
    reaches = spectrum.low - ground <= 100 * spectrum.resolution
    report.put("exact", EXACT, ground_energy=ground, overlap=math.sqrt(spectrum.lowest_weight) if reaches else 0.0)
    if not reaches:
        report.warn(
            f"The initial state has no overlap with the ground state (energy {ground:.8g}), so imaginary time leads "
            f"to the lowest level that it does reach, at {spectrum.low:.8g}. Choose another for the ground state."
        )
    return reaches


def _require_negligible_overlap(report: ReportBuilder, request: Request, spectrum: Spectrum) -> None:
    """An overlap that is too small to see can still grow into the whole state."""
    harmless = math.log(request.goal.infidelity * spectrum.norm(request.tau) ** 2 / NOISE_WEIGHT) / 2
    if request.tau * (spectrum.low - report.data["exact"]["ground_energy"]) > harmless:
        lowest = whole_spectrum(request.hamiltonian, spectrum.connected()).low
        if request.tau * (spectrum.low - lowest) > max(harmless, 1e-3):
            report.miss(
                f"the overlap with the level at {lowest:.8g} is too small to tell from 0, and this tau would amplify "
                "it, so the state and its infidelity are right only if a symmetry makes it exactly 0"
            )


def _add_exact(report: ReportBuilder, request: Request, solution: Solution, spectrum: Spectrum) -> None:
    tau, floor, fitted = request.tau, solution.window.floor, solution.plan.trial.filter
    if not add_ground_state(report, request.hamiltonian, spectrum):
        _require_negligible_overlap(report, request, spectrum)
    weights = spectrum.weights * spectrum.decay(tau) ** 2
    report.put("exact", EXACT, state_energy=weights @ spectrum.energies / weights.sum())
    if floor_is_too_high(floor, spectrum, tau):
        report.warn(
            f"The energy floor {floor:.8g} is above the ground energy {spectrum.low:.8g}. The filter levels off under "
            "its floor, so the levels there are weighted too little and the state is wrong. Lower it or leave it out."
        )
        return
    if not fitted.queries:
        return
    loss = math.exp(-tau * (spectrum.low - floor))
    ceiling = (loss * spectrum.norm(tau)) ** 2
    report.put("exact", EXACT, success_probability=fitted.amplitude**2 * ceiling, success_ceiling=ceiling)
    # Lemma 1 speaks of exact queries, so what the product formula takes from the accepted amplitude comes off it.
    lemma = math.sqrt(spectrum.lowest_weight) * (fitted.amplitude * loss - solution.plan.target.largest_error(fitted))
    with_exact_queries = math.sqrt(spectrum.weights @ fitted(spectrum.energies - floor) ** 2)
    taken = max(0.0, with_exact_queries - math.exp(solution.plan.trial.log_success / 2))
    report.put("exact", BOUND, lemma_1_bound=max(0.0, lemma - taken) ** 2)
    if loss**2 < 0.1:
        report.warn(
            f"The floor lies {spectrum.low - floor:.3g} below the lowest level, which multiplies the success "
            f"probability by exp(-2 tau d) = {loss**2:.2g}. A tighter floor would win that back."
        )
    if not solution.reachable:
        report.warn(
            f"A success probability of {request.goal.min_success:.3g} is out of reach: from this state and floor "
            f"an ideal filter gives amplitude^2 times {ceiling:.4g}, and the amplitude stays below 1. "
            "A larger overlap with the ground state would raise it."
        )
    if ceiling < 1e-10:
        report.warn(f"About {ceiling:.1g} of the runs can be accepted, which is at the limit of what rounding allows.")


def _warn_of_assumptions(report: ReportBuilder, request: Request, solution: Solution) -> None:
    window = solution.window
    overlap = f"{'the given' if request.overlap else 'an'} overlap of {window.norm:.3g}"
    text = f"The system is too large to diagonalise, so the plan assumes {overlap} with a ground state at the floor."
    if request.floor is None:
        slack = (window.top if window.mean_energy is None else window.mean_energy) - window.floor
        text += (
            f" The floor is rigorous but may be too low by up to {slack:.3g}. Each {1.15 / request.tau:.2g} of that "
            "costs a factor 10 in success probability, and accuracy with it. Give the energy floor and the overlap "
            "if you know them."
        )
    report.warn(text)


def add_exact_oracle(report: ReportBuilder, request: Request, solution: Solution) -> None:
    """The same ancilla rotations, with exact evolutions between them."""
    spectrum, fitted = solution.spectrum, solution.plan.trial.filter
    assert spectrum
    phases = fitted.query_time * (spectrum.energies - solution.window.floor)
    state = np.sqrt(spectrum.weights) * (response(ancilla_rotations(fitted), phases) if fitted.queries else 1.0)
    error = infidelity(state, np.sqrt(spectrum.weights) * spectrum.decay(request.tau))
    report.put("exact_oracle", EXACT, success_probability=np.vdot(state, state).real, infidelity=error)
