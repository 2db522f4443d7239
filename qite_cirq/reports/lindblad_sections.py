"""The parts of a report that describe a Lindblad evolution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qite_cirq.algorithms.lindblad import observables as measure
from qite_cirq.algorithms.lindblad.plan import Steps
from qite_cirq.algorithms.lindblad.planner import Planned
from qite_cirq.reports.builder import BOUND, ESTIMATE, EXACT, MEASURED, ReportBuilder
from qite_cirq.reports.sections import add_filter, add_formula
from qite_cirq.simulation.reference import Liouvillian
from qite_cirq.simulation.sampling import CountSource
from qite_cirq.simulation.verification import Verification, verify
from qite_compile.backend import compile_program, readout
from qite_compile.native.circuit import NativeCircuit
from qite_compile.pauli import Hamiltonian, Pauli, label
from qite_compile.progress import progress

_IMPRACTICAL = 1e-6
_CLASSICAL_HELP = {
    "simulated": "bounds on the dissipative part's spectrum; candidate plans checked against the solved state",
    "estimate": "bounds on the dissipative part's spectrum; commutator bounds",
}


def add_plan(report: ReportBuilder, planned: Planned) -> None:
    steps, system = planned.steps, planned.steps.system
    report.put("", energy_floor=system.floor)
    report.put(
        "plan",
        scheme="symmetric" if system.symmetric else "first order",
        steps=steps.count,
        queries_per_step=steps.filter.queries,
        amplitude=steps.filter.amplitude,
        query_time=steps.filter.query_time if steps.filter.queries else None,
        energy_top=system.top,
        classical_help=_CLASSICAL_HELP[planned.kind],
    )
    report.put(
        "plan",
        ESTIMATE,
        infidelity=min(1.0, planned.forecast.infidelity),
        success_probability=math.exp(planned.forecast.log_success),
    )
    report.put("plan.error_budget", ESTIMATE, **planned.budget)
    for section, generator, formula in (
        ("formula", system.dissipative, steps.query_formula),
        ("coherent_formula", system.coherent, steps.coherent_formula),
    ):
        template = system.layout.kernels[generator].template
        terms = [label(pauli) for pauli in template.hamiltonian.paulis]
        add_formula(report, section, formula, terms, control=generator.control, strategy=template.skeleton.strategy)
    add_filter(report, steps.filter, steps.duration, system.floor, system.top - system.floor)
    if planned.kind != "simulated":
        report.note(
            "The plan adds up commutator bounds on each step, which usually ask for more steps than needed, "
            "but it leaves out that post-selection can amplify errors. Its success probability assumes purity 1."
        )


def add_ceiling(report: ReportBuilder, steps: Steps, exact: np.ndarray | None) -> None:
    """No exact filter is accepted more often than purity times exp(2 t E0)."""
    system = steps.system
    purity = 1.0 if exact is None else measure.purity(exact)
    digits = math.log10(purity) + 2 * system.time * system.floor / math.log(10)
    kind = BOUND if exact is None else EXACT
    report.put("exact", kind, success_ceiling=10 ** min(digits, 0), log10_success_ceiling=digits)
    if exact is not None:
        report.put("exact", EXACT, purity=purity)
    wanted = report.data["targets"]["min_success"] or 0.0
    if digits < math.log10(max(_IMPRACTICAL, wanted)):
        report.warn(
            f"{'The least success probability is out of reach' if wanted > 10**digits else 'This run is impractical'}: "
            f"ideal filters accept at most 10^{digits:.1f} of the runs. That is the purity times exp(2 t E0), where "
            f"E0 = {system.floor:.3g} is the lowest eigenvalue of the dissipative part. It falls exponentially with "
            "the time and the number of decaying sites, and no choice of steps or filter changes it."
        )


@dataclass
class Series:
    """The observables after some of the steps. Each time has a circuit of its own."""

    steps: Steps
    reference: Liouvillian
    observables: Mapping[str, Hamiltonian]
    threads: int | None
    source: CountSource | None
    shots: int
    rows: list[dict[str, Any]] = field(default_factory=list)

    def add_to(self, report: ReportBuilder, counts: list[int], circuit: NativeCircuit, final: Verification) -> None:
        system, done = self.steps.system, 0
        exact = system.initial.vector()
        purities = []
        for count in counts:
            progress(f"observables after {count} of {self.steps.count} steps")
            part, outcome = circuit, final
            if count < self.steps.count:
                exact, done = self.reference.advance(exact, (count - done) * self.steps.duration), count
                part = compile_program(self.steps.program(count), system.layout).circuit
                checked = verify(part, self.reference, threads=self.threads, target=exact, patient=True)
                if isinstance(checked, str):
                    report.warn(f"A time is left out of the series: {checked}.")
                    continue
                outcome = checked
            time = system.time * count / self.steps.count
            self._add_rows(report, time, part, outcome)
            purities.append(
                {
                    "time": time,
                    "purity": measure.purity(outcome.state),
                    "infidelity": outcome.infidelity,
                    "success_probability": outcome.run.success_probability,
                }
            )
        report.put("", MEASURED, series=purities, observables=self.rows)

    def _add_rows(self, report: ReportBuilder, time: float, circuit: NativeCircuit, outcome: Verification) -> None:
        strings = dict.fromkeys(pauli for each in self.observables.values() for pauli in each.paulis)
        sampled = {pauli: self._sample(circuit, pauli) for pauli in strings} if self.source else {}
        for name, observable in self.observables.items():
            exact = measure.expectation(observable, outcome.target)
            error = measure.error_bound(
                observable, exact, outcome.state, outcome.infidelity + outcome.run.precision_floor
            )
            row = {
                "time": time,
                "name": name,
                "value": measure.expectation(observable, outcome.state),
                "error": error,
                "exact": exact,
            }
            parts = [(coefficient, part) for pauli, coefficient in observable.terms if (part := sampled.get(pauli))]
            if self.source and len(parts) == len(observable.paulis):
                row["sampled"] = observable.identity + sum(c * value for c, (value, _) in parts)
                row["sampled_error"] = math.hypot(*(c * spread for c, (_, spread) in parts))
            elif self.source:
                report.warn(f"Too few shots: at some times none of the {self.shots:,} gave a result for an observable.")
            self.rows.append(row)

    def _sample(self, circuit: NativeCircuit, pauli: Pauli) -> tuple[float, float] | None:
        assert self.source
        qubits = len(circuit.outputs) // 2
        tail = readout(circuit, self.steps.system.layout.target, measure.measurement_gates(pauli, qubits))
        return measure.from_counts(pauli, qubits, self.source.sample(circuit, tail, self.shots))
