"""Which qubit sits where on a patch of the chip, and the swaps that change it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import cirq
import networkx as nx

from qite_compile.graph import Edge, Graph
from qite_compile.program import Gate

_SWAP = cirq.unitary(cirq.SWAP)


@dataclass
class Seating:
    """Qubit q starts on node q of the graph. Every node holds a qubit, which may be a spare in |0>."""

    graph: Graph
    spots: list[int]

    def copy(self) -> Seating:
        return Seating(self.graph, list(self.spots))

    def _swap(self, pairs: Sequence[Edge]) -> list[Gate]:
        for a, b in pairs:
            first, second = self.spots.index(a), self.spots.index(b)
            self.spots[first], self.spots[second] = b, a
        return [Gate(pair, _SWAP) for pair in pairs]

    def bring(self, wanted: Mapping[int, int]) -> list[Gate]:
        """Move each of some qubits to its node."""
        swaps: list[Gate] = []
        for qubit, node in wanted.items():
            settled = {spot for other, spot in wanted.items() if self.spots[other] == spot}
            path = self.graph.path(self.spots[qubit], node)
            there = list(pairwise(path))
            # The way there shifts every qubit that it passes, and the way back puts them right.
            swaps += self._swap(there if settled.isdisjoint(path) else there + there[-2::-1])
        return swaps

    def gather(self, qubits: Sequence[int]) -> list[Gate]:
        """Move some qubits until couplers join them among themselves."""
        swaps: list[Gate] = []
        while True:
            nodes = [self.spots[qubit] for qubit in qubits]
            reached = self.graph.induced(nodes).distances < len(nodes)
            largest = reached[reached.sum(axis=1).argmax()]
            if largest.all():
                return swaps
            inside = [node for node, joined in zip(nodes, largest, strict=True) if joined]
            gaps = ((node, end) for node in nodes if node not in inside for end in inside)
            nearest = min(gaps, key=lambda gap: self.graph.distance(*gap))
            swaps += self._swap(list(pairwise(self.graph.path(*nearest)[:-1])))

    def route(self, gates: Sequence[Gate]) -> list[Gate]:
        """The gates on nodes, with the swaps that `cirq.RouteCQC` puts between them."""
        placed = [Gate(tuple(self.spots[qubit] for qubit in gate.qubits), gate.matrix) for gate in gates]
        if all(len(gate.qubits) == 1 or self.graph.adjacency[gate.qubits] for gate in placed):
            return placed
        nodes = cirq.LineQubit.range(self.graph.size)
        numbers: dict[cirq.Qid, int] = {node: node.x for node in nodes}
        # The router needs to see only the qubits, so each gate is an identity tagged with its position.
        outline = cirq.Circuit(
            cirq.identity_each(*(nodes[node] for node in gate.qubits)).with_tags(position)
            for position, gate in enumerate(placed)
        )
        router = cirq.RouteCQC(nx.Graph((nodes[a], nodes[b]) for a, b in self.graph.edges))
        routed: list[Gate] = []
        for op in router(outline, initial_mapper=cirq.HardCodedInitialMapper({n: n for n in numbers})).all_operations():
            on = tuple(numbers[qubit] for qubit in op.qubits)
            match op.tags:
                case (int(position),):
                    routed.append(Gate(on, placed[position].matrix))
                case _:
                    routed += self._swap([(on[0], on[1])])
        return routed
