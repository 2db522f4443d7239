"""Choose the number of steps, the filter and both product formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qite_cirq.algorithms.ite_planner import require_feasible_degree
from qite_cirq.algorithms.lindblad.checks import (
    EstimatedCheck,
    Forecast,
    SimulatedCheck,
    Upto,
    step_ceiling,
    target_for,
)
from qite_cirq.algorithms.lindblad.plan import Steps, System
from qite_cirq.algorithms.step_size import natural_step, steps_needed, whole_steps
from qite_cirq.limits import MAX_STEPS
from qite_cirq.signal.filter import Filter
from qite_cirq.signal.search import Goal, Trial, search_filter
from qite_cirq.simulation.formula_states import DENSE_QUBITS
from qite_cirq.simulation.reference import Liouvillian
from qite_compile.commutators import splitting_constant
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.progress import progress

_NO_FILTER = Filter(np.ones(1, complex), 1.0, 1.0)
_SIMULATED_QUBITS = 14
_MAX_CHECK_WORK = 3e7
"""Steps times terms times amplitudes, for one check on a state vector."""


@dataclass(frozen=True)
class Choices:
    steps: int | None = None
    multiple_of: int = 1
    order: int | None = None
    query_steps: int | None = None
    paper_amplitude: bool = False


@dataclass(frozen=True)
class Planned:
    steps: Steps
    forecast: Forecast
    kind: str
    budget: dict[str, float]
    """The infidelity that each approximation brings on its own."""


class Planner:
    def __init__(self, system: System, reference: Liouvillian, goal: Goal, choices: Choices, effort: int) -> None:
        self.system, self.goal, self.choices = system, goal, choices
        self.damped = bool(system.dissipative.hamiltonian.paulis) and system.time > 0
        qubits = system.initial.qubits
        terms = len(system.coherent.hamiltonian.paulis) + 8 * len(system.dissipative.hamiltonian.paulis)
        work = (choices.steps or self._first_guess()) * (
            3e3 if qubits <= DENSE_QUBITS else 0.1 * terms * (2**qubits + 4000)
        )
        self.check: SimulatedCheck | EstimatedCheck = EstimatedCheck(system)
        if qubits <= _SIMULATED_QUBITS and reference.computable and work < _MAX_CHECK_WORK * (1, 1, 4)[effort - 1]:
            self.check = SimulatedCheck(system, reference)
        self.simulated = isinstance(self.check, SimulatedCheck)
        self.thorough = effort > 1 and (not self.simulated or work < 1e6 * effort**3 / 8)
        self._found: dict[Trial, tuple[Steps, Forecast]] = {}

    def plan(self) -> Planned:
        counts = self._counts()
        if not self.damped:
            steps = self._with_coherent_formula(next(counts), self.goal.infidelity)
            return Planned(steps, self.check(steps), self.check.kind, {})
        for count in counts:
            self._plan_for(count)
            if not self.thorough and not self.goal.merit(self.goal.best(self._found))[0]:
                break
        steps, forecast = self._found[self.goal.best(self._found)]
        return Planned(steps, forecast, self.check.kind, self.check.budget(steps))

    def _bare(self, count: int) -> Steps:
        return Steps(self.system, count, Formula(2, 1), _NO_FILTER, Formula(2, 1))

    def _first_guess(self) -> float:
        """The bound on the splitting error is some hundred times too cautious."""
        system = self.system
        constant = splitting_constant(system.coherent.hamiltonian, system.dissipative.hamiltonian, system.symmetric)
        error = 0.01 * constant * system.time / math.sqrt(self.goal.infidelity)
        return max(1.0, system.time * (math.sqrt(error) if system.symmetric else error))

    def _counts(self) -> Iterator[int]:
        """Numbers of steps to try, from the fewest that the splitting allows upwards."""
        unit = self.choices.multiple_of
        if self.choices.steps or not self.damped:
            yield self.choices.steps or unit
            return
        progress("planning: sizing the steps of the splitting")
        budget = self.goal.infidelity * (0.4 if self.simulated else 0.2)

        def error(count: int) -> float:
            return self.check(self._bare(count), Upto.SPLITTING).infidelity

        count = whole_steps(steps_needed(error, 1 + self.system.symmetric, budget, self._first_guess()))
        # Long steps can resonate with the coherent motion, and then the error is not a smooth power.
        while count < MAX_STEPS and error(unit * math.ceil(count / unit)) > 1.3 * budget:
            count = whole_steps(1.08 * count)
        if count >= MAX_STEPS:
            raise InputError(f"this time and infidelity need more than {MAX_STEPS:.0e} steps")
        growths = (1, 1.2, 1.5, 2) if self.simulated else (1, 1.3)
        yield from dict.fromkeys(unit * math.ceil(growth * count / unit) for growth in growths)

    def _with_coherent_formula(self, count: int, budget: float) -> Steps:
        """The cheapest formula for the coherent part that keeps the infidelity so far within the budget."""
        bare, generator = self._bare(count), self.system.coherent
        if not generator.hamiltonian.paulis or not self.system.time:
            return bare
        splitting = self.check(bare, Upto.SPLITTING).infidelity
        room = max(budget - splitting, 0.1 * budget, 0.2 * splitting)
        formulas: list[Formula] = []
        for order in (2, 4, 6):
            cost = self.system.layout.kernels[generator].cost
            if formulas and cost(Formula(order, 1)).gates >= min(cost(formula).gates for formula in formulas):
                break

            def added(steps: int, order: int = order) -> float:
                plan = replace(bare, coherent_formula=Formula(order, steps))
                total = self.check(plan, Upto.COHERENT_FORMULA).infidelity
                return max(total - splitting, (math.sqrt(total) - math.sqrt(splitting)) ** 2)

            steps = whole_steps(
                steps_needed(added, order, room, bare.duration / natural_step(generator.hamiltonian, order))
            )
            while steps < MAX_STEPS and added(steps) > room:
                steps = whole_steps(1.1 * steps)
            formulas.append(Formula(order, steps))
        return replace(bare, coherent_formula=min(formulas, key=lambda formula: cost(formula).gates))

    def _plan_for(self, count: int) -> None:
        progress(f"planning: {count} steps")
        goal, system = self.goal, self.system
        base = self._with_coherent_formula(count, goal.infidelity * (0.65 if self.simulated else 0.4))
        width = system.top - system.floor
        require_feasible_degree(base.duration, width)
        if self.choices.paper_amplitude and not goal.amplitude:
            goal = replace(goal, amplitude=min(math.exp(-1 / count), step_ceiling(count)))
        # Steps that the user fixed may be too few for the target. Then add little to their error.
        so_far = self.check(base, Upto.COHERENT_FORMULA).infidelity
        goal = replace(goal, infidelity=max(goal.infidelity, 1.4 * so_far))
        # Over all the steps the filter must turn round within about 1/time of the floor, so a step's
        # queries reach about as far as the whole time, however short the step is.
        longest = max(5.5 / width, 2 * math.pi / (width + 1.5 / base.duration))
        query_time = max(2 * math.pi / (width + 5 / base.duration), min(0.4 * system.time, 3.5 / width))
        start = best = self._plan_filter(base, goal, query_time, None)
        for factor in (1.4, 1 / 1.4):
            for _ in range(6 if self.thorough else bool(goal.merit(best)[0])):
                if (query_time := factor * best.filter.query_time) > longest:
                    break
                if goal.merit(trial := self._plan_filter(base, goal, query_time, best.filter)) >= goal.merit(best):
                    break
                best = trial
            if best is not start:
                break

    def _plan_filter(self, base: Steps, goal: Goal, query_time: float, like: Filter | None) -> Trial:
        target = target_for(self.system, base.count, query_time, min(goal.infidelity, 1e-2))
        generator = self.system.dissipative
        like = like or target.fit(
            max(2, math.ceil(min(2 * self.system.time / query_time, 12 + 8 * base.duration / query_time))),
            math.exp(-0.5 / base.count),
        )
        draft = replace(
            base, filter=target.fit(max(2, round(like.queries * like.query_time / query_time)), like.amplitude)
        )
        formula = self._query_formula(draft, goal.infidelity, query_time / 2 / natural_step(generator.hamiltonian, 2))

        def judge(fitted: Filter) -> Trial:
            steps = replace(base, filter=fitted, query_formula=formula)
            forecast = self.check(steps)
            expected = math.log1p(steps.gates_per_step * forecast.steps_per_try) - forecast.log_success
            trial = Trial(
                fitted, forecast.infidelity, forecast.log_success, steps.gates_per_step * steps.count, expected
            )
            self._found[trial] = steps, forecast
            return trial

        return goal.best(
            search_filter(target, judge, goal, like=like, rival=min(self._found, key=goal.merit, default=None))
        )

    def _query_formula(self, draft: Steps, infidelity: float, guess: float) -> Formula:
        order = self.choices.order or 2
        if self.choices.query_steps:
            return Formula(order, self.choices.query_steps)
        without = self.check(draft, Upto.FILTER).infidelity

        def added(formula: Formula) -> float:
            total = self.check(replace(draft, query_formula=formula)).infidelity
            return max(
                total - without if without < 4 * infidelity else 0.0, (math.sqrt(total) - math.sqrt(without)) ** 2
            )

        budget = infidelity * (0.15 if self.simulated and without < 4 * infidelity else 0.02)
        cost = self.system.layout.kernels[self.system.dissipative].cost
        best = Formula(
            order, whole_steps(steps_needed(lambda n: added(Formula(order, n)), order, budget, guess, tries=3))
        )
        if self.choices.order or cost(Formula(4, 1)).gates >= cost(best).gates:
            return best
        higher = Formula(4, whole_steps(steps_needed(lambda n: added(Formula(4, n)), 4, budget, guess / 2, tries=2)))
        return min(best, higher, key=lambda formula: cost(formula).gates)
