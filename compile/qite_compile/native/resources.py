"""Exact counts of a native circuit, summed over its blocks and never by unrolling."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from qite_compile.graph import Edge
from qite_compile.native.circuit import Block, Call, Measurement, NativeCircuit, SingleQubitMoment, TwoQubitMoment
from qite_compile.target import Calibration, Target


@dataclass(frozen=True)
class Counts:
    single_qubit_gates: int
    gates_on: Counter[Edge]
    """For each pair of qubits, in the order in which the gates name them."""
    measurements_on: Counter[int]
    moments: Counter[type]
    """The number of moments of each kind."""

    @property
    def two_qubit_gates(self) -> int:
        return self.gates_on.total()


def count(block: Block) -> Counts:
    @cache
    def visit(block: Block) -> Counts:
        singles = 0
        gates_on: Counter[Edge] = Counter()
        measured: Counter[int] = Counter()
        moments: Counter[type] = Counter()
        calls: Counter[Block] = Counter()
        for item in block.items:
            if isinstance(item, Call):
                calls[item.block] += item.times
                continue
            moments[type(item)] += 1
            if isinstance(item, SingleQubitMoment):
                singles += len(item.gates)
            elif isinstance(item, TwoQubitMoment):
                gates_on.update(item.pairs)
            else:
                measured.update(item.qubits)
        for callee, times in calls.items():
            inner = visit(callee)
            singles += times * inner.single_qubit_gates
            gates_on.update({pair: times * n for pair, n in inner.gates_on.items()})
            measured.update({qubit: times * n for qubit, n in inner.measurements_on.items()})
            moments.update({kind: times * n for kind, n in inner.moments.items()})
        return Counts(singles, gates_on, measured, moments)

    return visit(block)


def two_qubit_depth(circuit: NativeCircuit) -> int:
    """The longest chain of two-qubit gates in the unrolled circuit.

    A block maps the depths of its qubits by a matrix in max-plus algebra, and a repetition is a power.
    """
    size = len(circuit.sites)
    # Doubles count exactly up to 2^53; past that, Python's integers take over.
    kind: type = float if count(circuit.block).two_qubit_gates < 2**53 else object

    seen: set[Block] = set()

    def times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if b.shape[1] == 1:
            return (a[:, :, None] + b).max(axis=1)
        return np.array([(row[:, None] + b).max(axis=0) for row in a])  # Row by row, to need no cube of memory.

    @cache
    def power(block: Block, doublings: int) -> np.ndarray:
        if doublings:
            return times(power(block, doublings - 1), power(block, doublings - 1))
        start: np.ndarray = np.full((size, size), -math.inf, kind)
        np.fill_diagonal(start, 0)
        return advance(block, start)

    def advance(block: Block, depths: np.ndarray) -> np.ndarray:
        for item in block.items:
            if isinstance(item, TwoQubitMoment):
                for a, b in item.pairs:
                    depths[a] = depths[b] = np.maximum(depths[a], depths[b]) + 1
            elif isinstance(item, Call) and item.times == 1 and item.block not in seen:
                seen.add(item.block)  # A block that is called once needs no matrix.
                depths = advance(item.block, depths)
            elif isinstance(item, Call):
                for doublings in range(item.times.bit_length()):
                    if item.times >> doublings & 1:
                        depths = times(power(item.block, doublings), depths)
        return depths

    return int(advance(circuit.block, np.zeros((size, 1), kind)).max())


@dataclass(frozen=True)
class HardwareForecast:
    duration_ns: float
    shortest_t1_ns: float
    log_error_free: float
    """The natural logarithm of the chance that no gate, readout or idle qubit fails."""


def duration_ns(counts: Counts, calibration: Calibration) -> float:
    lengths = {
        SingleQubitMoment: calibration.single_qubit_ns,
        TwoQubitMoment: calibration.two_qubit_ns,
        Measurement: calibration.measurement_ns,
    }
    return sum(length * counts.moments[kind] for kind, length in lengths.items())


def forecast(circuit: NativeCircuit, counts: Counts, calibration: Calibration, working: int) -> HardwareForecast:
    """The first `working` qubits are in use throughout. Any others wait in |0>, where nothing decays."""
    sites = circuit.sites
    cycle = calibration.single_qubit_ns + calibration.two_qubit_ns
    duration = duration_ns(counts, calibration)
    busy = [calibration.measurement_ns * counts.measurements_on[qubit] for qubit in range(len(sites))]
    logarithm = sum(n * math.log1p(-calibration.readout_error[sites[q]]) for q, n in counts.measurements_on.items())
    for (a, b), gates in counts.gates_on.items():
        # A cycle's error includes its single-qubit gates, so those are not counted again.
        logarithm += gates * math.log1p(-calibration.cycle_error[min(sites[a], sites[b]), max(sites[a], sites[b])])
        busy[a] += gates * cycle
        busy[b] += gates * cycle
    for site, time in zip(sites[:working], busy, strict=False):
        logarithm -= max(0.0, duration - time) * calibration.decay_rate(site)
    return HardwareForecast(duration, min(calibration.t1_ns[site] for site in sites), logarithm)


def mean_cycle_error(target: Target, nodes: Sequence[int]) -> float:
    """The mean error of the couplers within a patch of a calibrated target."""
    assert target.calibration
    sites = {target.sites[node] for node in nodes}
    return float(np.mean([target.calibration.cycle_error[pair] for pair in target.couplers if sites.issuperset(pair)]))
