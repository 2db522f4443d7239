"""Apply matrices to a state vector with qsim's own kernels, without Cirq objects in between."""

from __future__ import annotations

import os
from collections.abc import Iterable

import numpy as np
from qsimcirq import qsim

from qite_compile.program import Gate

MAX_GATE_QUBITS = 6
_THREADED_QUBITS = 18


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fusion_width(qubits: int) -> int:
    """On a small state each gate's overhead counts; on a large one, its arithmetic."""
    return 4 if qubits < 16 else 3


class QsimProgram:
    """Gates translated for qsim once, to be applied any number of times."""

    def __init__(self, gates: Iterable[Gate], qubits: int, threads: int | None = None) -> None:
        circuit = qsim.Circuit()
        circuit.num_qubits = qubits
        entries: dict[Gate, list[float]] = {}
        for time, gate in enumerate(gates):
            if gate not in entries:
                entries[gate] = np.ascontiguousarray(gate.matrix, complex).view(float).ravel().tolist()
            qsim.add_matrix_gate(time, list(gate.qubits), entries[gate], circuit)
        threads = (threads or available_threads()) if qubits >= _THREADED_QUBITS else 1
        self._options = {"c": circuit, "f": fusion_width(qubits), "t": threads, "v": 0, "z": True, "s": 0, "r": 1}
        self._options |= {"g": False, "gmode": 0, "gsst": 512, "gdb": 16}

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The state after the gates, in single precision."""
        floats = np.ascontiguousarray(state, np.complex64).view(np.float32)
        return qsim.qsim_simulate_fullstate(self._options, floats).view(np.complex64)
