"""Any two-qubit unitary in the fewest CZ, square-root-of-iSWAP or Sycamore gates.

Cirq 1.7's decompositions do not serve. The one for Sycamore takes 6 gates for a generic
unitary where 3 do, and 4 for XX + YY where 2 do. The one for CZ takes as many CZ as ours, but left a Heisenberg
chain of 40 qubits with 8% more single-qubit gates. The one for the square root of iSWAP is quicker, but errs by up
to 4e-9 where ours errs by 1e-13, so it would need Newton's method all the same.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache

import cirq
import numpy as np

from qite_compile.devices import ENTANGLERS
from qite_compile.errors import EquivalenceError
from qite_compile.native.weyl import decompose, interaction_matrix
from qite_compile.pauli import MATRICES, X, Y, Z

Layers = np.ndarray
"""Single-qubit gates, shape (k + 1, 2, 2, 2): a pair before, between and after k native gates."""

TOLERANCE = 1e-10
"""An interaction angle closer than this to a special value is taken to have it."""

_ACCEPTED = 1e-9
"""The largest error in an entry of a synthesised unitary: well inside the equivalence check's tolerance."""

_CONVERGED, _ROUNDING_FLOOR = 1e-13, 1e-11
"""Newton's method stops at the first error, or where it no longer improves below the second."""

_MOST_GATES = 4
"""Enough for any unitary, in any of the three gates."""

_STARTS, _ITERATIONS, _PATIENCE = 12, 80, 20
"""Newton's method converges fast or not at all, so a start that stalls makes way for another."""

TO_Z = {X: np.array([[1, 1], [1, -1]]) / 2**0.5, Y: np.array([[1, -1j], [1, 1j]]) / 2**0.5, Z: np.eye(2)}
"""Unitaries that turn each Pauli into Z."""


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(4, 4)


_YY = kron(MATRICES[Y], MATRICES[Y])
_LOCAL = np.array([kron(*pair) for p in MATRICES[1:] for pair in ((p, MATRICES[0]), (MATRICES[0], p))])


def rotation(letter: int, angle: float) -> np.ndarray:
    """exp(-i angle P)."""
    return math.cos(angle) * MATRICES[0] - 1j * math.sin(angle) * MATRICES[letter]


@cache
def native_matrix(gateset: str) -> np.ndarray:
    return cirq.unitary(ENTANGLERS[gateset])


def product(layers: Layers, gateset: str) -> np.ndarray:
    result = kron(*layers[0])
    for pair in layers[1:]:
        result = kron(*pair) @ native_matrix(gateset) @ result
    return result


def interaction_sizes(unitary: np.ndarray) -> tuple[float, ...]:
    """The sizes of the canonical KAK coefficients, from the spectrum that local gates leave unchanged."""
    spectrum = np.linalg.eigvals(unitary @ _YY @ unitary.T @ _YY) / np.sqrt(np.linalg.det(unitary) + 0j)
    a, b, c, _ = np.angle(spectrum).tolist()
    folded = (abs((angle / 4 + math.pi / 4) % (math.pi / 2) - math.pi / 4) for angle in (a + b, a + c, b + c))
    return tuple(sorted(folded, reverse=True))


def gates_needed(interaction: tuple[float, ...], gateset: str) -> int:
    """The native gates for canonical KAK coefficients: exact, except that Sycamore may take one more."""
    x, y, z = interaction
    own = {"cz": (1 / 4, 0, 0), "sqrt-iswap": (1 / 8, 1 / 8, 0), "sycamore": (1 / 4, 1 / 4, 1 / 24)}[gateset]
    if x < TOLERANCE:
        return 0
    if all(abs(abs(value) - math.pi * turn) < TOLERANCE for value, turn in zip(interaction, own, strict=True)):
        return 1
    # The region that two square roots of iSWAP reach: Huang et al., PRL 130, 070601 (2023).
    beyond_two = y + abs(z) - x if gateset == "sqrt-iswap" else abs(z)
    return 2 if beyond_two < TOLERANCE else 3


