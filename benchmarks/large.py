"""Gates and success probability from 6 to 100 sites, and the targets for systems too large to solve."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import qite_cirq
from benchmarks import process
from benchmarks.markdown import figure, table, verdict

_SIZES = (6, 10, 14, 18, 22, 26, 40, 60, 100)
_CHAINS = {"heisenberg": (0.5, "neel"), "tfim": (1.0, "0")}
"""Each model's tau and start."""
_LOG_NORMS = {"heisenberg": 63.4162, "tfim": 96.6300}
"""Of 40 sites, from a separate TEBD calculation."""
_PLOT = Path(__file__).parents[1] / "docs/images/large.png"


class Row(NamedTuple):
    report: dict[str, Any]
    seconds: float
    megabytes: float

    @property
    def gates(self) -> int:
        return self.report["resources"]["two_qubit_gates"]

    @property
    def success(self) -> list[float]:
        """The forecast, and the ends of its range."""
        plan = self.report["plan"]
        return [plan.get(f"success_probability{end}", plan["success_probability"]) for end in ("", "_low", "_high")]


def call(command: str, problem: Any, options: dict[str, Any]) -> tuple[dict[str, Any], float]:
    started = time.process_time()
    report = getattr(qite_cirq, command)(problem, infidelity=1e-3, estimate=True, **options).report
    return report, time.process_time() - started


def _measure(command: str, problem: Any, **options: Any) -> Row:
    outcome = process.run(call, command, problem, options, time_limit=900)
    if outcome.value is None:
        raise SystemExit(f"{problem}: {outcome.failure}")
    return Row(*outcome.value, outcome.peak_megabytes)


def _chain(model: str, sites: int) -> Row:
    tau, start = _CHAINS[model]
    return _measure("ite", f"{model}:{sites}", tau=tau, initial=start if start == "neel" else start * sites)


def _decaying(sites: int) -> qite_cirq.OpenSystem:
    terms = [f"- Z{i} Z{i + 1}" for i in range(sites - 1)] + [f"- X{i}" for i in range(sites)]
    return qite_cirq.OpenSystem(sites, " ".join(terms), [qite_cirq.decay(i, 0.1) for i in range(sites)], "1" * sites)


def _draw(chains: dict[str, dict[int, Row]]) -> None:
    plot = Figure(figsize=(9.2, 3.6), layout="constrained")
    gates, success = plot.subplots(1, 2)
    for model, rows in chains.items():
        name = f"{model}, tau = {_CHAINS[model][0]:g}"
        gates.loglog(_SIZES, [row.gates for row in rows.values()], "o-", label=name)
        success.semilogy(_SIZES, [row.success[0] for row in rows.values()], "o-", label=name)
    gates.set_xticks(_SIZES, map(str, _SIZES))
    gates.set_xticks([], minor=True)
    for panel, quantity in ((gates, "CZ gates in a run"), (success, "forecast success probability")):
        panel.set(xlabel="sites", ylabel=quantity)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    gates.legend()
    plot.savefig(_PLOT, dpi=100)


def _verdicts(chains: dict[str, dict[int, Row]]) -> list[str]:
    lines = []
    for model, most in (("heisenberg", 30_000), ("tfim", 20_000)):
        row = chains[model][40]
        lines.append(verdict(f"{model}:40 in at most {most:,} CZ", row.gates <= most, f"{row.gates:,}"))
        ideal = math.exp(_LOG_NORMS[model] + 2 * row.report["tau"] * row.report["energy_floor"])
        ratio = row.success[0] / (row.report["plan"]["amplitude"] ** 2 * ideal)
        lines.append(verdict("its forecast within 20% of an ideal filter", abs(ratio - 1) < 0.2, f"{ratio:.3f} times"))
    step = max(chains["heisenberg"][sites + 4].gates / chains["heisenberg"][sites].gates for sites in (14, 18, 22))
    lines.append(verdict("no step over 2.5 times from 14 to 26 sites", step <= 2.5, f"{step:.2f}"))
    rows = [row for each in chains.values() for row in each.values()]
    seconds, megabytes = max(row.seconds for row in rows), max(row.megabytes for row in rows)
    met = seconds < 60 and megabytes < 2000
    return [*lines, verdict("any chain in a minute and 2 GB", met, f"{seconds:.0f} s, {megabytes:.0f} MB")]


def main(_: Sequence[str]) -> None:
    chains = {model: {sites: _chain(model, sites) for sites in _SIZES} for model in _CHAINS}
    _draw(chains)
    rows = {f"{model}:{sites}": row for model, each in chains.items() for sites, row in each.items()}
    rows["tfim:7x7, tau 0.5, zeros"] = _measure("ite", "tfim:7x7", tau=0.5, initial="0" * 49)
    rows["hubbard:1x12, tau 1, Neel"] = _measure("ite", "hubbard:1x12", tau=1, initial="1001" * 6)
    rows["20 decaying Ising sites, time 1"] = _measure("lindblad", _decaying(20), time=1)
    cells = (
        [name, f"{row.gates:,}", "{:.3g} ({:.3g} to {:.3g})".format(*row.success), *map(figure, row[1:])]
        for name, row in rows.items()
    )
    header = ["case", "CZ", "success probability", "processor time, s", "peak MB"]
    print(table(header, cells), "", *_verdicts(chains), sep="\n")
