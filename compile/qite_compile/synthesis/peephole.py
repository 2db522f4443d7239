"""Cancel pairs of entanglers that only commuting operations keep apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from qite_compile.synthesis.ops import Entangler, Op


def cancel_pairs(ops: Iterable[Op]) -> list[Op]:
    kept: list[Op | None] = []
    # For each qubit, the positions of its operations in groups that share a letter, and so commute, there.
    groups: dict[int, list[tuple[int, set[int]]]] = defaultdict(list)
    positions: dict[Entangler, list[int]] = defaultdict(list)

    def join(qubit: int, letter: int) -> None:
        stack = groups[qubit]
        if not stack or stack[-1][0] != letter:
            stack.append((letter, set()))
        stack[-1][1].add(len(kept))

    for op in ops:
        if isinstance(op, Entangler):
            twins = positions[op]
            if twins and twins[-1] in groups[op.a][-1][1] and twins[-1] in groups[op.b][-1][1]:
                twin = twins.pop()
                kept[twin] = None
                for stack in (groups[op.a], groups[op.b]):
                    stack[-1][1].remove(twin)
                    if not stack[-1][1]:
                        stack.pop()
                continue
            twins.append(len(kept))
            join(op.a, op.letter_a)
            join(op.b, op.letter_b)
        else:
            join(op.qubit, op.letter)
        kept.append(op)
    return [op for op in kept if op is not None]
