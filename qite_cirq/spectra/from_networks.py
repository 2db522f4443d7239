"""Facts from a matrix product state: imaginary time for the norms, and DMRG for the lowest level."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qite_cirq.problems.initial_state import InitialState
from qite_cirq.spectra.bounds import cluster_bounds
from qite_cirq.spectra.distribution import fit_distribution
from qite_cirq.spectra.estimated import EstimatedFacts
from qite_cirq.spectra.factors import in_layers, step_factors
from qite_cirq.spectra.facts import Level, Question
from qite_cirq.spectra.formula_error import FormulaError, formula_effects, formula_error
from qite_cirq.spectra.networks.chain import Chain
from qite_cirq.spectra.networks.sites import conserved_charges, site_positions, span
from qite_cirq.spectra.path import Leg, Pair, leg_to, tail_leg
from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian, support
from qite_compile.progress import progress

_METHOD = "matrix product state"
_LEAST_QUBITS = 4
"""DMRG works on two sites between two others."""
_FIRST_BOND, _LARGEST_BOND, _DMRG_BOND = 16, 64, 32
_MOST_TERMS = 3000
_WORK, _FORMULA_WORK = 8e4, 2.5e4
"""Sites swept at the first bond dimension, in one run and in measuring a formula. The first is some twenty seconds."""
_WORK_OF_DOUBLING = 4
_LEAST_STEPS, _MOST_STEPS = 4, 40
"""Of the way to tau. Past the most, the lowest level carries the norm onwards."""
_LOSS_PER_WEIGHT = 40
"""What truncation takes from ln N for each unit of discarded weight, as found on chains and narrow lattices."""
_MOST_LOSS = 3.0
"""Beyond this the loss is no longer in proportion to the weight."""
_GOOD_ENOUGH, _SETTLED, _TOLERABLE = 0.02, 0.08, 0.2
"""Errors of ln N: negligible, not worth a larger bond dimension, and not worth even a smaller one."""
_LEAST_SHARE = 1e-3
"""A smaller overlap with the lowest level is not known well enough to go by."""
_CONVERGENCE = (0.1, 0.7)
"""The least and the most that a run is taken to keep of the error of one at half the bond dimension."""
_STEP_ERROR = 0.03
"""Of the change that is extrapolated away, the share that the next power of the step may leave."""
_DMRG_SAFETY = 3.0
"""On wide lattices the true energy was up to 2.5 of DMRG's own errors lower."""
_SPOILT_START = 0.01
"""A start whose gates lose more weight than this is too entangled for a chain."""
_NARROW = 1.3
"""Where the terms span no more than this many sites for each qubit, the system is close to a chain."""


@dataclass(frozen=True, eq=False)
class _Layout:
    hamiltonian: Hamiltonian
    start: InitialState

    @cached_property
    def _supports(self) -> set[tuple[int, ...]]:
        return {tuple(support(pauli)) for pauli in self.hamiltonian.paulis}

    @cached_property
    def _positions(self) -> list[int]:
        return site_positions(self.start.qubits, [*self._supports, *(gate.qubits for gate in self.start.gates)])

    def _spans(self, groups: Iterable[Sequence[int]]) -> int:
        return sum(span(qubits, self._positions) for qubits in groups)

    @cached_property
    def step_work(self) -> int:
        """A step of a pair of runs is three steps."""
        return 3 * self._spans(factor.qubits for factor in step_factors(self.hamiltonian, 2, 0.0))

    @property
    def narrow(self) -> bool:
        return self._spans(self._supports) <= _NARROW * sum(map(len, self._supports))

    def affordable_steps(self, work: float) -> int:
        return int((work - self._spans(gate.qubits for gate in self.start.gates)) / self.step_work)

    def prepared(self, bond: int, conserving: bool) -> Chain:
        charges = conserved_charges(self.hamiltonian) * (conserving and bool(self.start.bits))
        return Chain(self.start, self._positions, charges, bond)


class _Run:
    """The path from before the start to past tau, at one bond dimension."""

    def __init__(self, layout: _Layout, main: Leg, tail: Leg, bond: int) -> None:
        progress(f"bounding the spectrum: imaginary time at bond dimension {bond}")
        self.start = layout.prepared(bond, conserving=True)
        heated, cooled = Pair(self.start, layout.hamiltonian), Pair(self.start, layout.hamiltonian)
        backwards = np.array(heated.follow(Leg(-tail.step, tail.count)))[:, ::-1]
        self.log_norms, self.excess = np.hstack([backwards, np.zeros((2, 1)), cooled.follow(main), cooled.follow(tail)])
        self.states = [*heated.passed[::-1], self.start, *cooled.passed]
        self.end = tail.count + main.count
        self.losses = _LOSS_PER_WEIGHT * np.array([state.discarded for state in self.states])
        # Truncation thins the upper tail, and a window that is too narrow costs more than one that is too wide.
        self.log_norms[: tail.count] += np.minimum(self.losses[: tail.count], _MOST_LOSS)

    def extrapolated(self, before: _Run) -> _Norms:
        """To where nothing is discarded, from a run at half the bond dimension."""
        kept = np.clip(self.losses[self.end] / before.losses[self.end], *_CONVERGENCE)
        gain = (self.log_norms - before.log_norms) * kept / (1 - kept)
        return _Norms(self.log_norms + gain, 2 * abs(gain[self.end]))


class _Norms(NamedTuple):
    logs: np.ndarray
    error: float
    """At the end of the main leg."""


