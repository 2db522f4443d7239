"""Walks differ a lot by luck, so try many placements and openings with a narrow beam, then widen the best."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import NamedTuple

from qite_compile.costs import weigh
from qite_compile.synthesis.beam import Tuning
from qite_compile.synthesis.job import Job
from qite_compile.synthesis.ops import Entangler, Op
from qite_compile.synthesis.steiner import TABLE_QUBITS
from qite_compile.synthesis.template import Skeleton, split_setup
from qite_compile.synthesis.walk import SAMPLE, Opening, Walk, most_promising, open_walk, walk

# Work is counted in nanoseconds of a typical core, by formulas and never by the clock, so that results repeat.
_WORK, _GROWTH = 2e6, 0.68
"""The default effort's work is the first, times the strings times the qubits to the power of the second."""
_MOST_WORK = 3e9
"""Some seconds. A problem that would get more takes far longer than that to lower and prove."""
_STRING_WORK, _QUBIT_WORK = 35, 30
"""To weigh every gate from one state: for each string, and for each qubit's couplers."""
_WITHOUT_TABLE = 4
"""A string is this much dearer where its cost comes from spanning trees."""
_HEAT_WORK, _HEAT_WORK_PER_LETTER = 5e5, 2e3
"""What a heat takes outside the beam: so much, and more for each qubit of each string."""
_QUBITS_PER_GATE, _HEAD_START_PER_QUBIT = 7, 2.5
"""A walk takes about a gate a string for each seven qubits, and a head start two or three for each qubit."""

_OPENINGS, _HEATS, _FINALS = 0.35, 0.25, 0.4
"""Their shares of the work."""
_FINALISTS = 2
"""One gives the same gates on average, but more spread between seeds."""
_MOST_HEATS, _LEAST_WIDTH = 6, 4
"""At the default effort. More heats would be too narrow to tell a good opening from a lucky one."""
_MOST_WIDTH = 4000
"""A wider beam finds nothing more, and leaves the cache."""

_PART_WITHOUT_TABLE, _SHORT_PART = 333, 12
"""Without a table of costs each waiting string is dear, so fewer are walked at a time. The parts that are too long
to retrace cheaply and too short to pay for an elimination lie between these two."""
_STRINGS_IN_LONG_PARTS = 4000
"""At the default effort, some seconds' worth."""

_GATE_WORTH = 0.003
"""`Tuning.gate_worth` for a single stage. More stages share the cost."""
_VARIATIONS = ((1.0, 0.5), (0.3, 0.25), (2.0, 0.7), (0.5, 0.5), (1.0, 0.1))
"""A factor on that, and a concavity. None is best for every Hamiltonian."""
_DEPTH_PENALTY = {"gates": 0.15, "t-count": 0.15, "depth": 0.5}
"""The first costs next to no gates, and past the second the depth hardly falls."""
_REPEAT_BONUS = 0.4
"""Under half a finished string, since the second gate of a run saves only some of its native gates."""

_MOST_LAYERS = 6
"""With more, walking whole stages saves too few layers to make up for keeping their order."""
_RIVAL = 1.25
"""The best walk of another span is offered too if it is this near, since its order of terms may err less."""


