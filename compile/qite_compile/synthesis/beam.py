"""A beam search for few entanglers that bring each of some Pauli strings onto a single qubit.

Nothing is uncomputed along the way: each gate changes every string that is still waiting, and is
scored by how much nearer it brings them all on the coupling graph.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qite_compile.graph import Graph
from qite_compile.synthesis.ops import CONJUGATED, Entangler, Op, Rotation, entangler
from qite_compile.synthesis.steiner import folding_costs

_GATES = [(a, b) for a in (1, 2, 3) for b in (1, 2, 3)]
_IMAGES = np.array([CONJUGATED[gate].reshape(16, 2) for gate in _GATES])
_BEFORE = np.array(list(np.ndindex(4, 4)))
_TOGGLES = ((_IMAGES > 0) != (_BEFORE > 0)).transpose(2, 1, 0).astype(float)
"""[end of the coupler, letters on it, gate]: whether the string gains or loses that end."""

_PATIENCE = 5


@dataclass(frozen=True)
class Tuning:
    width: int = 1
    nearness: float = 0.6
    """A string that is one gate further away counts this much less."""
    lookahead: float = 0.3
    """The weight of strings that must wait for others."""
    depth_penalty: float = 0.02
    repeat_bonus: float = 0.0
    """For a second gate in a row on one coupler, which is nearly free in the iSWAP-like gate sets."""
    head_start: int = 1
    """The width of the search for gates that simplify the strings before the walk."""
    gate_worth: float = 0.005
    """The share of the strings' total cost that such a gate must save."""
    seed: int = 0


def _release(cost: np.ndarray, waiting: np.ndarray, precedes: np.ndarray | None) -> np.ndarray:
    """Strike the strings that can be applied now from `waiting`. Returns which of the rest have their turn."""
    while True:
        turn = waiting if precedes is None else waiting & (waiting.astype(np.float32) @ precedes == 0)
        done = turn & (cost == 0)
        if not done.any():
            return turn
        waiting &= ~done


