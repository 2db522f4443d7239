"""Fold a Pauli string onto one qubit along a tree of couplers."""

from __future__ import annotations

from qite_compile.graph import Edge, Graph, leaves_first
from qite_compile.pauli import Z
from qite_compile.synthesis.ops import Op, entangler, other_letter


def fold_along(edges: list[Edge], letters: dict[int, int]) -> list[Op]:
    """Gates that move each child's letter into its parent. `letters` is updated, and keeps its sign."""
    ops: list[Op] = []
    for child, parent in edges:
        letter = letters.pop(child)
        if parent not in letters:
            letters[parent] = Z
            ops.append(entangler(child, parent, other_letter(letter), Z))
        ops.append(entangler(child, parent, letter, other_letter(letters[parent])))
    return ops


def fold(graph: Graph, letters: dict[int, int], root: int) -> list[Op]:
    """Gates after which the string acts on `root` alone. `letters` is updated."""
    return fold_along(leaves_first(graph.steiner_forest([root], letters)), letters)