@dataclass(frozen=True)
class Stakes:
    """What a walk will be used for."""

    stages: int
    queries: int
    objective: str
    cheap_repeats: bool
    """Whether gates in a row on one coupler merge into few native ones."""

    def estimate(self, found: Walk) -> float:
        frame, setup = split_setup(found.setup, found.job.placement.ancilla)
        # The path is walked an even number of times, or else undone.
        passes = 2 * -(-self.stages // (2 * found.span)) if found.span else 2 * self.stages
        path = self._weigh(op for op, _ in found.path)
        return self.queries * (passes * path + 2 * self._weigh(setup)) + 2 * self._weigh(frame)

    def _weigh(self, ops: Iterable[Op]) -> float:
        depths: dict[int, int] = {}
        gates = 0
        for op in ops:
            if isinstance(op, Entangler):
                depths[op.a] = depths[op.b] = max(depths.get(op.a, 0), depths.get(op.b, 0)) + 1
                gates += 1
        return weigh(gates, max(depths.values(), default=0), self.objective)


class _Entry(NamedTuple):
    estimate: float
    walk: Walk
    opening: Opening
    tuning: Tuning


def _state_work(job: Job, strings: float) -> float:
    size = job.placement.graph.size
    return _QUBIT_WORK * size + _STRING_WORK * strings * (1 if size <= TABLE_QUBITS else _WITHOUT_TABLE)


def _walk_work(job: Job, span: int, part: int) -> float:
    """For a beam of width 1. A whole stage meets most terms more than once."""
    strings = len(job.rates) * (1 + span)
    return strings * job.placement.graph.size / _QUBITS_PER_GATE * _state_work(job, min(strings, part))


def _opening_work(job: Job) -> float:
    """No string is ever done, so twice as many wait as on average in a walk."""
    return _HEAD_START_PER_QUBIT * job.placement.graph.size * _state_work(job, 2 * min(len(job.rates), SAMPLE))


def _width(work: float, each: float) -> int:
    return max(1, min(int(work / each), _MOST_WIDTH))


def _part(job: Job, budget: float) -> int:
    if job.placement.graph.size <= TABLE_QUBITS:
        return Tuning.part
    return _PART_WITHOUT_TABLE if len(job.rates) < _STRINGS_IN_LONG_PARTS * budget else _SHORT_PART


def _spans(job: Job, stages: int) -> list[int]:
    layers = len(job.layers[1])
    if not (job.symmetric and 2 <= layers <= _MOST_LAYERS and len(job.rates) <= SAMPLE):
        return [0]
    return [0] + [1] * (stages > 1) + [2] * (stages > 2 and layers == 2)


def best_walks(jobs: Sequence[Job], stakes: Stakes, budget: float, seed: int) -> list[tuple[Job, Skeleton]]:
    """The best few walks for one generator. The jobs differ in their placements, and the likeliest comes first."""
    first = jobs[0]
    letters = len(first.rates) * first.placement.graph.size
    work = budget * min(_WORK * letters**_GROWTH, _MOST_WORK)
    spans, part = _spans(first, stakes.stages), _part(first, budget)
    heat_work = sum(_walk_work(first, span, part) for span in spans)
    affordable = _HEATS * work / (_LEAST_WIDTH * heat_work + _HEAT_WORK + _HEAT_WORK_PER_LETTER * letters)
    heats = max(1, int(min(affordable, _MOST_HEATS * budget**0.5)))
    unopposed = heats * len(spans) == 1
    usual = Tuning(
        width=_width((_HEATS + _FINALS * unopposed) * work / heats, heat_work),
        part=part,
        head_start=_width(_OPENINGS * work / (heats + 1), _opening_work(first)),
        gate_worth=_GATE_WORTH / stakes.stages,
        depth_penalty=_DEPTH_PENALTY[stakes.objective],
        repeat_bonus=_REPEAT_BONUS * stakes.cheap_repeats,
    )
    patch = set(jobs[-1].placement.nodes)
    favourite = most_promising([job for job in jobs if set(job.placement.nodes) == patch], usual)
    entrants = cycle([favourite, *(job for job in jobs if job is not favourite)])

    entries = []
    for number, (job, (factor, concavity)) in enumerate(islice(zip(entrants, cycle(_VARIATIONS)), heats)):
        tuning = replace(usual, gate_worth=factor * usual.gate_worth, concavity=concavity, seed=seed * heats + number)
        tuning = replace(tuning, shared=stakes.queries > 1 and number % 2 == 0)
        opening = open_walk(job, tuning)
        for span in spans:
            found = walk(opening, span, tuning)
            entries.append(_Entry(stakes.estimate(found), found, opening, tuning))

    entries.sort(key=lambda entry: entry.estimate)
    finalists = entries[:_FINALISTS]
    for _, narrow, opening, tuning in finalists:
        width = _width(_FINALS * work / len(finalists), _walk_work(first, narrow.span, part))
        if width > tuning.width:
            found = walk(opening, narrow.span, replace(tuning, width=width))
            entries.append(_Entry(stakes.estimate(found), found, opening, tuning))

    entries.sort(key=lambda entry: entry.estimate)
    winners: dict[int, _Entry] = {}
    for entry in entries:
        if entry.estimate <= _RIVAL * entries[0].estimate:
            winners.setdefault(entry.walk.span, entry)
    return [(won.walk.job, won.walk.skeleton(won.tuning, sharing=stakes.queries > 1)) for won in winners.values()]
