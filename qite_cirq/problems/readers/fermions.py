"""The Jordan-Wigner transform, with mode p on qubit p and |1> occupied."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qite_cirq.problems.readers.terms import Terms, times
from qite_compile.errors import InputError
from qite_compile.pauli import IDENTITY, Operator

NOTE = "Fermion operators are mapped to qubits by the Jordan-Wigner transform."

# Each ladder operator doubles the number of Pauli strings. Four-body terms have eight.
_MAX_LADDERS = 12


def jordan_wigner(terms: Terms, ladders: Iterable[tuple[Any, Any]]) -> Operator:
    """A product of (mode, whether it creates) pairs. `terms` records the modes and the mapping."""
    if NOTE not in terms.notes:
        terms.notes.append(NOTE)
    result: Operator = {IDENTITY: 1}
    for count, (mode, creates) in enumerate(ladders):
        if count == _MAX_LADDERS:
            raise InputError(f"a term has more than the limit of {_MAX_LADDERS} fermion operators")
        bit = 1 << terms.index(mode)
        result = times(result, {(bit, bit - 1): 0.5, (bit, 2 * bit - 1): -0.5j if creates else 0.5j})
    return result
