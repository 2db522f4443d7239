"""`qite evolve`: one controlled product formula."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack, cast

from qite_cirq.commands.finish import check, finish
from qite_cirq.commands.options import HamiltonianOptions, one_blas_thread, read_problem, read_settings
from qite_cirq.commands.starting_point import describe_problem
from qite_cirq.limits import MAX_PHASE, MAX_STEPS
from qite_cirq.problems.matrices import infidelity
from qite_cirq.reports.builder import BOUND, MEASURED
from qite_cirq.reports.result import Result
from qite_cirq.reports.sections import add_circuit, add_formula, start_report
from qite_cirq.simulation.reference import ProductFormula
from qite_cirq.validation import choice, integer, number, suzuki_order
from qite_compile.backend import compile_program
from qite_compile.commutators import error_bound
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.pauli import label
from qite_compile.program import Control, Evolve, Generator, Program
from qite_compile.progress import progress
from qite_compile.strategies import Workload, find_layouts

_SELF_CHECK = 1e-6
_COARSE = 0.01


@one_blas_thread()
def evolve(
    hamiltonian: object,
    *,
    time: float,
    order: int = 2,
    steps: int = 1,
    control: str = "none",
    **options: Unpack[HamiltonianOptions],
) -> Result:
    """Compile U(time), the Suzuki formula of that order and number of steps for exp(-i time H).

    `control` is "none", "on" for |0><0| + |1><1| U(time), or "sign" for |0><0| U(time) + |1><1| U(-time).
    The compiler chooses the order of the terms; the report states it.
    """
    settings = read_settings(options, HamiltonianOptions)
    time = number("time", time)
    formula = Formula(suzuki_order(order), integer("steps", steps, low=1, high=MAX_STEPS))
    control = cast(Control, choice("control", control, ("none", "on", "sign")))
    problem = read_problem(hamiltonian, options)
    if abs(time) * (problem.hamiltonian.one_norm + abs(problem.hamiltonian.identity)) > MAX_PHASE:
        raise InputError(
            f"time times the Hamiltonian's 1-norm is above {MAX_PHASE:.0e}, where angles lose their digits"
        )
    generator = Generator(problem.hamiltonian, control)

    progress("placing and synthesising")
    preferences = settings.preferences(problem.hamiltonian.qubits, comfortable=20)
    layout = find_layouts(settings.target, [Workload(generator, formula)], preferences)[0]
    compiled = compile_program(Program((Evolve(generator, time, formula),)), layout)
    ancilla, circuit = layout.placement.ancilla, compiled.circuit
    if ancilla is not None:
        circuit = replace(circuit, inputs=(ancilla, *circuit.inputs), outputs=(ancilla, *circuit.outputs))

    template = layout.kernels[generator].template
    report = start_report("evolve", settings.target, settings.seed)
    describe_problem(report, problem, None)
    report.put("", time=time)
    terms = [label(pauli) for pauli in template.hamiltonian.paulis]
    add_formula(report, "formula", formula, terms, control=control, strategy=template.skeleton.strategy)
    report.put("formula", BOUND, error_bound=error_bound(template.hamiltonian, time, formula))
    add_circuit(report, compiled, circuit)

    reference = ProductFormula(template.hamiltonian, time, formula, control, settings.seed)
    if verification := check(report, settings, circuit, reference):
        if (exact := reference.exact_state()) is not None:
            report.put(
                "verification", MEASURED, infidelity_to_exact=(distance := infidelity(verification.state, exact))
            )
            if distance > _COARSE:
                report.warn(
                    f"The formula is far from the exact evolution (infidelity {distance:.2g}): take more steps."
                )
        if verification.infidelity > _SELF_CHECK + 100 * verification.run.precision_floor:
            report.miss(f"the circuit differs from its formula by an infidelity of {verification.infidelity:.2g}")
    return finish(report, settings, circuit, reference, verification)
