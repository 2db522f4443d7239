"""The beam search's inner loops, which numba compiles on first use and keeps on disk.

They are plain loops over arrays of integers: anything more makes that first use slower. A string is two
64-bit masks, and a move is 9 times a coupler plus one of its nine entanglers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

# The fields of a waiting string.
_X, _Z, _ROW, _HOME, _BLOCKERS, _COST, _CHEAPER = range(7)
_FIELDS = 7
# What else a state holds: the number of its strings, its gates that repeat a coupler, and its depth.
_COUNT, _REPEATS, _DEEPEST = range(3)
_TALLIES = 3
"""They are followed by each qubit's depth, and then by the coupler of its last gate, counted from 1."""

_FAR = 1 << 30
_SCORE_DIGITS = 1e9
"""Scores that agree to this many parts nearly always mean one state, reached in another order."""
_SEEN_PER_SLOT = 16
"""Scores are remembered in a table without chaining, where this many places make a clash rare."""
_START_IN_LATENESS = 0.1
"""Among gates that do not deepen the circuit, the earlier is better."""


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
"""No checks for division by zero and no counting of references, so callers allocate every array."""


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Neither the package nor the user's cache can be written to.
        return numba.njit(function, **_OPTIONS)


_index = np.uint64
"""An unsigned index is not checked for counting from the end."""


def _helper(function: Callable[..., Any]) -> Any:
    """Only compiled code calls it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


def _count_trailing_zeros(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


_lowest_bit: Any = intrinsic(_count_trailing_zeros)


@_helper
def _letter(x: int, z: int, qubit: int) -> int:
    return (x >> qubit & 1) | (z >> qubit & 1) << 1


@_helper
def _conjugated(x: int, z: int, a: int, b: int, letter_a: int, letter_b: int) -> tuple[int, int]:
    """Each end takes the gate's letter if the other end anticommutes with its own."""
    x_a, z_a, x_b, z_b = letter_a & 1, letter_a >> 1, letter_b & 1, letter_b >> 1
    onto_b = ((x >> a) & z_a) ^ ((z >> a) & x_a)
    onto_a = ((x >> b) & z_b) ^ ((z >> b) & x_b)
    x ^= ((onto_a & x_a) << a) | ((onto_b & x_b) << b)
    z ^= ((onto_a & z_a) << a) | ((onto_b & z_b) << b)
    return x, z


@_helper
def _folding_cost(support: int, home: int, table: np.ndarray, trees: np.ndarray) -> tuple[int, int]:
    """The gates that fold a string onto one qubit, or onto `home`, and the qubits whose toggling saves one."""
    away = home & ~support
    support |= home
    if len(table):
        cost, cheaper = table[_index(support), 0], table[_index(support), 1]
    else:
        weight, rest = 0, support
        while rest:
            weight, rest = weight + 1, rest & (rest - 1)
        cost, cheaper = _FAR, 0
        for tree in range(len(trees)):
            edges = once = twice = 0
            for edge in range(trees.shape[1]):
                below = support & trees[tree, edge, 0]
                used = (below != 0) & (below != support)
                ends = trees[tree, edge, 1] * used
                edges += used
                twice |= once & ends
                once |= ends
            own = 2 * edges + 1 - weight
            if own < cost:
                cost, cheaper = own, 0
            if own == cost:
                cheaper |= once & ~(support & twice)
    return cost + (away != 0), (cheaper & ~home) | away


@_helper
def _release(strings: np.ndarray, count: int, precedes: np.ndarray) -> int:
    """Drop the strings that are on one qubit and have their turn. Returns how many are left."""
    index = 0
    while index < count:
        if strings[index, _COST] or strings[index, _BLOCKERS]:
            index += 1
            continue
        row = strings[index, _ROW]
        count -= 1
        for field in range(_FIELDS):
            strings[index, field] = strings[count, field]
        if len(precedes):
            for other in range(count):
                strings[other, _BLOCKERS] -= precedes[row, strings[other, _ROW]]
            index = 0
    return count


