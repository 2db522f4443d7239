"""Fuse gates into matrices on a few qubits, in double precision.

qsim fuses too, but in single precision and anew at every call of a block. With its fusion alone, a Heisenberg
chain of 12 qubits took 1.8 times as long.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from qite_compile.native.two_qubit import kron
from qite_compile.program import Gate


def absorb_singles(gates: list[Gate]) -> list[Gate]:
    """Multiply each single-qubit gate into the next two-qubit gate, which leaves fusion a third of the work."""
    pending: dict[int, np.ndarray] = {}
    one = np.eye(2)
    result = []
    for gate in gates:
        if len(gate.qubits) == 1:
            pending[gate.qubits[0]] = gate.matrix @ pending.get(gate.qubits[0], one)
        else:
            first, second = (pending.pop(qubit, one) for qubit in gate.qubits)
            result.append(Gate(gate.qubits, gate.matrix @ kron(first, second)))
    return result + [Gate((qubit,), matrix) for qubit, matrix in pending.items()]


def fuse(gates: Sequence[Gate], width: int) -> list[Gate]:
    """Grow a set of qubits round the earliest gate, take every gate that fits in it, and start again."""
    queues: dict[int, deque[int]] = defaultdict(deque)
    for index, gate in enumerate(gates):
        for qubit in gate.qubits:
            queues[qubit].append(index)

    def ready(qubits: Sequence[int]) -> list[int]:
        fronts = sorted({queues[qubit][0] for qubit in qubits if queues[qubit]})
        return [index for index in fronts if all(queues[qubit][0] == index for qubit in gates[index].qubits)]

    fused = []
    while fronts := [queue[0] for queue in queues.values() if queue]:
        qubits = list(gates[min(fronts)].qubits)
        members: list[Gate] = []
        while True:
            near = ready(qubits)
            inside = [index for index in near if all(qubit in qubits for qubit in gates[index].qubits)]
            for index in inside:
                members.append(gates[index])
                for qubit in gates[index].qubits:
                    queues[qubit].popleft()
            if inside:
                continue
            if len(qubits) >= width:
                break
            others = near or ready(list(queues))
            wider = (list(dict.fromkeys([*qubits, *gates[index].qubits])) for index in others)
            grown = next((option for option in wider if len(option) <= width), None)
            if grown is None:
                break
            qubits = grown
        fused.append(multiply(members, qubits))
    return fused


def multiply(gates: Sequence[Gate], qubits: Sequence[int]) -> Gate:
    """The product of the gates, as one gate on `qubits`."""
    return Gate(tuple(qubits), apply_gates(gates, np.eye(2 ** len(qubits), dtype=complex), qubits))


def apply_gates(gates: Sequence[Gate], columns: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The gates applied to a state or to each column, in its precision. `qubits` starts with the highest bit."""
    order, result = list(qubits), columns
    for gate in gates:
        if list(gate.qubits) != order[: len(gate.qubits)]:
            moved = [*gate.qubits, *(qubit for qubit in order if qubit not in gate.qubits)]
            result, order = _reorder(result, order, moved), moved
        result = gate.matrix.astype(columns.dtype, copy=False) @ result.reshape(len(gate.matrix), -1)
    return _reorder(result, order, qubits).reshape(columns.shape)


def _reorder(matrix: np.ndarray, old: list[int], new: Sequence[int]) -> np.ndarray:
    return matrix.reshape((2,) * len(old) + (-1,)).transpose(*map(old.index, new), len(old))
