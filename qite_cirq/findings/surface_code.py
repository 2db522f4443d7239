"""Physical qubits and hours, by Qualtran's model of the surface code (Gidney and Fowler, arXiv:1812.01238)."""

from __future__ import annotations

from importlib.util import find_spec

from qite_cirq.figures.report import Report
from qite_cirq.validation import number, refuse

_LEAST_ERROR, _THRESHOLD = 1e-9, 1e-2
"""Of a physical gate. The model's code corrects nothing past its threshold."""
_FAILURE = 1e-2
"""The chance that a run has a logical error: Qualtran's default."""


def read_physical_error(value: object) -> float | None:
    if value is None:
        return None
    rate = number("physical_error", value, low=_LEAST_ERROR, high=_THRESHOLD)
    refuse(not find_spec("qualtran"), "physical_error needs Qualtran: pip install 'qite-cirq[qualtran]'")
    return rate


def add_surface_code(report: Report, physical_error: float) -> None:
    """One machine is sized for the reported run, and takes all the runs in turn."""
    from qualtran.resource_counting import GateCounts
    from qualtran.surface_code import get_ccz2t_costs_from_grid_search

    figures = report.fault_tolerant
    if not figures or not figures.t_count:
        report.note("There is no T count to size a surface code for.")
        return
    try:
        cost, _, block = get_ccz2t_costs_from_grid_search(
            n_logical_gates=GateCounts(t=figures.t_count),
            n_algo_qubits=report.resources.qubits,
            phys_err=physical_error,
            error_budget=_FAILURE,
        )
    except ValueError:
        report.warn(f"Qualtran finds no surface code that runs this circuit at an error rate of {physical_error:g}.")
        return
    figures.physical_error, figures.code_distance = physical_error, block.data_d
    figures.physical_qubits, figures.hours = cost.footprint, cost.duration_hr
    if figures.total_t_count:
        figures.total_hours = cost.duration_hr * figures.total_t_count / figures.t_count
