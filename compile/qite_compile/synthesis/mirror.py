"""Stages from one path through them, which as many more stages then retrace."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate

from qite_compile.formulas import BACK, OUT
from qite_compile.synthesis.ops import Op, Rotation, mirrored
from qite_compile.synthesis.peephole import cancel_pairs
from qite_compile.synthesis.template import Stage

Path = list[tuple[Op, int]]
"""Operations, each rotation with a label that says what it applies (else -1)."""

Share = tuple[complex, complex]
"""Of this stage's time and of the next one's."""


def timed(path: Path, share: Callable[[int], Share | None]) -> list[Op]:
    """The path's operations, each rotation with its label's share of the time or else left out."""
    ops: list[Op] = []
    for op, label in path:
        if not isinstance(op, Rotation):
            ops.append(op)
        elif shares := share(label):
            ops.append(Rotation(op.qubit, op.letter, *shares))
    return ops


def backwards(path: Path) -> Path:
    return list(zip(mirrored([op for op, _ in path]), [label for _, label in reversed(path)], strict=True))


def stage_layers(layers: int, stages: int) -> list[tuple[int, int]]:
    """The layers of symmetric stages in a row, each with a rank: even where stages meet, and odd inside one."""
    inside = [*range(1, layers), *range(layers - 2, 0, -1)]
    sequence = [(0, 0)]
    for stage in range(stages):
        sequence += [(layer, 2 * stage + 1) for layer in inside]
        sequence.append((0, 2 * stage + 2))
    return sequence


def mirrored_stages(
    path: Path, layers: int, span: int, undo: Callable[[list[Op]], list[Op]]
) -> tuple[list[Op], Callable[[Stage], list[Op]]]:
    """The opening, and stages with a period of twice the span, for a path labelled by positions in `stage_layers`.

    No rotation may come before one whose rank is lower by two or more.
    """
    sequence = stage_layers(layers, 2 * span)
    returning = [(op, len(sequence) - 1 - label if label >= 0 else label) for op, label in backwards(path)]
    # The layer at the turn is met on both ways, and applied on the first.
    cycle = path + [(op, label) for op, label in returning if label != len(sequence) // 2]
    cuts = [0] * (2 * span + 1)
    for index, (_, label) in enumerate(cycle):
        if label >= 0:
            cuts[(sequence[label][1] + 1) // 2] = index + 1
    cuts = list(accumulate(cuts, max))
    cuts[-1] = len(cycle)

    def shares(phase: int, has_next: bool) -> Callable[[int], Share | None]:
        """The opening is a stage of phase -1."""

        def share(label: int) -> Share | None:
            layer, rank = sequence[label]
            if rank == 2 * phase + 2:
                return BACK * (phase >= 0), OUT * has_next
            whole = 1.0 if layer == layers - 1 else OUT if layer > sequence[label - 1][0] else BACK
            if rank == 2 * phase + 1:
                return whole, 0.0
            return (0.0, whole) if has_next else None

        return share

    opening = timed(cycle[: cuts[0]], shares(-1, True))

    def stage(variant: Stage) -> list[Op]:
        start, end = cuts[variant.phase : variant.phase + 2]
        ops = timed(cycle[start:end], shares(*variant))
        if not variant.has_next:
            ops += undo([op for op, _ in cycle[:end]])
        elif variant.phase == 2 * span - 1:
            ops += timed([(op, label) for op, label in cycle[: cuts[0]] if label], shares(-1, True))
        return cancel_pairs(ops)

    return opening, stage
