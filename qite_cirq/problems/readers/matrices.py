"""Small matrices as Pauli sums."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from qite_cirq.limits import MAX_MATRIX_QUBITS
from qite_cirq.problems.readers.messages import quoted
from qite_cirq.problems.readers.terms import Terms
from qite_compile.errors import InputError
from qite_compile.pauli import MATRICES, from_factors

_ROUNDING = 1e-14
"""A Pauli coefficient this small beside the largest is rounding error."""


def from_matrix(source: Any, label_order: str = "cirq") -> Terms:
    """A matrix on all the qubits."""
    matrix = _dense(source)
    qubits = range(len(matrix).bit_length() - 1)
    terms = from_matrix_on(matrix, qubits[::-1] if label_order == "qiskit" else qubits)
    terms.spans_all = True
    if len(qubits) > 1:
        end = "least" if label_order == "qiskit" else "most"
        terms.notes.append(f"Qubit 0 is the {end} significant bit of the matrix's indices.")
    terms.notes += level_notes(source)
    return terms


def from_npy(data: bytes, label_order: str) -> Terms:
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # A damaged header fails in NumPy's tokeniser, parser or allocator.
        if "allow_pickle" in str(error):
            raise InputError("the array holds pickles, which can run code and are never loaded") from None
        raise InputError(f"damaged NumPy file: {quoted(error)}") from None
    return from_matrix(matrix, label_order)


def from_matrix_on(source: Any, qubits: Sequence[Any]) -> Terms:
    """A matrix on the given qubits, the first of which is the most significant bit of its indices."""
    matrix = _dense(source)
    terms = Terms()
    terms.notes += level_notes(source)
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
    for letters in np.argwhere(sizes > _ROUNDING * sizes.max()).tolist():
        terms.add(from_factors(dict(zip(indices, letters, strict=True))), tensor[tuple(letters)])
    return terms


def check_matrix_size(dimension: int) -> None:
    if dimension > 2**MAX_MATRIX_QUBITS:
        raise InputError(f"the limit for a matrix is {MAX_MATRIX_QUBITS} qubits; give a sum of Pauli terms")


def on_qubits(source: Any) -> np.ndarray:
    """A QuTiP operator or ket, with each factor of d levels padded with zeros to fill ceil(log2 d) qubits."""
    if not hasattr(source, "full"):
        raise InputError("a QobjEvo depends on time, and only constant operators are compiled; pass its value, H(t)")
    levels = source.dims[0]
    if source.isoper and levels != source.dims[1]:
        raise InputError(f"the operator's rows and columns have different dims: {source.dims}")
    sizes = [1 << (level - 1).bit_length() for level in levels]
    check_matrix_size(size := math.prod(sizes))
    if math.prod(levels) != source.shape[0]:
        raise InputError("the QuTiP object is on a restricted space; give it on the full tensor product")
    sides = 1 if source.isket else 2
    padding = [(0, full - level) for full, level in zip(sizes, levels, strict=True)]
    return np.pad(source.full().reshape(levels * sides), padding * sides).reshape((size,) * sides)


def level_notes(source: Any) -> list[str]:
    """What becomes of a QuTiP object's factors that are not qubits."""
    levels = source.dims[0] if hasattr(source, "isoper") else []
    if set(levels) <= {2}:
        return []
    widths = [(level - 1).bit_length() for level in levels]
    note = f"QuTiP factors of {levels} levels take {widths} qubits, each level in binary with its highest bit first."
    if any(level & (level - 1) for level in levels):
        note += " Spare levels are uncoupled and have energy 0, so they count in a thermal or ground state."
    return [note]


def _dense(source: Any) -> np.ndarray:
    """An array, nested lists, a SciPy sparse matrix or a QuTiP operator, checked before it is expanded."""
    check_matrix_size(max(getattr(source, "shape", ()), default=0))
    if hasattr(source, "isoper"):
        if hasattr(source, "full") and not source.isoper:
            raise InputError(f"expected a QuTiP operator, not a {source.type}")
        source = on_qubits(source)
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
