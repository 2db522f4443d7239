"""Smooth functions of a Hamiltonian, applied to state vectors."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.fft import dct

from qite_cirq.problems.matrices import sparse_matrix
from qite_cirq.simulation.formula_states import DENSE_QUBITS, Map
from qite_compile.pauli import Hamiltonian

Function = Callable[[np.ndarray], np.ndarray]

_DEGREES = [2**power for power in range(4, 12)]
_NEGLIGIBLE = 1e-12
"""A coefficient this much smaller than the largest is near rounding."""


def functions_of(hamiltonian: Hamiltonian) -> Callable[[Function], Map]:
    """Turns a function of the energy into a map on states."""
    matrix = sparse_matrix(hamiltonian)
    if hamiltonian.qubits > DENSE_QUBITS:
        return partial(_chebyshev, matrix, hamiltonian.identity, hamiltonian.one_norm or 1.0)
    energies, vectors = np.linalg.eigh(matrix.toarray())
    return lambda function: ((vectors * function(energies)) @ vectors.conj().T).__matmul__


def _chebyshev(matrix: sp.csr_array, centre: float, radius: float, function: Function) -> Map:
    for degree in _DEGREES:
        nodes = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
        series = dct(function(centre + radius * nodes)) / degree
        last = np.flatnonzero(np.abs(series) >= _NEGLIGIBLE * np.abs(series).max())[-1]
        if last < degree - 2:
            break

    def apply(state: np.ndarray) -> np.ndarray:
        before, result = state, series[0] / 2 * state
        current = (matrix @ state - centre * state) / radius
        for coefficient in series[1 : last + 1]:
            result = result + coefficient * current
            before, current = current, 2 * (matrix @ current - centre * current) / radius - before
        return result

    return apply
