"""Share a budget of work among head starts and walks, and keep the best walks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

from qite_compile.costs import weigh
from qite_compile.synthesis.beam import Tuning
from qite_compile.synthesis.job import Job
from qite_compile.synthesis.ops import Entangler, Op
from qite_compile.synthesis.steiner import TABLE_QUBITS
from qite_compile.synthesis.template import Skeleton, split_setup
from qite_compile.synthesis.walk import SAMPLE, Opening, Walk, open_walk, walk

# Work is counted in nanoseconds of a typical core, by formulas and never by the clock, so that results repeat.
_WIDTH, _TYPICAL_WORK, _NARROWING = 300, 1e5, 0.25
"""The default effort's beam where a beam of width 1 takes the second. It narrows by this power as that grows."""
_SMALL_WORK = 2e4
"""Under this much, the width falls with the work, since there are few states to tell apart."""
_MOST_WORK = 1.5e9
"""For one search. A problem that would get more takes far longer than that to lower and prove."""
_HEAD_START_SHARE, _HEAT_SHARE = 0.12, 0.05
"""Of that width: for the head start, and for the walks that choose among the spans."""
_STRING_WORK, _QUBIT_WORK = 15, 20
"""To weigh the gates from one state: for each string, and for each qubit's couplers."""
_WITHOUT_TABLE = 8
"""A string is this much dearer where its cost comes from spanning trees."""
_QUBITS_PER_GATE, _HEAD_START_PER_QUBIT = 7, 2.5
"""A walk takes about a gate a string for each seven qubits, and a head start two or three for each qubit."""
_WIDENING = 0.5
"""A larger budget goes by this power into wider beams, and with the rest into more attempts."""
_HEATS, _LEAST_WIDTH = 4, 3

_PART_WITHOUT_TABLE, _SHORT_PART = 333, 12
"""Without a table of costs each waiting string is dear, so fewer are walked at a time. The parts that are too long
to retrace cheaply and too short to pay for an elimination lie between these two."""
_STRINGS_IN_LONG_PARTS = 4000
"""At the default effort, some seconds' worth."""

_GATE_WORTH = 0.003
"""`Tuning.gate_worth` for a single stage. More stages share the cost."""
_VARIATIONS = ((1.0, -0.6), (0.5, 0.3), (1.0, -2.0), (2.0, 0.7), (0.5, -1.2))
"""A factor on that, and a concavity. None is best for every Hamiltonian."""
_DEPTH_PENALTY = {"gates": 0.25, "t-count": 0.25, "depth": 0.6}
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
        frame, setup = split_setup(found.head_start, found.job.placement.ancilla)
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


def _width(work: float, budget: float) -> int:
    """Of a search that takes this much work at width 1."""
    usual = _WIDTH * (_TYPICAL_WORK / max(work, _SMALL_WORK)) ** _NARROWING * min(1.0, work / _SMALL_WORK)
    scale = min(budget, budget**_WIDENING)
    return max(1, int(scale * min(usual, _MOST_WORK / work)))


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
    first, sharing = jobs[0], stakes.queries > 1
    usual = Tuning(
        part=_part(first, budget),
        head_start=max(1, int(_HEAD_START_SHARE * _width(_opening_work(first), budget))),
        depth_penalty=_DEPTH_PENALTY[stakes.objective],
        repeat_bonus=_REPEAT_BONUS * stakes.cheap_repeats,
    )
    widths = {span: _width(_walk_work(first, span, usual.part), budget) for span in _spans(first, stakes.stages)}
    heats = max(1, round(_HEATS * budget ** (1 - _WIDENING))) if _HEAT_SHARE * widths[0] >= _LEAST_WIDTH else 1

    def entry(opening: Opening, span: int, tuning: Tuning, share: float) -> _Entry:
        found = walk(opening, span, replace(tuning, width=max(1, int(share * widths[span]))))
        return _Entry(stakes.estimate(found), found, opening, tuning)

    patches: dict[frozenset[int], list[Job]] = {}
    for job in reversed(jobs):
        patches.setdefault(frozenset(job.placement.nodes), []).insert(0, job)
    entries: list[_Entry] = []
    unopposed, opening = heats * len(widths) == 1, Opening(first, [])
    for number, rivals, (factor, concavity) in zip(range(heats), cycle(patches.values()), cycle(_VARIATIONS)):
        gate_worth, shared = factor * _GATE_WORTH / stakes.stages, sharing and number % 2 == min(1, heats - 1)
        tuning = replace(usual, gate_worth=gate_worth, concavity=concavity, shared=shared, seed=seed * heats + number)
        # Queries share gates only from placements that have the ancilla where the last head start chose it.
        opening = open_walk([opening.job, *rivals] if shared and opening.job in rivals else rivals, tuning)
        entries += [entry(opening, span, tuning, 1.0 if unopposed else _HEAT_SHARE) for span in widths]
    if not unopposed:
        leader = min(entries, key=lambda each: each.estimate)
        entries.append(entry(leader.opening, leader.walk.span, leader.tuning, 1.0))

    entries.sort(key=lambda each: each.estimate)
    winners: dict[int, _Entry] = {}
    for each in entries:
        if each.estimate <= _RIVAL * entries[0].estimate:
            winners.setdefault(each.walk.span, each)
    return [(won.walk.job, won.walk.skeleton(won.tuning, sharing)) for won in winners.values()]
