"""Choose the filter, the query time, the product formula and the kernel together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qite_cirq.algorithms.ite_checks import Checker
from qite_cirq.algorithms.phase_processing import evolution_time
from qite_cirq.algorithms.step_size import natural_step, steps_needed, whole_steps
from qite_cirq.algorithms.variants import Variant
from qite_cirq.limits import MAX_QUERIES
from qite_cirq.signal.exponential import Exponential
from qite_cirq.signal.filter import CEILING, Filter
from qite_cirq.signal.search import Goal, Trial, search_filter
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.progress import progress

_WORK = {1: 3e8, 2: 3e9, 3: 4e10}
_POINTS = {1: 3, 2: 18, 3: 40}


@dataclass(frozen=True)
class Overrides:
    query_time: float | None = None
    order: int | None = None
    steps: int | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    variant: Variant
    formula: Formula
    target: Exponential
    trial: Trial
    floor_shift: float
    kind: str
    """How the trial's figures were found: `simulated`, `bound` or `estimate`."""
    formula_infidelity: Callable[[], float] = float
    """What the product formula alone brings, worked out only for the plan that is chosen."""


@dataclass(frozen=True, eq=False)
class _Recipe:
    """A kernel and an order, with the duration of a step that spends half the infidelity."""

    variant: Variant
    order: int
    step: float
    simulate: bool

    def steps(self, query_time: float) -> int:
        return whole_steps(evolution_time(query_time, self.variant.generator.control) / self.step)

    def longest_query(self, steps: int) -> float:
        return steps * self.step / evolution_time(1.0, self.variant.generator.control)


def require_feasible_degree(tau: float, width: float) -> None:
    if tau * width > MAX_QUERIES / 1.5:
        raise InputError(
            f"tau = {tau:g} on a spectrum of width {width:.3g} or more needs about {1.5 * tau * width:.1e} queries, "
            f"and the limit is {MAX_QUERIES:,}"
        )


