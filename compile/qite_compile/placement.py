"""Choose a patch of the chip, and where on it each qubit goes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from qite_compile.pauli import Hamiltonian, support
from qite_compile.synthesis.job import Placement
from qite_compile.target import Target

_TRIES = 12


def make_placement(target: Target, nodes: Iterable[int], logical: int, ancilla: bool) -> Placement:
    nodes = tuple(map(int, nodes))
    return Placement(nodes, target.graph.induced(nodes), logical, logical if ancilla else None)


def interactions(hamiltonians: Sequence[Hamiltonian], qubits: int) -> np.ndarray:
    """How often each two qubits follow one another in a term."""
    counts = np.zeros((qubits, qubits))
    for hamiltonian in hamiltonians:
        for pauli in hamiltonian.paulis:
            for a, b in pairwise(support(pauli)):
                counts[a, b] += 1
    return counts + counts.T


@lru_cache(maxsize=64)
def compact_patch(target: Target, size: int) -> tuple[int, ...]:
    """A connected set of qubits with many couplers, short distances and low error rates."""
    graph = target.graph
    # A coupler is worth less the worse it is, and every seed grows its patch at the same time.
    worth = graph.adjacency * (1 - 0.25 * np.minimum(target.badness, 3.6))
    seeds = np.argsort(graph.distances.sum(axis=1), kind="stable")[:128]
    rows = np.arange(len(seeds))
    inside = np.zeros((len(seeds), graph.size), bool)
    gain, spread, total = np.zeros(inside.shape), np.zeros(inside.shape), np.zeros(len(seeds))
    latest = seeds
    for count in range(1, size + 1):
        inside[rows, latest] = True
        total += gain[rows, latest] - 0.2 * spread[rows, latest] / size
        gain += worth[latest]
        spread += graph.distances[latest]
        latest = np.where(inside | (gain == 0), -np.inf, gain - 0.5 * spread / count).argmax(axis=1)
    return tuple(np.flatnonzero(inside[total.argmax()]).tolist())


def compact_placements(target: Target, weights: np.ndarray, ancilla: bool, seed: int) -> list[Placement]:
    """Ways onto one compact patch, with qubits that share many terms close together. The closest comes first."""
    logical = len(weights)
    patch = compact_patch(target, logical + ancilla)
    distances = target.graph.induced(patch).distances.astype(float)
    if ancilla:
        pull = 0.25 * weights.sum(axis=0, keepdims=True) / max(1.0, logical / 4) + 1e-3
        weights = np.block([[weights, pull.T], [pull, np.zeros((1, 1))]])
    generator = np.random.default_rng(seed)
    tries = [_descend(weights, distances, generator.permutation(len(patch))) for _ in range(_TRIES)]
    # Exchanging two qubits can leave the distances as they are and still change the walk.
    distinct = sorted(
        dict.fromkeys(map(tuple, tries)), key=lambda spots: (weights * distances[np.ix_(spots, spots)]).sum()
    )
    return [make_placement(target, np.take(patch, spots), logical, ancilla) for spots in distinct]


def _descend(weights: np.ndarray, distances: np.ndarray, spots: np.ndarray) -> np.ndarray:
    """Make the best exchange of two qubits until none lowers the weighted distance."""
    while True:
        apart = distances[np.ix_(spots, spots)]
        moved = weights @ apart
        stay = np.diag(moved)
        change = moved + moved.T - stay[:, None] - stay + 2 * weights * apart
        a, b = divmod(int(change.argmin()), len(spots))
        if change[a, b] > -1e-9:
            return spots
        spots[[a, b]] = spots[[b, a]]