class _Lowest:
    """The lowest level that a run reaches, and its share of each state along the run."""

    def __init__(self, hamiltonian: Hamiltonian, run: _Run) -> None:
        from qite_cirq.spectra.networks.lowest import lowest_level

        progress("bounding the spectrum: DMRG")
        energy, error, ground = lowest_level(hamiltonian, run.states[-1], max(run.start.bond, _DMRG_BOND))
        # DMRG can only err upwards, so the level goes in the middle of what is possible.
        self.error = max(0.0, min(_DMRG_SAFETY * error, energy - cluster_bounds(hamiltonian.traceless)[0])) / 2
        self.energy = energy - self.error
        self.shares = np.clip([ground.fidelity(state) for state in run.states], 1e-300, 1 - 1e-10)

    def gap(self, times: np.ndarray) -> float | None:
        """The rate at which the rest of the state decays, where it is last seen. That errs high."""
        last = np.flatnonzero(self.shares < 1 - _LEAST_SHARE).max(initial=0)
        odds = np.log(self.shares / (1 - self.shares))
        rate = (odds[last] - odds[last - 1]) / (2 * (times[last] - times[last - 1]))
        return float(rate) if last and rate > 0 else None

    def norms(self, run: _Run, times: np.ndarray) -> _Norms:
        """Once truncation begins to tell, the growth of this level gives the norm better than the run does."""
        anchor = np.flatnonzero((times <= 0) | (run.losses < _GOOD_ENOUGH / 2))[-1]
        if anchor >= run.end or self.shares[anchor] < _LEAST_SHARE:
            return _Norms(run.log_norms, 2 * run.losses[run.end])
        growth = -2 * self.energy * (times - times[anchor]) - np.log(self.shares / self.shares[anchor])
        logs = np.where(times > times[anchor], run.log_norms[anchor] + growth, run.log_norms)
        # The shares are those of truncated states.
        doubt = 2 * self.error * times[run.end] + run.losses[run.end] / _LOSS_PER_WEIGHT
        return _Norms(logs, _GOOD_ENOUGH + 2 * doubt)


def network_facts(question: Question) -> EstimatedFacts | None:
    """None where even a short path would be too much work."""
    hamiltonian, tau = question.hamiltonian, question.tau
    if not _suits(hamiltonian):
        return None
    layout, tail = _Layout(in_layers(hamiltonian), question.initial), tail_leg(hamiltonian)
    if (steps := layout.affordable_steps(_WORK) - 2 * tail.count) < _LEAST_STEPS:
        return None
    main = leg_to(hamiltonian, tau, min(_MOST_STEPS, steps), least_steps=2)
    times = np.concatenate([-tail.times[::-1], [0.0], main.times, main.time + tail.times])
    run, lowest, (log_norms, error) = _converged(layout, main, tail, times)
    if run.start.discarded > _SPOILT_START:
        return None

    error += _STEP_ERROR * abs(run.excess[run.end])
    log_share = math.log(lowest.shares[run.end])
    if (beyond := tau - main.time) > main.step / 2:
        # The rest of the state may decay at once, or not at all. Nor can the energy fall under the lowest level.
        energy = (log_norms[run.end - 1] - log_norms[run.end]) / (2 * main.step)
        error += 2 * beyond * lowest.error + min(-log_share, 2 * beyond * abs(energy - lowest.energy))
    high = cluster_bounds(hamiltonian.traceless)[1]
    rest = fit_distribution(times, log_norms + np.log1p(-lowest.shares), lowest.energy, high)
    whole = rest.with_lowest_level(log_share + log_norms[run.end] + 2 * main.time * lowest.energy)
    distribution = whole.with_norm(main.time, log_norms[run.end]).shifted(hamiltonian.identity)
    level = Level(math.exp(whole.log_weights[0] / 2), lowest.gap(times), _METHOD)
    return EstimatedFacts(_METHOD, tau, distribution, error, lowest.error, level)


def _suits(hamiltonian: Hamiltonian) -> bool:
    return hamiltonian.qubits >= _LEAST_QUBITS and len(hamiltonian.paulis) <= _MOST_TERMS


def _converged(layout: _Layout, main: Leg, tail: Leg, times: np.ndarray) -> tuple[_Run, _Lowest, _Norms]:
    """Double the bond dimension until the norm is known, or the work runs out."""
    before, bond, work = None, _FIRST_BOND, layout.step_work * len(times)
    while True:
        run = _Run(layout, main, tail, bond)
        lowest = _Lowest(layout.hamiltonian, run)
        norms, work = lowest.norms(run, times), work * _WORK_OF_DOUBLING
        if norms.error < _SETTLED:
            return run, lowest, norms
        if work > _WORK or bond == _LARGEST_BOND:
            if norms.error > _TOLERABLE or before:
                extrapolated = run.extrapolated(before or _Run(layout, main, tail, bond // 2))
                norms = min(norms, extrapolated, key=lambda each: each.error)
            return run, lowest, norms
        before, bond = run, 2 * bond


def chain_formula_error(question: Question, hamiltonian: Hamiltonian, order: int) -> FormulaError | None:
    """Only for what is close to a chain. Elsewhere truncation adds to the error, and patches do better."""
    narrow = _suits(hamiltonian) and _Layout(hamiltonian, question.initial).narrow
    return network_formula_error(question, hamiltonian, order) if narrow else None


def network_formula_error(question: Question, hamiltonian: Hamiltonian, order: int) -> FormulaError | None:
    layout = _Layout(hamiltonian, question.initial)
    if not _suits(hamiltonian) or layout.affordable_steps(_WORK) < _LEAST_STEPS * Formula(order, 1).stages:
        return None
    bond = 2 * _FIRST_BOND if layout.narrow else _FIRST_BOND

    def measure(leg: Leg) -> np.ndarray:
        # A formula need not conserve what H does, and that is part of its error.
        return formula_effects(layout.prepared(bond, conserving=False), hamiltonian, order, leg)

    return formula_error(hamiltonian, order, question.tau, measure, layout.affordable_steps(_FORMULA_WORK))
