"""Prove that a template applies the product formula, with no state vector.

stim tracks the Clifford frame, independently of the frame that synthesis used. That gives the Pauli
string of every rotation in terms of the block's input. These rotations must cancel those of the formula,
using nothing but commutation, and the frame must end where it began.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from itertools import chain
from operator import or_

import stim

from qite_compile.errors import EquivalenceError
from qite_compile.formulas import Formula
from qite_compile.pauli import IDENTITY, LETTERS, Pauli, anticommute, bits, label
from qite_compile.synthesis.job import Placement
from qite_compile.synthesis.ops import Entangler, Op, Rotation, mirrored
from qite_compile.synthesis.template import Loop, Segment, Stage, Template

_Axis = tuple[Pauli, float, float]

_ROUNDING = 1e-11
"""Angles that add up to less than this share of their sizes have cancelled."""


@cache
def _gate(name: str) -> stim.Tableau:
    return stim.Tableau.from_named_gate(name)


def _on_input(string: stim.PauliString, placement: Placement) -> tuple[float, Pauli]:
    """A spare qubit starts in |0>, where Z is +1. An X there stays, and so matches nothing."""
    x, z = (int.from_bytes(mask.tobytes(), "little") for mask in string.to_numpy(bit_packed=True))
    return string.sign.real, (x, z & (1 << placement.spares.start) - 1)


def _same_frame(a: stim.Tableau, b: stim.Tableau, placement: Placement) -> bool:
    """Whether two frames act alike on every input whose spare qubits are in |0>."""
    if a == b:
        return True
    change = a.inverse().then(b)
    active = range(placement.spares.start)
    images = [*map(change.x_output, active), *map(change.z_output, range(len(change)))]
    expected = [(1 << q, 0) for q in active] + [(0, 1 << q) for q in active] + [IDENTITY] * len(placement.spares)
    return [_on_input(image, placement) for image in images] == [(1, pauli) for pauli in expected]


def _trace(template: Template, inverse: stim.Tableau, ops: list[Op]) -> tuple[stim.Tableau, list[_Axis]]:
    """The inverse frame after `ops`, and the string and rates of each of their rotations."""
    inverse = inverse.copy()
    outputs = {1: inverse.x_output, 2: inverse.z_output, 3: inverse.y_output}
    placement = template.job.placement
    axes = []
    for op in ops:
        if isinstance(op, Entangler):
            inverse.prepend(_gate(f"{LETTERS[op.letter_a]}C{LETTERS[op.letter_b]}"), [op.a, op.b])
        elif isinstance(op, Rotation):
            sign, pauli = _on_input(outputs[op.letter](op.qubit), placement)
            axes.append((pauli, sign * op.rate, sign * op.next_rate))
        else:
            for _ in range(op.quarters % 4):
                inverse.prepend(_gate(f"SQRT_{LETTERS[op.letter]}_DAG"), [op.qubit])
    return inverse, axes


def _intended(template: Template, time: float, formula: Formula) -> Iterator[tuple[Pauli, float]]:
    generator, ancilla = template.job.generator, template.job.placement.ancilla
    if sorted(template.hamiltonian.terms) != sorted(generator.hamiltonian.terms):
        raise EquivalenceError("the order of terms is not an order of the Hamiltonian's terms")
    # The projector on |1> is (1 - Z)/2.
    plain, with_z = {"none": (1.0, 0.0), "on": (0.5, -0.5), "sign": (0.0, 1.0)}[generator.control]
    mask = 0 if ancilla is None else 1 << ancilla
    yield (0, mask), with_z * generator.hamiltonian.identity * time
    terms = list(template.hamiltonian.terms)
    for _ in range(formula.steps):
        for term, duration in formula.step(len(terms), time):
            (x, z), coefficient = terms[term]
            yield (x, z), plain * coefficient * duration
            yield (x, z | mask), with_z * coefficient * duration


class _Product:
    """Rotations in a row. Each new one merges with an equal one that it can commute up to."""

    def __init__(self, strings: Iterable[Pauli]) -> None:
        self.rotations: dict[int, tuple[Pauli, float, float]] = {}
        """By their position: the string, the angle, and the sum of the sizes of what has merged in it."""
        self._count = 0
        self._positions: dict[Pauli, list[int]] = {pauli: [] for pauli in strings}
        # Strings anticommute only on a shared qubit, and not on one that has Z or X alone, as the ancilla does.
        with_x, with_z = (reduce(or_, masks) for masks in zip(IDENTITY, *self._positions, strict=True))
        wires: dict[int, list[int]] = defaultdict(list)
        self._wires = {(x, z): [wires[q] for q in bits((x | z) & with_x & with_z)] for x, z in self._positions}

    def extend(self, rotations: Iterable[tuple[Pauli, float]]) -> None:
        for pauli, angle in rotations:
            if not angle:
                continue
            twins = self._positions[pauli]
            if twins and self._commutes_back_to(pauli, twins[-1]):
                _, earlier, size = self.rotations[twins[-1]]
                self.rotations[twins[-1]] = pauli, earlier + angle, size + abs(angle)
                if abs(earlier + angle) <= _ROUNDING * (size + abs(angle)):
                    self._remove(pauli, twins.pop())
                continue
            self._count += 1
            self.rotations[self._count] = pauli, angle, abs(angle)
            for positions in (twins, *self._wires[pauli]):
                positions.append(self._count)

    def _commutes_back_to(self, pauli: Pauli, twin: int) -> bool:
        for wire in self._wires[pauli]:
            for position in reversed(wire):
                if position == twin:
                    break
                if anticommute(pauli, self.rotations[position][0]):
                    return False
        return True

    def _remove(self, pauli: Pauli, position: int) -> None:
        del self.rotations[position]
        for wire in self._wires[pauli]:
            del wire[bisect_left(wire, position)]


def check_evolution(template: Template, time: float, formula: Formula) -> None:
    """Raise EquivalenceError unless the template's schedule is exactly the formula.

    A loop that restores the frame does the same each time round, so two rounds stand for any number.
    """
    loops = template.schedule(time, formula)
    skipped_stages = sum(max(times - 2, 0) for uses, times in loops for use in uses if isinstance(use.segment, Stage))
    skipped = skipped_stages // len(formula.fractions)
    placement = template.job.placement
    identity = stim.Tableau(placement.graph.size)
    inverse, _ = _trace(template, identity, template.frame)
    traced: dict[Segment, tuple[stim.Tableau, stim.Tableau, list[_Axis]]] = {}
    applied: list[tuple[Pauli, float]] = []
    for uses, times in (Loop(loop.uses, min(loop.times, 2)) for loop in loops):
        start = inverse
        for _ in range(times):
            for segment, duration, next_duration in uses:
                if segment not in traced or traced[segment][0] != inverse:
                    traced[segment] = inverse, *_trace(template, inverse, template.ops(segment))
                _, inverse, axes = traced[segment]
                applied += [(pauli, rate * duration + later * next_duration) for pauli, rate, later in axes]
            if times > 1 and not _same_frame(start, inverse, placement):
                raise EquivalenceError("a repeated step does not restore the Clifford frame")
    if not _same_frame(identity, _trace(template, inverse, mirrored(template.frame))[0], placement):
        raise EquivalenceError("the block does not restore the Clifford frame")

    # Terms that commute with all others run once, for the whole time, skipped rounds included.
    once = {pauli for pauli, rate, _ in traced["setup"][2] if rate}
    shorter = Formula(formula.order, formula.steps - skipped)
    share = shorter.steps / formula.steps
    intended = [
        (pauli, angle / share if pauli in once else angle)
        for pauli, angle in _intended(template, time * share, shorter)
        if angle
    ]
    product = _Product(pauli for pauli, _ in chain(intended, applied))
    product.extend(intended)
    product.extend((pauli, -angle) for pauli, angle in reversed(applied))
    if product.rotations:
        pauli, angle, _ = product.rotations[max(product.rotations)]
        raise EquivalenceError(f"the block is off by a rotation of {angle:.3g} about {label(pauli)}")
