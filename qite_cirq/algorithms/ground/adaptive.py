"""The default search: grow the time, track the floor with a step filter, and spend shots only at the end."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.algorithms.ground.estimators import Z_95, GroupedEstimate, qubitwise_groups
from qite_cirq.algorithms.ground.laboratory import Laboratory, SearchStopped
from qite_cirq.algorithms.ground.outcome import (
    FORMULA_BIAS,
    ConvergenceTest,
    Outcome,
    filter_within,
    formula_bias,
    state_error,
)
from qite_cirq.algorithms.ground.phase_search import Bracket, narrow
from qite_cirq.signal.exponential import Exponential

GROWTH = 1.5
_STATISTICAL, _SYSTEMATIC = 0.3, 0.04
"""Shares of the precision: for the shots, and for each of the filter and the product formula."""

_ONE_SIDED = 1.645 / Z_95
_FLATTENED = 10
"""The last drop in energy must be this many times smaller than the whole drop."""

_SURELY_LONG = 40
"""Past this time, in units of the inverse 1-norm, an energy that never moved is taken to be an eigenvalue."""


@dataclass(frozen=True, eq=False)
class _Point:
    tau: float
    estimate: GroupedEstimate
    target: Exponential


@dataclass
class AdaptiveSearch:
    lab: Laboratory
    outcome: Outcome
    precision: float
    least_weight: float
    max_shots: int
    max_tau: float
    converged: ConvergenceTest | None

    def run(self, tau: float, mean_energy: float | None) -> None:
        lab = self.lab
        groups = qubitwise_groups(lab.variant.encoding.original)
        bracket = Bracket(lab.low, lab.high if mean_energy is None else max(mean_energy, lab.low))
        points: list[_Point] = []
        while tau <= self.max_tau * (1 + 1e-9):
            bracket = narrow(lab, bracket, tau, self.least_weight, self.max_shots)
            shift = min(0.1 / tau, math.sqrt(_SYSTEMATIC * self.precision / (FORMULA_BIAS * tau)))
            target = self._target(tau, bracket, shift)
            fitted = filter_within(target, None, None, even=False)
            setting = lab.setting(fitted, lab.high - target.width, shift)
            self.outcome.tau, self.outcome.setting = tau, setting
            estimate = GroupedEstimate(
                lab, setting, groups, self.max_shots, (fitted.amplitude * target.norm) ** 2
            )
            points.append(_Point(tau, estimate, target))
            start = points[0].estimate.energy if mean_energy is None else mean_energy
            done, decision = self._judge(points, bracket, start)
            self._record(points)
            lab.log("energy", tau, setting.floor, decision, estimate.energy, estimate.half_width)
            if estimate.energy + 2 * estimate.half_width < setting.floor - setting.level_shift:
                raise SearchStopped(
                    "the energy came out below the floor, so the prior bound B or the overlap is too large"
                )
            if done:
                return
            tau *= GROWTH
        raise SearchStopped(
            f"the energy had not settled by the longest time, tau = {self.max_tau:.3g}: "
            f"the gap above the ground state may be under {1 / self.max_tau:.1g}, or the overlap tiny"
        )

    def _target(self, tau: float, bracket: Bracket, shift: float) -> Exponential:
        width = self.lab.high - bracket.low + shift
        self.lab.require_degree(3 * tau * width)
        norm = math.sqrt(min(1.0, max(bracket.weight, self.least_weight / 10))) * math.exp(-0.7)
        accuracy = min(0.01, max(1e-6, math.sqrt(_SYSTEMATIC * self.precision / width)))
        return Exponential(tau, width, 2 * math.pi / (width + 6 / tau), norm, accuracy)

    def _record(self, points: list[_Point]) -> None:
        """Imaginary time approaches the ground energy from above, and never passes the floor."""
        last = points[-1]
        now = last.estimate
        finite_time = max(0.0, now.energy - now.setting.floor)
        if len(points) > 1:
            before = points[-2].estimate
            noise = _ONE_SIDED * math.hypot(before.half_width, now.half_width)
            finite_time = min(finite_time, max(0.0, before.energy - now.energy) + noise)
        self.outcome.energy = now.energy
        self.outcome.budget = {
            "statistical": now.half_width,
            "finite_time": finite_time,
            "filter": last.target.width * state_error(last.target, now.setting.filter, now.success_rate) ** 2,
            "product_formula": formula_bias(now.setting, last.tau),
        }

    def _judge(self, points: list[_Point], bracket: Bracket, start: float) -> tuple[bool, str]:
        """Measure the last two times more and more finely, for as long as they might show convergence."""
        now, finest = points[-1].estimate, _STATISTICAL * self.precision
        if self.converged:
            now.refine(finest)
            history = [
                {"tau": p.tau, "energy": p.estimate.energy, "energy_error": p.estimate.half_width}
                for p in points
            ]
            done = bool(self.converged(history))
            return done, "the given test passes" if done else "the given test fails"
        if len(points) == 1:
            return False, "first estimate"
        before = points[-2].estimate
        long_enough = points[-1].tau * self.lab.variant.hamiltonian.one_norm >= _SURELY_LONG
        while True:
            drop, noise = before.energy - now.energy, math.hypot(before.half_width, now.half_width)
            if now.energy - 1.5 * now.half_width > bracket.high + self.precision:
                return False, "still above a level that the floor search saw"
            if drop - noise > 0.25 * self.precision:
                return False, "still falling"
            if not long_enough and _FLATTENED * (drop - noise) > start - now.energy + now.half_width:
                return False, "not yet levelled off"
            if (
                (width := max(before.half_width, now.half_width)) <= finest
                or now.exhausted
                or before.exhausted
            ):
                break
            for estimate in (before, now):
                estimate.refine(max(finest, width / 2))
        self._record(points)
        levelled = long_enough or _FLATTENED * (max(drop, 0) + noise / 2) <= start - now.energy
        if levelled and (self.outcome.error or 0) <= self.precision:
            return True, "converged"
        if width > finest and (long_enough or levelled):
            self.lab.log(
                "energy", points[-1].tau, now.setting.floor, "out of shots", now.energy, now.half_width
            )
            raise SearchStopped(
                f"too few shots: {self.max_shots:,} for one estimate give +-{width:.2g}, and {finest:.2g} is needed"
            )
        return False, "not yet within the precision"
