"""The sources of spectral facts, and the choice among them."""

from __future__ import annotations

from collections.abc import Callable

from qite_cirq.problems.matrices import fits
from qite_cirq.spectra.bounded import cluster_facts, one_norm_facts
from qite_cirq.spectra.bounds import cluster_bounds
from qite_cirq.spectra.exact import exact_facts
from qite_cirq.spectra.facts import Question, SpectralFacts
from qite_cirq.spectra.spectrum import whole_spectrum
from qite_compile.pauli import Hamiltonian

_BEST_FIRST: tuple[Callable[[Question], SpectralFacts | None], ...] = (exact_facts, cluster_facts)
"""A source answers None to a question that is beyond it. The last one answers all."""
NAMED: dict[str, Callable[[Question], SpectralFacts]] = {"cluster": cluster_facts, "one-norm": one_norm_facts}
"""Those that a user can ask for as `bounds`."""

_QUICK_QUBITS = 14
"""Up to here, Lanczos finds the ends of a whole spectrum in a fraction of a second."""
_TOP_MARGIN = 1e-3
"""A share of the width. Lanczos stops when the lowest level has settled, and the highest may lag."""


def best_facts(question: Question) -> SpectralFacts:
    return next(facts for source in _BEST_FIRST if (facts := source(question)))


def whole_edges(hamiltonian: Hamiltonian) -> tuple[float, float]:
    """Energies between which every level lies, whatever the state."""
    low, high = cluster_bounds(hamiltonian)
    if not hamiltonian.paulis or hamiltonian.qubits > _QUICK_QUBITS or not fits(hamiltonian):
        return low, high
    spectrum = whole_spectrum(hamiltonian)
    return max(low, spectrum.low - spectrum.resolution), min(high, spectrum.high + _TOP_MARGIN * (high - low))
