"""Hold a simulated circuit against its reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qite_cirq.problems.matrices import infidelity
from qite_cirq.simulation.noiseless import Run, extract, place, run, why_not_simulated
from qite_cirq.simulation.reference import Reference
from qite_compile.native.circuit import NativeCircuit
from qite_compile.progress import progress

_USELESS_FLOOR = 0.05


@dataclass(frozen=True, eq=False)
class Verification:
    run: Run
    state: np.ndarray
    """On the output qubits."""
    target: np.ndarray
    infidelity: float
    """Weight left on any other qubit counts as error."""


def verify(
    circuit: NativeCircuit,
    reference: Reference,
    *,
    threads: int | None = None,
    target: np.ndarray | None = None,
    patient: bool = False,
) -> Verification | str:
    """The verification, or the reason why there is none. `target` saves computing the reference again."""
    if reason := why_not_simulated(circuit, patient=patient):
        return reason
    try:
        return _compare(circuit, reference, threads, target)
    except MemoryError:
        return "the memory ran out while it was simulated"


def _compare(
    circuit: NativeCircuit, reference: Reference, threads: int | None, target: np.ndarray | None
) -> Verification | str:
    if target is None:
        progress("computing the exact state")
        target = reference.output_state()
    if target is None:
        return "the exact state to compare it with is too large to compute"
    start = reference.input_state()
    result = run(circuit, None if start is None else place(start, circuit.inputs, len(circuit.sites)), threads)
    if result.precision_floor > _USELESS_FLOOR:
        return "its runs are too long, or too rarely accepted, for qsim's single precision"
    state = extract(result.state, circuit.outputs)
    rest = result.state.copy()
    rest -= place(state.astype(np.complex64), circuit.outputs, len(circuit.sites))
    leaked = float(np.vdot(rest, rest).real)
    return Verification(result, state, target, leaked + (1 - leaked) * infidelity(state, target))
