"""Qubits as the sites of a chain: their order, and the charges that they carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qite_cirq.spectra.factors import Factor
from qite_compile.pauli import Hamiltonian, Operator, bits, multiply
from qite_compile.program import Gate

_ROUNDING = 1e-13


def site_positions(qubits: int, supports: Iterable[Sequence[int]]) -> list[int]:
    """Where each qubit stands, so that those which interact are close: as numbered, unless Cuthill-McKee is better."""
    groups = {tuple(group) for group in supports if len(group) > 1}
    links = np.array([pair for group in groups for pair in pairwise(group)], int).reshape(-1, 2)
    graph = sp.csr_array((np.ones(len(links)), links.T), shape=(qubits, qubits))
    banded = np.argsort(reverse_cuthill_mckee(graph)).tolist()
    return min(list(range(qubits)), banded, key=lambda positions: sum(span(group, positions) for group in groups))


def span(qubits: Sequence[int], positions: Sequence[int]) -> int:
    """The number of sites from the first of these qubits to the last."""
    places = [positions[qubit] for qubit in qubits]
    return max(places) - min(places) + 1


def conserved_charges(hamiltonian: Hamiltonian) -> np.ndarray:
    """A whole number for each qubit, such that H conserves its sum over the qubits that read 1."""
    return _charges(hamiltonian.qubits, lambda counted: _conserves(hamiltonian, counted))


def charges_kept_by(qubits: int, factors: Sequence[Factor]) -> np.ndarray:
    """The same, such that no single factor changes the sum."""
    return _charges(qubits, lambda counted: all(_keeps(factor, counted) for factor in factors))


def _charges(qubits: int, is_conserved: Callable[[np.ndarray], bool]) -> np.ndarray:
    """The number of 1s, the number on even qubits (fermions with spin up), both in one, or nothing."""
    number, spin_up = np.ones(qubits, int), (1 + qubits) * (np.arange(qubits) % 2 == 0)
    return sum((each for each in (number, spin_up) if is_conserved(each > 0)), np.zeros(qubits, int))


def _keeps(factor: Factor, counted: np.ndarray) -> bool:
    if not isinstance(factor, Gate):
        return False
    totals = np.array(list(np.ndindex((2,) * len(factor.qubits)))) @ counted[list(factor.qubits)]
    changes = np.not_equal.outer(totals, totals)
    return bool(np.abs(factor.matrix[changes]).max(initial=0.0) < _ROUNDING)


def _conserves(hamiltonian: Hamiltonian, counted: np.ndarray) -> bool:
    """Whether H commutes with the sum of Z over those qubits."""
    commutator: Operator = defaultdict(complex)
    for pauli, coefficient in hamiltonian.terms:
        for qubit in bits(pauli[0]):
            phase, product = multiply(pauli, (0, 1 << qubit))
            commutator[product] += phase * coefficient * counted[qubit]
    return all(abs(value) <= _ROUNDING * hamiltonian.one_norm for value in commutator.values())
