"""How many entanglers fold a string onto one qubit, for many strings at once.

On a tree that spans the string's qubits, each edge takes one gate and each idle node one more.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Protocol

import numpy as np

from qite_compile.graph import Graph

TABLE_QUBITS = 18
"""The table doubles with each qubit, and here takes some hundredths of a second."""


class FoldingCosts(Protocol):
    def __call__(self, support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For supports of shape (..., qubits): the costs, and the costs with each one qubit toggled."""


@lru_cache(maxsize=16)
def folding_costs(graph: Graph) -> FoldingCosts:
    return _Table(graph) if graph.size <= TABLE_QUBITS else _SpanningTrees(graph)


class _Table:
    """Exact costs, tabulated for every subset of the qubits."""

    def __init__(self, graph: Graph) -> None:
        masks = np.arange(1 << graph.size, dtype=np.int32)
        self._bits = (1 << np.arange(graph.size)).astype(np.int32)
        around = np.zeros_like(masks)
        for qubit, others in enumerate(graph.adjacency @ self._bits):
            around[1 << qubit : 2 << qubit] = around[: 1 << qubit] | others | 1 << qubit
        reached = masks & -masks
        while not np.array_equal(further := around[reached] & masks, reached):
            reached = further
        sizes = np.bitwise_count(masks).astype(np.int8)
        nodes = np.where(reached == masks, sizes, np.int8(graph.size))
        for qubit in range(graph.size):
            halves = nodes.reshape(-1, 2, 1 << qubit)
            np.minimum(halves[:, 0], halves[:, 1], out=halves[:, 0])
        self._cost = np.maximum(2 * nodes - sizes - 1, 0).astype(np.uint8)
        self._toggled = np.stack([self._cost[masks ^ bit] for bit in self._bits], axis=1)
        self._weights = self._bits.astype(np.float32)

    def __call__(self, support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = support.reshape(-1, len(self._bits)).astype(np.float32)
        masks = (flat @ self._weights).astype(np.intp).reshape(support.shape[:-1])
        return self._cost.take(masks), self._toggled.take(masks, axis=0)


class _SpanningTrees:
    """Upper bounds from the best of a few fixed spanning trees, for patches too large to tabulate."""

    def __init__(self, graph: Graph) -> None:
        size = graph.size
        by_centrality = np.argsort(graph.distances.sum(axis=1), kind="stable")
        roots = by_centrality[[0, 1, size // 3, size - 1]].tolist()
        self._below = np.zeros((size, len(roots), size), np.float32)
        self._incident = np.zeros((len(roots), size, size), np.float32)
        for tree, root in enumerate(roots):
            parents = {
                node: min(graph.neighbours[node][:: (-1) ** tree], key=graph.distances[root].__getitem__)
                for node in range(size)
                if node != root
            }
            for node, parent in parents.items():
                self._incident[tree, node, [node, parent]] = 1
                above = node
                while above != root:
                    self._below[node, tree, above] = 1
                    above = parents[above]
        self._below = np.ascontiguousarray(self._below.transpose(1, 0, 2))

    def __call__(self, support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = support.reshape(-1, support.shape[-1]).astype(np.float32)
        weight = flat.sum(axis=1, keepdims=True)
        below = flat @ self._below
        used = ((below > 0) & (below < weight)).astype(np.float32)
        degree = used @ self._incident
        cost = np.maximum(2 * used.sum(axis=2, keepdims=True) + 1 - weight, 0)
        cheaper = np.where(flat > 0, degree == 1, degree > 0)
        toggled = np.maximum((cost + 1 - 2 * cheaper.astype(np.float32)).min(axis=0), 0)
        return cost.min(axis=0).astype(np.intp).reshape(support.shape[:-1]), toggled.astype(np.intp).reshape(
            support.shape
        )
