"""The laboratory that a command's options ask for, and the energy floor for `ite` measured in it."""

from __future__ import annotations

import math

import cirq

from qite_cirq.algorithms.ground.laboratory import CircuitLaboratory, ForecastLaboratory, Laboratory, SearchStopped
from qite_cirq.algorithms.ground.phase_search import PhaseSearch
from qite_cirq.algorithms.ite import Request
from qite_cirq.algorithms.variants import Variant
from qite_cirq.algorithms.window import ASSUMED_OVERLAP
from qite_cirq.commands.options import Settings
from qite_cirq.limits import MAX_SHOTS, MAX_SIMULATED_QUBITS
from qite_cirq.reports.builder import ReportBuilder
from qite_cirq.reports.search_sections import add_search
from qite_cirq.simulation.sampling import CountSource
from qite_compile.errors import InputError

DEFAULT_PRIOR = 1 / 5000


def least_weight(prior: float, overlap: float | None) -> float:
    """The paper's B is at most overlap^2 |E0| / e^2, and |E0| is at most 1."""
    return overlap**2 if overlap else math.e**2 * prior


def open_laboratory(
    settings: Settings,
    variant: Variant,
    *,
    gap: float,
    overlap: float,
    sampler: cirq.Sampler | None = None,
    order: int | None = None,
    steps: int | None = None,
) -> Laboratory:
    """`gap` and `overlap` serve a forecast only."""
    if settings.estimate:
        # The cost hardly depends on where the ground energy is, so put it well inside its bounds.
        ground = variant.hamiltonian.identity - 0.6 * variant.hamiltonian.one_norm
        return ForecastLaboratory(variant, ground, gap, overlap, order, steps)
    qubits = max(len(variant.layout.placement.nodes), variant.encoding.original.qubits + 1)
    if qubits > (62 if sampler else MAX_SIMULATED_QUBITS):
        raise InputError(
            f"the search measures circuits, and {qubits} qubits are too many for that: ask for an estimate"
        )
    return CircuitLaboratory(variant, CountSource(sampler, settings.seed, settings.threads), order, steps)


def quantum_floor(report: ReportBuilder, settings: Settings, request: Request, variant: Variant) -> float | None:
    """A floor within 1/(2 tau) of the ground energy. An estimate forecasts the cost, and finds no floor."""
    lab = open_laboratory(settings, variant, gap=1 / request.tau, overlap=request.overlap or ASSUMED_OVERLAP)
    weight = least_weight(DEFAULT_PRIOR, request.overlap)
    bracket = PhaseSearch(lab, lab.low, lab.high, weight, MAX_SHOTS)
    try:
        bracket.narrow(0.5 / request.tau, request.tau)
    except SearchStopped as stop:
        raise InputError(f"the phase search for the floor stopped: {stop}") from stop
    add_search(report, lab, "phase search for the floor")
    if settings.estimate:
        report.note("The phase search is forecast, not run, so the circuit uses classical bounds.")
        return None
    report.note(f"The phase search can miss a level that holds less than {weight:.2g} of the initial state.")
    return bracket.low
