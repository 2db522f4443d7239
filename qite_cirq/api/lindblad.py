"""`qite lindblad`: open-system dynamics."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cirq

from qite_cirq.algorithms.error_model import ErrorModel
from qite_cirq.algorithms.lindblad.error_models import ByBounds, OnStateVector, steps_per_try
from qite_cirq.algorithms.lindblad.observables import purity
from qite_cirq.algorithms.lindblad.on_patches import OnPatches
from qite_cirq.algorithms.lindblad.plan import Plan, System
from qite_cirq.algorithms.lindblad.planner import Overrides, Planner
from qite_cirq.api.command import command
from qite_cirq.api.compilation import Compilation
from qite_cirq.api.options import read_observables
from qite_cirq.api.result import Result
from qite_cirq.figures.schema import Kind
from qite_cirq.figures.sections import ProblemFigures, Targets
from qite_cirq.findings.circuit import add_expected_cost
from qite_cirq.findings.lindblad import Series, add_ideal_success, add_plan
from qite_cirq.limits import MAX_PHASE, MAX_QUERIES, MAX_SHOTS, MAX_STEPS
from qite_cirq.problems.initial_state import read_initial_state
from qite_cirq.problems.liouville import doubled, liouville_hamiltonians
from qite_cirq.problems.open_system import OpenSystem, read_open_system
from qite_cirq.signal.filter import CEILING
from qite_cirq.signal.search import Goal
from qite_cirq.simulation.reference import Liouvillian
from qite_cirq.simulation.sampling import CountSource, measured_circuit
from qite_cirq.spectra.sources import may_estimate, whole_edges
from qite_cirq.validation import (
    DEFAULT_INFIDELITY,
    LEAST_AMPLITUDE,
    choice,
    flag,
    integer,
    number,
    optional,
    refuse,
    suzuki_order,
    targets,
)
from qite_compile.devices import Device
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.native_cost import NativeCost
from qite_compile.pauli import label
from qite_compile.program import Generator
from qite_compile.strategies import Layout, Workload, require_room

_DEFAULT_POINTS, _MAX_POINTS = 10, 1000
"""Each point has a circuit of its own to compile and simulate."""
_QUICK_SITES = 7
"""Up to here, the exact state takes less time than the planning, so even an estimate has its purity."""
_TYPICAL_COHERENT, _TYPICAL_QUERY, _TYPICAL_QUERIES = Formula(2, 4), Formula(2, 1), 6
"""What a step usually holds. It weighs the two Hamiltonians against each other in the placement."""


@command
def lindblad(
    model: OpenSystem | str | os.PathLike[str],
    *,
    time: float,
    infidelity: float | None = None,
    min_success: float | None = None,
    steps: int | None = None,
    bounds: str = "auto",
    paper: bool = False,
    observe: object = None,
    points: int | None = None,
    shots: int | None = None,
    sampler: cirq.Sampler | None = None,
    queries: int | None = None,
    amplitude: float | None = None,
    order: int | None = None,
    query_steps: int | None = None,
    device: Device = "willow_pink",
    gateset: str | None = None,
    out: str | os.PathLike[str] | None = None,
    estimate: bool = False,
    seed: int = 0,
    objective: str = "gates",
    effort: int = 2,
    max_copies: int | None = None,
    exclude: Iterable[Any] | None = None,
    threads: int | None = None,
) -> Result:
    """Compile a circuit that, when all its heralds read 0, prepares rho(time) as a vector on 2n qubits.

    The model's observables and those in `observe` are reported at a series of times, and the infidelity
    holds at each of them.

    Args:
        model: An `OpenSystem`, or the path of a TOML file.
        time: In the model's units.
        steps: The number of heralded steps. With no `infidelity` beside it, there is no target.
        bounds: How plans are checked. "auto" solves a small system and takes "mps" for a large one, which sums
            patches of it. With "cluster" a large one gets commutator bounds.
        paper: Take the paper's first-order splitting, with an amplitude of exp(-1/steps).
        points: Report at this many equal intervals. By default, at the ends of up to 10 steps.
        shots: Also sample each measurement circuit this often.
        sampler: What takes those shots. By default they are drawn from qsim's probabilities.
        queries: The degree of one step's filter.
        amplitude: That filter's value at the floor.
        order: Of the Suzuki formula in a query.
        query_steps: Of that formula.

    Returns:
        The circuit and its report. A missed target raises nothing: see `targets_met`.

    Raises:
        InputError: The problem or an option cannot be used. The message names the cause.
    """
    run = Compilation("lindblad", locals())
    time, paper, report = number("time", time, low=0), flag("paper", paper), run.report
    bounds = choice("bounds", bounds, ("auto", "mps", "cluster"))
    limit, least = targets(infidelity, min_success)
    goal = Goal(
        limit or DEFAULT_INFIDELITY,
        least or 0.0,
        queries=optional(integer, "queries", queries, low=1, high=MAX_QUERIES),
        amplitude=optional(number, "amplitude", amplitude, low=LEAST_AMPLITUDE, high=CEILING),
    )
    points = optional(integer, "points", points, low=1, high=_MAX_POINTS)
    overrides = Overrides(
        steps=optional(integer, "steps", steps, low=1, high=MAX_STEPS),
        multiple_of=points or 1,
        order=None if order is None else suzuki_order(order),
        query_steps=optional(integer, "query_steps", query_steps, low=1, high=MAX_STEPS),
        paper_amplitude=paper,
    )
    shots = optional(integer, "shots", shots, low=1, high=MAX_SHOTS)
    source = CountSource(sampler, report.seed, run.threads) if shots else None
    model = read_open_system(model)
    observables = model.observables | read_observables(observe, model.qubits)
    refuse(overrides.order == 1, "a query needs a symmetric formula: use an even order")
    refuse((overrides.steps or 0) % overrides.multiple_of, "steps must be a multiple of points")
    refuse(sampler and not shots, "a sampler needs a number of shots")
    refuse(shots and not observables, "shots sample the observables, and none is given")
    # Someone who fixes the steps and names no infidelity is asking what those steps give.
    report.targets = Targets(limit if steps else goal.infidelity, least)

    problem = _read_problem(run, model, time)
    system, layout = _place(run, problem, not paper, points or (_DEFAULT_POINTS if observables else 1))
    wanted = problem.output_state() if model.qubits <= _QUICK_SITES else None
    if goal.min_success > math.exp(system.ideal_log_success(1.0 if wanted is None else purity(wanted))):
        goal = replace(goal, min_success=0.0)
    models = _error_models(system, bounds)
    planned = Planner(system, models, goal.with_margin(), overrides, run.preferences.effort).plan()
    plan, forecast = planned.plan, planned.forecast
    run.compile(plan.program(plan.count), layout)
    add_plan(report, planned, layout)

    circuit, series = run.compiled.circuit, Series(plan, layout, observables, run.threads, source, shots or 0)
    verification = run.verify(problem, wanted)
    states = verification.states if verification else None
    add_ideal_success(report, system, states.wanted if states else wanted, least)
    if verification and report.verification:
        logs = verification.log_probabilities
        report.verification.step_success_probabilities = verification.herald_probabilities
        add_expected_cost(report, logs.sum(), Kind.SIMULATED, steps_per_try(logs) / plan.count if len(logs) else 1.0)
        if states:
            report.verification.purity = purity(states.found)
            series.add_to(report, circuit, verification)
    else:
        add_expected_cost(report, forecast.log_success, planned.model.kind, forecast.steps_per_try / plan.count)
    return run.finish(
        lambda: {label(pauli): measured_circuit(circuit, tail) for pauli, tail in series.readouts(circuit).items()}
    )


def _error_models(system: System, bounds: str) -> list[ErrorModel[Plan]]:
    """The best first. With `mps` nothing is solved exactly, and with `cluster` nothing is estimated."""
    solved, estimated = [OnStateVector(system)], [OnPatches(system)]
    return [*(solved if bounds != "mps" else []), *(estimated if may_estimate(bounds) else []), ByBounds()]


def _read_problem(run: Compilation, model: OpenSystem, time: float) -> Liouvillian:
    require_room(run.target, 2 * model.qubits, ancilla=bool(model.jumps))
    start = read_initial_state(model.initial, model.qubits)
    coherent, dissipative = liouville_hamiltonians(model.hamiltonian, model.jumps)
    if time * (coherent.one_norm + dissipative.one_norm) > MAX_PHASE:
        raise InputError(f"time times the model's 1-norm is above {MAX_PHASE:.0e}, where angles lose their digits")
    run.report.notes += model.notes
    run.report.problem = ProblemFigures(
        name=model.name,
        qubits=model.qubits,
        jumps=len(model.jumps),
        coherent_terms=len(coherent.paulis),
        dissipative_terms=len(dissipative.paulis),
        initial=start.description,
    )
    return Liouvillian(coherent, dissipative, doubled(start), time)


def _place(run: Compilation, problem: Liouvillian, symmetric: bool, intervals: int) -> tuple[System, Layout]:
    coherent = Generator(problem.coherent, "none")
    dissipative = Generator(problem.dissipative, "sign" if problem.dissipative.paulis else "none")
    workloads = [Workload(coherent, _TYPICAL_COHERENT), Workload(dissipative, _TYPICAL_QUERY, _TYPICAL_QUERIES)]
    layout = run.place(workloads, comfortable=0)[0]
    ordered, edges = (layout.ordered(coherent), layout.ordered(dissipative)), whole_edges(problem.dissipative)
    return System(problem, coherent, dissipative, ordered, NativeCost(layout), symmetric, *edges, intervals), layout
