"""Synthesis by walking a Clifford frame through the terms, and back.

A symmetric stage is a mirror, so the way back undoes the frame for free. The walk either covers half
a stage and picks the order of the terms itself, or covers a whole stage of commuting layers and is
mirrored by the next stage.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qite_compile.pauli import Pauli, anticommutation_matrix, letter_table
from qite_compile.progress import progress
from qite_compile.synthesis.beam import Tuning, carry, replay, search, simplify
from qite_compile.synthesis.job import Job
from qite_compile.synthesis.ops import Entangler, Op, Rotation, mirrored
from qite_compile.synthesis.ordering import clusters
from qite_compile.synthesis.peephole import cancel_pairs
from qite_compile.synthesis.steiner import TABLE_QUBITS
from qite_compile.synthesis.template import Skeleton, Stage
from qite_compile.synthesis.undo import undo

Path = list[tuple[Op, int]]
"""Operations, each rotation with the position of its term in the list that was walked (else -1)."""

CHUNK = 1000
"""More terms than this are walked in parts, which keeps the time linear in their number."""


def chunk(job: Job) -> int:
    """Without a table of costs each waiting string is dear, so fewer wait at a time."""
    return CHUNK if job.placement.graph.size <= TABLE_QUBITS else math.ceil(CHUNK / 3)


def _walk(job: Job, terms: Sequence[int], ordered: bool, before: list[Op], tuning: Tuning) -> Path:
    """A path through the terms that starts in the frame that `before` leaves."""
    graph = job.placement.graph
    if not ordered and job.generator.control == "on":
        if len(terms) > chunk(job):
            return _walk(job, terms, True, before, tuning)
        # The two halves of a term must take the same place in the order, so find the order first.
        controlled = [job.parts(term)[1][0] for term in terms]
        found = [row for _, row in _walk_strings(job, controlled, False, before, tuning) if row >= 0]
        both = _walk(job, [terms[row] for row in found], True, before, tuning)
        return [(op, found[row] if row >= 0 else row) for op, row in both]
    owners = [position for position, term in enumerate(terms) for _ in job.parts(term)]
    strings = [pauli for term in terms for pauli, _ in job.parts(term)]
    path: Path = []
    for start in range(0, len(strings), chunk(job)):
        progress(f"synthesising: {start:,} of {len(strings):,} rotations")
        part = _walk_strings(job, strings[start : start + chunk(job)], ordered, before, tuning)
        path += [(op, owners[start + row] if row >= 0 else row) for op, row in part]
        if len(strings) > chunk(job):
            path += [(op, -1) for op in undo(graph, [op for op, _ in part])]
    return path


def _letters_after(job: Job, strings: list[Pauli], ops: list[Op]) -> np.ndarray:
    letters = letter_table(strings, job.placement.graph.size)
    for op in ops:
        if isinstance(op, Entangler):
            carry(letters, op)
    return letters


def _walk_strings(job: Job, strings: list[Pauli], ordered: bool, before: list[Op], tuning: Tuning) -> Path:
    letters = _letters_after(job, strings, before)
    precedes = np.triu(anticommutation_matrix(letters)) if ordered else None
    return replay(letters, precedes, search(job.placement.graph, letters, precedes, tuning))


def _timed(path: Path, share: Callable[[int], tuple[float, float] | None]) -> list[Op]:
    """The path's operations, each rotation with its term's share of the time or else left out."""
    ops: list[Op] = []
    for op, position in path:
        if not isinstance(op, Rotation):
            ops.append(op)
        elif shares := share(position):
            ops.append(Rotation(op.qubit, op.letter, *shares))
    return ops


def _backwards(path: Path) -> Path:
    return list(zip(mirrored([op for op, _ in path]), [position for _, position in reversed(path)], strict=True))


def _sample(job: Job) -> list[Pauli]:
    """The strings that run in every stage, or enough of them to judge a frame by."""
    terms = [term for layer in job.layers[1] for cluster in layer for term in cluster]
    return [pauli for term in terms[:: 1 + len(terms) // CHUNK] for pauli, _ in job.parts(term)]


@lru_cache(maxsize=8)
def _head_start(job: Job, frame: tuple[Op, ...], tuning: Tuning) -> list[Entangler]:
    return simplify(job.placement.graph, _letters_after(job, _sample(job), list(frame))[None], tuning)[1]


def most_promising(jobs: Sequence[Job], tuning: Tuning) -> Job:
    """Among placements on one patch, the one from which the strings can be made shortest."""
    first, strings = jobs[0].placement, _sample(jobs[0])
    if len(jobs) == 1 or not strings:
        return jobs[0]
    letters = letter_table(strings, first.graph.size)
    starts = [letters[:, [job.placement.nodes.index(node) for node in first.nodes]] for job in jobs]
    return jobs[simplify(first.graph, np.array(starts), tuning)[0]]


def _open(job: Job, terms: list[int], ordered: bool, tuning: Tuning) -> tuple[list[int], list[Op], Path]:
    """The terms that commute with all others, the setup that applies them, and the path through `terms`."""
    central = [term for cluster in job.layers[0] for term in cluster]
    setup = [op for op, _ in _walk(job, central, job.generator.control == "on", [], tuning)]
    # A walk in parts ends where it began; any other hands its frame on.
    frame = setup if len(central) * len(job.parts(0)) <= chunk(job) else []
    if terms:
        gates = _head_start(job, tuple(frame), replace(tuning, width=1))
        setup, frame = [*setup, *gates], [*frame, *gates]
    path = _walk(job, terms, ordered, frame, tuning)
    lead = next((index for index, (_, position) in enumerate(path) if position >= 0), 0)
    return central, setup + [op for op, _ in path[:lead]], path[lead:]


def _mergeable(job: Job, order: list[int]) -> set[int]:
    """The terms that commute with all that come before them, so that they can move to the front."""
    start = order[:CHUNK]
    blocked = np.triu(anticommutation_matrix(job.generator.hamiltonian.letters[start])).any(axis=0)
    return {start[position] for position in np.flatnonzero(~blocked)}


def half_stage_skeleton(job: Job, tuning: Tuning) -> Skeleton:
    """Walk through each term once, in the cheapest order that the generator allows."""
    hamiltonian, graph = job.generator.hamiltonian, job.placement.graph
    members = {term for layer in job.layers[1] for cluster in layer for term in cluster}
    terms = [term for cluster in clusters(hamiltonian) for term in cluster if term in members]
    if job.generator.ordered:
        terms.sort()
    central, setup, path = _open(job, terms, job.generator.ordered, tuning)
    order = list(dict.fromkeys(terms[position] for _, position in path if position >= 0))
    first, last = _mergeable(job, order), _mergeable(job, order[::-1])

    def stage(variant: Stage) -> list[Op]:
        if not job.symmetric:
            sweep = [op for op, _ in path]
            return cancel_pairs(sweep + undo(graph, sweep))

        def outward(position: int) -> tuple[float, float] | None:
            if terms[position] in first:
                return None if variant.has_previous else (0.5, 0.0)
            return (1.0, 0.0) if terms[position] in last else (0.5, 0.0)

        def homeward(position: int) -> tuple[float, float] | None:
            if terms[position] in first:
                return 0.5, 0.5 * variant.has_next
            return None if terms[position] in last else (0.5, 0.0)

        return cancel_pairs(_timed(path, outward) + _timed(_backwards(path), homeward))

    return Skeleton("frame walk", (*central, *order), cancel_pairs(setup), stage, undo(graph, setup))


def whole_stage_skeleton(job: Job, tuning: Tuning) -> Skeleton:
    """Walk through the commuting layers there and back; the next stage is the mirror image."""
    graph = job.placement.graph
    layers = [[t for cluster in layer for t in cluster] for layer in job.layers[1]]
    order = [term for layer in layers for term in layer]
    terms = order + [term for layer in layers[-2::-1] for term in layer]
    central, setup, path = _open(job, terms, True, tuning)
    head, middle = len(layers[0]), range(len(order) - len(layers[-1]), len(order))

    def stage(variant: Stage) -> list[Op]:
        def share(position: int) -> tuple[float, float] | None:
            at_start, at_end = position < head, position >= len(terms) - head
            if variant.phase:
                at_start, at_end = at_end, at_start
            if at_start and variant.has_previous:
                return None
            return (1.0, 0.0) if position in middle else (0.5, 0.5 * (at_end and variant.has_next))

        ops = _timed(_backwards(path) if variant.phase else path, share)
        return cancel_pairs(ops if variant.phase or variant.has_next else ops + undo(graph, ops))

    return Skeleton("two-stage frame walk", (*central, *order), cancel_pairs(setup), stage, undo(graph, setup), 2)
