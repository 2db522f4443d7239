"""The parts of a report that describe a search on the quantum side."""

from __future__ import annotations

import numpy as np

from qite_cirq.algorithms.ground.laboratory import ForecastLaboratory, Laboratory
from qite_cirq.algorithms.ground.outcome import Outcome
from qite_cirq.problems.spectrum import Spectrum
from qite_cirq.reports.builder import ESTIMATE, MEASURED, ReportBuilder
from qite_compile.pauli import Hamiltonian

_LOW_GROUND_FIDELITY = 0.9
"""Under this, observables of the prepared state are visibly not the ground state's."""


def add_search(report: ReportBuilder, lab: Laboratory, method: str) -> None:
    ledger, forecast = lab.ledger, isinstance(lab, ForecastLaboratory)
    report.put("search", method=method)
    report.put(
        "search",
        ESTIMATE if forecast else MEASURED,
        distinct_circuits=len(ledger.circuits),
        deepest_two_qubit_depth=ledger.deepest,
        shots=ledger.shots,
        queries=ledger.queries,
        two_qubit_gates=ledger.gates,
        trace=[] if forecast else ledger.trace,
    )


def add_blind_spots(report: ReportBuilder, outcome: Outcome, least_weight: float) -> None:
    text = f"The search cannot see a level that holds less than {least_weight:.2g} of the initial state."
    if not outcome.confirmed:
        text += (
            f" The interval also takes the gap above the ground state to be at least 2/tau = {2 / outcome.tau:.2g};"
            " with a smaller gap, the energy can be as low as the floor."
        )
    report.warn(text)


def add_ground_fidelity(report: ReportBuilder, hamiltonian: Hamiltonian, state: np.ndarray) -> None:
    """The infidelity is to exp(-tau H) applied to the start, which need not be the ground state yet."""
    spectrum = Spectrum(hamiltonian, state / np.linalg.norm(state))
    in_level = spectrum.energies <= report.data["exact"]["ground_energy"] + 100 * spectrum.resolution
    weight = min(1.0, float(spectrum.weights[in_level].sum()))
    report.put("verification", MEASURED, ground_fidelity=weight)
    if weight < _LOW_GROUND_FIDELITY:
        report.warn(
            f"The prepared state holds only {weight:.2g} of the ground state. Levels that lie within the precision "
            "of it do not change the energy, but a finer precision or a longer tau is needed to remove them."
        )


def diagnose(
    report: ReportBuilder,
    outcome: Outcome,
    spectrum: Spectrum,
    reaches_ground: bool,
    least_weight: float,
    coarse: str | None,
) -> None:
    """Afterwards, and only where the exact spectrum is known: name what the search could not see."""
    exact = report.data["exact"]["ground_energy"]
    covered = outcome.energy is not None and abs(outcome.energy - exact) <= (outcome.error or 0.0)
    if covered and not outcome.failure:
        return
    cause, unexplained = None, outcome.energy is not None and not (outcome.confirmed or covered)
    if not reaches_ground:
        cause = "the initial state has no overlap with the ground state"
    elif spectrum.lowest_weight < least_weight:
        cause = f"the ground state holds {spectrum.lowest_weight:.2g} of the initial state, less than B assumes"
    elif coarse:
        cause = coarse
    elif unexplained and spectrum.gap and spectrum.gap * outcome.tau < 2.5:
        cause = f"the gap {spectrum.gap:.2g} is too small to resolve at tau = {outcome.tau:.3g}"
    if cause:
        report.miss(cause)
    elif not outcome.failure:
        report.warn(
            f"The exact ground energy {exact:.8g} lies outside the interval, as it will in up to one run of 20."
        )
