"""Prove that a reflection's ladder raises its flags for one basis state, and for no other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import cirq
import numpy as np

from qite_compile.program import Gate
from qite_compile.proof.seams import require

_Row = tuple[int, ...]
_ROUNDING = 1e-12


def _truth_table(rung: Sequence[Gate], qubits: list[int]) -> list[_Row]:
    """For each basis state of the rung's qubits: its bits, then those of the state that it becomes."""
    shape = (2,) * len(qubits)
    matrix = np.eye(2 ** len(qubits), dtype=complex).reshape(shape * 2)
    for gate in rung:
        axes = [qubits.index(qubit) for qubit in gate.qubits]
        matrix = cirq.targeted_left_multiply(gate.matrix.reshape((2, 2) * len(axes)), matrix, axes)
    entries = np.argwhere(np.abs(matrix) > _ROUNDING).tolist()
    require(len(entries) == 2 ** len(qubits), "a rung of the reflection is no permutation")
    return [(*entry[len(qubits) :], *entry[: len(qubits)]) for entry in entries]


def check_ladder(
    rungs: Sequence[Sequence[Gate]], flags: Sequence[tuple[int, int]], tested: Sequence[int], clean: Sequence[int]
) -> None:
    """Raise EquivalenceError unless the flags hold exactly when every `tested` qubit was 0.

    Each qubit's value between two rungs is a variable. The flags and the clean qubits fix some, and each rung's
    table then fixes more. If all get fixed with no contradiction, one input alone raises the flags.
    """
    fresh = count()
    now = {qubit: next(fresh) for qubit in (*tested, *clean)}
    inputs = dict(now)
    tables = []
    for rung in rungs:
        qubits = sorted({qubit for gate in rung for qubit in gate.qubits})
        before = [now[qubit] for qubit in qubits]
        now |= {qubit: next(fresh) for qubit in qubits}
        tables.append((before + [now[qubit] for qubit in qubits], _truth_table(rung, qubits)))

    known = {inputs[qubit]: 0 for qubit in clean}
    for qubit, value in flags:
        require(known.setdefault(now[qubit], value) == value, "the reflection's flags contradict each other")
    fixed = -1
    while len(known) > fixed:
        fixed = len(known)
        for variables, rows in tables:
            rows[:] = [
                row for row in rows if all(known.get(v, bit) == bit for v, bit in zip(variables, row, strict=True))
            ]
            require(rows, "no state raises the reflection's flags")
            for variable, bits in zip(variables, zip(*rows, strict=True), strict=True):
                if len(set(bits)) == 1:
                    known[variable] = bits[0]
    require(all(known.get(inputs[qubit]) == 0 for qubit in tested), "the reflection is about the wrong states")