def synthesise(unitary: np.ndarray, gateset: str) -> Layers:
    """Single-qubit layers between native gates, checked against `unitary` up to a phase."""
    before, interaction, after = decompose(unitary)
    layers = _interaction(tuple(round(value, 14) for value in interaction), gateset).copy()
    layers[0] = layers[0] @ before
    layers[-1] = after @ layers[-1]
    if _distance(product(layers, gateset), unitary) > _ACCEPTED:
        layers = _fit(unitary, gateset, len(layers) - 1, layers)
    return layers


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    overlap = np.vdot(a, b)
    return float(np.abs(a * (overlap / abs(overlap) if overlap else 1) - b).max())


@lru_cache(maxsize=4096)
def _interaction(coefficients: tuple[float, float, float], gateset: str) -> Layers:
    """Layers for exp(i(x XX + y YY + z ZZ))."""
    x, y, _ = coefficients
    count = gates_needed(coefficients, gateset)
    if count == 0:
        return np.array([[MATRICES[0], MATRICES[0]]])
    unitary = interaction_matrix(coefficients)
    if gateset != "cz":
        return _fit(unitary, gateset, count)
    if count == 1:
        return np.array([[TO_Z[X]] * 2, [TO_Z[X] @ rotation(Z, -math.pi / 4)] * 2])
    # The gate controlled by X and Y turns XX and YY into rotations of single qubits.
    into = np.array([TO_Z[X], TO_Z[Y]])
    back = into.conj().transpose(0, 2, 1)
    middle = into @ np.array([rotation(Y, -y), rotation(X, -x)]) @ back
    if count == 2:
        return np.array([into, middle, back])
    # What is left after the first of those gates needs two more, ZZ included.
    start = np.array([into, middle])
    rest = synthesise(unitary @ product(start, gateset).conj().T, gateset)
    return np.array([into, rest[0] @ middle, *rest[1:]])


def _fit(unitary: np.ndarray, gateset: str, fewest: int, guess: Layers | None = None) -> Layers:
    """Solve for the single-qubit gates numerically, with one native gate more whenever that fails."""
    generator = np.random.default_rng(0)
    for count in range(fewest, _MOST_GATES + 1):
        for attempt in range(_STARTS):
            start = _exponentials(generator.normal(size=(count + 1, 3, 2)))
            if guess is not None and (count, attempt) == (fewest, 0):
                start = guess
            if (layers := _newton(unitary, gateset, start)) is not None:
                return layers
    raise EquivalenceError(f"found no {gateset} circuit for a two-qubit gate")


def _exponentials(vectors: np.ndarray) -> Layers:
    """exp(i v . sigma) for vectors of shape (layers, 3, 2)."""
    length = np.linalg.norm(vectors, axis=1)[..., None, None]
    axis = np.einsum("lpq,pij->lqij", vectors, MATRICES[1:])
    return np.cos(length) * MATRICES[0] + 1j * np.sinc(length / np.pi) * axis


def _newton(unitary: np.ndarray, gateset: str, layers: Layers) -> Layers | None:
    gate = native_matrix(gateset)
    best = np.inf
    for iteration in range(_ITERATIONS):
        prefixes = [kron(*layers[0])]
        for pair in layers[1:]:
            prefixes.append(kron(*pair) @ gate @ prefixes[-1])
        error = prefixes[-1].conj().T @ unitary
        error = error * np.exp(-1j * np.angle(np.trace(error))) - np.eye(4)
        size = np.abs(error).max()
        if size < _CONVERGED or best <= size < _ROUNDING_FLOOR:
            return layers
        if iteration > _PATIENCE and size > 0.99 * best:
            return None
        best = min(best, size)
        before = np.array(prefixes)[:, None]
        jacobian = (before.conj().swapaxes(2, 3) @ _LOCAL @ before).reshape(-1, 16)
        # A Hermitian matrix is determined by the sum of its real and imaginary parts.
        wanted = ((error - error.conj().T) / 2j).ravel()
        step = np.linalg.lstsq((jacobian.real + jacobian.imag).T, wanted.real + wanted.imag, rcond=1e-9)[0]
        layers = _exponentials((step / max(1.0, np.linalg.norm(step))).reshape(-1, 3, 2)) @ layers
    return None
