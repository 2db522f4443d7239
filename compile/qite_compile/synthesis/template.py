"""The gates of a product formula with the times left open, for any order and number of steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qite_compile.errors import EquivalenceError
from qite_compile.formulas import Formula
from qite_compile.pauli import Z, label
from qite_compile.synthesis.frame import Frame
from qite_compile.synthesis.job import Job
from qite_compile.synthesis.ops import Entangler, Op, Rotation, count_entanglers
from qite_compile.synthesis.peephole import cancel_pairs


class Stage(NamedTuple):
    """Which variant of a stage is meant.

    The terms that end one stage begin the next. A stage that has a next one applies them for both,
    and a stage that has a previous one leaves them out.
    """

    phase: int
    has_previous: bool
    has_next: bool


class Use(NamedTuple):
    """A segment of a template with its times filled in."""

    segment: Stage | str
    duration: float
    next_duration: float = 0.0


class Loop(NamedTuple):
    uses: tuple[Use, ...]
    times: int


@dataclass(frozen=True, eq=False)
class Skeleton:
    """What a strategy hands over. Its rotations carry shares of a stage's time, with no sign or coefficient."""

    strategy: str
    term_order: tuple[int, ...]
    setup: list[Op]
    """Runs once. Its rotations are the terms that commute with all others, for the whole time."""
    stage: Callable[[Stage], list[Op]]
    teardown: list[Op]
    period: int = 1
    """Stages cycle through this many phases."""


class Template:
    """A skeleton with each rotation matched to its term."""

    def __init__(self, job: Job, skeleton: Skeleton) -> None:
        self.job, self.skeleton = job, skeleton
        given = job.generator.hamiltonian
        self.hamiltonian = given if job.generator.ordered else given.reordered(skeleton.term_order)
        """The Hamiltonian with its terms in the order of one sweep. The gates are proved against this."""
        self.frame, self._setup, self._teardown = _hoist(skeleton, job.placement.ancilla)
        """Gates on the system alone that come before the setup and are undone after the teardown.

        Queries in a row share them.
        """
        self._shapes: dict[Stage | str, list[Op]] = {"setup": self._setup, "teardown": self._teardown}
        self._resolved: dict[Stage | str, list[Op]] = {}

    def shape(self, segment: Stage | str) -> list[Op]:
        """A segment's gates, good for counting: the rates of its rotations are not filled in."""
        if segment not in self._shapes:
            assert isinstance(segment, Stage)
            self._shapes[segment] = self.skeleton.stage(segment)
        return self._shapes[segment]

    def ops(self, segment: Stage | str) -> list[Op]:
        if segment not in self._resolved:
            self._resolved[segment] = list(self._resolve(segment))
        return self._resolved[segment]

    def schedule(self, time: float, formula: Formula) -> list[Loop]:
        """The segments of an evolution, with the steps in the middle folded into one loop."""
        fractions, period, total = formula.fractions, self.skeleton.period, formula.stages

        def use(index: int) -> Use:
            more = index + 1 < total
            now, later = (fractions[i % len(fractions)] * time / formula.steps for i in (index, index + 1))
            return Use(Stage(index % period, index > 0, more), now, later if more else 0.0)

        cycle = len(fractions) * period
        times = max(total - 2, 0) // cycle
        loops = [
            Loop((Use("setup", time), use(0)), 1),
            Loop(tuple(map(use, range(1, 1 + cycle))), times),
            Loop((*map(use, range(1 + times * cycle, total)), Use("teardown", 0.0)), 1),
        ]
        return [loop for loop in loops if loop.times]

    @cached_property
    def _frame_after_setup(self) -> Frame:
        return Frame(self.job.placement.graph.size, self.frame + self._setup)

    def _resolve(self, segment: Stage | str) -> Iterator[Op]:
        if segment == "teardown":
            yield from self._teardown
            return
        frame = self._frame_before(segment)
        if segment == "setup" and self.job.ancilla_rate:
            assert self.job.placement.ancilla is not None
            yield Rotation(self.job.placement.ancilla, Z, self.job.ancilla_rate)
        for op in self.shape(segment):
            frame.apply(op)
            if isinstance(op, Rotation):
                sign, pauli = frame.meaning(op.qubit, op.letter)
                if (pauli := self.job.through_copies(pauli)) not in self.job.rates:
                    raise EquivalenceError(f"a rotation is about {label(pauli)}, which is no term of the Hamiltonian")
                rate = sign.real * self.job.rates[pauli]
                op = Rotation(op.qubit, op.letter, op.rate * rate, op.next_rate * rate)
            yield op

    def _frame_before(self, segment: Stage | str) -> Frame:
        if not isinstance(segment, Stage):
            return Frame(self.job.placement.graph.size, self.frame)
        frame = self._frame_after_setup.copy()
        if segment.has_previous:
            for index in range(segment.phase or self.skeleton.period):
                for op in self.shape(Stage(index, index > 0, True)):
                    frame.apply(op)
        return frame


def split_setup(setup: list[Op], ancilla: int | None) -> tuple[list[Op], list[Op]]:
    """The entanglers that can come first and do not depend on the ancilla, and the rest."""
    blocked = {ancilla}
    frame: list[Op] = []
    rest: list[Op] = []
    for op in setup:
        qubits = (op.a, op.b) if isinstance(op, Entangler) else (op.qubit,)
        if isinstance(op, Entangler) and blocked.isdisjoint(qubits):
            frame.append(op)
        else:
            blocked.update(qubits)
            rest.append(op)
    return frame, rest


def _hoist(skeleton: Skeleton, ancilla: int | None) -> tuple[list[Op], list[Op], list[Op]]:
    """Split off the start of the setup that does not depend on the ancilla, if the teardown mirrors it."""
    frame, rest = split_setup(skeleton.setup, ancilla)
    teardown = cancel_pairs(skeleton.teardown + frame)
    if count_entanglers(teardown) + len(frame) <= count_entanglers(skeleton.teardown):
        return frame, rest, teardown
    return [], skeleton.setup, skeleton.teardown
