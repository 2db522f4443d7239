"""The default search: grow the time, track the floor with a step filter, and spend shots only at the end."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from qite_cirq.algorithms.ground.estimators import Z_95, GroupedEstimate, qubitwise_groups
from qite_cirq.algorithms.ground.laboratory import Laboratory, SearchStopped, TooDeep, Unsettled
from qite_cirq.algorithms.ground.outcome import (
    FORMULA_BIAS,
    ConvergenceTest,
    Outcome,
    formula_bias,
    state_error,
)
from qite_cirq.algorithms.ground.phase_search import PhaseSearch
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.search import filter_within

_GROWTH = 1.5
_FINEST, _SYSTEMATIC = 0.28, 0.06
"""Shares of the precision: the least for the shots, and that for each of the filter and the formula."""

_ONE_SIDED = 1.645 / Z_95
_LEVELLED, _LEAST_REMAINDER = 10, 0.3
"""If the whole drop in energy is R times the last one, what is left is taken to be 10/R of the last one.

That overstates it for one decaying exponential. In case a slower one hides behind it, it is never taken
to be less than 0.3, which covers any gap over 2.2/tau.
"""

_SURELY_LONG = 40
"""Past this time, in units of the inverse 1-norm, an energy that never moved is taken to be a level."""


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
    mean_energy: float | None
    """Of the initial state, where the coefficients give it."""
    confirm: bool
    min_tau: float = 0.0
    _points: list[_Point] = field(default_factory=list)

    def run(self, tau: float) -> None:
        lab = self.lab
        groups = qubitwise_groups(lab.variant.encoding.original)
        highest = lab.high if self.mean_energy is None else max(self.mean_energy, lab.low)
        bracket = PhaseSearch(lab, lab.low, highest, self.least_weight, self.max_shots)
        accepted_runs = (lab.variant.hamiltonian.one_norm / self.precision) ** 2
        while tau <= self.max_tau * (1 + 1e-9):
            # A floor nearer the ground energy takes deeper circuits to find, and wastes fewer shots.
            closer = 2 if accepted_runs / bracket.weight > 1e4 / self.least_weight else 1
            bracket.narrow(0.5 / (closer * tau), tau)
            shift = min(0.1 / tau, math.sqrt(_SYSTEMATIC * self.precision / (FORMULA_BIAS * tau)))
            target = self._target(tau, bracket, shift)
            setting = lab.setting(filter_within(target, None, None, even=False), bracket.low - shift, shift)
            rate = (setting.filter.amplitude * target.norm) ** 2
            estimate = GroupedEstimate(lab, setting, groups, self.max_shots, rate)
            self._points.append(_Point(tau, estimate, target))
            decision = self._judge(bracket)
            self._record()
            lab.log("energy", tau, setting.floor, decision, estimate.energy, estimate.half_width)
            if estimate.energy + 2 * estimate.half_width < setting.floor - setting.level_shift:
                raise Unsettled("the energy came out below the floor, so the prior bound B is too large")
            if decision == "out of shots":
                raise SearchStopped(
                    f"too few shots: {self.max_shots:,} for one estimate give +-{estimate.half_width:.2g}, "
                    f"and about {self.precision / 2:.2g} is needed"
                )
            if decision == "converged" and (not self.confirm or self._confirmed(bracket)):
                return
            if lab.coarse_formula and self.outcome.budget["product_formula"] > self.precision:
                raise SearchStopped(lab.coarse_formula)  # Its bias only grows with the time.
            tau *= _GROWTH
        raise Unsettled(
            f"the energy had not settled by the longest time, tau = {self.max_tau:.3g}: "
            f"the gap above the ground state may be under {2 / self.max_tau:.1g}, or the overlap tiny"
        )

    def _confirmed(self, bracket: PhaseSearch) -> bool:
        """Look for a level under the interval. An energy can level off above one that lies close below."""
        outcome, tau = self.outcome, self.outcome.tau
        assert outcome.energy is not None and outcome.error is not None
        reach = max(self.precision * (1 - 1e-9), outcome.error)
        try:
            unknown = outcome.energy - bracket.low > reach and bracket.high - bracket.low > 0.4 * reach
            if unknown and bracket.test(outcome.energy - 0.75 * reach, 0.25 * reach * (1 - 1e-9), tau):
                bracket.narrow(0.4 * reach, tau)
        except TooDeep:
            return outcome.energy - bracket.high < reach
        if outcome.energy - bracket.low > reach:
            return False
        outcome.budget["finite_time"] += max(0.0, outcome.energy - bracket.low - outcome.error)
        outcome.confirmed = True
        return True

    def _target(self, tau: float, bracket: PhaseSearch, shift: float) -> Exponential:
        width = self.lab.high - bracket.low + 2 * shift
        self.lab.require_degree(3 * tau * width)
        norm = math.sqrt(min(1.0, max(bracket.weight, self.least_weight / 10))) * math.exp(-0.7)
        accuracy = min(0.01, max(1e-6, math.sqrt(_SYSTEMATIC * self.precision / width)))
        return Exponential(tau, width, 2 * math.pi / (width + 6 / tau), norm, accuracy)

    def _drops(self) -> tuple[float, float, float]:
        """The whole drop in energy, the last one, and the half-width of the last one."""
        before, now = (point.estimate for point in self._points[-2:])
        start = self._points[0].estimate.energy if self.mean_energy is None else self.mean_energy
        return start - now.energy, before.energy - now.energy, math.hypot(before.half_width, now.half_width)

    @staticmethod
    def _remainder(whole: float, last: float) -> float:
        """What is still to drop, given the last drop."""
        share = _LEVELLED * last / whole if whole > 0 else 1.0
        return last * min(1.0, max(_LEAST_REMAINDER, share))

    def _record(self) -> None:
        """Imaginary time approaches the ground energy from above, and never passes the floor."""
        point, now = self._points[-1], self._points[-1].estimate
        finite_time = max(0.0, now.energy - now.setting.floor)
        if len(self._points) > 1:
            whole, last, noise = self._drops()
            finite_time = min(finite_time, self._remainder(whole, max(0.0, last) + _ONE_SIDED * noise))
        self.outcome.tau, self.outcome.setting, self.outcome.energy = point.tau, now.setting, now.energy
        self.outcome.budget = {
            "statistical": now.half_width,
            "finite_time": finite_time,
            "filter": point.target.width * state_error(point.target, now.setting.filter, now.success_rate) ** 2,
            "product_formula": formula_bias(now.setting, point.tau),
        }

    def _judge(self, bracket: PhaseSearch) -> str:
        """Measure the last two times more and more finely, for as long as they might show convergence."""
        tau, now, finest = self._points[-1].tau, self._points[-1].estimate, _FINEST * self.precision
        if self.converged:
            now.refine(finest)
            history = [
                {"tau": p.tau, "energy": p.estimate.energy, "energy_error": p.estimate.half_width} for p in self._points
            ]
            return "converged" if self.converged(history) else "the given test fails"
        if len(self._points) == 1 or tau < self.min_tau:
            return "too early to tell"
        before = self._points[-2].estimate
        long_enough = tau * self.lab.variant.hamiltonian.one_norm >= _SURELY_LONG
        while True:
            whole, last, noise = self._drops()
            if now.energy - 1.5 * now.half_width > bracket.high + 0.7 * self.precision:
                return "still above a level that the floor search saw"
            if self._remainder(whole, last - 1.2 * noise) > 0.3 * self.precision:
                return "still falling"
            if not long_enough and _LEVELLED * (last - noise) > whole + now.half_width:
                return "not yet levelled off"
            self._record()
            levelled = long_enough or _LEVELLED * (max(last, 0) + noise / 2) <= whole
            if levelled and (self.outcome.error or 0) <= self.precision:
                return "converged"
            if (width := max(before.half_width, now.half_width)) <= finest:
                return "not yet within the precision"
            if now.exhausted or before.exhausted:
                return "out of shots" if long_enough or whole > 3 * noise else "too noisy to tell"
            goal = 0.85 * width if width < 0.75 * self.precision else max(0.62 * self.precision, width / 2)
            for estimate in (before, now):
                estimate.refine(max(finest, goal))
