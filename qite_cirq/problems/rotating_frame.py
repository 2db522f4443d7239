"""The part of a Liouvillian's coherent Hamiltonian that commutes with all the rest, and can be applied at once.

In laboratory units that is nearly all of it: a qubit's own frequency, or the mean frequency of coupled qubits.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from qite_cirq.problems.matrices import row_entries
from qite_compile.pauli import Hamiltonian, Pauli, anticommutation_matrix, letter_table, multiply

_MOST_TERMS, _MOST_ENTRIES = 2500, 5e6
"""Of the Liouvillian, and of the equations. The search would take more than seconds past them."""
_ROUNDING = 1e-13
"""A share of the largest coefficient, or of an equation's size."""
_WORTH_IT = 0.9
"""A frame has gates of its own, so it must leave no more than this share of the coefficients' 2-norm."""


def split_frame(coherent: Hamiltonian, dissipative: Hamiltonian) -> tuple[Hamiltonian, Hamiltonian]:
    """The frame, whose terms commute with each other, and the rest of `coherent`, as small as it can be."""
    sizes = np.array(coherent.coefficients)
    frame = np.zeros(len(sizes))
    if 0 < len(sizes) <= _MOST_TERMS - len(dissipative.paulis):
        paulis = coherent.paulis + dissipative.paulis
        conflicts = anticommutation_matrix(letter_table(paulis, coherent.qubits))
        chosen: list[int] = []
        for term in np.argsort(-np.abs(sizes), kind="stable").tolist():
            if not conflicts[term, chosen].any():
                chosen.append(term)
        symmetries = _symmetries(coherent, dissipative, chosen, conflicts)
        frame[chosen] = symmetries @ (symmetries.T @ sizes[chosen])

    noise = _ROUNDING * np.abs(frame).max(initial=0.0)
    frame[np.abs(frame) <= noise] = 0
    rest = np.where((frame != 0) & (np.abs(sizes - frame) <= noise), 0, sizes - frame)
    if np.linalg.norm(rest) > _WORTH_IT * np.linalg.norm(sizes):
        return Hamiltonian(coherent.qubits, (), ()), coherent
    return _with_sizes(coherent, frame), _with_sizes(coherent, rest)


def _with_sizes(hamiltonian: Hamiltonian, sizes: np.ndarray) -> Hamiltonian:
    return Hamiltonian.from_terms(hamiltonian.qubits, zip(hamiltonian.paulis, sizes, strict=True))


def _symmetries(
    coherent: Hamiltonian, dissipative: Hamiltonian, chosen: list[int], conflicts: np.ndarray
) -> np.ndarray:
    """Orthonormal columns that span the sums of the chosen terms which commute with both Hamiltonians."""
    terms = [*coherent.terms, *dissipative.terms]
    equations: dict[tuple[bool, Pauli], dict[int, float]] = {}
    for column, term in enumerate(chosen):
        for other in np.flatnonzero(conflicts[term]).tolist():
            phase, product = multiply(terms[term][0], terms[other][0])
            equations.setdefault((other < len(coherent.paulis), product), {})[column] = phase.imag * terms[other][1]
    # Most equations have one unknown, and only say that its term takes no part.
    free = sorted(set(range(len(chosen))) - {min(row) for row in equations.values() if len(row) == 1})
    rows = [row for row in equations.values() if not row.keys().isdisjoint(free)]
    if not free or len(rows) * len(free) > _MOST_ENTRIES:
        return np.zeros((len(chosen), 0))
    matrix = np.array([[row.get(column, 0.0) for column in free] for row in rows]).reshape(-1, len(free))
    triangle = np.linalg.qr(matrix / np.linalg.norm(matrix, axis=1, keepdims=True), mode="r")
    return np.eye(len(chosen))[:, free] @ null_space(triangle, rcond=_ROUNDING)


def rotate(frame: Hamiltonian, time: float, state: np.ndarray) -> np.ndarray:
    """exp(-i time frame) applied to a state vector."""
    rows = np.arange(len(state))
    for pauli, rate in frame.terms:
        state = (
            np.cos(rate * time) * state - 1j * np.sin(rate * time) * row_entries(pauli, rows) * state[rows ^ pauli[0]]
        )
    return state
