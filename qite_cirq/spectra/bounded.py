"""Facts that rigorous bounds give at any size."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qite_cirq.figures.schema import Kind
from qite_cirq.spectra.bounds import cluster_bounds, one_norm_bounds
from qite_cirq.spectra.facts import ASSUMED_OVERLAP, Question
from qite_compile.pauli import Hamiltonian

_USABLE_NORM = 0.01
"""A bound on the norm that is lower than this would make the filter far longer than it need be."""


@dataclass(frozen=True, eq=False)
class BoundedFacts:
    question: Question
    method: str
    bounds: Callable[[Hamiltonian], tuple[float, float]]
    spectrum: None = None

    @cached_property
    def edges(self) -> tuple[float, float]:
        return self.bounds(self.question.hamiltonian)

    def norm(self, floor: float) -> tuple[float, Kind]:
        """By Jensen's inequality it is at least exp(-tau (mean energy - floor))."""
        question = self.question
        mean = self.edges[1] if question.mean_energy is None else question.mean_energy
        certain = math.exp(-question.tau * (mean - floor))
        if certain >= (question.overlap or _USABLE_NORM):
            return certain, Kind.BOUND
        return question.overlap or ASSUMED_OVERLAP, Kind.ESTIMATE


def cluster_facts(question: Question) -> BoundedFacts:
    return BoundedFacts(question, "cluster bounds", cluster_bounds)


def one_norm_facts(question: Question) -> BoundedFacts:
    return BoundedFacts(question, "1-norm", one_norm_bounds)
