"""Small matrices as Pauli sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qite_cirq.limits import MAX_MATRIX_QUBITS
from qite_cirq.problems.readers.terms import Terms
from qite_compile.errors import InputError
from qite_compile.pauli import MATRICES, from_factors

_NOISE = 1e-14


def from_matrix(source: Any, label_order: str = "cirq") -> Terms:
    """A matrix on all the qubits."""
    matrix = _dense(source)
    qubits = range(len(matrix).bit_length() - 1)
    terms = from_matrix_on(matrix, qubits[::-1] if label_order == "qiskit" else qubits)
    terms.spans_all = True
    if len(qubits) > 1:
        end = "least" if label_order == "qiskit" else "most"
        terms.notes.append(f"Qubit 0 is the {end} significant bit of the matrix's indices.")
    return terms


def from_matrix_on(source: Any, qubits: Sequence[Any]) -> Terms:
    """A matrix on the given qubits, the first of which is the most significant bit of its indices."""
    matrix = _dense(source)
    terms = Terms()
    indices = [terms.index(qubit) for qubit in qubits]
    if len(set(indices)) < len(indices):
        raise InputError(f"the matrix's qubits {indices} are not distinct")
    if len(matrix) != 2 ** len(indices):
        raise InputError(f"a {len(matrix)} x {len(matrix)} matrix does not fit the qubits {indices}")
    # Trace each qubit's row and column against the four letters; the letter axes gather at the end.
    tensor = matrix.reshape((2,) * 2 * len(indices))
    for remaining in range(len(indices), 0, -1):
        tensor = np.tensordot(tensor, MATRICES / 2, axes=([0, remaining], [2, 1]))
    sizes = np.abs(tensor)
    for letters in np.argwhere(sizes > _NOISE * sizes.max()).tolist():
        terms.add(from_factors(dict(zip(indices, letters, strict=True))), tensor[tuple(letters)])
    return terms


def check_matrix_size(dimension: int) -> None:
    if dimension > 2**MAX_MATRIX_QUBITS:
        raise InputError(f"the limit for a matrix is {MAX_MATRIX_QUBITS} qubits; give a sum of Pauli terms")


def _dense(source: Any) -> np.ndarray:
    """An array, nested lists, a SciPy sparse matrix or a QuTiP operator, checked before it is expanded."""
    check_matrix_size(max(getattr(source, "shape", ()), default=0))
    if hasattr(source, "isoper"):
        if not source.isoper:
            raise InputError(f"expected a QuTiP operator, not a {source.type}")
        source = source.full()
    elif hasattr(source, "toarray"):
        source = source.toarray()
    try:
        matrix = np.asarray(source, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError("expected a matrix of numbers") from None
    size = len(matrix) if matrix.ndim else 0
    if matrix.shape != (size, size) or size < 2 or size & (size - 1):
        raise InputError(f"a matrix on qubits is 2 x 2, 4 x 4, 8 x 8 and so on, not of shape {matrix.shape}")
    check_matrix_size(size)
    if not np.isfinite(matrix).all():
        raise InputError("the matrix has a NaN or infinite entry")
    return matrix
