"""Facts from a matrix product state: imaginary time for the norms, and DMRG for the lowest level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qite_cirq.problems.initial_state import InitialState
from qite_cirq.spectra.bounds import cluster_bounds
from qite_cirq.spectra.distribution import fit_distribution
from qite_cirq.spectra.estimated import EstimatedFacts
from qite_cirq.spectra.factors import in_layers, step_factors
from qite_cirq.spectra.facts import Question
from qite_cirq.spectra.formula_error import FormulaError, formula_effects, formula_error
from qite_cirq.spectra.networks.chain import Chain
from qite_cirq.spectra.networks.sites import conserved_charges, site_positions, span
from qite_cirq.spectra.path import Leg, Pair, leg_to, tail_leg
from qite_compile.pauli import Hamiltonian, support
from qite_compile.progress import progress

_LEAST_QUBITS = 4
"""DMRG works on two sites between two others."""
_FIRST_BOND, _LARGEST_BOND, _DMRG_BOND, _FORMULA_BOND = 16, 64, 32, 24
_WORK = 1.2e5
"""Sites swept in one run at the first bond dimension, which is about twenty seconds."""
_WORK_OF_DOUBLING = 4
_LEAST_STEPS, _MOST_STEPS = 4, 40
"""Of the way to tau. Past the most, the lowest level carries the norm onwards."""
_LOSS_PER_WEIGHT = 40
"""What truncation takes from ln N for each unit of discarded weight, as found on chains and narrow lattices."""
_GOOD_ENOUGH = 0.02
"""An error of ln N."""
_CONVERGENCE = (0.1, 0.7)
"""The least and the most that a run is taken to keep of the error of one at half the bond dimension."""
_STEP_ERROR = 0.03
"""Of the change that is extrapolated away, the share that the next power of the step may leave."""
_DMRG_SAFETY = 3.0
"""On wide lattices the true energy was up to 2.5 of DMRG's own errors lower."""
_SPOILT_START = 0.01
"""A start whose gates lose more weight than this is too entangled for a chain."""
_NARROW = 2.0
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

    @cached_property
    def _sweep(self) -> int:
        return sum(span(qubits, self._positions) for qubits in self._supports)

    @property
    def step_work(self) -> int:
        """A step of a pair of runs is three steps, each through the terms and back."""
        return 6 * self._sweep

    @property
    def narrow(self) -> bool:
        return self._sweep <= _NARROW * sum(map(len, self._supports))

    def affordable_steps(self) -> int:
        if self.start.qubits < _LEAST_QUBITS or len(self._supports) * _LEAST_STEPS > _WORK / 6:
            return 0
        return int((_WORK - sum(span(gate.qubits, self._positions) for gate in self.start.gates)) / self.step_work)

    def prepared(self, order: int, leg: Leg, bond: int) -> Chain:
        charges = conserved_charges(self.start.qubits, step_factors(self.hamiltonian, order, leg.step))
        return Chain(self.start, self._positions, charges * bool(self.start.bits), bond)


class _Run:
    """The path from before the start to past tau, at one bond dimension."""

    def __init__(self, layout: _Layout, main: Leg, tail: Leg, bond: int) -> None:
        progress(f"bounding the spectrum: imaginary time at bond dimension {bond}")
        self.start = layout.prepared(2, main, bond)
        heated, cooled = Pair(self.start, layout.hamiltonian), Pair(self.start, layout.hamiltonian)
        backwards = np.array(heated.follow(Leg(-tail.step, tail.count)))[:, ::-1]
        self.log_norms, self.excess = np.hstack([backwards, np.zeros((2, 1)), cooled.follow(main), cooled.follow(tail)])
        self.states = [*heated.passed[::-1], self.start, *cooled.passed]
        self.discarded = cooled.passed[main.count - 1].discarded


