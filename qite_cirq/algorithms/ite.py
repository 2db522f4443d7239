"""Imaginary-time evolution: from a request to a plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from qite_cirq.algorithms.ite_checks import Checker
from qite_cirq.algorithms.ite_planner import Overrides, Plan, Planner, require_feasible_degree
from qite_cirq.algorithms.variants import Variant, find_variants
from qite_cirq.algorithms.window import Window, find_window, floor_is_too_high
from qite_cirq.limits import MAX_PHASE
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.problems.matrices import fits
from qite_cirq.problems.spectrum import Spectrum
from qite_cirq.signal.filter import CEILING
from qite_cirq.signal.search import MARGIN, Goal
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.native.resources import mean_cycle_error
from qite_compile.pauli import Hamiltonian
from qite_compile.program import Control
from qite_compile.progress import progress
from qite_compile.strategies import Preferences, require_room
from qite_compile.target import Target

_NOISY_INFIDELITIES = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)


@dataclass(frozen=True, eq=False)
class Request:
    hamiltonian: Hamiltonian
    initial: InitialState
    tau: float
    goal: Goal
    overrides: Overrides = Overrides()  # noqa: RUF009
    control: Control = "sign"
    bounds: str = "auto"
    floor: float | None = None
    overlap: float | None = None
    tapering: bool = True
    noise_scale: float | None = None
    """If given, maximise the fidelity under the device's noise times this."""
    match_norm: bool = False


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    window: Window
    spectrum: Spectrum | None
    filter_infidelity: float
    noisy_fidelity: float | None
    reachable: bool
    """Whether the least success probability was within reach. If not, it was ignored."""


def variants_for(request: Request, target: Target, preferences: Preferences) -> list[Variant]:
    hamiltonian = request.hamiltonian
    require_room(target, hamiltonian.qubits, ancilla=True)
    # The state may reach only a narrow part of the spectrum, so this early refusal is a lenient one.
    require_feasible_degree(request.tau, 0.02 * math.hypot(*hamiltonian.coefficients))
    if request.tau * abs(hamiltonian.identity) > MAX_PHASE:
        raise InputError(f"tau times the identity term is above {MAX_PHASE:.0e}, where angles lose their digits")
    progress("placing and synthesising")
    formula = Formula(request.overrides.order or 2, request.overrides.steps or 2)
    return find_variants(
        hamiltonian,
        request.initial,
        target,
        preferences,
        control=request.control,
        formula=formula,
        tapering=request.tapering,
    )


def solve(request: Request, variants: list[Variant], preferences: Preferences) -> Solution:
    hamiltonian, initial, tau = request.hamiltonian, request.initial, request.tau
    progress("bounding the spectrum")
    spectrum = Spectrum(hamiltonian, initial.vector(), tau) if fits(hamiltonian) else None
    window = find_window(
        hamiltonian, initial, tau, spectrum, bounds=request.bounds, floor=request.floor, overlap=request.overlap
    )
    # With the floor too high no filter gives the right state, so plan as if the spectrum began there.
    trusted = None if spectrum and floor_is_too_high(window.floor, spectrum, tau) else spectrum
    checker = Checker(tau, window, trusted, request.match_norm)
    goal = request.goal
    reachable = goal.min_success <= ((goal.amplitude or CEILING**3) * window.norm) ** 2
    goal = replace(goal, infidelity=MARGIN * goal.infidelity, min_success=reachable * goal.min_success * 1.001)

    def planner(goal: Goal, effort: int) -> Planner:
        return Planner(variants, checker, goal, request.overrides, effort, preferences.objective == "depth")

    fidelity = None
    if request.noise_scale is None:
        plan = planner(goal, preferences.effort).plan()
    else:
        scale, limit = request.noise_scale, goal.infidelity
        plans = []
        for infidelity in sorted({min(limit, level) for level in _NOISY_INFIDELITIES}, reverse=True):
            search = planner(replace(goal, infidelity=infidelity), max(1, preferences.effort - 1))
            plans += [search.plan(), *search.plans.values()]
        plan = min(plans, key=lambda each: (goal.merit(each.trial)[0], -noisy_fidelity(each, scale)))
        fidelity = noisy_fidelity(plan, scale)
    filter_infidelity = Checker(tau, window, spectrum, False).filter_alone(plan.trial.filter, plan.target)[0]
    if trusted is not spectrum:
        plan = replace(plan, trial=replace(plan.trial, infidelity=max(plan.trial.infidelity, filter_infidelity)))
    return Solution(plan, window, spectrum, min(filter_infidelity, 1.0), fidelity, reachable)


def noisy_fidelity(plan: Plan, scale: float) -> float:
    """A forecast: a run with an error is taken to be random, so its herald reads 0 half the time."""
    layout, queries = plan.variant.layout, plan.trial.filter.queries
    assert layout.target.calibration
    rate = mean_cycle_error(layout.target, layout.placement.nodes)
    clean = math.exp(-scale * rate * plan.variant.gates(plan.formula, queries))
    good, spoilt = clean * math.exp(plan.trial.log_success), (1 - clean) / 2
    by_chance = 0.5**plan.variant.hamiltonian.qubits
    return (good * max(0.0, 1 - plan.trial.infidelity) + spoilt * by_chance) / (good + spoilt)
