"""Hold a report's figures against its targets, and against the hardware."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qite_cirq.figures.report import Report
from qite_cirq.figures.sections import Targets, VerificationFigures
from qite_cirq.processors.limits import Demands
from qite_cirq.simulation.reference import Reference
from qite_cirq.simulation.verifier import Verification

_LEAST_SHOWN_SHARE = 1e-9
"""Under this, the share of good runs among the accepted ones adds nothing to "too deep"."""
_NO_STATE = "A matrix product state gives the success probability and the infidelity, but no state or observables."


def add_verification(report: Report, outcome: Verification | str, reference: Reference) -> None:
    """`outcome` may be the reason why there is none. What an algorithm has added to an earlier one stays."""
    if isinstance(outcome, str):
        report.verification, report.unverified_because = None, outcome
        return
    figures = report.verification = report.verification or VerificationFigures()
    figures.simulator, figures.reference = outcome.simulator, reference.description
    figures.success_probability, figures.infidelity = outcome.success_probability, outcome.infidelity
    figures.precision_floor = outcome.precision_floor
    figures.bond_dimension = figures.truncation_error = figures.success_probability_error = None
    report.notes = [text for text in report.notes if text != _NO_STATE]
    if outcome.truncation:
        figures.bond_dimension, figures.truncation_error, share = outcome.truncation
        figures.success_probability_error = share * outcome.success_probability
        report.note(_NO_STATE)
    report.unverified_because = None


def add_verdict(report: Report) -> None:
    verdict, verified, targets = report.verdict, report.verification, report.targets or Targets()
    misses = [*verdict.problems, *_missed_targets(report, targets)]
    if misses:
        verdict.summary = f"Target missed: {'; '.join(misses)}."
    elif not verified:
        verdict.summary = f"Compiled, but not verified: {report.unverified_because}."
    elif doubtful := _doubtful_target(verified, targets):
        verdict.summary = (
            f"Simulated with {verified.simulator}, but its precision is too coarse to confirm the target {doubtful}."
        )
    else:
        verdict.summary = f"Verified with {verified.simulator}{': the targets are met' if report.targets else ''}."
    verdict.targets_met, verdict.hardware = not misses, _hardware_verdict(report)


def _doubtful_target(verified: VerificationFigures, targets: Targets) -> str | None:
    if targets.infidelity and verified.infidelity + (verified.truncation_error or 0.0) > targets.infidelity:
        return "infidelity"
    least_success = verified.success_probability - (verified.success_probability_error or 0.0)
    return "success probability" if targets.min_success and least_success < targets.min_success else None


def _missed_targets(report: Report, targets: Targets) -> Iterator[str]:
    """By the simulated figures, or the planned ones where nothing was simulated."""
    verified, plan, limit, least = report.verification, report.plan, targets.infidelity, targets.min_success
    figures, how = (verified, "simulated") if verified else (plan, "planned")
    if figures is None or figures.infidelity is None or figures.success_probability is None:
        return
    rounding = verified.precision_floor + (verified.truncation_error or 0.0) if verified else 0.0
    success_error = verified.success_probability_error or 0.0 if verified else 0.0
    worst = max(report.series or [], key=lambda row: row.infidelity, default=None)
    if limit and figures.infidelity > limit:
        if figures.infidelity <= limit + rounding and plan and (plan.infidelity or 0.0) <= limit:
            report.warn(
                f"The simulator cannot confirm an infidelity of {limit:.3g}: its floor is about {rounding:.1g}."
            )
        else:
            yield f"the {how} infidelity {figures.infidelity:.3g} is above the target {limit:.3g}"
    elif limit and worst and worst.infidelity > limit + rounding:
        yield f"at time {worst.time:.4g} the infidelity {worst.infidelity:.3g} is above the target {limit:.3g}"
    if least and figures.success_probability + success_error < least:
        yield f"the {how} success probability {figures.success_probability:.3g} is below the target {least:.3g}"


def _hardware_verdict(report: Report) -> str:
    resources = report.resources
    clean, lifetimes, heralds = resources.error_free_probability, resources.duration_over_t1, resources.measurements
    # An older report does not count the measurements in the middle, but only the last herald can be terminal.
    in_the_middle = resources.mid_circuit_measurements or max(0, heralds - 1)
    asked = Demands(resources.depth, resources.duration_us, resources.program_bytes or 0, in_the_middle)
    limits = "".join(f" It {clause}." for clause in (*asked.excesses, asked.unsupported) if clause)
    if clean is None or lifetimes is None:
        return f"{report.device} has no calibration data, so there is no forecast for hardware.{limits}"
    # An error leaves the next herald random. Where few good runs pass it, the spoilt ones swamp them.
    favoured = (resources.expected_runs or math.inf) ** (1 / heralds) / 2 if heralds else 1.0
    share = resources.error_free_share_of_accepted = clean / (clean + (1 - clean) * favoured) if clean else 0.0
    resources.too_deep = share < 0.5 or lifetimes > 1 or bool(asked.excesses)
    reach = "Too deep for" if resources.too_deep else "Outside the limits of" if limits else "Within reach of"
    chance = f"{clean:.2g}" if clean > 1e-300 else f"10^{resources.log10_error_free_probability:.0f}"
    among = f" ({share:.2g} among accepted runs)" if heralds and share > _LEAST_SHOWN_SHARE else ""
    return (
        f"{reach} today's {report.device}: a run has an estimated chance of {chance} to be free of errors{among} "
        f"and lasts {lifetimes:.3g} times the shortest T1.{limits}"
    )
