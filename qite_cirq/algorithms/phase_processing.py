"""The single-ancilla circuit that applies a filter to a Hamiltonian."""

from __future__ import annotations

import numpy as np

from qite_cirq.signal.filter import Filter
from qite_cirq.signal.phases import ancilla_rotations
from qite_compile.formulas import Formula
from qite_compile.pauli import MATRICES, X
from qite_compile.program import AncillaRotation, Control, Evolve, Generator, Herald, Instruction


def evolution_time(query_time: float, control: Control) -> float:
    """Steering the direction of time does the work of a controlled evolution in half the time."""
    return query_time / 2 if control == "sign" else query_time


def filter_instructions(
    fitted: Filter, floor: float, generator: Generator, formula: Formula
) -> tuple[Instruction, ...]:
    """Instructions that apply F(H - floor) when their herald reads 0."""
    if not fitted.queries:
        return ()
    rotations = ancilla_rotations(fitted)
    # The floor is a multiple of the identity, so it turns the ancilla and nothing else.
    rotations[1:] = rotations[1:] * np.exp(0.5j * floor * fitted.query_time * np.array([1, -1]))
    time = evolution_time(fitted.query_time, generator.control)
    queries = [Evolve(generator, time, formula)] * 2
    if generator.control == "on":
        # As in the paper, U under |0> takes turns with its inverse under |1>.
        queries[1] = Evolve(generator, time, formula, inverse=True)
        rotations[:-1:2] = MATRICES[X] @ rotations[:-1:2]
        rotations[1::2] = rotations[1::2] @ MATRICES[X]
    body: list[Instruction] = [AncillaRotation(rotations[0])]
    for index, rotation in enumerate(rotations[1:]):
        body += [queries[index % 2], AncillaRotation(rotation)]
    return (*body, Herald())
