"""Pauli strings that reverse the time of many terms at once.

If K anticommutes with a term, then controlled-K on both sides of its rotation lets the control choose
the direction (Dong, Lin and Tong, PRX Quantum 3, 040305, 2022). Finding K is linear algebra over GF(2).
"""

from __future__ import annotations

from collections.abc import Iterable

from qite_compile.pauli import Pauli


def longest_reversal(wanted: Iterable[tuple[Pauli, bool]], qubits: int) -> tuple[Pauli, int]:
    """A string that anticommutes with exactly the flagged terms of as long a start of `wanted` as can be.

    Returns the string and the length of that start.
    """
    rows: dict[int, tuple[int, bool]] = {}
    length = 0
    for (x, z), flag in wanted:
        row = z | x << qubits
        while row and row.bit_length() in rows:
            other, other_flag = rows[row.bit_length()]
            row, flag = row ^ other, flag ^ other_flag
        if row:
            rows[row.bit_length()] = row, flag
        elif flag:
            break
        length += 1
    solution = 0
    for pivot in sorted(rows):
        row, flag = rows[pivot]
        if (row & solution).bit_count() % 2 != flag:
            solution |= 1 << (pivot - 1)
    return (solution & ~(-1 << qubits), solution >> qubits), length