def _bins(states: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each state, string and coupler, an index that tells apart state, coupler and the letters on it."""
    offsets = (np.arange(len(states) * ends.shape[1]) * 16).reshape(len(states), 1, -1)
    return offsets + (states.take(ends[0], axis=2) * 4 + states.take(ends[1], axis=2))


def _gate_gains(bins: np.ndarray, gain: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """What each gate on each coupler gains, from what each string gains by toggling each qubit."""
    size = 16 * bins.shape[0] * bins.shape[2]
    first, second = (
        np.bincount(bins.ravel(), gain.take(end, axis=2).ravel(), size).reshape(-1, 16) @ toggles
        for end, toggles in zip(ends, _TOGGLES, strict=True)
    )
    return first + second


def _moved(states: np.ndarray, ends: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The state after each move, which is an index into (state, coupler, gate)."""
    parent, coupler, gate = np.unravel_index(moves, (len(states), ends.shape[1], 9))
    rows, (a, b), states = np.arange(len(moves)), ends[:, coupler], states[parent]
    images = _IMAGES[gate[:, None], states[rows, :, a] * 4 + states[rows, :, b]]
    states[rows, :, a], states[rows, :, b] = images[..., 0], images[..., 1]
    return states


def simplify(graph: Graph, starts: np.ndarray, tuning: Tuning) -> tuple[int, list[Entangler]]:
    """Gates that shorten all the strings together, and which of the letter tables they start from.

    They run once, not once a stage, so they are worth taking even where they finish no string.
    """
    ends = np.array(graph.edges, np.intp).reshape(-1, 2).T
    width = tuning.head_start
    states, origins = starts, np.arange(len(starts))
    fingerprint = np.random.default_rng(0).random(starts[0].size)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    best = np.inf, 0, 0, 0
    while True:
        cost, toggled = folding_costs(graph)(states > 0)
        totals = cost.sum(axis=1, dtype=float)
        leader = int(totals.argmin())
        merit = np.log(totals[leader] + starts.shape[1]) + tuning.gate_worth * len(history)
        best = min(best, (merit, len(history), leader, int(origins[leader])))
        if len(history) >= best[1] + _PATIENCE or not graph.edges:
            return best[3], _trace(history[: best[1]], best[2], graph)
        gains = _gate_gains(_bins(states, ends), cost[..., None] - toggled.astype(float), ends)
        moves = np.argsort((totals[:, None] - gains.reshape(len(states), -1)).ravel(), kind="stable")[: 3 * width]
        states = _moved(states, ends, moves)
        # States whose strings lie on the same qubits are much alike, so keep one of each.
        kept = np.sort(np.unique((states > 0).reshape(len(moves), -1) @ fingerprint, return_index=True)[1])[:width]
        history.append(np.divmod(moves[kept], 9 * ends.shape[1]))
        states, origins = states[kept], origins[history[-1][0]]


def search(graph: Graph, letters: np.ndarray, precedes: np.ndarray | None, tuning: Tuning) -> list[Entangler]:
    """Gates that visit every row of `letters`; row i before row j wherever precedes[i, j]."""
    costs = folding_costs(graph)
    ends = np.array(graph.edges, np.intp).reshape(-1, 2).T
    couplers = ends.shape[1]
    steps = np.arange(4 * graph.size + 2)
    worth = np.where(steps == 0, 1.0, 0.75 * tuning.nearness**steps - 0.01 * steps)
    jitter = 1 + 0.05 * np.random.default_rng(tuning.seed).random(len(letters))
    order = None if precedes is None else precedes.astype(np.float32)
    states, waiting = letters[None].copy(), np.ones((1, len(letters)), bool)
    depth = np.zeros((1, graph.size))
    last = np.full((1, graph.size), -1)
    bonus = np.zeros(1)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        cost, toggled = costs(states > 0)
        turn = _release(cost, waiting, order)
        left = waiting.sum(axis=1)
        if not left.all():
            return _trace(history, int(np.where(left, np.inf, depth.max(axis=1)).argmin()), graph)
        if len(history) % 16 == 15 and not (live := waiting.any(axis=0)).all():
            states, waiting, turn, cost, toggled = (a[:, live] for a in (states, waiting, turn, cost, toggled))
            jitter, order = jitter[live], None if order is None else order[np.ix_(live, live)]
        beam = len(states)
        weight = np.where(turn, 1.0, tuning.lookahead * waiting) * jitter
        present = worth.take(cost)
        gain = (worth.take(toggled) - present[..., None]) * weight[..., None]
        value = (present * weight).sum(axis=1) - waiting @ jitter + bonus
        bins = _bins(states, ends)
        # Only gates that help one of the nearest strings are allowed, so the search always ends.
        nearest = np.nonzero(turn & (cost == cost.min(axis=1, keepdims=True, where=turn, initial=len(steps))))
        helps = toggled[nearest] < cost[nearest][:, None]
        score = _gate_gains(bins, gain, ends)
        allowed = np.zeros_like(score)
        for end, toggles in zip(ends, _TOGGLES, strict=True):
            allowed += np.bincount(bins[nearest][helps[:, end]], None, 16 * len(score)).reshape(-1, 16) @ toggles
        start = np.maximum(depth[:, ends[0]], depth[:, ends[1]]) + 1
        repeats = (last[:, ends] == np.arange(couplers)).all(axis=1)
        extra = tuning.repeat_bonus * repeats
        lateness = np.maximum(start, depth.max(axis=1, keepdims=True)) + 0.1 * start
        score += (value[:, None] + extra - tuning.depth_penalty * lateness).reshape(-1, 1)
        moves = np.flatnonzero(allowed)
        # Equal scores nearly always mean the same state, reached in another order.
        _, distinct = np.unique(np.round(-score.ravel()[moves], 9), return_index=True)
        moves = moves[distinct[: tuning.width]]
        parent, coupler, _ = np.unravel_index(moves, (beam, couplers, 9))
        history.append((parent, moves % (9 * couplers)))
        rows, (a, b) = np.arange(len(moves)), ends[:, coupler]
        states, waiting, depth, last = _moved(states, ends, moves), waiting[parent], depth[parent], last[parent]
        depth[rows, a] = depth[rows, b] = start[parent, coupler]
        last[rows, a] = last[rows, b] = np.where(repeats[parent, coupler], -1, coupler)
        bonus = bonus[parent] + extra[parent, coupler]


def _trace(history: list[tuple[np.ndarray, np.ndarray]], state: int, graph: Graph) -> list[Entangler]:
    gates = []
    for parents, moves in reversed(history):
        coupler, gate = divmod(int(moves[state]), 9)
        gates.append(entangler(*graph.edges[coupler], *_GATES[gate]))
        state = parents[state]
    return gates[::-1]


def carry(letters: np.ndarray, gate: Entangler) -> None:
    """Conjugate every row of a letter table by the gate, in place and up to sign."""
    images = CONJUGATED[gate.letter_a, gate.letter_b][letters[:, gate.a], letters[:, gate.b]]
    letters[:, gate.a], letters[:, gate.b] = images[:, 0], images[:, 1]


def replay(letters: np.ndarray, precedes: np.ndarray | None, gates: list[Entangler]) -> list[tuple[Op, int]]:
    """The gates with a rotation wherever a string is first on one qubit, and that string's row (else -1)."""
    letters = letters.copy()
    waiting = np.ones(len(letters), bool)
    path: list[tuple[Op, int]] = []
    for gate in (None, *gates):
        if gate:
            carry(letters, gate)
            path.append((gate, -1))
        single = np.flatnonzero(waiting & (np.count_nonzero(letters, axis=1) == 1))
        for row in single.tolist():
            if precedes is None or not (waiting & precedes[:, row]).any():
                waiting[row] = False
                qubit = int(letters[row].argmax())
                path.append((Rotation(qubit, int(letters[row, qubit]), 1.0), row))
    return path
