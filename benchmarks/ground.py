"""Whether the ground-state search's intervals are honest, and what it costs beside the paper's settings."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median
from typing import Any

import qite_cirq
from benchmarks.cases import CASES
from benchmarks.markdown import figure, table, verdict

_SEEDS = 40
_PRECISION = 1.6e-3
_STARTS = {"h2": "1100", "h2_stretched": "1100", "heisenberg_5": "00011"}


def _error(report: dict[str, Any]) -> float:
    return abs(report["energy"] - report["exact"]["ground_energy"])


def _row(name: str, reports: list[dict[str, Any]]) -> list[str]:
    def middle(*path: str) -> float:
        return median(report[path[0]][path[1]] if len(path) > 1 else report[path[0]] for report in reports)

    covered = sum(_error(report) <= report["energy_error"] for report in reports)
    errors = median(map(_error, reports)), middle("energy_error")
    costs = middle("search", "shots"), middle("search", "two_qubit_gates")
    rest = middle("search", "deepest_two_qubit_depth"), middle("timings", "total_seconds")
    return [name, f"{covered} of {len(reports)}", *(f"{x:.1e}" for x in (*errors, *costs)), *map(figure, rest)]


def main(_: Sequence[str]) -> None:
    problems = {name: CASES[name]() for name in _STARTS}

    def runs(name: str, seeds: int, **options: Any) -> list[dict[str, Any]]:
        return [qite_cirq.ground(problems[name], initial=_STARTS[name], seed=s, **options).report for s in range(seeds)]

    found = {name: runs(name, 5 if name == "heisenberg_5" else _SEEDS, precision=_PRECISION) for name in _STARTS}
    verdicts = []
    for name, reports in found.items():
        slowest = max(report["timings"]["total_seconds"] for report in reports)
        met = slowest < 120 and all(report["verdict"]["targets_met"] for report in reports)
        verdicts.append(
            verdict(f"{name} reaches {_PRECISION:g} in under 2 minutes", met, f"at most {figure(slowest)} s")
        )
        if len(reports) == _SEEDS:
            covered = sum(_error(report) <= report["energy_error"] for report in reports)
            verdicts.append(verdict(f"{name} is covered at least 36 times in 40", covered >= 36, f"{covered} times"))
    # One second-order step a query is the least that the paper's settings can cost.
    found["heisenberg_5, the paper's settings"] = theirs = runs("heisenberg_5", 5, paper=True, steps=1)
    found["h2, without the confirming circuit"] = runs("h2", _SEEDS, precision=_PRECISION, confirm=False)
    paper, ours = (median(r["search"]["two_qubit_gates"] for r in each) for each in (theirs, found["heisenberg_5"]))
    accurate = max(report["energy_error"] for report in found["heisenberg_5"]) <= min(r["energy_error"] for r in theirs)
    target = "10 times fewer gates than the paper's settings, with an interval no wider"
    verdicts.append(verdict(target, accurate and paper >= 10 * ours, f"{paper / ours:.0f} times"))
    header = ["case", "covered", "error", "half-width", "shots", "two-qubit gates", "deepest circuit", "seconds"]
    print(table(header, (_row(name, reports) for name, reports in found.items())), "", *verdicts, sep="\n")
