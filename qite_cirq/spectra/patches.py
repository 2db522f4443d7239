"""Sum a quantity that grows with the size of a system from small patches of it.

The sites join one at a time. What a site adds is taken to depend only on the earlier sites near it, so it is
the quantity on that patch less the quantity on the patch without it. The sum is exact once a patch holds
every earlier site, and converges as fast as correlations decay.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from qite_cirq.problems.initial_state import InitialState
from qite_compile.pauli import Hamiltonian, bits, relabel
from qite_compile.program import Gate


@dataclass(frozen=True, eq=False)
class Patch:
    hamiltonians: tuple[Hamiltonian, ...]
    """The terms that lie within it, in their order, with no identity term."""
    start: InitialState
    multiplicity: int
    """How many times it counts in the sum, which can be negative."""


def find_patches(
    hamiltonians: Sequence[Hamiltonian], start: InitialState, size: int, together: Iterable[Sequence[int]] = ()
) -> list[Patch] | None:
    """Patches of at most `size` qubits, or None if some term fits in none.

    A site is a qubit, or the qubits that the start entangles or that are named `together`.
    """
    sites = _sites(start.qubits, [*together, *(gate.qubits for gate in start.gates)])
    site_of = {qubit: index for index, site in enumerate(sites) for qubit in bits(site)}
    links: dict[frozenset[int], float] = defaultdict(float)
    for hamiltonian in hamiltonians:
        for (x, z), coefficient in hamiltonian.terms:
            links[frozenset(site_of[qubit] for qubit in bits(x | z))] += abs(coefficient)
    rows = [[0.0] * len(sites) for _ in sites]
    for group, strength in links.items():
        for a, b in permutations(group, 2):
            rows[a][b] += strength
    coupling = np.array(rows)

    regions: Counter[int] = Counter()
    earlier = np.zeros(len(sites), bool)
    for site in _joining_order(coupling):
        members = _neighbourhood(site, earlier, coupling, [mask.bit_count() for mask in sites], size)
        earlier[site] = True
        completed = (group for group in links if site in group and earlier[list(group)].all())
        if sites[site].bit_count() > size or not all(group <= members for group in completed):
            return None
        region = sum(sites[member] for member in members)
        regions[region] += 1
        regions[region - sites[site]] -= 1
    return _distinct(_restricted(hamiltonians, start, region, count) for region, count in regions.items() if region)


def _sites(qubits: int, groups: list[Sequence[int]]) -> list[int]:
    pairs = np.array([(group[0], qubit) for group in groups for qubit in group], int).reshape(-1, 2)
    count, labels = connected_components(sp.csr_array((np.ones(len(pairs)), pairs.T), shape=(qubits, qubits)))
    return [sum(1 << qubit for qubit in np.flatnonzero(labels == label).tolist()) for label in range(count)]


def _joining_order(coupling: np.ndarray) -> list[int]:
    """As numbered, which makes a lattice's patches repeat, unless that leaves sites with no earlier neighbour."""
    if np.tril(coupling)[1:].any(axis=1).all():
        return list(range(len(coupling)))
    return reverse_cuthill_mckee(sp.csr_array(coupling))[::-1].tolist()


def _neighbourhood(site: int, earlier: np.ndarray, coupling: np.ndarray, sizes: list[int], room: int) -> set[int]:
    """Grow a patch by the earlier site that it pulls on most. The pull fades with each link from `site`."""
    fading = 0.3 / max(coupling[site].max(), 1e-300)
    members, room = {site}, room - sizes[site]
    free, pull = earlier.copy(), coupling[site].copy()
    while (pull * free).any() and sizes[best := int(np.argmax((pull * free).round(12)))] <= room:
        members.add(best)
        free[best], room = False, room - sizes[best]
        pull += coupling[best] * min(0.3, fading * pull[best])
    return members


def _restricted(hamiltonians: Sequence[Hamiltonian], start: InitialState, region: int, count: int) -> Patch:
    local = {qubit: place for place, qubit in enumerate(bits(region))}

    def inside(whole: Hamiltonian) -> Hamiltonian:
        terms = ((relabel((x, z), local), value) for (x, z), value in whole.terms if not (x | z) & ~region)
        return Hamiltonian.from_terms(len(local), terms)

    parts = tuple(map(inside, hamiltonians))
    if start.bits:
        return Patch(parts, InitialState.from_bits("".join(start.bits[qubit] for qubit in local)), count)
    gates = (Gate(tuple(map(local.__getitem__, g.qubits)), g.matrix) for g in start.gates if g.qubits[0] in local)
    return Patch(parts, InitialState(len(local), tuple(gates)), count)


def _distinct(patches: Iterable[Patch]) -> list[Patch]:
    merged: dict[object, Patch] = {}
    for patch in patches:
        key = patch.hamiltonians, tuple((gate.qubits, gate.matrix.tobytes()) for gate in patch.start.gates)
        before = merged[key].multiplicity if key in merged else 0
        merged[key] = Patch(patch.hamiltonians, patch.start, before + patch.multiplicity)
    return [patch for patch in merged.values() if patch.multiplicity]
