"""`qite lindblad`: open-system dynamics."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Unpack

import cirq
import numpy as np

from qite_cirq.algorithms.lindblad.checks import steps_per_try
from qite_cirq.algorithms.lindblad.observables import measurement_gates, purity
from qite_cirq.algorithms.lindblad.plan import System
from qite_cirq.algorithms.lindblad.planner import Choices, Planner
from qite_cirq.commands.finish import check, finish
from qite_cirq.commands.observables import read_observables
from qite_cirq.commands.options import CompileOptions, Settings, one_blas_thread, read_settings
from qite_cirq.limits import MAX_PHASE, MAX_QUERIES, MAX_SHOTS, MAX_STEPS
from qite_cirq.problems.bounds import cluster_bounds
from qite_cirq.problems.initial_state import read_initial_state
from qite_cirq.problems.liouville import doubled, liouville_hamiltonians
from qite_cirq.problems.matrices import fits
from qite_cirq.problems.open_system import OpenSystem, read_open_system
from qite_cirq.problems.spectrum import whole_spectrum
from qite_cirq.reports.builder import ESTIMATE, MEASURED
from qite_cirq.reports.lindblad_sections import Series, add_ceiling, add_plan
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_circuit, add_expected_cost, start_report
from qite_cirq.signal.filter import CEILING
from qite_cirq.signal.search import MARGIN, Goal
from qite_cirq.simulation.reference import Liouvillian
from qite_cirq.simulation.sampling import CountSource, measured_circuit
from qite_cirq.validation import DEFAULT_INFIDELITY, flag, integer, number, optional, suzuki_order, targets
from qite_compile.backend import compile_program, readout
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.pauli import label
from qite_compile.program import Generator
from qite_compile.progress import progress
from qite_compile.strategies import Workload, find_layouts, require_room

_DEFAULT_POINTS = 10
_MAX_POINTS = 1000


@one_blas_thread()
def lindblad(
    model: OpenSystem | str | os.PathLike[str],
    *,
    time: float,
    infidelity: float | None = None,
    min_success: float | None = None,
    steps: int | None = None,
    paper: bool = False,
    observe: object = None,
    points: int | None = None,
    shots: int | None = None,
    sampler: cirq.Sampler | None = None,
    queries: int | None = None,
    amplitude: float | None = None,
    order: int | None = None,
    query_steps: int | None = None,
    **options: Unpack[CompileOptions],
) -> Result:
    """Compile a circuit that, when all its heralds read 0, prepares rho(time) as a vector on 2n qubits.

    The model's observables and those in `observe` are reported at a series of times. With `shots`, their
    measurement circuits are also sampled: by `sampler`, or from qsim's probabilities.
    """
    settings = read_settings(options)
    time, paper = number("time", time, low=0), flag("paper", paper)
    limit, least = targets(infidelity, min_success)
    goal = Goal(
        MARGIN * (limit or DEFAULT_INFIDELITY),
        1.001 * (least or 0.0),
        queries=optional(integer, "queries", queries, low=1, high=MAX_QUERIES),
        amplitude=optional(number, "amplitude", amplitude, low=1e-3, high=CEILING),
    )
    points = optional(integer, "points", points, low=1, high=_MAX_POINTS)
    choices = Choices(
        steps=optional(integer, "steps", steps, low=1, high=MAX_STEPS),
        multiple_of=points or 1,
        order=None if order is None else suzuki_order(order),
        query_steps=optional(integer, "query_steps", query_steps, low=1, high=MAX_STEPS),
        paper_amplitude=paper,
    )
    shots = optional(integer, "shots", shots, low=1, high=MAX_SHOTS)
    source = CountSource(sampler, settings.seed, settings.threads) if shots else None
    model = read_open_system(model)
    observables = model.observables | read_observables(observe, model.qubits)
    for refused, message in (
        (choices.order == 1, "a query needs a symmetric formula: use an even order"),
        ((choices.steps or 0) % choices.multiple_of, "steps must be a multiple of points"),
        (sampler and not shots, "a sampler needs a number of shots"),
        (shots and not observables, "shots sample the observables, and none is given"),
    ):
        if refused:
            raise InputError(message)

    require_room(settings.target, 2 * model.qubits, ancilla=bool(model.jumps))
    start = read_initial_state(model.initial, model.qubits)
    reference = Liouvillian(*liouville_hamiltonians(model.hamiltonian, model.jumps), doubled(start), time)
    if time * (reference.coherent.one_norm + reference.dissipative.one_norm) > MAX_PHASE:
        raise InputError(f"time times the model's 1-norm is above {MAX_PHASE:.0e}, where angles lose their digits")
    system = _place(reference, settings, not paper, points or (_DEFAULT_POINTS if observables else 1))
    exact = reference.output_state() if start.qubits <= 7 else None
    if goal.min_success > 1.001 * (1.0 if exact is None else purity(exact)) * math.exp(2 * time * system.floor):
        goal = replace(goal, min_success=0.0)
    planned = Planner(system, reference, goal, choices, settings.effort).plan()
    progress("lowering to native gates")
    compiled = compile_program(planned.steps.program(planned.steps.count), system.layout)
    circuit, count = compiled.circuit, planned.steps.count

    report = start_report("lindblad", settings.target, settings.seed)
    report.data["notes"] += model.notes
    report.put("problem", name=model.name, qubits=model.qubits, jumps=len(model.jumps), initial=start.description)
    report.put(
        "problem", coherent_terms=len(reference.coherent.paulis), dissipative_terms=len(reference.dissipative.paulis)
    )
    report.put("", time=time)
    # Someone who fixes the steps and names no infidelity is asking what those steps give.
    report.put("targets", infidelity=limit or (None if steps else DEFAULT_INFIDELITY), min_success=least)
    add_plan(report, planned)
    add_circuit(report, compiled, circuit)
    verification = check(report, settings, circuit, reference, exact)
    add_ceiling(report, planned.steps, verification.target if verification else exact)
    per_step = report.data["resources"]["two_qubit_gates"] / count
    if verification:
        each = verification.run.herald_probabilities
        logs = np.log(np.maximum(each or [1.0] * count, 1e-300))
        report.put("verification", MEASURED, step_success_probabilities=each, purity=purity(verification.state))
        add_expected_cost(report, logs.sum(), MEASURED, per_step * steps_per_try(logs))
        counts = [0, *system.reported_steps(count)] if time else [count]
        Series(planned.steps, reference, observables, settings.threads, source, shots or 0).add_to(
            report, counts, circuit, verification
        )
    else:
        add_expected_cost(report, planned.forecast.log_success, ESTIMATE, per_step * planned.forecast.steps_per_try)

    def measurements() -> dict[str, cirq.Circuit]:
        strings = dict.fromkeys(pauli for observable in observables.values() for pauli in observable.paulis)
        tails = {pauli: readout(circuit, settings.target, measurement_gates(pauli, model.qubits)) for pauli in strings}
        return {label(pauli): measured_circuit(circuit, tail) for pauli, tail in tails.items()}

    return finish(report, settings, circuit, reference, verification, measurements)


def _place(reference: Liouvillian, settings: Settings, symmetric: bool, intervals: int) -> System:
    progress("placing and synthesising")
    damping = reference.dissipative
    coherent, dissipative = (
        Generator(reference.coherent, "none"),
        Generator(damping, "sign" if damping.paulis else "none"),
    )
    workloads = [Workload(coherent, Formula(2, 4)), Workload(dissipative, Formula(2, 1), queries=6)]
    layout = find_layouts(settings.target, workloads, settings.preferences(damping.qubits, comfortable=0))[0]
    floor, top = cluster_bounds(damping)
    if damping.paulis and damping.qubits <= 14 and fits(damping):
        spectrum = whole_spectrum(damping)
        floor, top = (max(floor, spectrum.low - spectrum.resolution), min(top, spectrum.high + 1e-3 * (top - floor)))
    return System(layout, coherent, dissipative, reference.initial, reference.time, symmetric, floor, top, intervals)