@_helper
def _offer(scores: np.ndarray, choices: np.ndarray, score: float, choice: int) -> None:
    """Put a choice in the place of the worst, in a heap that has the worst first."""
    at = 0
    while 2 * at + 1 < len(scores):
        child = 2 * at + 1
        if child + 1 < len(scores) and scores[child + 1] < scores[child]:
            child += 1
        if scores[child] >= score:
            break
        scores[at], choices[at] = scores[child], choices[child]
        at = child
    scores[at], choices[at] = score, choice


@_helper
def _toggling_gain(bins: np.ndarray, side: int, own: int, other: int) -> float:
    """Of the strings on one end of a coupler: those that lose that end, and those that spread to the other."""
    row, column = 16 * side + 4 * own, 16 * side
    losing = bins[_index(row + 1)] + bins[_index(row + 2)] + bins[_index(row + 3)] - bins[_index(row + other)]
    spreading = bins[_index(column + 4)] + bins[_index(column + 8)] + bins[_index(column + 12)] - bins[_index(row)]
    return losing + spreading


@_helper
def _weigh_gates(
    strings: np.ndarray,
    count: int,
    neighbours: np.ndarray,
    worth: np.ndarray,
    weights: np.ndarray,
    helped_cost: int,
    bins: np.ndarray,
    helping: np.ndarray,
) -> None:
    """Sum what the strings gain by a step along each coupler, binned by their letters on it.

    `helping` marks the same bins for the strings of `helped_cost` that such a step brings nearer.
    """
    for index in range(len(bins)):
        bins[index] = 0.0
    for side in range(len(helping)):
        helping[side] = 0
    for index in range(count):
        x, z = strings[index, _X], strings[index, _Z]
        cost, cheaper = strings[index, _COST], strings[index, _CHEAPER]
        blocked = int(strings[index, _BLOCKERS] > 0)
        weight = weights[strings[index, _ROW], blocked]
        farther = weight * (worth[cost + 1] - worth[cost])
        nearer = weight * (worth[cost - (cost > 0)] - worth[cost]) - farther
        helped = (cost == helped_cost) & (blocked == 0)
        rest = x | z
        while rest:
            qubit = _lowest_bit(rest)
            rest &= rest - 1
            own = 4 * _letter(x, z, qubit)
            for slot in range(neighbours.shape[1]):
                other, side = neighbours[_index(qubit), slot, 0], neighbours[_index(qubit), slot, 1]
                letter = _letter(x, z, other)
                saves = cheaper >> (qubit if letter else other) & 1
                bins[_index(16 * side + own + letter)] += farther + saves * nearer
                if helped:
                    helping[side] |= saves << (own + letter)


@_helper
def _helps(marks: int, own: int, other: int) -> int:
    """Whether any of the bins that `_toggling_gain` adds up is marked."""
    losing = (0b1110 ^ (1 << other)) << (4 * own)
    spreading = 0x1110 ^ (1 << (4 * own))
    return marks & (losing | spreading)


@_helper
def _fill(
    strings: np.ndarray,
    start: np.ndarray,
    homes: np.ndarray,
    precedes: np.ndarray,
    table: np.ndarray,
    trees: np.ndarray,
) -> None:
    for row in range(len(homes)):
        x, z = start[row, 0], start[row, 1]
        strings[row, _X], strings[row, _Z], strings[row, _ROW], strings[row, _HOME] = x, z, row, homes[row]
        strings[row, _COST], strings[row, _CHEAPER] = _folding_cost(x | z, homes[row], table, trees)
        blockers = 0
        for earlier in range(len(precedes)):
            blockers += precedes[earlier, row]
        strings[row, _BLOCKERS] = blockers


@_helper
def _survey(strings: np.ndarray, count: int, worth: np.ndarray, weights: np.ndarray) -> tuple[float, int, int]:
    """A state's value, the least cost of a string that has its turn, and the cost of all."""
    value, nearest, total = 0.0, _FAR, 0
    for index in range(count):
        row, cost, blocked = strings[index, _ROW], strings[index, _COST], int(strings[index, _BLOCKERS] > 0)
        value += worth[cost] * weights[row, blocked] - weights[row, 0]
        nearest = min(nearest, cost + _FAR * blocked)
        total += cost
    return value, nearest, total


