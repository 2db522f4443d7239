"""What it takes to hold a circuit against its reference, and what comes of that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qite_cirq.simulation.reference import Reference
from qite_compile.native.circuit import NativeCircuit

_LEAST_TOLERANCE, _FLOORS = 1e-6, 100
"""The precision floor is an estimate, so a verdict of "different" leaves it this much room."""


class States(NamedTuple):
    """Of the output qubits."""

    found: np.ndarray
    wanted: np.ndarray


@dataclass(frozen=True, eq=False)
class Verification:
    simulator: str
    herald_probabilities: tuple[float, ...]
    """Of each herald, given that those before it read 0."""
    infidelity: float
    """Weight left outside the output qubits counts as error."""
    precision_floor: float
    """An estimate of the infidelity that the simulator alone can give."""
    states: States | None = None
    """Where the simulator holds whole vectors."""

    @property
    def success_probability(self) -> float:
        return math.prod(self.herald_probabilities)

    @property
    def tolerance(self) -> float:
        """A difference in infidelity that the simulator cannot explain."""
        return _LEAST_TOLERANCE + _FLOORS * self.precision_floor

    @property
    def log_probabilities(self) -> np.ndarray:
        """Finite even where a probability underflows."""
        return np.log(np.maximum(self.herald_probabilities, 1e-300))


class Verifier(Protocol):
    def __call__(
        self,
        circuit: NativeCircuit,
        reference: Reference,
        wanted: np.ndarray | None,
        threads: int | None,
        patient: bool,
    ) -> Verification | str:
        """The verification, or the reason why this verifier cannot give one.

        `wanted` is the reference's state, if the caller has it already. A `patient` caller waits for hours.
        """
