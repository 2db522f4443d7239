"""Measurement counts, from qsim's probabilities or from any cirq.Sampler."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial

import cirq
import numpy as np

from qite_cirq.limits import MAX_UNROLLED_GATES
from qite_cirq.memory import lack_of_memory
from qite_cirq.simulation.noiseless import as_rows, run, simulation_bytes
from qite_compile.errors import InputError
from qite_compile.native.circuit import HERALD_KEY, RESULT_KEY, NativeCircuit
from qite_compile.native.resources import count
from qite_compile.proof.conversion import checked_cirq

_in_cirq = lru_cache(maxsize=1)(checked_cirq)
_SAMPLER_BATCH = 10**6
"""A sampler returns every bit of every shot, so it is asked for no more than this at once."""

MAX_SAMPLER_SHOTS = 10**9
"""A thousand batches. A plan that needs more is refused before it starts."""


@dataclass(frozen=True)
class Counts:
    shots: int
    outcomes: np.ndarray
    """The distinct results of accepted runs, as numbers whose bit q is output qubit q."""
    times: np.ndarray

    @property
    def accepted(self) -> int:
        return int(self.times.sum())


def unrollable(circuit: NativeCircuit) -> bool:
    counts = count(circuit.block)
    return counts.two_qubit_gates + counts.single_qubit_gates <= MAX_UNROLLED_GATES


def require_unrollable(circuit: NativeCircuit) -> None:
    if not unrollable(circuit):
        raise InputError(f"the circuit has more than {MAX_UNROLLED_GATES:,} gates, which is too many to unroll")


def measured_circuit(circuit: NativeCircuit, readout: NativeCircuit) -> cirq.Circuit:
    """The circuit and its readout as one, with every measurement that can wait moved to the end."""
    return cirq.synchronize_terminal_measurements(_in_cirq(circuit) + checked_cirq(readout))


class CountSource:
    """Runs circuits for shots. The algorithms that measure see nothing but its counts."""

    def __init__(self, sampler: cirq.Sampler | None, seed: int, threads: int | None = None) -> None:
        if sampler is not None and not isinstance(sampler, cirq.Sampler):
            raise InputError(f"sampler must be a cirq.Sampler, not a {type(sampler).__name__}")
        self._sampler, self._threads = sampler, threads
        self._generator = np.random.default_rng(seed)
        self._run = lru_cache(maxsize=3)(partial(run, threads=threads))

    @property
    def simulates(self) -> bool:
        return self._sampler is None

    def sample(self, circuit: NativeCircuit, readout: NativeCircuit, shots: int) -> Counts:
        if self._sampler is not None:
            require_unrollable(circuit)
            return _from_sampler(self._sampler, measured_circuit(circuit, readout), shots)
        if lack := lack_of_memory(simulation_bytes(circuit)):
            raise InputError(f"cannot simulate a circuit of {len(circuit.sites)} qubits for its shots: {lack}")
        prepared = self._run(circuit)
        accepted = self._generator.binomial(shots, min(1.0, prepared.success_probability))
        if not accepted:
            return Counts(shots, np.zeros(0, int), np.zeros(0, int))
        state = run(readout, prepared.state, self._threads).state
        marginal = np.sum(np.abs(as_rows(state.astype(complex), readout.outputs)) ** 2, axis=0)
        times = self._generator.multinomial(accepted, marginal / marginal.sum())
        return Counts(shots, np.flatnonzero(times), times[times > 0])


def _from_sampler(sampler: cirq.Sampler, circuit: cirq.Circuit, shots: int) -> Counts:
    if shots > MAX_SAMPLER_SHOTS:
        raise InputError(
            f"{shots:.2g} shots of one circuit are too many for a sampler: the limit is {MAX_SAMPLER_SHOTS:.0e}"
        )
    flat = cirq.synchronize_terminal_measurements(unrolled(circuit))
    seen: Counter[int] = Counter()
    for done in range(0, shots, _SAMPLER_BATCH):
        records = sampler.run(flat, repetitions=min(_SAMPLER_BATCH, shots - done)).records
        results = records[RESULT_KEY][:, 0].astype(np.int64)
        rejected = np.zeros(len(results), bool)
        for key in records:
            if HERALD_KEY in key:
                rejected |= records[key].any(axis=(1, 2))
        seen.update((results[~rejected] @ (1 << np.arange(results.shape[1]))).tolist())
    return Counts(shots, np.array(list(seen), int), np.array(list(seen.values()), int))


def unrolled(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The same moments with no `cirq.CircuitOperation` left, and a key of its own for each herald."""
    moments: list[cirq.Moment] = []
    heralds = 0

    def visit(part: cirq.AbstractCircuit) -> None:
        nonlocal heralds
        for moment in part:
            first = next(iter(moment), None)
            if isinstance(first, cirq.CircuitOperation):
                for _ in range(int(first.repetitions)):
                    visit(first.circuit)
            elif first is not None and HERALD_KEY in cirq.measurement_key_names(moment):
                moments.append(cirq.with_measurement_key_mapping(moment, {HERALD_KEY: f"{HERALD_KEY}_{heralds}"}))
                heralds += 1
            else:
                moments.append(moment)

    visit(circuit)
    return cirq.Circuit.from_moments(*moments)