class Planner:
    def __init__(
        self,
        variants: Sequence[Variant],
        checker: Checker,
        goal: Goal,
        overrides: Overrides,
        effort: int,
        by_depth: bool,
    ) -> None:
        self.variants, self.checker, self.goal, self.overrides = variants, checker, goal, overrides
        self.effort, self.by_depth = effort, by_depth
        self.tau, window = checker.tau, checker.window
        self.span = window.width + window.below
        self.even = variants[0].generator.control == "on"
        self.plans: dict[Trial, Plan] = {}
        self._tried: dict[tuple[_Recipe, float, int], tuple[int, float]] = {}
        require_feasible_degree(self.tau, self.span)
        if (time := overrides.query_time) and time * self.span >= 2 * math.pi:
            raise InputError(f"query_time must be below 2 pi over the spectral width, {2 * math.pi / self.span:.4g}")
        if time:
            require_feasible_degree(self.tau, 2 * math.pi / time)

    def plan(self) -> Plan:
        if idle := self._without_queries():
            return idle
        query_time = self.overrides.query_time or 2 * math.pi / (
            self.span + (12 if self.checker.window.below else 6) / self.tau
        )
        progress("planning: fitting a filter")
        draft = self._draft(query_time)
        recipes = sorted(self._recipes(draft), key=lambda recipe: self._price(recipe, query_time))
        # Runners-up get a turn if the search is cheap, another order before another kernel.
        price = self._price(recipes[0], query_time)
        close = [recipe for recipe in recipes[1:] if self._price(recipe, query_time) <= 1.3 * price]
        close.sort(key=lambda recipe: recipe.order == recipes[0].order)
        for recipe in [recipes[0], *close[: (self._points(recipes[0], draft) >= 8) * (self.effort - 1)]]:
            self._climb(recipe, query_time, draft)
        # Should nothing be accurate enough yet, spend more steps for as long as that helps.
        for growth in (1.5, 2.5, 5) if not self.overrides.steps else ():
            if self.goal.merit(self.goal.best(self.plans))[0] == 2:
                self._try(recipes[0], query_time, whole_steps(growth * recipes[0].steps(query_time)), draft)
        best = self.plans[self.goal.best(self.plans)]
        if self.goal.merit(best.trial)[0] == 2 and not self._filter_serves(best.trial.filter):
            # The formula alone misses the target, and the search gave up the filter to lower its bound.
            return self._with_filter(recipes[0], draft)
        return best

    def _filter_serves(self, fitted: Filter) -> bool:
        return self.checker.filter_alone(fitted, self._target(fitted.query_time))[0] <= self.goal.infidelity

    def _with_filter(self, recipe: _Recipe, fitted: Filter) -> Plan:
        formula = Formula(recipe.order, self.overrides.steps or recipe.steps(fitted.query_time))
        target = self._target(fitted.query_time)
        simulate = recipe.simulate and self.checker.work(recipe.variant, formula, fitted.queries) < math.inf
        check = self.checker.check(recipe.variant, formula, target, simulate)
        trial = _trial(fitted, *check.outcome(fitted), self._cost(recipe.variant, formula, fitted.queries))
        alone = partial(check.formula_error, fitted)
        return Plan(recipe.variant, formula, target, trial, check.floor_shift, check.kind, alone)

    def _target(self, query_time: float) -> Exponential:
        window = self.checker.window
        accuracy = math.sqrt(min(self.goal.infidelity, 1e-2))
        # Phase angles take time and memory as |F| nears 1, which a long filter can seldom gain from.
        needed = max(self.goal.amplitude or 0.0, math.sqrt(self.goal.min_success) / window.norm)
        ceiling = 0.98 if self.tau * self.span > 1000 and needed < 0.9 else CEILING
        return Exponential(self.tau, window.width, query_time, window.norm, accuracy, window.below, ceiling)

    def _without_queries(self) -> Plan | None:
        """The initial state may be close enough already, as at a very short time or from an eigenstate."""
        nothing, target = Filter(np.ones(1, complex), 1.0, 1.0), self._target(1.0)
        if self.checker.spectrum:
            error, kind = self.checker.filter_alone(nothing, target)[0], "simulated"
        else:
            encoding = self.variants[0].encoding
            stationary = encoding.initial.bits and not any(x for x, _ in encoding.hamiltonian.paulis)
            spread = math.expm1(min(self.tau * self.span, 1.0)) ** 2
            error, kind = 0.0 if stationary and not self.checker.match_norm else spread, "bound"
        forced = self.goal.queries or self.goal.amplitude
        if self.tau and (forced or error > self.goal.infidelity):
            return None
        return Plan(self.variants[0], Formula(2, 1), target, Trial(nothing, error, 0.0, 0.0, 0.0), 0.0, kind)

    def _draft(self, query_time: float) -> Filter:
        """A filter that spends half the infidelity, with exact evolutions as its queries."""
        target = self._target(query_time)

        def judge(fitted: Filter) -> Trial:
            return _trial(fitted, *self.checker.filter_alone(fitted, target), fitted.queries)

        goal = replace(self.goal, infidelity=self.goal.infidelity / 2)
        return goal.best(search_filter(target, judge, goal, even=self.even)).filter

    def _recipes(self, draft: Filter) -> Iterator[_Recipe]:
        best = self.variants[0]
        cheap = self.checker.work(best, Formula(4, 2), draft.queries) < _WORK[self.effort] / 30
        seen = set()
        for variant in self.variants[: 2 * self.effort if cheap else 1]:
            if (key := (variant.hamiltonian, variant.kernel.template.skeleton.strategy)) in seen:
                continue
            seen.add(key)
            price = math.inf
            for order in [self.overrides.order] if self.overrides.order else (2, 4, 6, 8):
                # Even one step of this order would cost more than the order before.
                if self._cost(variant, Formula(order, 1), 100) / 100 > price * draft.query_time:
                    break
                yield (recipe := self._calibrate(variant, order, draft))
                if price <= (price := self._price(recipe, draft.query_time)):
                    break

    def _calibrate(self, variant: Variant, order: int, draft: Filter) -> _Recipe:
        progress(f"planning: sizing the steps of order {order}")
        time = evolution_time(draft.query_time, variant.generator.control)
        guess = self.overrides.steps or time / natural_step(variant.generator.hamiltonian, order)
        work = self.checker.work(variant, Formula(order, whole_steps(guess)), draft.queries)
        simulate = work < math.inf
        if self.overrides.steps:
            return _Recipe(variant, order, time / self.overrides.steps, simulate)
        target = self._target(draft.query_time)

        def error(steps: int) -> float:
            return self._formula_error(variant, Formula(order, steps), target, simulate, draft)

        # Bounds add up as amplitudes, whereas the real errors are close to orthogonal.
        budget = self.goal.infidelity * (0.5 if simulate else 0.6 / order**0.5)
        steps = steps_needed(error, order, budget, guess, tries=4 if work < 3e8 else 2)
        return _Recipe(variant, order, time / max(steps, 1e-6), simulate)

    def _formula_error(
        self, variant: Variant, formula: Formula, target: Exponential, simulate: bool, fitted: Filter
    ) -> float:
        return self.checker.check(variant, formula, target, simulate).formula_error(fitted)

    def _cost(self, variant: Variant, formula: Formula, queries: int) -> float:
        gates, depth = variant.gates(formula, queries), variant.depth(formula, queries)
        return depth + 0.01 * gates if self.by_depth else gates + 0.05 * depth

    def _price(self, recipe: _Recipe, query_time: float) -> float:
        """The cost of a unit of query time, with the steps rounded up or the query cut short."""
        steps = self.overrides.steps or recipe.steps(query_time)
        options = [(steps, query_time)]
        if steps > 1 and not (self.overrides.steps or self.overrides.query_time):
            options.append((steps - 1, recipe.longest_query(steps - 1)))
        return min(self._cost(recipe.variant, Formula(recipe.order, r), 100) / (100 * time) for r, time in options)

    def _points(self, recipe: _Recipe, draft: Filter) -> int:
        """How many pairs of query time and steps there is time to try."""
        formula = Formula(recipe.order, recipe.steps(draft.query_time))
        work = self.checker.work(recipe.variant, formula, draft.queries) if recipe.simulate else 0.0
        fitting = 25 * (5e5 + 5e3 * draft.queries + 0.5 * min(draft.queries, 200) ** 3)
        return max(1, min(_POINTS[self.effort], int(_WORK[self.effort] / (work + fitting))))

    def _climb(self, recipe: _Recipe, query_time: float, draft: Filter) -> None:
        here = query_time, self.overrides.steps or recipe.steps(query_time)
        merit = self._try(recipe, *here, draft)
        limit = len(self._tried) - 1 + self._points(recipe, draft)
        for stretch in (2.0, 1.3, 1.12):
            improved = True
            while improved:
                improved = False
                for there in self._neighbours(recipe, *here, stretch):
                    if len(self._tried) >= limit:
                        return
                    if (other := self._try(recipe, *there, self.goal.best(self.plans).filter)) < merit:
                        here, merit, improved = there, other, True
                        break

    def _neighbours(
        self, recipe: _Recipe, query_time: float, steps: int, stretch: float
    ) -> Iterator[tuple[float, int]]:
        """The free part of the circle, where the filter rises and falls, is what a query time is varied by."""
        fixed_steps, fixed_time = self.overrides.steps, self.overrides.query_time
        if not fixed_steps and not fixed_time and 1 < steps <= 8:
            yield min(query_time, recipe.longest_query(steps - 1)), steps - 1
        for factor in () if fixed_time else (stretch, 1 / stretch):
            time = 2 * math.pi / (self.span + factor * (2 * math.pi / query_time - self.span))
            if self.tau * 2 * math.pi / time < MAX_QUERIES:
                yield time, fixed_steps or (recipe.steps(time) if stretch > 1.5 else steps)
        for change in () if fixed_steps else (-1, 1):
            if (other := steps + change * math.ceil(0.1 * steps)) > 0:
                yield query_time, whole_steps(other)

    def _try(self, recipe: _Recipe, query_time: float, steps: int, like: Filter) -> tuple[int, float]:
        key = recipe, round(math.log(query_time), 6), steps
        if key not in self._tried:
            progress(f"planning: trying query time {query_time:.3g} with {steps} steps of order {recipe.order}")
            formula, target = Formula(recipe.order, steps), self._target(query_time)
            queries = math.ceil(like.queries * like.query_time / query_time)
            # The guess at the steps may have been far too low for a simulation to stay affordable.
            simulate = recipe.simulate and self.checker.work(recipe.variant, formula, queries // 3) < math.inf
            check = self.checker.check(recipe.variant, formula, target, simulate)

            def judge(fitted: Filter) -> Trial:
                return _trial(fitted, *check.outcome(fitted), self._cost(recipe.variant, formula, fitted.queries))

            trials = search_filter(
                target,
                judge,
                self.goal,
                like=like,
                rival=min(self.plans, key=self.goal.merit, default=None),
                even=self.even,
            )
            # One trial for each number of queries is all that can be chosen, and filters can be large.
            for trial in {t.filter.queries: t for t in sorted(trials, key=self.goal.merit, reverse=True)}.values():
                alone = partial(self._formula_error, recipe.variant, formula, target, simulate, trial.filter)
                self.plans[trial] = Plan(recipe.variant, formula, target, trial, check.floor_shift, check.kind, alone)
            self._tried[key] = min(map(self.goal.merit, trials))
        return self._tried[key]


def _trial(fitted: Filter, infidelity: float, success: float, cost: float) -> Trial:
    log_success = math.log(max(success, 1e-300))
    return Trial(fitted, infidelity, log_success, cost, math.log1p(cost) - log_success)
