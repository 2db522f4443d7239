"""Qubits as the sites of a chain: their order, and the charges that they carry."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise, product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qite_cirq.spectra.factors import Factor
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


def conserved_charges(qubits: int, factors: Sequence[Factor]) -> np.ndarray:
    """A whole number for each qubit, such that no factor changes its sum over the qubits that read 1.

    That is the number of 1s, the number on even qubits (fermions with spin up), both in one, or nothing.
    """
    number, spin_up = np.ones(qubits, int), (1 + qubits) * (np.arange(qubits) % 2 == 0)
    kept = [charges for charges in (number, spin_up) if all(_conserves(factor, charges) for factor in factors)]
    return sum(kept, np.zeros(qubits, int))


def _conserves(factor: Factor, charges: np.ndarray) -> bool:
    if not isinstance(factor, Gate):
        return False
    totals = np.array(list(product((0, 1), repeat=len(factor.qubits)))) @ charges[list(factor.qubits)]
    changes = np.not_equal.outer(totals, totals)
    return bool(np.abs(factor.matrix[changes]).max(initial=0.0) < _ROUNDING)
