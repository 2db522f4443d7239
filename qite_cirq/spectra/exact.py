"""Facts from a system that is small enough to solve."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.figures.schema import Kind
from qite_cirq.problems.matrices import fits
from qite_cirq.spectra.facts import Question
from qite_cirq.spectra.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class ExactFacts:
    spectrum: Spectrum
    tau: float

    @property
    def method(self) -> str:
        return self.spectrum.method

    @property
    def edges(self) -> tuple[float, float]:
        return self.spectrum.low - self.spectrum.resolution, self.spectrum.high

    def norm(self, floor: float) -> tuple[float, Kind]:
        return self.spectrum.norm(self.tau) * math.exp(-self.tau * (self.spectrum.low - floor)), Kind.EXACT


def exact_facts(question: Question) -> ExactFacts | None:
    if not fits(question.hamiltonian):
        return None
    return ExactFacts(Spectrum(question.hamiltonian, question.initial.vector(), question.tau), question.tau)
