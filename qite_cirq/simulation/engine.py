"""Apply matrices to a state vector with qsim's own kernels, without Cirq objects in between."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from qite_cirq.memory import lack_of_memory
from qite_cirq.simulation.fusion import apply_gates
from qite_compile.errors import InputError
from qite_compile.program import Gate

Map = Callable[[np.ndarray], np.ndarray]
"""A linear map on a state vector, or on each column of a matrix."""

MAX_GATE_QUBITS = 6
"""The widest gate that qsim has a kernel for."""

_THREADED_QUBITS = 18
"""On a smaller state, starting threads costs more than they save."""

_THREAD_BYTES = 2**23
"""A thread's stack. OpenMP ends the process if it cannot have one."""


class OutOfMemoryError(InputError, MemoryError):
    """Raised in place of qsim's crash, where memory ran short after the work was accepted."""


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fusion_width(qubits: int) -> int:
    """On a small state each gate's overhead counts; on a large one, its arithmetic."""
    return 4 if qubits < 16 else 3


@cache
def load_qsim() -> Any:
    """qsim's extension module, or None: some platforms have no wheel."""
    try:
        from qsimcirq import qsim
    except ImportError:
        return None
    return qsim


def translate(gates: Sequence[Gate], qubits: int, threads: int | None = None) -> Map:
    """The gates as a map on states in single precision: on qsim, or without it, more slowly, on NumPy."""
    narrow = all(len(gate.qubits) <= MAX_GATE_QUBITS for gate in gates)
    return QsimProgram(gates, qubits, threads) if narrow and load_qsim() else partial(apply_with_numpy, gates)


def apply_with_numpy(gates: Sequence[Gate], state: np.ndarray) -> np.ndarray:
    qubits = len(state).bit_length() - 1
    return apply_gates(gates, state.astype(np.complex64), range(qubits)[::-1])


class QsimProgram:
    """Gates translated for qsim once, to be applied any number of times."""

    def __init__(self, gates: Iterable[Gate], qubits: int, threads: int | None = None) -> None:
        qsim = load_qsim()
        circuit = qsim.Circuit()
        circuit.num_qubits = qubits
        entries: dict[Gate, list[float]] = {}
        for time, gate in enumerate(gates):
            if gate not in entries:
                entries[gate] = np.ascontiguousarray(gate.matrix, complex).view(float).ravel().tolist()
            qsim.add_matrix_gate(time, list(gate.qubits), entries[gate], circuit)
        threads = (threads or available_threads()) if qubits >= _THREADED_QUBITS else 1
        if threads > 1 and lack_of_memory(threads * _THREAD_BYTES + 2 * 8 * 2**qubits):  # Beside two states.
            threads = 1
        self._options = {"c": circuit, "f": fusion_width(qubits), "t": threads, "v": 0, "s": 0, "r": 1}
        self._options |= {"g": False, "gmode": 0, "gsst": 512, "gdb": 16}

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The state after the gates, in single precision."""
        floats = np.ascontiguousarray(state, np.complex64).view(np.float32)
        if lack := lack_of_memory(floats.nbytes):
            raise OutOfMemoryError(f"cannot simulate this circuit: {lack}")
        # qsim sets this thread's flush-to-zero mode to `z` for good, and new threads inherit it. So pass it as it is.
        self._options["z"] = sys.float_info.min / 2 == 0
        return load_qsim().qsim_simulate_fullstate(self._options, floats).view(np.complex64)
