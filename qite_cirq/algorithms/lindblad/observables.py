"""Expectation values Tr(O rho) / Tr(rho), from a state vector and from shots."""

from __future__ import annotations

import math

import numpy as np

from qite_cirq.problems.liouville import as_matrix
from qite_cirq.problems.matrices import sparse_matrix
from qite_cirq.problems.measurement import diagonal_results, signs
from qite_cirq.processors.count_file import Counts
from qite_compile.pauli import Hamiltonian, Pauli


def expectation(observable: Hamiltonian, vector: np.ndarray) -> float:
    rho = as_matrix(vector)
    return float((np.trace(sparse_matrix(observable) @ rho) / np.trace(rho)).real)


def purity(vector: np.ndarray) -> float:
    return float(np.vdot(vector, vector).real / abs(np.trace(as_matrix(vector))) ** 2)


def error_bound(observable: Hamiltonian, exact_value: float, vector: np.ndarray, infidelity: float) -> float:
    """How far the value from `vector` can be from the exact one.

    O minus its exact value is orthogonal to the exact state, so only the wrong part of the vector sees it.
    """
    squares = math.hypot(*observable.coefficients, observable.identity - exact_value) ** 2 * 2**observable.qubits
    return math.sqrt(infidelity * squares * purity(vector))


def from_counts(pauli: Pauli, qubits: int, counts: Counts) -> tuple[float, float] | None:
    """The string's expectation value and standard error, or None if no shot fell on the diagonal.

    Where both copies read b and the other pairs 00, the amplitude is the probability of b in rho. So each
    probability is proportional to the square root of a count, whose standard error is 1/2.
    """
    mask, diagonal = pauli[0] | pauli[1], np.isin(counts.outcomes, diagonal_results(pauli, qubits))
    roots = np.sqrt(counts.times[diagonal])
    if not len(roots):
        return None
    value = float(signs(pauli, counts.outcomes[diagonal]) @ roots / roots.sum())
    # Outcomes that were never seen are as uncertain as the others.
    return value, math.sqrt(2 ** mask.bit_count() * (1 + value**2)) / (2 * float(roots.sum()))
