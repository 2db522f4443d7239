"""What a circuit, and the whole answer, would take in Clifford and T gates."""

from __future__ import annotations

import math
from collections.abc import Mapping

from qite_cirq.figures.report import Report
from qite_cirq.figures.sections import FaultTolerant
from qite_cirq.validation import DEFAULT_INFIDELITY
from qite_compile.backend import Compiled
from qite_compile.clifford_t_cost import CliffordTCost, t_per_rotation
from qite_compile.formulas import Formula
from qite_compile.program import Generator

_LEAST_SHARE = 1e-3
"""Of the target's square root: what synthesis takes where the circuit has left nothing."""
_SEARCH_DISTANCE = 1e-3
"""The most that synthesis may change the chance of any outcome of a search: its 95% stays above 94.9%."""

Runs = Mapping[tuple[tuple[Formula, int], ...], int]
"""The shots of each circuit of a search. A circuit is its formulas, each with its number of evolutions."""


def add_fault_tolerance(report: Report, compiled: Compiled) -> FaultTolerant:
    """An error d in a circuit that is accepted with probability p turns the state by at most d / sqrt(p)."""
    whole, resources = CliffordTCost(compiled.layout).reduce(compiled.program), report.resources
    figures = report.fault_tolerant = FaultTolerant(rotations=whole.rotations, exact_t_gates=whole.t_gates)
    runs = resources.expected_runs or 1.0
    if runs == math.inf:
        return figures
    target = (report.targets and report.targets.infidelity) or DEFAULT_INFIDELITY
    known = report.verification or report.plan
    spent = math.sqrt((known and known.infidelity) or 0.0)
    left = max(math.sqrt(target) - spent, _LEAST_SHARE * math.sqrt(target)) if whole.rotations else 0.0
    each = 0.0
    if whole.rotations:
        figures.rotation_error = left / (math.sqrt(runs) * whole.rotations)
        each = t_per_rotation(figures.rotation_error)
    if known and known.infidelity is not None:
        figures.infidelity = min(1.0, (spent + left) ** 2)
    figures.t_count = round(whole.t_count(each))
    figures.t_depth = round(whole.t_depth(max(resources.qubits, len(compiled.program.outputs)), each))
    if resources.expected_runs and report.algorithm != "ground":
        if resources.two_qubit_gates and resources.expected_two_qubit_gates:
            runs = resources.expected_two_qubit_gates / resources.two_qubit_gates  # A try may end early.
        figures.total_rotations = runs * whole.rotations
        figures.total_t_count, figures.total_t_depth = runs * figures.t_count, runs * figures.t_depth
    return figures


def add_search(figures: FaultTolerant, costs: CliffordTCost, generator: Generator, runs: Runs) -> None:
    """Add a search to the totals. N runs that each err by d can be told from exact ones by at most d sqrt(N)."""
    error = _SEARCH_DISTANCE / math.sqrt(max(1, sum(runs.values())))
    rotations, count, depth = figures.total_rotations or 0.0, figures.total_t_count or 0.0, figures.total_t_depth or 0.0
    for evolutions, shots in runs.items():
        parts = [costs.rotations(generator, formula, times) for formula, times in evolutions]
        in_one_run = sum(part.gates for part in parts)
        each = t_per_rotation(error / max(in_one_run, 1))
        rotations += shots * in_one_run
        count += shots * each * in_one_run
        depth += shots * each * sum(part.depth for part in parts)
    figures.total_rotations, figures.total_t_count, figures.total_t_depth = rotations, count, depth
