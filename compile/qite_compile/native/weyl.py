"""Any two-qubit unitary as exp(i(x XX + y YY + z ZZ)) between single-qubit gates.

In the magic basis, single-qubit gates are real rotations and that interaction is diagonal (Kraus and Cirac,
PRA 63, 062309). Cirq's `kak_decomposition` finds the same, but took most of the time that lowering a lattice did.
"""

from __future__ import annotations

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

_MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / 2**0.5
_UNMAGIC = _MAGIC.conj().T
_SIGNS = np.array([[1, 1, -1, -1], [-1, 1, -1, 1], [1, -1, -1, 1]], float)
"""The diagonals of XX, YY and ZZ in that basis."""
_ORDERS = np.array(list(permutations(range(4))))
_CANONICAL = np.array([4.0, 2.0, 1.0])
"""Reordering the basis permutes the coefficients and negates two. Falling weights pick x >= y >= |z|."""

_LOWEST = -math.pi / 4 + 1e-12
"""Coefficients count modulo pi/2. That of a CZ must come out as +pi/4, whichever way it was rounded."""

_MIXES = np.exp(1j * np.array([0.4123, 1.9871, 2.7319, 1.0457]))
"""Any angles would do. Two eigenvalues have the same real part after at most one of these turns."""
_DIAGONAL = 1e-14
"""What rounding leaves beside a diagonal."""


class Weyl(NamedTuple):
    before: np.ndarray
    interaction: tuple[float, float, float]
    """With pi/4 >= x >= y >= |z|."""
    after: np.ndarray


def interaction_matrix(interaction: tuple[float, float, float]) -> np.ndarray:
    return (_MAGIC * np.exp(1j * np.dot(interaction, _SIGNS))).dot(_UNMAGIC)


def decompose(unitary: np.ndarray) -> Weyl:
    """Up to a phase."""
    magic = _UNMAGIC.dot(unitary).dot(_MAGIC) / complex(np.linalg.det(unitary)) ** 0.25
    basis, squares = _real_eigenvectors(magic.T.dot(magic))
    phases = np.angle(squares) / 2
    phases[0] -= phases.sum()
    candidates = (phases[_ORDERS].dot(_SIGNS.T) / 4 - _LOWEST) % (math.pi / 2) + _LOWEST
    best = candidates.dot(_CANONICAL).argmax()
    basis = basis[:, _ORDERS[best]]
    basis[:, 0] *= np.sign(np.linalg.det(basis))
    after = magic.dot(basis) * np.exp(-1j * candidates[best].dot(_SIGNS))
    x, y, z = candidates[best].tolist()
    return Weyl(_factors(basis.T), (x, y, z), _factors(after))


def _real_eigenvectors(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the eigenvalues. The real and imaginary parts of a symmetric unitary commute."""
    trials = []
    for mix in _MIXES:
        basis = np.linalg.eigh((mix * symmetric).real)[1]
        diagonalised = basis.T.dot(symmetric).dot(basis)
        values = diagonalised.diagonal()
        trials.append((np.abs(diagonalised - np.diag(values)).max(), basis, values))
        if trials[-1][0] < _DIAGONAL:
            break
    return min(trials, key=lambda trial: trial[0])[1:]


def _factors(rotation: np.ndarray) -> np.ndarray:
    """The two single-qubit gates that are this rotation in the magic basis."""
    table = _MAGIC.dot(rotation).dot(_UNMAGIC).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    row, column = divmod(int(np.abs(table).argmax()), 4)
    pair = np.array([table[:, column], table[row]])
    return (pair * (2**0.5 / np.linalg.norm(pair, axis=1, keepdims=True))).reshape(2, 2, 2)
