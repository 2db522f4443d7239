"""The verifiers, and the choice among them."""

from __future__ import annotations

import numpy as np

from qite_cirq.simulation.reference import Reference
from qite_cirq.simulation.state_vector import verify_on_qsim
from qite_cirq.simulation.verifier import Verification, Verifier
from qite_compile.native.circuit import NativeCircuit

_BEST_FIRST: tuple[Verifier, ...] = (verify_on_qsim,)


def verify(
    circuit: NativeCircuit,
    reference: Reference,
    *,
    wanted: np.ndarray | None = None,
    threads: int | None = None,
    patient: bool = False,
) -> Verification | str:
    """The first verification that can be had, or the reasons why there is none."""
    reasons = []
    for verifier in _BEST_FIRST:
        try:
            outcome = verifier(circuit, reference, wanted, threads, patient)
        except MemoryError:
            outcome = "the memory ran out while it was simulated"
        if isinstance(outcome, Verification):
            return outcome
        reasons.append(outcome)
    return "; ".join(reasons)
