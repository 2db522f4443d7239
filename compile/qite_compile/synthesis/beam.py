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


@dataclass(frozen=True)
class Tuning:
    width: int = 1
    nearness: float = 0.7
    """A string that is one gate further away counts this much less."""
    lookahead: float = 0.3
    """The weight of strings that must wait for others."""
    depth_penalty: float = 0.02
    repeat_bonus: float = 0.0
    """For a second gate in a row on one coupler, which is nearly free in the iSWAP-like gate sets."""
    head_start: float = 0.003
    """Before the walk, take gates that cut the strings' total cost by at least this share."""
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


def simplify(graph: Graph, letters: np.ndarray, share: float) -> list[Entangler]:
    """Gates that shorten all the strings together. They run once, not once a stage."""
    ends = np.array(graph.edges, np.intp).reshape(-1, 2).T
    state = letters[None].copy()
    gates: list[Entangler] = []
    while len(gates) < graph.size**2:
        cost, toggled = folding_costs(graph)(state > 0)
        gains = _gate_gains(_bins(state, ends), cost[..., None] - toggled.astype(float), ends)
        if gains.max() <= share * cost.sum():
            break
        coupler, gate = divmod(int(gains.argmax()), 9)
        gates.append(entangler(*graph.edges[coupler], *_GATES[gate]))
        carry(state[0], gates[-1])
    return gates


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
        parent, coupler, gate = np.unravel_index(moves, (beam, couplers, 9))
        history.append((parent, moves % (9 * couplers)))
        rows, (a, b) = np.arange(len(moves)), ends[:, coupler]
        states, waiting, depth, last = states[parent], waiting[parent], depth[parent], last[parent]
        images = _IMAGES[gate[:, None], states[rows, :, a] * 4 + states[rows, :, b]]
        states[rows, :, a], states[rows, :, b] = images[..., 0], images[..., 1]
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
