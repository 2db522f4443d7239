"""Rigorous bounds on a spectrum at any size."""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import lru_cache

import numpy as np

from qite_cirq.problems.matrices import sparse_matrix
from qite_compile.pauli import Hamiltonian, bits, relabel

_CLUSTER_QUBITS = 9
_MAX_CLUSTERS = 200
_MAX_TERMS = 20_000


def one_norm_bounds(hamiltonian: Hamiltonian) -> tuple[float, float]:
    return hamiltonian.identity - hamiltonian.one_norm, hamiltonian.identity + hamiltonian.one_norm


def cluster_bounds(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Split H into overlapping clusters and add up their extreme eigenvalues (Anderson, Phys. Rev. 83, 1260)."""
    masks = [x | z for x, z in hamiltonian.paulis]
    regions = _regions([mask for mask in masks if 1 < mask.bit_count() <= _CLUSTER_QUBITS][:_MAX_TERMS])
    covered = {qubit for region in regions for qubit in bits(region)}
    regions += [1 << qubit for qubit in range(hamiltonian.qubits) if qubit not in covered]
    around: dict[int, list[int]] = defaultdict(list)
    for index, region in enumerate(regions):
        for qubit in bits(region):
            around[qubit].append(index)
    shares: list[dict[int, float]] = [{} for _ in regions]
    outside = 0.0
    for term, mask in enumerate(masks):
        homes = [index for index in around[next(bits(mask))] if not mask & ~regions[index]]
        outside += 0.0 if homes else abs(hamiltonian.coefficients[term])
        for index in homes:
            shares[index][term] = hamiltonian.coefficients[term] / len(homes)
    low, high = hamiltonian.identity - outside, hamiltonian.identity + outside
    for region, terms in zip(regions, shares, strict=True):
        local = {qubit: position for position, qubit in enumerate(bits(region))}
        moved = sorted((relabel(hamiltonian.paulis[term], local), value) for term, value in terms.items())
        lowest, highest = _extremes(Hamiltonian.from_terms(len(local), moved))
        low, high = low + lowest, high + highest
    return low, high


@lru_cache(maxsize=256)
def _extremes(cluster: Hamiltonian) -> tuple[float, float]:
    energies = np.linalg.eigvalsh(sparse_matrix(cluster).toarray())
    return float(energies[0]), float(energies[-1])


def _regions(masks: list[int]) -> list[int]:
    """Small sets of qubits that between them hold the masks, each grown by the qubits that add the most."""
    waiting = dict.fromkeys(masks)
    regions: list[int] = []
    while waiting and len(regions) < _MAX_CLUSTERS:
        region = next(iter(waiting))
        while True:
            extras = Counter(mask & ~region for mask in waiting if mask & region and mask & ~region)
            fitting = [extra for extra in extras if (extra | region).bit_count() <= _CLUSTER_QUBITS]
            if not fitting:
                break
            region |= max(fitting, key=lambda extra: extras[extra] / extra.bit_count())
        regions.append(region)
        waiting = {mask: None for mask in waiting if mask & ~region}
    return regions
