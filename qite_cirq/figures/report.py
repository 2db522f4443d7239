"""A whole report, in the order in which it is shown."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from qite_cirq.figures import sections as s
from qite_cirq.figures.schema import Kind, Section, figure
from qite_cirq.version import __version__

FORMAT_VERSION = 1


@dataclass
class Report(Section):
    format_version: int = FORMAT_VERSION
    version: str = __version__
    algorithm: str = figure()
    verdict: s.Verdict = figure(section=s.Verdict)
    device: str = figure()
    gateset: str = figure()
    seed: int = figure()
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problem: s.ProblemFigures = figure("Problem", section=s.ProblemFigures)
    time: float | None = figure("time", table="Problem")
    beta: float | None = figure("inverse temperature", table="Problem")
    tau: float | None = figure("tau", table="Problem")
    calibration: str | None = figure("your calibration's fingerprint", table="Problem")
    targets: s.Targets | None = figure("Problem", section=s.Targets)
    energy: float | None = figure("energy", Kind.SAMPLED, table="Ground energy", null=True)
    energy_error: float | None = figure(
        "half-width of the 95% interval", Kind.ESTIMATE, table="Ground energy", null=True
    )
    error_budget: s.EnergyBudget | None = figure("Ground energy", section=s.EnergyBudget)
    levels: list[s.LevelRow] | None = figure("Levels", Kind.SAMPLED, rows=s.LevelRow)
    verification: s.VerificationFigures | None = figure("Result", section=s.VerificationFigures, null=True)
    unverified_because: str | None = figure(null=True)
    thermal: s.Thermal | None = figure("Result", section=s.Thermal)
    equivalence: s.Equivalence = figure("Result", section=s.Equivalence)
    exact: s.Exact | None = figure("For comparison", section=s.Exact)
    exact_oracle: s.ExactOracle | None = figure("For comparison", section=s.ExactOracle)
    run: s.RunFigures | None = figure("Run on a processor", section=s.RunFigures)
    samples: s.Samples | None = figure("Samples", section=s.Samples)
    noisy: s.Noisy | None = figure("With device noise", section=s.Noisy)
    resources: s.Resources = figure("Resources of one run", section=s.Resources)
    amplification: s.Amplification | None = figure("Amplitude amplification", section=s.Amplification)
    search: s.Search | None = figure("Resources of the whole search", section=s.Search)
    fault_tolerant: s.FaultTolerant | None = figure("Fault-tolerant cost", section=s.FaultTolerant)
    energy_floor: float | None = figure("energy floor", table="Plan")
    plan: s.PlanFigures | None = figure("Plan", section=s.PlanFigures)
    formula: s.FormulaFigures | None = figure("Product formula", section=s.FormulaFigures)
    coherent_formula: s.FormulaFigures | None = figure("Coherent product formula", section=s.FormulaFigures)
    filter: s.FilterCurve | None = figure(section=s.FilterCurve)
    layout: s.LayoutFigures = figure(section=s.LayoutFigures)
    observables: list[s.Observable] | None = figure("Observables", Kind.SIMULATED, rows=s.Observable)
    series: list[s.SeriesRow] | None = figure(None, Kind.SIMULATED, rows=s.SeriesRow)
    timings: s.Timings = figure(section=s.Timings)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def miss(self, text: str) -> None:
        """Record what an algorithm found wanting. It fails the verdict."""
        if text not in self.verdict.problems:
            self.verdict.problems.append(text)

    def to_json(self) -> dict[str, Any]:
        kinds: dict[str, str] = {}
        return self.write(kinds) | {"kinds": kinds}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> Report:
        return Report.read(deepcopy(data), data["kinds"])
