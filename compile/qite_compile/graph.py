"""Coupling graphs: distances, paths and trees.

networkx's Steiner tree has no roots and no regard for depth, and takes 16 times as long on a 10 x 10 grid.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import shortest_path

Edge = tuple[int, int]
UNREACHABLE = 10_000
"""Longer than any path on a chip, and small enough for 16 bits."""


@dataclass(frozen=True)
class Graph:
    """An undirected graph on the nodes 0 to size - 1."""

    size: int
    edges: tuple[Edge, ...]

    @cached_property
    def adjacency(self) -> np.ndarray:
        matrix = np.zeros((self.size, self.size), bool)
        for a, b in self.edges:
            matrix[a, b] = matrix[b, a] = True
        return matrix

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return [np.flatnonzero(row).tolist() for row in self.adjacency]

    @cached_property
    def distances(self) -> np.ndarray:
        return np.minimum(shortest_path(self.adjacency, unweighted=True), UNREACHABLE).astype(np.int16)

    @cached_property
    def _distance_rows(self) -> list[list[int]]:
        return self.distances.tolist()

    def distance(self, a: int, b: int) -> int:
        return self._distance_rows[a][b]

    def induced(self, nodes: Sequence[int]) -> Graph:
        """The subgraph on `nodes`, numbered in their order."""
        index = {node: position for position, node in enumerate(nodes)}
        return Graph(len(nodes), tuple((index[a], index[b]) for a, b in self.edges if a in index and b in index))

    def path(self, start: int, end: int) -> list[int]:
        """A shortest path, both ends included."""
        to_end = self._distance_rows[end].__getitem__
        nodes = [start]
        while nodes[-1] != end:
            nodes.append(min(self.neighbours[nodes[-1]], key=to_end))
        return nodes

    def steiner_forest(self, roots: Iterable[int], terminals: Iterable[int]) -> dict[int, int]:
        """The parent of each node in a small, shallow forest that joins the terminals to the roots."""
        depth = dict.fromkeys(roots, 0)
        parents: dict[int, int] = {}
        waiting = set(terminals) - depth.keys()
        layer = list(depth)
        while waiting:
            reached = []
            for node in layer:
                for other in self.neighbours[node]:
                    if other in waiting:
                        waiting.remove(other)
                        parents[other], depth[other] = node, depth[node] + 1
                        reached.append(other)
            if not reached:
                inside, outside = sorted(depth, key=depth.__getitem__), sorted(waiting)
                row, column = divmod(int(self.distances[np.ix_(inside, outside)].argmin()), len(outside))
                bridge = self.path(inside[row], outside[column])
                for parent, node in pairwise(bridge):
                    parents[node], depth[node] = parent, depth[parent] + 1
                waiting.remove(bridge[-1])
                reached = bridge[1:]
            layer = reached
        return parents


def leaves_first(parents: dict[int, int]) -> list[Edge]:
    """The (child, parent) edges of a forest, low subtrees first, so that folding it up is shallow.

    Parents must be listed before their children, as `Graph.steiner_forest` lists them.
    """
    height = dict.fromkeys(parents, 0)
    for child in reversed(parents):
        if parents[child] in height:
            height[parents[child]] = max(height[parents[child]], height[child] + 1)
    return sorted(parents.items(), key=lambda edge: height[edge[0]])
