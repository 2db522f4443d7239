"""The interval that a filter is fitted on, from the facts and from what the user says."""

from __future__ import annotations

from dataclasses import dataclass

from qite_cirq.figures.schema import Kind
from qite_cirq.spectra.facts import ASSUMED_OVERLAP, Question, SpectralFacts
from qite_cirq.spectra.sources import NAMED, best_facts
from qite_compile.errors import InputError

LEAST_NORM = 1e-8
"""Below this, double precision cannot fit the filter."""
_SMOOTH_REACH = 0.01
"""In units of 1/tau. A filter runs on smoothly this far under its floor, so a level there does no harm."""
_ROUNDING = 1e-9
"""A share of the 1-norm, by which a floor may pass the mean energy."""


@dataclass(frozen=True, eq=False)
class Window:
    question: Question
    facts: SpectralFacts
    """The best that is known of the state, whatever gave the floor and the top."""
    floor: float
    top: float
    method: str
    norm: float
    """Of exp(-tau (H - floor)) applied to the initial state."""
    norm_kind: Kind
    below: float = 0.0
    """How far under the floor there may be levels that the filter must let through."""
    tight: bool = False
    """The floor is the lowest level itself, and may follow it where a product formula shifts it."""
    too_high: bool = False
    """The state is known to reach a level under the floor, so no filter gives the right state."""

    @property
    def norm_is_known(self) -> bool:
        """Well enough to count on, and not only as a least value."""
        return self.norm_kind is Kind.EXACT

    @property
    def width(self) -> float:
        return self.top - self.floor


def find_window(question: Question, bounds: str = "auto", floor: float | None = None) -> Window:
    """`bounds` is `auto`, the name of a source, or `paper` for the paper's scaling and its floor."""
    facts = best_facts(question)
    spectrum, below = facts.spectrum, 0.0
    source = facts if bounds == "auto" else NAMED["one-norm" if bounds == "paper" else bounds](question)
    (low, top), method = source.edges, source.method
    if bounds == "paper":
        top = question.hamiltonian.one_norm + abs(question.hamiltonian.identity)
        low = low if floor is not None else _papers_floor(question, facts, top)
        below = max(0.0, top + (low if floor is None else floor))
    if floor is not None:
        _require_possible_floor(question, facts, floor, top)
        method = f"given floor, {method}"
        if spectrum and question.tau * (floor - spectrum.low) > _SMOOTH_REACH:
            below = max(below, floor - low)
            return Window(question, facts, floor, top, method, ASSUMED_OVERLAP, Kind.ESTIMATE, below, too_high=True)
        low = floor
    norm, kind = facts.norm(low)
    tight = floor is None and source.spectrum is not None
    return Window(question, facts, low, top, method, min(1.0, max(norm, LEAST_NORM)), kind, below, tight)


def _papers_floor(question: Question, facts: SpectralFacts, top: float) -> float:
    """1/tau under the ground energy, where that is known."""
    if facts.spectrum and question.tau:
        return max(facts.spectrum.low - 1 / question.tau, -top)
    return NAMED["cluster"](question).edges[0]


def _require_possible_floor(question: Question, facts: SpectralFacts, floor: float, top: float) -> None:
    """Where the spectrum is known, a floor inside it is compiled, so that the report can show the harm."""
    mean = top if question.mean_energy is None else question.mean_energy
    above_mean = floor > mean + _ROUNDING * question.hamiltonian.one_norm
    if floor >= top or (above_mean and not facts.spectrum):
        known = facts.spectrum.low if facts.spectrum else min(top, mean)
        raise InputError(f"the energy floor {floor:g} is above the ground energy, which is at most {known:.8g}")