def network_facts(question: Question) -> EstimatedFacts | None:
    """None where even a short path would be too much work."""
    hamiltonian, tau = question.hamiltonian, question.tau
    tail = tail_leg(hamiltonian)
    if (steps := _Layout(hamiltonian, question.initial).affordable_steps() - 2 * tail.count) < _LEAST_STEPS:
        return None
    layout = _Layout(in_layers(hamiltonian), question.initial)
    main = leg_to(hamiltonian, tau, min(_MOST_STEPS, steps), least_steps=2)
    times = np.concatenate([-tail.times[::-1], [0.0], main.times, main.time + tail.times])
    run, correction = _converged_run(layout, main, tail)
    if run.start.discarded > _SPOILT_START:
        return None
    log_norms, end = run.log_norms + correction, tail.count + main.count
    error = 2 * max(abs(correction[end]), min(_GOOD_ENOUGH, _LOSS_PER_WEIGHT * run.discarded))
    error += _STEP_ERROR * abs(run.excess[end])

    progress("bounding the spectrum: DMRG")
    from qite_cirq.spectra.networks.lowest import lowest_level

    energy, energy_error, ground = lowest_level(layout.hamiltonian, run.states[-1], max(run.start.bond, _DMRG_BOND))
    low, high = cluster_bounds(hamiltonian.traceless)
    # DMRG can only err upwards, so the level goes in the middle of what is possible.
    energy_error = max(0.0, min(_DMRG_SAFETY * energy_error, energy - low)) / 2
    lowest = energy - energy_error
    shares = np.clip([ground.fidelity(state) for state in run.states], 1e-300, 1 - 1e-10)
    rest = fit_distribution(times, log_norms + np.log1p(-shares), lowest, high)
    whole = rest.with_lowest_level(math.log(shares[end]) + log_norms[end] + 2 * main.time * lowest)
    if (beyond := tau - main.time) > main.step / 2:
        # The rest of the state may decay at once, or not at all.
        error += 2 * beyond * energy_error - math.log(shares[end])
    distribution = whole.with_norm(main.time, log_norms[end]).shifted(hamiltonian.identity)
    return EstimatedFacts("matrix product state", tau, distribution, error, energy_error)


def _converged_run(layout: _Layout, main: Leg, tail: Leg) -> tuple[_Run, np.ndarray]:
    """The best run that the work allows, and what its ln N would gain if nothing were discarded."""
    runs = [_Run(layout, main, tail, _FIRST_BOND)]
    work = layout.step_work * len(runs[0].states) * _WORK_OF_DOUBLING
    while _LOSS_PER_WEIGHT * runs[-1].discarded > _GOOD_ENOUGH:
        if work > _WORK or runs[-1].start.bond == _LARGEST_BOND:
            before = runs[-2] if runs[1:] else _Run(layout, main, tail, _FIRST_BOND // 2)
            kept = np.clip(runs[-1].discarded / before.discarded, *_CONVERGENCE)
            return runs[-1], (runs[-1].log_norms - before.log_norms) * kept / (1 - kept)
        runs.append(_Run(layout, main, tail, 2 * runs[-1].start.bond))
        work *= _WORK_OF_DOUBLING
    return runs[-1], np.zeros(len(runs[-1].states))


def chain_formula_error(question: Question, hamiltonian: Hamiltonian, order: int) -> FormulaError | None:
    """Only for what is close to a chain. Elsewhere truncation adds to the error, and patches do better."""
    narrow = _Layout(hamiltonian, question.initial).narrow
    return network_formula_error(question, hamiltonian, order) if narrow else None


def network_formula_error(question: Question, hamiltonian: Hamiltonian, order: int) -> FormulaError | None:
    layout = _Layout(hamiltonian, question.initial)
    if layout.affordable_steps() < _MOST_STEPS // 2:
        return None

    def measure(leg: Leg) -> np.ndarray:
        return formula_effects(layout.prepared(order, leg, _FORMULA_BOND), hamiltonian, order, leg)

    return formula_error(hamiltonian, order, question.tau, measure)
