"""Gates that prepare a given state vector from |0...0>, up to a phase.

Qubits that are not entangled take one gate each, and an entangled pair takes one CNOT. The rest is the method of
Mottonen, Vartiainen, Bergholm and Salomaa (2005): under 2^(n+1) CNOTs on n qubits, and half that for a real vector.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import hadamard

from qite_compile.native.two_qubit import rotation
from qite_compile.pauli import Y, Z
from qite_compile.program import Gate

_ROUNDING = 1e-12
"""Amplitudes and angles this small are rounding error."""

_CNOT = np.eye(4, dtype=complex)[[0, 1, 3, 2]]


def preparation(vector: np.ndarray, qubits: tuple[int, ...]) -> list[Gate]:
    """The first of `qubits` is the most significant bit of the vector's indices."""
    if len(qubits) == 1:
        zero, one = vector
        return [Gate(qubits, np.array([[zero, -np.conj(one)], [one, np.conj(zero)]], complex))]
    for axis, qubit in enumerate(qubits):
        split = np.moveaxis(vector.reshape((2,) * len(qubits)), axis, 0).reshape(2, -1)
        own, weights, others = np.linalg.svd(split, full_matrices=False)
        rest = qubits[:axis] + qubits[axis + 1 :]
        if weights[1] < _ROUNDING:
            return preparation(own[:, 0], (qubit,)) + preparation(others[0], rest)
        if len(rest) == 1:
            return [*preparation(weights, (qubit,)), Gate(qubits, _CNOT), Gate((qubit,), own), Gate(rest, others.T)]
    # Each pair of amplitudes is one amplitude of the other qubits, turned about Y and then Z on the last.
    pairs = vector.reshape(-1, 2) * np.exp(-1j * np.angle(vector[np.abs(vector).argmax()]))
    is_real = np.abs(pairs.imag).max() < _ROUNDING
    sizes, phases = (pairs.real, np.zeros(pairs.shape)) if is_real else (np.abs(pairs), np.angle(pairs))
    return [
        *preparation(np.hypot(*sizes.T) * np.exp(1j * phases.mean(axis=1)), qubits[:-1]),
        *_multiplexed(Y, 2 * np.arctan2(sizes[:, 1], sizes[:, 0]), qubits),
        *_multiplexed(Z, phases[:, 1] - phases[:, 0], qubits),
    ]


def _multiplexed(axis: int, angles: np.ndarray, qubits: tuple[int, ...]) -> list[Gate]:
    """Rotate the last qubit by the angle that the others' bits select, walking their parities in Gray code."""
    *controls, target = qubits
    turns = hadamard(len(angles)) @ angles / len(angles)
    gray_codes = (step ^ (step >> 1) for step in range(len(angles)))
    walk = [(code, turns[code]) for code in gray_codes if abs(turns[code]) > _ROUNDING]
    gates, parity = [], 0
    for code, turn in [*walk, (0, 0.0)]:
        flipped = [control for bit, control in enumerate(reversed(controls)) if (code ^ parity) >> bit & 1]
        gates += [Gate((control, target), _CNOT) for control in flipped]
        if turn:
            gates.append(Gate((target,), rotation(axis, turn / 2)))
        parity = code
    return gates
