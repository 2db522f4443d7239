"""A short way back from a Clifford frame."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from qite_compile.graph import Graph
from qite_compile.pauli import X, Y, Z
from qite_compile.synthesis.beam import Tuning, homeward
from qite_compile.synthesis.frame import Frame, Signed
from qite_compile.synthesis.ladders import fold
from qite_compile.synthesis.ops import CONJUGATED, Entangler, Op, Turn, cliffords, count_entanglers, entangler, mirrored
from qite_compile.synthesis.peephole import cancel_pairs


def undo(graph: Graph, ops: list[Op], tuning: Tuning | None = None) -> list[Op]:
    """The fewest gates that undo the Clifford part of `ops`: the way they came, an elimination, or a search."""
    retraced = cancel_pairs(mirrored(cliffords(ops)))
    done, best = mirrored(retraced), retraced
    entanglers = [op for op in done if isinstance(op, Entangler)]
    if tuning and entanglers and len(entanglers) == len(done) and (found := homeward(graph, entanglers, tuning)):
        if len(found) < len(retraced):
            best = [*found, *_straighten(Frame(graph.size, [*done, *found]), graph.size)]
    # An elimination takes about as many gates as the tableau has entries.
    elif len(retraced) >= graph.size**2 // 2:
        best = min(retraced, _eliminate(graph, done), key=count_entanglers)
    return best


def _apply(images: np.ndarray, ops: list[Op]) -> None:
    for op in ops:
        if isinstance(op, Entangler):
            pair = [op.a, op.b]
            images[:, pair] = CONJUGATED[op.letter_a, op.letter_b][images[:, op.a], images[:, op.b]]
        else:
            column = images[:, op.qubit]
            if isinstance(op, Turn) and op.quarters % 2:
                column[(column != 0) & (column != op.letter)] ^= op.letter


def _eliminate(graph: Graph, ops: list[Op]) -> list[Op]:
    """Bring the images of X and Z home, one outermost qubit at a time."""
    images = np.kron(np.eye(graph.size, dtype=np.uint8), np.array([[X], [Z]], np.uint8))
    _apply(images, ops)
    result: list[Op] = []
    remaining = list(range(graph.size))
    while len(remaining) > 1:
        part = graph.induced(remaining)
        home = int(part.distances[0].argmax())
        for row in (2 * remaining[home], 2 * remaining[home] + 1):
            letters = {q: int(letter) for q, letter in enumerate(images[row, remaining]) if letter}
            gates = [gate for gate in fold(part, letters, home) if isinstance(gate, Entangler)]
            for gate in gates:
                a, b, letter_a, letter_b = remaining[gate.a], remaining[gate.b], gate.letter_a, gate.letter_b
                # While Z's image comes home, X's must stay: use its letter on the home qubit.
                if row % 2 and home in (gate.a, gate.b):
                    anchor = int(images[row - 1, remaining[home]])
                    letter_a, letter_b = (anchor, letter_b) if home == gate.a else (letter_a, anchor)
                result.append(entangler(a, b, letter_a, letter_b))
                _apply(images, result[-1:])
        remaining.pop(home)
    return cancel_pairs(result) + _straighten(Frame(graph.size, ops + result), graph.size)


def _straighten(frame: Frame, qubits: int) -> list[Op]:
    """Turns that undo a frame which is a single-qubit Clifford gate on each qubit."""
    result: list[Op] = []
    for qubit in range(qubits):
        meanings = (frame.meaning(qubit, letter) for letter in (X, Z))
        alone = tuple((sign, (x >> qubit, z >> qubit)) for sign, (x, z) in meanings)
        result += [turn._replace(qubit=qubit) for turn in _ways_back()[alone]]
    return result


@cache
def _ways_back() -> dict[tuple[Signed, ...], list[Turn]]:
    """For each frame of one qubit, as the meanings of X and Z, the fewest turns that undo it."""
    ways: dict[tuple[Signed, ...], list[Turn]] = {}
    for counts in sorted(product(range(4), repeat=3), key=lambda counts: sum(map(bool, counts))):
        turns = [Turn(0, letter, count) for letter, count in zip((X, Y, Z), counts, strict=True) if count]
        frame = Frame(1, mirrored(list(turns)))
        ways.setdefault((frame.meaning(0, X), frame.meaning(0, Z)), turns)
    return ways
