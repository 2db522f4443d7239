"""What a planner asks about a problem, and the form in which every source answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from qite_cirq.figures.schema import Kind
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.spectra.spectrum import Spectrum
from qite_compile.pauli import Hamiltonian

ASSUMED_OVERLAP = 0.1
"""With the ground state, where nothing better is known and the user gives none."""


@dataclass(frozen=True, eq=False)
class Question:
    """About exp(-tau H) applied to the initial state."""

    hamiltonian: Hamiltonian
    initial: InitialState
    tau: float
    overlap: float | None = None
    """With the ground state, if the user knows it."""

    @cached_property
    def mean_energy(self) -> float | None:
        """Of the initial state, where the coefficients give it."""
        if self.initial.bits is None:
            return None
        signs = ((-1) ** (z & self.initial.index).bit_count() * c for (x, z), c in self.hamiltonian.terms if not x)
        return self.hamiltonian.identity + sum(signs)


class SpectralFacts(Protocol):
    @property
    def method(self) -> str:
        """What the report calls the source."""

    @property
    def edges(self) -> tuple[float, float]:
        """Energies between which all the levels that matter lie."""

    @property
    def spectrum(self) -> Spectrum | None:
        """The levels that the state reaches, with their weights, if they are known."""

    def norm(self, floor: float) -> tuple[float, Kind]:
        """Of exp(-tau (H - floor)) applied to the state, and how it is known."""
