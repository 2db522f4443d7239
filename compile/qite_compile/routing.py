"""Route the few gates that prepare and decode a state, with swaps along shortest paths."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from qite_compile.graph import Graph
from qite_compile.program import Gate

SWAP = np.eye(4)[[0, 2, 1, 3]]


def route(gates: Iterable[Gate], graph: Graph, spots: dict[int, int]) -> list[Gate]:
    """The gates on the graph's nodes. `spots` says where each logical qubit is, and is kept up to date.

    A qubit with no spot yet is in |0>, as is every node that holds no qubit, so it takes the free node
    that is nearest to its partner.
    """
    routed: list[Gate] = []
    for gate in gates:
        for qubit in sorted(gate.qubits, key=lambda qubit: qubit not in spots):
            if qubit not in spots:
                claim(qubit, graph, spots, [spots[other] for other in gate.qubits if other in spots])
        if len(gate.qubits) == 2:
            for a, b in pairwise(graph.path(*(spots[qubit] for qubit in gate.qubits))[:-1]):
                routed.append(Gate((a, b), SWAP))
                spots.update({qubit: a + b - spot for qubit, spot in spots.items() if spot in (a, b)})
        routed.append(Gate(tuple(spots[qubit] for qubit in gate.qubits), gate.matrix))
    return routed


def claim(qubit: int, graph: Graph, spots: dict[int, int], near: list[int]) -> None:
    """Give the qubit the free node that is nearest to `near`, or else to the other qubits."""
    distance = graph.distances[near or list(spots.values()) or [0]].min(axis=0).astype(float)
    distance[list(spots.values())] = np.inf
    # Among equals, take one with room beside it for the qubit after.
    has_room = (graph.adjacency & np.isfinite(distance)).any(axis=1)
    spots[qubit] = int(np.lexsort((~has_room, distance))[0])


def runs_of(gates: Iterable[Gate]) -> list[list[Gate]]:
    """Each gate joins the two-qubit gate before it, where that covers its qubits."""
    runs: list[list[Gate]] = []
    latest: dict[int, int] = {}
    for gate in gates:
        owners = {latest.get(qubit) for qubit in gate.qubits}
        index = owners.pop() if len(owners) == 1 else None
        if index is not None:
            runs[index].append(gate)
            continue
        if len(gate.qubits) == 2:
            latest.update(dict.fromkeys(gate.qubits, len(runs)))
        runs.append([gate])
    return runs


def product_of(run: Sequence[Gate]) -> Gate:
    whole = run[0]
    for gate in run[1:]:
        matrix = gate.matrix if len(gate.qubits) == 2 else np.kron(gate.matrix, np.eye(2))
        if gate.qubits[0] != whole.qubits[0]:
            matrix = SWAP @ matrix @ SWAP
        whole = Gate(whole.qubits, matrix @ whole.matrix)
    return whole


def fuse(gates: Iterable[Gate]) -> list[Gate]:
    return [product_of(run) for run in runs_of(gates)]
