"""Turn the compiler's pieces, which are not trusted, into parts that are proved to be what they stand for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from weakref import WeakKeyDictionary

import cirq
import numpy as np

from qite_compile.devices import ENTANGLERS
from qite_compile.errors import EquivalenceError
from qite_compile.kernel import Kernel
from qite_compile.native.circuit import Block, SingleQubitMoment, TwoQubitMoment, phased_xz_matrices, qubits_of
from qite_compile.native.pieces import Piece
from qite_compile.pauli import MATRICES
from qite_compile.program import Evolve
from qite_compile.proof.runs import Matrix, Unitary, adjoint, packed, same_unitary
from qite_compile.proof.seams import Part, Rounds, check_seams, require
from qite_compile.synthesis.equivalence import check_evolution
from qite_compile.synthesis.ops import Entangler, Op, Rotation
from qite_compile.synthesis.template import Use

_PROVED: WeakKeyDictionary[Kernel, dict[object, Part]] = WeakKeyDictionary()
"""A kernel serves many programs, and what was proved of it for one holds for the next."""


@cache
def _controlled(letter_a: int, letter_b: int) -> Matrix:
    return packed(np.eye(4) - np.kron(MATRICES[0] - MATRICES[letter_a], MATRICES[0] - MATRICES[letter_b]) / 2)


@lru_cache(maxsize=1024)
def _exponential(letter: int, angle: float) -> Matrix:
    return packed(MATRICES[0] * math.cos(angle) + MATRICES[letter] * (-1j * math.sin(angle)))


def _unitaries(ops: Iterable[Op], duration: float = 0.0, next_duration: float = 0.0) -> Iterator[Unitary]:
    for op in ops:
        if isinstance(op, Entangler):
            yield (op.a, op.b), _controlled(op.letter_a, op.letter_b)
            continue
        if isinstance(op, Rotation):
            angle = op.rate * duration + op.next_rate * next_duration
        else:
            angle = op.quarters * math.pi / 4
        yield (op.qubit,), _exponential(op.letter, angle)


def _inverse(gates: list[Unitary]) -> list[Unitary]:
    return [(qubits, adjoint(matrix)) for qubits, matrix in reversed(gates)]


def _native(block: Block, gateset: str) -> Iterator[Unitary]:
    entangler = packed(cirq.unitary(ENTANGLERS[gateset]))
    gates = list({gate for item in block.items if isinstance(item, SingleQubitMoment) for gate in item.gates})
    matrices = phased_xz_matrices(np.array([gate[1:] for gate in gates]).reshape(-1, 3))
    unitaries = {gate: ((gate.qubit,), matrix.tobytes()) for gate, matrix in zip(gates, matrices, strict=True)}
    for item in block.items:
        if isinstance(item, SingleQubitMoment):
            yield from map(unitaries.__getitem__, item.gates)
        elif isinstance(item, TwoQubitMoment):
            yield from ((pair, entangler) for pair in item.pairs)
        else:
            raise EquivalenceError("lowering gave something that is not a gate")


def _part(piece: Piece) -> Part:
    return Part(piece.lead, piece.block, np.array(sorted(qubits_of(piece.block)), int), piece.trail)


def proved_gates(wanted: Sequence[tuple[tuple[int, ...], np.ndarray]], piece: Piece, gateset: str, name: str) -> Part:
    return _proved([(qubits, packed(matrix)) for qubits, matrix in wanted], piece, gateset, name)


def _proved(wanted: Sequence[Unitary], piece: Piece, gateset: str, name: str) -> Part:
    lead, trail = ([((q,), packed(matrix)) for q, matrix in enumerate(gates)] for gates in (piece.lead, piece.trail))
    found = [*lead, *_native(piece.block, gateset), *trail]
    require(same_unitary(wanted, found, len(lead)), f"the native gates of {name} are wrong")
    return _part(piece)


def proved_frame(kernel: Kernel, *, leaving: bool) -> Part:
    proved = _PROVED.setdefault(kernel, {})
    if leaving not in proved:
        gates = list(_unitaries(kernel.template.frame))
        ancilla = kernel.template.job.placement.ancilla
        require(all(ancilla not in qubits for qubits, _ in gates), "the frame that queries share acts on the ancilla")
        wanted, piece = (_inverse(gates), kernel.leave) if leaving else (gates, kernel.enter)
        proved[leaving] = _proved(wanted, piece, kernel.target.gateset, "the shared frame")
    return proved[leaving]


def proved_evolution(kernel: Kernel, evolve: Evolve) -> Part:
    """The evolution as it stands inside the kernel's frame."""
    proved, key = _PROVED.setdefault(kernel, {}), (evolve.time, evolve.formula, evolve.inverse)
    if key in proved:
        return proved[key]
    template, evolution = kernel.template, kernel.evolution(*key)
    check_evolution(template, evolve.time, evolve.formula)

    @cache
    def group(*uses: Use) -> Part:
        require(uses in evolution.groups, "a stage of an evolution was not lowered")
        gates = [gate for segment, *durations in uses for gate in _unitaries(template.ops(segment), *durations)]
        wanted = _inverse(gates) if evolve.inverse else gates
        return _proved(wanted, evolution.groups[uses], kernel.target.gateset, "an evolution")

    loops, direction = template.schedule(evolve.time, evolve.formula), -1 if evolve.inverse else 1
    steps: Sequence[Part | Rounds]
    if any(len(uses) > 1 for uses in evolution.groups):
        steps = [group(*(use for uses, times in loops for use in uses * times))]
    else:
        steps = [Rounds([group(use) for use in uses[::direction]], times) for uses, times in loops[::direction]]
    piece = evolution.piece
    check_seams(steps, piece.block, piece.lead, piece.trail)
    proved[key] = _part(piece)
    return proved[key]
