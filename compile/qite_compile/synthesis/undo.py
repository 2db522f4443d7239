"""A short way back from a Clifford frame."""

from __future__ import annotations

from itertools import product

import numpy as np

from qite_compile.graph import Graph
from qite_compile.pauli import X, Y, Z
from qite_compile.synthesis.frame import Frame
from qite_compile.synthesis.ladders import fold
from qite_compile.synthesis.ops import CONJUGATED, Entangler, Op, Turn, cliffords, count_entanglers, entangler, mirrored
from qite_compile.synthesis.peephole import cancel_pairs


def undo(graph: Graph, ops: list[Op]) -> list[Op]:
    """Gates that undo the Clifford part of `ops`: the way they came, or an elimination if that is shorter."""
    retraced = cancel_pairs(mirrored(cliffords(ops)))
    # An elimination takes about as many gates as the tableau has entries.
    if len(retraced) < graph.size**2 // 2:
        return retraced
    return min(retraced, _eliminate(graph, mirrored(retraced)), key=count_entanglers)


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
        home = ((1, (1 << qubit, 0)), (1, (0, 1 << qubit)))
        for counts in sorted(product(range(4), repeat=3), key=lambda counts: sum(map(bool, counts))):
            turns = [Turn(qubit, letter, n) for letter, n in zip((X, Y, Z), counts, strict=True) if n]
            trial = frame.copy()
            for turn in turns:
                trial.apply(turn)
            if (trial.meaning(qubit, X), trial.meaning(qubit, Z)) == home:
                result += turns
                break
    return result
