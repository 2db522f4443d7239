"""Search for the number of queries and the amplitude of a filter, given something that judges one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from qite_cirq.limits import MAX_QUERIES
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import Filter

MARGIN = 0.985
"""A planner aims this far inside a target, so that rounding in the simulation does not cross it."""

_LEAST_ODDS = -4.0
_NEAR_ENOUGH = 1.05


@dataclass(frozen=True, eq=False)
class Trial:
    filter: Filter
    infidelity: float
    log_success: float
    cost: float
    """Of one whole run."""
    log_expected_cost: float
    """Of one accepted run, with the runs that are thrown away."""


Judge = Callable[[Filter], Trial]


@dataclass(frozen=True)
class Goal:
    infidelity: float
    min_success: float = 0.0
    smallest_circuit: bool = False
    """Minimise the cost of one run, not the expected cost of an accepted one."""
    queries: int | None = None
    amplitude: float | None = None

    def merit(self, trial: Trial) -> tuple[int, float]:
        """Lower is better. The first entry is 0 if the trial meets the goal."""
        if not trial.infidelity <= self.infidelity:
            return 2, trial.infidelity
        if self.min_success and trial.log_success < math.log(self.min_success):
            return 1, -trial.log_success
        return 0, math.log1p(
            trial.cost
        ) - 1e-6 * trial.log_success if self.smallest_circuit else trial.log_expected_cost

    def could_beat(self, trial: Trial, rival: Trial | None) -> bool:
        """Whether a trial would be worth having if it were accurate enough."""
        if rival is None or self.merit(rival)[0]:
            return True
        return self.merit(replace(trial, infidelity=0.0)) < (0, self.merit(rival)[1] + math.log(_NEAR_ENOUGH))

    def best(self, trials: Iterable[Trial]) -> Trial:
        """The expected cost is flat near its least, so take the smallest circuit that comes within 5% of it."""
        ranked = sorted(trials, key=self.merit)
        status, least = self.merit(ranked[0])
        if status or self.smallest_circuit:
            return ranked[0]
        near = (trial for trial in ranked if self.merit(trial) <= (0, least + math.log(_NEAR_ENOUGH)))
        return min(near, key=lambda trial: trial.cost)


def _largest_amplitude(
    attempt: Callable[[float], Trial], goal: Goal, start: float, ceiling: float, rival: Trial | None
) -> list[Trial]:
    """Close in on the amplitude at which the infidelity reaches the limit."""
    trials: list[Trial] = []
    good: tuple[float, float] | None = None
    bad: tuple[float, float] | None = None
    # Success hangs on how near the amplitude comes to the ceiling, so search in the logarithm of the odds.
    most = -math.log(1 - ceiling)
    odds, stride = min(most, math.log(start / max(ceiling - start, 1e-9))), 0.4
    for _ in range(8):
        trials.append(attempt(ceiling / (1 + math.exp(-odds))))
        excess = math.log(max(trials[-1].infidelity, 1e-30) / goal.infidelity)
        if excess > 0 and not goal.could_beat(trials[-1], rival):
            break  # A lower amplitude would only cost more.
        if excess > 0 and bad and not good and excess > bad[1] - 1e-3 and odds < 0:
            break  # The amplitude is not what limits the accuracy.
        good, bad = ((odds, excess), bad) if excess <= 0 else (good, (odds, excess))
        if good and bad:
            # Other errors can hold the infidelity just under the limit over a wide range of amplitudes.
            level = good[1] > -0.3 and bad[0] - good[0] > 0.3
            if bad[0] - good[0] < 0.05 or (good[1] > -0.05 and not level):
                break
            share = 0.5 if level else (-0.02 - good[1]) / (bad[1] - good[1])
            odds = good[0] + (bad[0] - good[0]) * min(0.85, max(0.15, share))
        elif (good and odds >= most) or (bad and odds <= _LEAST_ODDS):
            break
        else:
            odds = min(most, max(_LEAST_ODDS, odds + (stride if good else -stride)))
            stride *= 2
    return trials


def search_filter(
    target: Exponential,
    judge: Judge,
    goal: Goal,
    *,
    like: Filter | None = None,
    rival: Trial | None = None,
    even: bool = False,
) -> list[Trial]:
    """Climb over the number of queries, from where a similar filter `like` stands. Returns every trial.

    No time is spent on filters that cannot beat the `rival`.
    """
    unit = 2 if even else 1
    start = like.amplitude if like else 0.7
    found: dict[int, list[Trial]] = {}

    def merit(queries: int) -> tuple[int, float]:
        nonlocal start, rival
        if queries not in found:
            if goal.amplitude:
                found[queries] = [judge(target.fit(queries, goal.amplitude))]
            else:
                found[queries] = _largest_amplitude(
                    lambda a: judge(target.fit(queries, a)), goal, start, target.ceiling, rival
                )
        best = min(found[queries], key=goal.merit)
        start = best.filter.amplitude if goal.merit(best)[0] < 2 else start
        rival = min(best, rival or best, key=goal.merit)
        return goal.merit(best)

    def moved(queries: float, factor: float) -> int:
        step = max(1, round(abs(factor - 1) * queries / unit)) if factor != 1 else 0
        return min(max(unit, unit * (round(queries / unit) + (step if factor > 1 else -step))), MAX_QUERIES)

    reach = like.queries * like.query_time if like else 8 * target.tau
    here = goal.queries or moved(max(2, reach / target.query_time), 1)
    merit(here)
    # With few queries the error is far from smooth in their number, so look further too.
    for factor in (1.22, 1.12, 1.04)[here > 40 :] if like else (1.4, 1.15, 1.05):
        for direction in (factor, 1 / factor):
            origin = here
            while (
                not goal.queries and len(found) < 30 and _improves(merit(there := moved(here, direction)), merit(here))
            ):
                here = there
            if here != origin:
                break
    return [trial for trials in found.values() for trial in trials]


def _improves(new: tuple[int, float], old: tuple[int, float]) -> bool:
    """While the goal is out of reach, only real progress is worth a longer circuit."""
    if new[0] != old[0] or not new[0]:
        return new < old
    return new[1] < (0.9 * old[1] if new[0] == 2 else old[1] - 0.003)


def filter_within(target: Exponential, amplitude: float | None, like: Filter | None, even: bool) -> Filter:
    """The cheapest filter whose error bound meets the target's accuracy."""

    def judge(fitted: Filter) -> Trial:
        log_success = 2 * math.log(fitted.amplitude)
        cost = fitted.queries
        return Trial(fitted, target.error_bound(fitted) ** 2, log_success, cost, math.log(cost) - log_success)

    goal = Goal(target.accuracy**2, amplitude=amplitude)
    return goal.best(search_filter(target, judge, goal, like=like, even=even)).filter
