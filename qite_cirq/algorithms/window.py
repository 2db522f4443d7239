"""What the planner knows, or assumes, about the spectrum and the state."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qite_cirq.problems.bounds import cluster_bounds, one_norm_bounds
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.problems.spectrum import Spectrum
from qite_compile.errors import InputError
from qite_compile.pauli import Hamiltonian

ASSUMED_OVERLAP = 0.1
_LEAST_NORM = 1e-8
"""Below this, double precision cannot fit the filter."""


@dataclass(frozen=True)
class Window:
    floor: float
    top: float
    method: str
    norm: float
    """Of exp(-tau (H - floor)) applied to the initial state."""
    norm_kind: str
    """`exact`, `bound` or `estimate`."""
    below: float = 0.0
    """How far under the floor there may be levels that the filter must let through."""
    tight: bool = False
    """The floor is the lowest level itself, and may follow it where a product formula shifts it."""
    mean_energy: float | None = None

    @property
    def width(self) -> float:
        return self.top - self.floor


def find_window(
    hamiltonian: Hamiltonian,
    initial: InitialState,
    tau: float,
    spectrum: Spectrum | None,
    *,
    bounds: str,
    floor: float | None,
    overlap: float | None,
) -> Window:
    """`bounds` is `auto`, `cluster`, `one-norm`, or `paper` for the paper's scaling and its floor."""
    if bounds == "auto" and spectrum:
        low, top, method = (spectrum.low - spectrum.resolution, spectrum.high, spectrum.method)
    elif bounds in ("auto", "cluster"):
        (low, top), method = cluster_bounds(hamiltonian), "cluster bounds"
    else:
        (low, top), method = one_norm_bounds(hamiltonian), "1-norm"
    below = 0.0
    if bounds == "paper":
        top = hamiltonian.one_norm + abs(hamiltonian.identity)
        if floor is None:
            low = max(spectrum.low - 1 / tau, -top) if spectrum and tau else cluster_bounds(hamiltonian)[0]
        below = max(0.0, top + (low if floor is None else floor))
    tight = bounds == "auto" and spectrum is not None and floor is None
    mean = mean_energy(hamiltonian, initial)
    if floor is not None:
        if floor >= top or (not spectrum and mean is not None and floor > mean + 1e-9 * hamiltonian.one_norm):
            known = spectrum.low if spectrum else min(top, top if mean is None else mean)
            raise InputError(f"the energy floor {floor:g} is above the ground energy, which is at most {known:.8g}")
        if spectrum and floor_is_too_high(floor, spectrum, tau):
            return Window(floor, top, f"given floor, {method}", ASSUMED_OVERLAP, "estimate", max(below, floor - low))
        low, method = floor, f"given floor, {method}"
    if spectrum:
        norm, kind = spectrum.norm(tau) * math.exp(-tau * (spectrum.low - low)), "exact"
    else:
        # By Jensen's inequality the norm is at least exp(-tau (mean energy - floor)).
        certain = math.exp(-tau * ((top if mean is None else mean) - low))
        guess = overlap or ASSUMED_OVERLAP
        norm, kind = (certain, "bound") if certain >= (overlap or 0.1 * guess) else (guess, "estimate")
    return Window(low, top, method, min(1.0, max(norm, _LEAST_NORM)), kind, below, tight, mean)


def floor_is_too_high(floor: float, spectrum: Spectrum, tau: float) -> bool:
    """Whether it is by enough to matter: the filter runs on smoothly for a little way under its floor."""
    return tau * (floor - spectrum.low) > 0.01


def mean_energy(hamiltonian: Hamiltonian, initial: InitialState) -> float | None:
    if initial.bits is None:
        return None
    index = initial.index
    return hamiltonian.identity + sum(c * (-1) ** (z & index).bit_count() for (x, z), c in hamiltonian.terms if not x)
