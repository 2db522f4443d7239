"""Cirq's gauges: random single-qubit gates round a two-qubit gate, which turn its coherent error into noise.

Cirq's transformers put them in moments of their own, which add noise. So only their choices are taken from Cirq,
and merged with the gates that are there already.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import cirq
import numpy as np
from cirq.transformers.gauge_compiling import ConstantGauge
from cirq.transformers.gauge_compiling.cz_gauge import CZGaugeSelector
from cirq.transformers.gauge_compiling.sqrt_iswap_gauge import SqrtISWAPGaugeSelector

from qite_compile.pauli import X, Y

Gauges = Iterator[np.ndarray]
"""For one gate after another, the matrices before it and after it, on each of its qubits."""

GAUGED_GATESETS = ("cz", "sqrt-iswap")
"""Cirq has no gauge for the Sycamore gate."""

_SHIFTS = ((0, 0), (X, 0), (0, Y), (X, Y))
"""Half of these anticommute with each of XX, YY, ZZ, ZI and IZ, which generate a CZ's coherent errors."""

GAUGE_SET = len(_SHIFTS)


def gauge_set(gateset: str, generator: np.random.Generator) -> list[Gauges]:
    """For a few copies of a circuit. For CZ they are matched, so that coherent errors cancel to first order."""
    seed = int(generator.integers(2**63))
    if gateset == "cz":
        return [_cz_gauges(np.random.default_rng(seed), shift) for shift in _SHIFTS]
    return [_sqrt_iswap_gauges(np.random.default_rng([seed, copy])) for copy in range(GAUGE_SET)]


def _cz_gauges(generator: np.random.Generator, shift: tuple[int, int]) -> Gauges:
    by_letters = _cz_table()
    while True:
        first, second = divmod(int(generator.integers(len(by_letters))), 4)
        yield by_letters[first ^ shift[0], second ^ shift[1]]


@cache
def _cz_table() -> dict[tuple[int, ...], np.ndarray]:
    """By the letters of the Pauli gates before it."""
    letters = [cirq.I, cirq.X, cirq.Z, cirq.Y]
    gauges = [gauge for gauge in CZGaugeSelector.gauges if isinstance(gauge, ConstantGauge)]
    return {tuple(letters.index(gate) for (gate,) in gauge.pre): _matrices(gauge) for gauge in gauges}


def _sqrt_iswap_gauges(generator: np.random.Generator) -> Gauges:
    while True:
        yield _matrices(SqrtISWAPGaugeSelector(generator).sample(cirq.SQRT_ISWAP, generator))


def _matrices(gauge: ConstantGauge) -> np.ndarray:
    return np.array([[cirq.unitary(gate) for (gate,) in side] for side in (gauge.pre, gauge.post)])
