"""Try placements and synthesis strategies, and rank what they give by its real cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qite_compile.embedding import embed, embed_on_spine
from qite_compile.errors import InputError
from qite_compile.formulas import Formula
from qite_compile.kernel import Kernel
from qite_compile.placement import compact_placement, interactions
from qite_compile.program import Generator
from qite_compile.synthesis.beam import Tuning
from qite_compile.synthesis.job import Job, Placement
from qite_compile.synthesis.lattice import MODES, lattice_skeleton
from qite_compile.synthesis.ordering import commuting_layers
from qite_compile.synthesis.steiner import TABLE_QUBITS
from qite_compile.synthesis.template import Skeleton, Template
from qite_compile.synthesis.walk import CHUNK, half_stage_skeleton, whole_stage_skeleton
from qite_compile.target import Target

_WALK_QUBITS = 64
_BUDGET = {1: 0.15, 2: 1.0, 3: 12.0}


@dataclass(frozen=True)
class Preferences:
    objective: str = "gates"
    effort: int = 2
    copies: int = 0
    """The most spare qubits that may hold copies of the ancilla."""
    seed: int = 0


@dataclass(frozen=True)
class Workload:
    """How a generator will be used, roughly: `queries` evolutions in a row by this formula."""

    generator: Generator
    formula: Formula
    queries: int = 1


@dataclass(frozen=True, eq=False)
class Layout:
    """A placement with a kernel for each generator."""

    target: Target
    placement: Placement
    kernels: Mapping[Generator, Kernel]
    score: float


def _score(kernel: Kernel, workload: Workload, objective: str) -> float:
    total = 0.0
    for cost, times in ((kernel.cost(workload.formula), workload.queries), (kernel.frame_cost, 1)):
        gates = 0.95 * cost.gates + 0.05 * cost.badness
        total += times * (cost.depth + 0.01 * gates if objective == "depth" else gates + 0.05 * cost.depth)
    return total


class _Search:
    def __init__(self, target: Target, workloads: Sequence[Workload], preferences: Preferences) -> None:
        self.target, self.workloads, self.preferences = target, workloads, preferences
        self.budget = _BUDGET[preferences.effort]
        self.found: dict[Placement, list[list[tuple[float, Kernel]]]] = {}

    def job(self, index: int, placement: Placement) -> Job:
        workload = self.workloads[index]
        return Job(workload.generator, placement, workload.formula.symmetric)

    def add(self, index: int, job: Job, skeleton: Skeleton) -> float:
        kernel = Kernel(Template(job, skeleton), self.target)
        score = _score(kernel, self.workloads[index], self.preferences.objective)
        self.found.setdefault(job.placement, [[] for _ in self.workloads])[index].append((score, kernel))
        return score

    def best(self, index: int) -> float:
        return min((score for lists in self.found.values() for score, _ in lists[index]), default=math.inf)

    def try_layers(self, index: int, placement: Placement, modes: Sequence[str]) -> None:
        job = self.job(index, placement)
        for mode in modes if job.control_mask else MODES[-1:]:
            self.add(index, job, lattice_skeleton(job, mode))

    def try_walks(self, index: int, placement: Placement, seed: int) -> None:
        """Try each kind of walk with a narrow beam, and the best kind again with a wide one."""
        job = self.job(index, placement)
        hamiltonian = job.generator.hamiltonian
        strings, size = len(job.rates), placement.graph.size
        if not strings:
            return self.try_layers(index, placement, MODES[-1:])
        layers = len(commuting_layers(hamiltonian)[1])
        kinds = [half_stage_skeleton]
        if job.symmetric and 2 <= layers <= 6 and self.workloads[index].formula.stages > 1:
            kinds.append(whole_stage_skeleton)
        # One state of the beam takes about this many array entries from start to end.
        work = strings * min(strings, CHUNK) * size**1.5 * (1 if size <= TABLE_QUBITS else 3)
        allowance = self.budget * 2e4 * (strings * size) ** 0.9
        tuning = Tuning(
            width=max(1, min(int(allowance / work), int(100 * self.budget))),
            depth_penalty=0.3 if self.preferences.objective == "depth" else 0.02,
            repeat_bonus=0.0 if self.target.gateset == "cz" else 0.4,
            seed=seed,
        )
        if tuning.width < 8 and len(kinds) == 1 and self.best(index) == math.inf:
            self.add(index, job, kinds[0](job, tuning))
            return None
        narrow = replace(tuning, width=max(1, tuning.width // 8))
        scores = [self.add(index, job, kind(job, narrow)) for kind in kinds]
        if tuning != narrow and min(scores) < 1.3 * self.best(index):
            self.add(index, job, kinds[scores.index(min(scores))](job, tuning))
        return None

    def layouts(self) -> Iterator[Layout]:
        for placement, lists in self.found.items():
            ranked = [sorted(options, key=lambda option: option[0]) for options in lists]
            # A lone generator offers every kernel, since a dearer order of terms may need fewer steps.
            for choice in zip(*ranked, strict=False) if len(ranked) == 1 else [[each[0] for each in ranked]]:
                kernels = {w.generator: kernel for w, (_, kernel) in zip(self.workloads, choice, strict=True)}
                yield Layout(self.target, placement, kernels, sum(score for score, _ in choice))


def find_layouts(target: Target, workloads: Sequence[Workload], preferences: Preferences) -> list[Layout]:
    """Ways to run the workloads, whose Hamiltonians share their qubits, on the target. The best comes first."""
    hamiltonians = [workload.generator.hamiltonian for workload in workloads]
    qubits = hamiltonians[0].qubits
    ancilla = any(workload.generator.control != "none" for workload in workloads)
    require_room(target, qubits, ancilla)
    search = _Search(target, workloads, preferences)
    indices = range(len(workloads))
    weights = interactions(hamiltonians, qubits)
    terms = sum(len(hamiltonian.paulis) for hamiltonian in hamiltonians)
    longest = max(((x | z).bit_count() for h in hamiltonians for x, z in h.paulis), default=0)
    local = (weights > 0).sum(axis=0).max() <= 4 and longest <= 4
    walkable = qubits < _WALK_QUBITS and (qubits < TABLE_QUBITS or terms < 4000 * search.budget)

    placements = []
    if local:
        width = int(max(20, min(150, 8 * qubits) * search.budget**0.5))
        placements.append(embed(target, weights, ancilla=ancilla, width=width))
        # Only a thin lattice has a side for every bond to turn towards the ancilla.
        if ancilla and 0 < np.count_nonzero(weights) <= 3 * qubits - 2:
            for copies in dict.fromkeys((0, preferences.copies)):
                placements.append(embed_on_spine(target, weights, copies=copies, width=width // 2))
        placements = list(dict.fromkeys(placements))
        for placement in placements:
            for index in indices:
                search.try_layers(index, placement, MODES[:2])
        placements.sort(key=lambda p: sum(min(s for s, _ in options) for options in search.found[p]))
        placements = [placement for placement in placements if not placement.spares][:1]
    rounds = 3 if preferences.effort == 3 else 1
    if not local or qubits <= 12 or preferences.effort == 3:
        placements += [compact_placement(target, weights, ancilla, preferences.seed + n) for n in range(rounds)]
    for number, placement in enumerate(placements):
        for index in indices:
            if not local and (not walkable or longest <= 4):
                search.try_layers(index, placement, MODES[::2] if terms < 4000 else MODES[-1:])
            if walkable and (not local or qubits < TABLE_QUBITS or preferences.effort == 3):
                search.try_walks(index, placement, preferences.seed + number)
    return sorted(search.layouts(), key=lambda layout: layout.score)


def require_room(target: Target, qubits: int, ancilla: bool) -> None:
    if qubits + ancilla > len(target.sites):
        raise InputError(
            f"the problem needs {qubits + ancilla} qubits{', one of them the ancilla' if ancilla else ''}, "
            f"but {target.name} has {len(target.sites)}: choose a larger device, such as grid:RxC"
        )
