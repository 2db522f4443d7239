"""The parts of a report that every algorithm has."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from qite_cirq.reports.builder import BOUND, ESTIMATE, MEASURED, ReportBuilder, exp_or_infinity
from qite_cirq.signal.filter import Filter
from qite_cirq.simulation.verification import Verification
from qite_cirq.version import __version__
from qite_compile.backend import Compiled
from qite_compile.formulas import Formula
from qite_compile.native.circuit import NativeCircuit
from qite_compile.native.cirq_form import hidden_heralds
from qite_compile.native.resources import count, forecast, two_qubit_depth
from qite_compile.overhead import routing_overhead
from qite_compile.program import evolutions
from qite_compile.target import Site, Target

FORMAT_VERSION = 1


def start_report(algorithm: str, target: Target, seed: int) -> ReportBuilder:
    report = ReportBuilder()
    head = {"format_version": FORMAT_VERSION, "version": __version__, "algorithm": algorithm, "verdict": None}
    report.data = head | {"device": target.name, "gateset": target.gateset, "seed": seed} | report.data
    for note in target.notes:
        report.note(note)
    return report


def add_formula(report: ReportBuilder, section: str, formula: Formula, terms: Sequence[str], **more: object) -> None:
    report.put(section, order=formula.order, steps=formula.steps, **more, term_order=terms)


def add_circuit(report: ReportBuilder, compiled: Compiled, circuit: NativeCircuit) -> None:
    """The layout, and the resources of one run."""
    target, placement, sites = compiled.layout.target, compiled.layout.placement, circuit.sites
    if warning := hidden_heralds(circuit):
        report.warn(warning)
    counts = count(circuit.block)
    couplers: Counter[tuple[Site, ...]] = Counter()
    for (a, b), gates in counts.gates_on.items():
        couplers[tuple(sorted((sites[a], sites[b])))] += gates
    report.put(
        "layout",
        input=[sites[qubit] for qubit in circuit.inputs],
        output=[sites[qubit] for qubit in circuit.outputs],
        ancilla=None if placement.ancilla is None else sites[placement.ancilla],
        copies=[sites[qubit] for qubit in placement.spares],
        qubits=sites,
        couplers=[[*pair, gates] for pair, gates in sorted(couplers.items())],
        chip={"qubits": target.sites, "couplers": target.couplers},
    )
    report.put(
        "resources",
        MEASURED,
        qubits=len(sites),
        two_qubit_gates=counts.two_qubit_gates,
        single_qubit_gates=counts.single_qubit_gates,
        measurements=counts.measurements_on.total(),
        depth=counts.moments.total(),
        two_qubit_depth=two_qubit_depth(circuit),
        queries=compiled.queries,
        pauli_rotations=compiled.pauli_rotations,
    )
    report.put("resources", ESTIMATE, routing_overhead=routing_overhead(compiled))
    blocks = {(each.generator, each.time, each.formula) for each, _ in evolutions(compiled.program.body) if each.time}
    report.put("equivalence", method="Clifford frame (stim), then the whole native circuit", blocks_proved=len(blocks))
    if target.calibration is None:
        report.put("resources", duration_us=None, duration_over_t1=None, error_free_probability=None)
        return
    hardware = forecast(circuit, counts, target.calibration, len(placement.nodes))
    lifetimes, error_free = hardware.duration_ns / hardware.shortest_t1_ns, math.exp(hardware.log_error_free)
    report.put(
        "resources",
        ESTIMATE,
        duration_us=hardware.duration_ns / 1000,
        duration_over_t1=lifetimes,
        error_free_probability=error_free,
        log10_error_free_probability=hardware.log_error_free / math.log(10),
    )


def add_expected_cost(report: ReportBuilder, log_success: float, kind: str, gates_per_try: float | None = None) -> None:
    """`gates_per_try` is less than a whole run where a failed herald ends the run early."""
    runs = exp_or_infinity(-log_success)
    gates = report.data["resources"]["two_qubit_gates"] if gates_per_try is None else gates_per_try
    report.put("resources", kind, expected_runs=runs, expected_two_qubit_gates=runs * gates)


def add_filter(report: ReportBuilder, fitted: Filter, tau: float, floor: float, width: float) -> None:
    """The filter beside its target, where the target has not yet decayed to nothing."""
    if not fitted.queries:
        return
    shown = min(width, 12 / tau)
    margin = min(0.3 * max(shown, 2 / tau), 2 * math.pi / fitted.query_time - width)
    above = np.concatenate([np.linspace(-margin, 0, 40, endpoint=False), np.linspace(0, shown, 160)])
    target = fitted.amplitude * np.exp(-tau * np.maximum(above, 0))
    report.put(
        "filter",
        energies=floor + above,
        values=np.round(fitted(above), 12),
        target=np.where(above < 0, np.nan, np.round(target, 12)),
        interval=[floor, floor + width],
    )
    report.put("filter", BOUND, peak=min(1.0, fitted.peak()))


def add_verification(report: ReportBuilder, outcome: Verification | str, description: str) -> None:
    if isinstance(outcome, str):
        report.put("", verification=None, unverified_because=outcome)
        return
    report.put("", verification=None, unverified_because=None)
    report.put("verification", simulator="qsim", reference=description)
    report.put(
        "verification", MEASURED, success_probability=outcome.run.success_probability, infidelity=outcome.infidelity
    )
    report.put("verification", ESTIMATE, precision_floor=outcome.run.precision_floor)


def _missed_targets(report: ReportBuilder) -> Iterator[str]:
    """Hold the measured figures against the targets, or the planned ones where nothing was simulated."""
    data = report.data
    targets, figures = data.get("targets") or {}, data["verification"] or data.get("plan") or {}
    how = "measured" if data["verification"] else "planned"
    if (limit := targets.get("infidelity")) and figures["infidelity"] > limit:
        floor = figures.get("precision_floor", 0.0)
        if figures["infidelity"] <= limit + floor and data.get("plan", {}).get("infidelity", 1) <= limit:
            report.warn(
                f"Single precision cannot confirm an infidelity of {limit:.3g}: its floor here is about {floor:.1g}."
            )
        else:
            yield f"the {how} infidelity {figures['infidelity']:.3g} is above the target {limit:.3g}"
    elif limit and data.get("series"):
        time, worst = max(((row["time"], row["infidelity"]) for row in data["series"]), key=lambda pair: pair[1])
        if worst > limit + figures["precision_floor"]:
            yield f"at time {time:.4g} the infidelity {worst:.3g} is above the target {limit:.3g}"
    if (least := targets.get("min_success")) and figures["success_probability"] < least:
        yield f"the {how} success probability {figures['success_probability']:.3g} is below the target {least:.3g}"


def _hardware_verdict(report: ReportBuilder) -> str:
    resources, device = report.data["resources"], report.data["device"]
    if (clean := resources["error_free_probability"]) is None:
        report.put("resources", error_free_share_of_accepted=None, too_deep=None)
        return f"{device} has no calibration data, so there is no forecast for hardware."
    # An error leaves the next herald random. Where few good runs pass it, the spoilt ones swamp them.
    heralds, runs = resources["measurements"], resources.get("expected_runs", 1.0) or math.inf
    spoilt = (1 - clean) * (0.5 * runs ** (1 / heralds) if heralds else 1.0)
    share = clean / (clean + spoilt) if clean else 0.0
    too_deep = share < 0.5 or resources["duration_over_t1"] > 1
    report.put("resources", ESTIMATE, error_free_share_of_accepted=share, too_deep=too_deep)
    digits = resources["log10_error_free_probability"]
    chance = f"{clean:.2g}" if digits > -300 else f"10^{digits:.0f}"
    among = f" ({share:.2g} among accepted runs)" if heralds and share > 1e-9 else ""
    return (
        f"{'Too deep for' if too_deep else 'Within reach of'} today's {device}: a run has an estimated chance of "
        f"{chance} to be free of errors{among} and lasts {resources['duration_over_t1']:.3g} times the shortest T1."
    )


def add_verdict(report: ReportBuilder) -> None:
    data = report.data
    # What an algorithm found wanting stays so when the circuit is simulated again.
    found = [*(data["verdict"] or {}).get("problems", []), *report.misses]
    misses = [*dict.fromkeys(found), *_missed_targets(report)]
    if misses:
        summary = f"Target missed: {'; '.join(misses)}."
    elif data["verification"] and data["verification"]["infidelity"] > (
        (data.get("targets") or {}).get("infidelity") or 1
    ):
        summary = "Simulated with qsim, but its single precision is too coarse to confirm the target infidelity."
    elif data["verification"]:
        summary = "Verified with qsim" + (": the targets are met." if data.get("targets") else ".")
    else:
        summary = f"Compiled, but not verified: {data['unverified_because']}."
    hardware = _hardware_verdict(report)
    data["verdict"] = {"targets_met": not misses, "summary": summary, "hardware": hardware, "problems": found}
