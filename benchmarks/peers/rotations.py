"""Product formulas written out as Pauli rotations. The control is qubit 0, and the system follows it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from benchmarks.peers.task import Rotation
from qite_compile.formulas import Formula
from qite_compile.pauli import LETTERS, Hamiltonian, factors, label


def orders(hamiltonian: Hamiltonian, term_order: Sequence[str]) -> dict[str, Hamiltonian]:
    """The terms as a report lists them, with any that it leaves out at the end, and as they were given."""
    rank = {term: position for position, term in enumerate(term_order)}
    ranks = [rank.get(label(pauli), len(rank)) for pauli in hamiltonian.paulis]
    listed = hamiltonian.reordered(sorted(range(len(ranks)), key=ranks.__getitem__))
    return {"our order": listed, "file order": hamiltonian}


def evolution(hamiltonian: Hamiltonian, time: float, formula: Formula, control: str) -> list[Rotation]:
    """The formula for exp(-i time H) under the control "none", "on" or "sign"."""
    terms = [
        ("".join(LETTERS[letter] for letter in letters.values()), tuple(qubit + 1 for qubit in letters))
        for letters in map(factors, hamiltonian.paulis)
    ]
    plain = [Rotation("", (), hamiltonian.identity * time)] + [
        Rotation(*terms[term], hamiltonian.coefficients[term] * duration)
        for _ in range(formula.steps)
        for term, duration in formula.step(len(terms), time)
    ]
    controlled = (part for rotation in merged(plain) for part in _controlled(rotation, control))
    return [rotation for rotation in controlled if rotation.qubits and rotation.angle]


def merged(rotations: Iterable[Rotation]) -> tuple[Rotation, ...]:
    """Neighbouring rotations about the same string, added up."""
    result: list[Rotation] = []
    for rotation in rotations:
        if result and result[-1][:2] == rotation[:2]:
            result[-1] = rotation._replace(angle=result[-1].angle + rotation.angle)
        else:
            result.append(rotation)
    return tuple(result)


def _controlled(rotation: Rotation, control: str) -> Iterator[Rotation]:
    letters, qubits, angle = rotation
    if control == "none":
        yield rotation
    elif control == "sign":
        yield Rotation("Z" + letters, (0, *qubits), angle)
    else:
        # |1><1| is (1 - Z) / 2.
        yield Rotation(letters, qubits, angle / 2)
        yield Rotation("Z" + letters, (0, *qubits), -angle / 2)
