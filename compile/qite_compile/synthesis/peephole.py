"""Cancel pairs of entanglers that only commuting operations keep apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from qite_compile.synthesis.ops import Entangler, Op


def cancel_pairs(ops: Iterable[Op]) -> list[Op]:
    kept: list[Op | None] = []
    # A qubit's operations fall into groups that share a letter, and so commute, there.
    # Its stack holds, for each group, the position of its first operation, their number and their letter.
    stacks: dict[int, list[list[int]]] = defaultdict(lambda: [[-1, 1, 0]])
    positions: dict[Entangler, list[int]] = defaultdict(list)

    def join(stack: list[list[int]], letter: int) -> None:
        if stack[-1][2] == letter:
            stack[-1][1] += 1
        else:
            stack.append([len(kept), 1, letter])

    for op in ops:
        if type(op) is Entangler:
            a, b, letter_a, letter_b = op
            twins, on_a, on_b = positions[op], stacks[a], stacks[b]
            if twins and twins[-1] >= on_a[-1][0] and twins[-1] >= on_b[-1][0]:
                kept[twins.pop()] = None
                for stack in (on_a, on_b):
                    stack[-1][1] -= 1
                    if not stack[-1][1]:
                        stack.pop()
                continue
            twins.append(len(kept))
            join(on_a, letter_a)
            join(on_b, letter_b)
        else:
            join(stacks[op[0]], op[1])
        kept.append(op)
    return [op for op in kept if op is not None]
