"""Rigorous bounds on product-formula error, after Childs, Su, Tran, Wiebe and Zhu (PRX 11, 011020, 2021)."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from qite_compile.formulas import Formula
from qite_compile.pauli import Hamiltonian, anticommutation_matrix

_PAIRWISE_TERMS = 2500


def _anticommuting_sums(hamiltonian: Hamiltonian, values: np.ndarray) -> np.ndarray:
    """For each term, an upper bound on the sum of `values` over the terms that anticommute with it."""
    letters = hamiltonian.letters
    if len(letters) <= _PAIRWISE_TERMS:
        return anticommutation_matrix(letters) @ values
    # Anticommuting strings differ on a shared qubit, and counting those takes linear time.
    acting = values @ (letters > 0)
    differing = sum((letters == letter) @ (acting - values @ (letters == letter)) for letter in (1, 2, 3))
    return np.minimum(differing, values.sum())


@lru_cache(maxsize=64)
def error_constant(hamiltonian: Hamiltonian, order: int) -> float:
    """A constant C such that one step of duration t errs by at most C t^(order + 1), in any term order."""
    if not hamiltonian.paulis:
        return 0.0
    sizes = np.abs(hamiltonian.coefficients)
    partners = _anticommuting_sums(hamiltonian, sizes)
    if order == 1:
        return float(sizes @ partners) / 2
    if order == 2:
        # A string that anticommutes with a product anticommutes with a factor. The weights 1/12 and
        # 1/24 of the two nested commutators are at most 1/12, and each pair counts once.
        return float(sizes @ partners**2) * 4 / 12
    # Each further commutator can meet the partners of one more term.
    length = sum(map(abs, Formula(order, 1).fractions))
    growth = math.prod(2 * min(depth * partners.max(), sizes.sum()) for depth in range(2, order + 1))
    return float(2 * sizes @ partners) * growth * (length + 1) * length**order / (order + 1)


def error_bound(hamiltonian: Hamiltonian, time: float, formula: Formula) -> float:
    """An upper bound on the operator-norm distance between the formula and exp(-i time H)."""
    duration = abs(time) / formula.steps
    return min(2.0, error_constant(hamiltonian, formula.order) * abs(time) * duration**formula.order)


def steps_for(hamiltonian: Hamiltonian, time: float, order: int, error: float) -> int:
    """The fewest steps whose bound is at most `error`."""
    needed = abs(time) * (error_constant(hamiltonian, order) * abs(time) / error) ** (1 / order)
    return max(1, math.ceil(needed))


@lru_cache(maxsize=8)
def splitting_constant(outer: Hamiltonian, inner: Hamiltonian, symmetric: bool) -> float:
    """A constant C such that splitting a step of duration t into the two parts errs by at most C t^3.

    That is for half of `outer` on both sides of `inner`; without `symmetric` it is C t^2.
    """
    both = Hamiltonian(outer.qubits, outer.paulis + inner.paulis, outer.coefficients + inner.coefficients)
    if not outer.paulis or not inner.paulis:
        return 0.0
    sizes, is_outer = np.abs(both.coefficients), np.arange(len(both.paulis)) < len(outer.paulis)
    with_outer, with_inner = (_anticommuting_sums(both, sizes * part) for part in (is_outer, ~is_outer))
    across = np.where(is_outer, with_inner, with_outer)
    if not symmetric:
        return float(sizes @ across) / 2
    return float(sizes * across @ (with_inner / 3 + with_outer / 6))
