"""The state that an algorithm starts from: a bit string, or the gates of a circuit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from qite_cirq.problems.matrices import reverse_qubits
from qite_compile.errors import InputError
from qite_compile.pauli import MATRICES, X
from qite_compile.program import Gate


@dataclass(frozen=True, eq=False)
class InitialState:
    qubits: int
    gates: tuple[Gate, ...]
    bits: str | None = None

    @staticmethod
    def from_bits(bits: str) -> InitialState:
        flips = tuple(Gate((qubit,), MATRICES[X]) for qubit, bit in enumerate(bits) if bit == "1")
        return InitialState(len(bits), flips, bits)

    @property
    def description(self) -> str:
        return self.bits or "a circuit"

    @property
    def index(self) -> int:
        """The basis state as a number whose bit q is qubit q."""
        assert self.bits is not None
        return int(self.bits[::-1], 2)

    def vector(self) -> np.ndarray:
        state = np.zeros(2**self.qubits, complex)
        state[self.index if self.bits else 0] = 1
        if self.bits:
            return state
        tensor = state.reshape((2,) * self.qubits)
        for gate in self.gates:
            tensor = cirq.targeted_left_multiply(gate.matrix.reshape((2, 2) * len(gate.qubits)), tensor, gate.qubits)
        return reverse_qubits(tensor.ravel())


def read_initial_state(source: object, qubits: int, names: Sequence[cirq.Qid] | None = None) -> InitialState:
    """`names` are the user's qubits, if the Hamiltonian came with any; else a circuit uses line qubits."""
    if isinstance(source, cirq.AbstractCircuit):
        return InitialState(qubits, _gates(source, list(names or cirq.LineQubit.range(qubits))))
    if not isinstance(source, str) or set(source) - {"0", "1"}:
        raise InputError(f"the initial state must be a string of 0s and 1s or a cirq.Circuit, not {source!r:.60}")
    if len(source) != qubits:
        raise InputError(f"the initial state {source!r:.60} has {len(source)} bits, but the system has {qubits} qubits")
    return InitialState.from_bits(source)


def _gates(circuit: cirq.AbstractCircuit, names: list[cirq.Qid]) -> tuple[Gate, ...]:
    if strangers := circuit.all_qubits() - set(names):
        raise InputError(
            f"the initial circuit acts on {min(strangers)}, which is not one of the system's qubits "
            f"{names[0]} to {names[-1]}"
        )
    for op in circuit.all_operations():
        if not cirq.has_unitary(op):
            raise InputError(f"the initial circuit must prepare a pure state, but {str(op)[:80]} is not unitary")
    try:
        ops = cirq.decompose(circuit, keep=lambda op: len(op.qubits) <= 2, fallback_decomposer=_by_matrix)
    except ValueError as error:
        raise InputError(f"cannot break the initial circuit into two-qubit gates: {error}") from error
    return tuple(Gate(tuple(map(names.index, op.qubits)), cirq.unitary(op)) for op in ops if op.qubits)


def _by_matrix(op: cirq.Operation) -> list[cirq.Operation]:
    return list(cirq.quantum_shannon_decomposition(list(op.qubits), cirq.unitary(op)))