@_helper
def _timing(tally: np.ndarray, size: int, a: int, b: int, coupler: int) -> tuple[int, bool]:
    """The layer that a gate on the coupler would take, and whether the last gate there was on it too."""
    last = _TALLIES + size
    return max(tally[_TALLIES + a], tally[_TALLIES + b]) + 1, tally[last + a] == tally[last + b] == coupler + 1


@_helper
def _record(tally: np.ndarray, before: np.ndarray, size: int, a: int, b: int, coupler: int) -> None:
    for field in range(len(tally)):
        tally[field] = before[field]
    layer, repeats = _timing(before, size, a, b, coupler)
    tally[_TALLIES + a] = tally[_TALLIES + b] = layer
    tally[_TALLIES + size + a] = tally[_TALLIES + size + b] = (coupler + 1) * (not repeats)
    tally[_DEEPEST] = max(layer, tally[_DEEPEST])
    tally[_REPEATS] += repeats


@_helper
def _move(
    strings: np.ndarray, before: np.ndarray, count: int, a: int, b: int, gate: int, table: np.ndarray, trees: np.ndarray
) -> None:
    for row in range(count):
        for field in range(_FIELDS):
            strings[row, field] = before[row, field]
        x, z = _conjugated(before[row, _X], before[row, _Z], a, b, gate // 3 + 1, gate % 3 + 1)
        strings[row, _X], strings[row, _Z] = x, z
        if len(table) or x | z != before[row, _X] | before[row, _Z]:
            strings[row, _COST], strings[row, _CHEAPER] = _folding_cost(x | z, before[row, _HOME], table, trees)


@_helper
def _offer_gates(space: tuple[np.ndarray, ...], coupler: int, base: float, first_choice: int, free: bool) -> None:
    """Offer each of a coupler's nine gates that is allowed, good enough, and not seen before."""
    choices, scores, seen, bins, helping, gains = space
    forth, back = 2 * coupler, 2 * coupler + 1
    for gate in range(9):
        on_a, on_b = gate // 3 + 1, gate % 3 + 1
        gains[gate] = _toggling_gain(bins, forth, on_a, on_b) + _toggling_gain(bins, back, on_b, on_a)
    for gate in range(9):
        score = base + gains[gate]
        if score <= scores[0]:
            continue
        on_a, on_b = gate // 3 + 1, gate % 3 + 1
        if free | _helps(helping[forth], on_a, on_b) | _helps(helping[back], on_b, on_a):
            key = int(score * _SCORE_DIGITS) | 1
            bucket = (key >> 1 & 0xFFFF) * len(seen) >> 16
            if seen[bucket] != key:
                seen[bucket] = key
                _offer(scores, choices, score, first_choice + gate)


def workspace(width: int, starts: int, strings: int, qubits: int, couplers: int) -> tuple[Any, ...]:
    """The arrays that `run_beam` works in: two generations of states, and then those for choosing the next."""
    slots, sides = max(width, starts), 2 * couplers + 1
    choices, scores, seen = np.empty(width, np.int64), np.empty(width), np.empty(_SEEN_PER_SLOT * width, np.int64)
    return (
        np.empty((2, slots, strings, _FIELDS), np.int64),
        np.zeros((2, slots, _TALLIES + 2 * qubits), np.int64),
        (choices, scores, seen, np.empty(16 * sides), np.empty(sides, np.int64), np.empty(9)),
    )


@_compiled
def run_beam(
    starts: np.ndarray,
    homes: np.ndarray,
    precedes: np.ndarray,
    edges: np.ndarray,
    neighbours: np.ndarray,
    table: np.ndarray,
    trees: np.ndarray,
    worth: np.ndarray,
    weights: np.ndarray,
    depth_penalty: float,
    repeat_bonus: float,
    gate_price: float,
    patience: int,
    barred: int,
    history: np.ndarray,
    strings: np.ndarray,
    tallies: np.ndarray,
    space: tuple[np.ndarray, ...],
) -> tuple[int, int]:
    """Search from the `starts`, and return the number of gates and the slot of the best state.

    With no `patience`, a string is done once it is on one qubit, and the search ends with the last. Only gates
    that help one of the nearest are allowed, so it does end. Otherwise the strings stay, and it ends after that
    many gates that do not earn their price. No gate touches the `barred` qubits.

    history[gate, slot] is set to the earlier slot times the number of moves, plus the move.
    """
    choices, scores, seen, bins, helping, _ = space
    size, moves, free = len(neighbours), 9 * len(edges), patience > 0
    beam = len(starts)
    for slot in range(beam):
        _fill(strings[0, slot], starts[slot], homes, precedes, table, trees)
        tallies[0, slot, _COUNT] = len(homes)

    best_merit, best_gates, best_slot = -np.inf, 0, 0
    for gates in range(len(history) + 1):
        now, later, finished = gates & 1, ~gates & 1, False
        for index in range(len(scores)):
            scores[index], choices[index] = -np.inf, -1
        for index in range(len(seen)):
            seen[index] = 0
        for slot in range(beam):
            own, tally = strings[now, slot], tallies[now, slot]
            if not free:
                tally[_COUNT] = _release(own, tally[_COUNT], precedes)
            value, nearest, total = _survey(own, tally[_COUNT], worth, weights)
            value += repeat_bonus * tally[_REPEATS]
            done = total == 0
            merit = value - gate_price * gates - depth_penalty * tally[_DEEPEST] + _FAR * done
            if (merit > best_merit) & (done | free):
                best_merit, best_gates, best_slot = merit, gates, slot
            finished |= done
            _weigh_gates(own, tally[_COUNT], neighbours, worth, weights, -1 if free else nearest, bins, helping)
            for coupler in range(len(edges)):
                a, b = edges[coupler, 0], edges[coupler, 1]
                if free | helping[2 * coupler] | helping[2 * coupler + 1] and not (barred >> a | barred >> b) & 1:
                    layer, repeats = _timing(tally, size, a, b, coupler)
                    lateness = max(layer, tally[_DEEPEST]) + _START_IN_LATENESS * layer
                    base = value + repeat_bonus * repeats - depth_penalty * lateness
                    _offer_gates(space, coupler, base, slot * moves + 9 * coupler, free)
        if finished | (gates == len(history)) | (free & (gates >= best_gates + patience)):
            break

        beam = 0
        for choice in choices:
            if choice >= 0:
                parent, coupler = choice // moves, choice % moves // 9
                a, b, before = edges[coupler, 0], edges[coupler, 1], tallies[now, parent]
                _record(tallies[later, beam], before, size, a, b, coupler)
                _move(strings[later, beam], strings[now, parent], before[_COUNT], a, b, choice % 9, table, trees)
                history[gates, beam] = choice
                beam += 1
    return best_gates, best_slot


@_compiled
def carry(strings: np.ndarray, gates: np.ndarray, precedes: np.ndarray, visits: np.ndarray) -> None:
    """Conjugate the strings by rows of (a, b, letter, letter), in place and up to sign.

    visits[row] is set to the gates after which it is first on one qubit and has its turn, that qubit and its letter.
    """
    for row in range(len(strings)):
        turn = 0
        for earlier in range(row if len(precedes) else 0):
            turn = max(turn, visits[earlier, 0] * precedes[earlier, row])
        x, z = strings[row, 0], strings[row, 1]
        visits[row, 0] = -1
        for done in range(len(gates) + 1):
            if done:
                gate = gates[done - 1]
                x, z = _conjugated(x, z, gate[0], gate[1], gate[2], gate[3])
            support = x | z
            if visits[row, 0] < 0 and done >= turn and not support & (support - 1):
                qubit = _lowest_bit(support)
                visits[row, 0], visits[row, 1], visits[row, 2] = done, qubit, _letter(x, z, qubit)
        strings[row, 0], strings[row, 1] = x, z
