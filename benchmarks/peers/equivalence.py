"""Check a compiled circuit against its rotations, on a random state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from benchmarks.peers.task import Output, Task

RIGHT, WRONG, UNCHECKED = "right", "wrong", "unchecked"

_MAX_NODES = 22
_MAX_WORK = 1e9
"""Amplitudes times gates: a few seconds."""
_TOLERANCE = 1e-6
"""On the infidelity. Compilers drop rotations that are next to the identity."""
_PAULIS = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def check(task: Task, output: Output) -> str:
    """Whether the output keeps to the couplers and applies the rotations, up to a global phase.

    Nodes that hold no logical qubit start in |0> and must end there. Couplers are checked at any size.
    """
    couplers = set(map(frozenset, task.couplers))
    if any(len(gate.nodes) > 1 and frozenset(gate.nodes) not in couplers for gate in output.gates):
        return WRONG
    nodes = sorted({*output.inputs, *output.outputs, *(node for gate in output.gates for node in gate.nodes)})
    if len(nodes) > _MAX_NODES or 2 ** len(nodes) * len(output.gates) > _MAX_WORK:
        return UNCHECKED
    axis = {node: index for index, node in enumerate(nodes)}

    start = np.random.default_rng(0).normal(size=2 ** (task.qubits + 1)).view(complex)
    expected = start = start / np.linalg.norm(start)
    for letters, qubits, angle in task.rotations:
        turned = expected
        for letter, qubit in zip(letters, qubits, strict=True):
            turned = _apply(_PAULIS[letter], qubit, turned)
        expected = np.cos(angle) * expected - 1j * np.sin(angle) * turned

    state = _embed(start, [axis[node] for node in output.inputs], len(nodes))
    for gate in output.gates:
        if gate.matrix is None:
            first, second = sorted(axis[node] for node in gate.nodes)
            state.reshape(2**first, 2, 2 ** (second - first - 1), 2, -1)[:, 1, :, 1] *= -1
        else:
            state = _apply(gate.matrix, axis[gate.nodes[0]], state)
    overlap = np.vdot(_embed(expected, [axis[node] for node in output.outputs], len(nodes)), state)
    return RIGHT if abs(1 - abs(overlap) ** 2) < _TOLERANCE else WRONG


def _apply(matrix: np.ndarray, axis: int, state: np.ndarray) -> np.ndarray:
    halves = state.reshape(2**axis, 2, -1)
    if (run := halves.shape[2]) < 16:
        # NumPy is slow on many tiny products, so make them one.
        return (state.reshape(-1, 2 * run) @ np.kron(matrix, np.eye(run)).T).ravel()
    return (matrix @ halves).ravel()


def _embed(state: np.ndarray, axes: Sequence[int], size: int) -> np.ndarray:
    """The state with its qubits on these axes, and |0> on the others."""
    padded = np.zeros((len(state), 2 ** (size - len(axes))), complex)
    padded[:, 0] = state
    return np.moveaxis(padded.reshape((2,) * size), range(len(axes)), axes).ravel()
