"""`qite ite`: imaginary-time evolution."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack, cast

from qite_cirq.algorithms.ite import Request, Solution, solve, variants_for
from qite_cirq.algorithms.ite_planner import Overrides
from qite_cirq.commands.finish import check, finish
from qite_cirq.commands.options import HamiltonianOptions, Settings, one_blas_thread, read_problem, read_settings
from qite_cirq.commands.quantum_floor import quantum_floor
from qite_cirq.commands.starting_point import describe_problem, starting_state
from qite_cirq.limits import MAX_QUERIES, MAX_STEPS
from qite_cirq.problems.matrices import fits
from qite_cirq.reports.builder import BOUND, ESTIMATE, MEASURED, ReportBuilder
from qite_cirq.reports.ite_sections import add_exact_oracle, add_plan
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_circuit, add_expected_cost, start_report
from qite_cirq.signal.filter import CEILING, PAPER_AMPLITUDE
from qite_cirq.signal.search import Goal
from qite_cirq.simulation.reference import ImaginaryTime
from qite_cirq.simulation.verification import Verification
from qite_cirq.validation import DEFAULT_INFIDELITY, choice, flag, integer, number, optional, suzuki_order, targets
from qite_compile.errors import InputError
from qite_compile.native.circuit import NativeCircuit
from qite_compile.program import Control
from qite_compile.progress import progress

if TYPE_CHECKING:
    import cirq
from numpy.typing import ArrayLike


@one_blas_thread()
def ite(
    hamiltonian: object,
    *,
    tau: float,
    initial: str | cirq.AbstractCircuit | ArrayLike | None = None,
    infidelity: float | None = None,
    min_success: float | None = None,
    energy_floor: float | None = None,
    overlap: float | None = None,
    bounds: str = "auto",
    optimise: str = "expected-cost",
    noise_scale: float = 1.0,
    paper: bool = False,
    exact_oracle: bool = False,
    queries: int | None = None,
    amplitude: float | None = None,
    query_time: float | None = None,
    order: int | None = None,
    steps: int | None = None,
    control: str | None = None,
    taper: bool | None = None,
    **options: Unpack[HamiltonianOptions],
) -> Result:
    """Compile a circuit that, when its herald reads 0, prepares exp(-tau H) applied to the initial state.

    State `infidelity` (1e-4 by default) and perhaps `min_success`; the planner picks the rest for the fewest
    expected two-qubit gates per accepted run. `queries` to `taper` each override one of its choices.
    """
    settings = read_settings(options, HamiltonianOptions)
    tau, paper = number("tau", tau, low=0), flag("paper", paper)
    optimise = choice("optimise", optimise, ("expected-cost", "circuit", "noise"))
    bounds = choice("bounds", bounds, ("auto", "cluster", "one-norm", "quantum"))
    limit, least = targets(infidelity, min_success)
    if optimise != "noise":
        limit = limit or DEFAULT_INFIDELITY
    elif settings.target.calibration is None:
        raise InputError(f"cannot optimise for noise: {settings.target.name} has no calibration data")
    goal = Goal(
        infidelity=limit or 1.0,
        min_success=least or 0.0,
        smallest_circuit=optimise == "circuit",
        queries=optional(integer, "queries", queries, low=1, high=MAX_QUERIES),
        amplitude=optional(number, "amplitude", amplitude, low=1e-3, high=CEILING)
        or (PAPER_AMPLITUDE if paper else None),
    )
    overrides = Overrides(
        optional(number, "query_time", query_time, low=0, open_low=True),
        None if order is None else suzuki_order(order),
        optional(integer, "steps", steps, low=1, high=MAX_STEPS),
    )
    control = cast(Control, choice("control", control or ("on" if paper or order == 1 else "sign"), ("sign", "on")))
    if control == "sign" and order == 1:
        raise InputError("control sign needs a symmetric formula: use an even order, or control on")
    if control == "on" and (goal.queries or 0) % 2:
        raise InputError("with control on, queries come in pairs: give an even number")
    floor = optional(number, "energy_floor", energy_floor)
    if bounds == "quantum" and floor is not None:
        raise InputError("give either an energy floor or bounds quantum, not both")

    problem = read_problem(hamiltonian, options)
    report = start_report("ite", settings.target, settings.seed)
    start = starting_state(report, problem, initial, settings.target)
    describe_problem(report, problem, start.description)
    report.put("targets", infidelity=limit, min_success=least)
    if flag("exact_oracle", exact_oracle) and not fits(problem.hamiltonian):
        raise InputError(f"the exact oracle needs a system small enough to diagonalise, not {start.qubits} qubits")
    if paper and not overrides.query_time:
        overrides = replace(
            overrides, query_time=1 / (problem.hamiltonian.one_norm + abs(problem.hamiltonian.identity))
        )
    request = Request(
        problem.hamiltonian,
        start,
        tau,
        goal,
        overrides,
        control,
        bounds="paper" if paper else {"quantum": "one-norm"}.get(bounds, bounds),
        floor=floor,
        overlap=optional(number, "overlap", overlap, low=1e-8, high=1),
        tapering=not paper if taper is None else flag("taper", taper),
        noise_scale=number("noise_scale", noise_scale, low=0) if optimise == "noise" else None,
    )
    solution, circuit, reference, verification = compile_request(
        report, settings, request, measure_floor=bounds == "quantum"
    )
    if exact_oracle:
        add_exact_oracle(report, request, solution)
    if verification and solution.spectrum:
        report.put("verification", MEASURED, state_energy=solution.spectrum.expectation(verification.state))
    return finish(report, settings, circuit, reference, verification)


def compile_request(
    report: ReportBuilder, settings: Settings, request: Request, *, measure_floor: bool = False
) -> tuple[Solution, NativeCircuit, ImaginaryTime, Verification | None]:
    """Plan, compile, count and verify."""
    preferences = settings.preferences(request.hamiltonian.qubits)
    variants = variants_for(request, settings.target, preferences)
    if measure_floor and request.tau:
        floor = quantum_floor(report, settings, request, variants[0])
        request = replace(request, floor=floor, bounds="auto" if floor is None else request.bounds)
    solution = solve(request, variants, preferences)
    plan, spectrum = solution.plan, solution.spectrum
    progress("lowering to native gates")
    compiled = plan.variant.compile(plan.trial.filter, solution.window.floor + plan.floor_shift, plan.formula)
    add_plan(report, request, solution)
    if measure_floor and request.floor is not None:
        report.put("plan", bounds="quantum phase search, 1-norm")
    add_circuit(report, compiled, compiled.circuit)

    reference = ImaginaryTime(request.hamiltonian, request.initial, request.tau)
    target = spectrum.evolved(request.tau) if spectrum and not settings.estimate else None
    verification = check(report, settings, compiled.circuit, reference, target)
    if verification:
        add_expected_cost(report, verification.run.log_success, MEASURED)
    else:
        add_expected_cost(report, plan.trial.log_success, BOUND if plan.kind == "bound" else ESTIMATE)
    return solution, compiled.circuit, reference, verification
