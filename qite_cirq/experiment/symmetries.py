"""What the outputs of an error-free run must satisfy, found from the Hamiltonian's terms and the start's gates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import stim

from qite_cirq.problems.initial_state import InitialState
from qite_compile.pauli import LETTERS, Pauli, Z, anticommute, bits, cancelling_sets, factors, from_factors, multiply

_CANCELLED = 1e-12
"""What is left of a commutator's coefficient, relative to the terms', when it is only rounding."""

Terms = Sequence[tuple[Pauli, float]]


@dataclass(frozen=True)
class Checks:
    parities: tuple[tuple[int, int], ...] = ()
    """Masks of a result, each with the parity that its bits must have."""
    ones: tuple[int, int] | None = None
    """A mask, and how many of its bits must be 1."""

    def passed(self, results: np.ndarray) -> np.ndarray:
        kept = np.ones(len(results), bool)
        for mask, parity in self.parities:
            kept &= np.bitwise_count(results & mask) & 1 == parity
        if self.ones:
            kept &= np.bitwise_count(results & self.ones[0]) == self.ones[1]
        return kept


NO_CHECKS = Checks()


class Symmetries:
    def __init__(self, terms: Terms, start: InitialState) -> None:
        """`terms` are in the order of the product formula, which can break a symmetry of their sum."""
        self._qubits, self._start = start.qubits, _stabiliser_state(start)
        self._conserved_by = [pauli for pauli, _ in terms]
        self._ones = start.bits.count("1") if start.bits and _conserves_number(terms) else None
        if self._start:
            strings = self._start.canonical_stabilizers()
            self._conserved_by += [_from_stim(string) for string in strings]

    def checks(self, basis: Pauli) -> Checks:
        """Those that can be read off a measurement in this basis, which has a letter on every output."""
        letters, parities = factors(basis), []
        singles = [from_factors({qubit: letters[qubit]}) for qubit in range(self._qubits)]
        clashes = [sum(anticommute(each, other) << i for i, other in enumerate(self._conserved_by)) for each in singles]
        for mask in cancelling_sets(clashes) if self._start else ():
            assert self._start
            string = "".join(LETTERS[letters[qubit]] if mask >> qubit & 1 else "I" for qubit in range(self._qubits))
            parities.append((mask, int(self._start.peek_observable_expectation(stim.PauliString(string)) < 0)))
        counted = self._ones is not None and set(letters.values()) == {Z}
        return Checks(tuple(parities), ((1 << self._qubits) - 1, self._ones or 0) if counted else None)


def _stabiliser_state(start: InitialState) -> stim.TableauSimulator | None:
    """None unless each of its gates is a Clifford gate."""
    simulator = stim.TableauSimulator()
    simulator.set_num_qubits(start.qubits)
    for gate in start.gates:
        try:
            tableau = stim.Tableau.from_unitary_matrix(gate.matrix, endian="big")
        except ValueError:
            return None
        # stim rounds a matrix to a nearby Clifford gate.
        if not cirq.allclose_up_to_global_phase(tableau.to_unitary_matrix(endian="big"), gate.matrix, atol=1e-6):
            return None
        simulator.do_tableau(tableau, list(gate.qubits))
    return simulator


def _from_stim(string: stim.PauliString) -> Pauli:
    return from_factors({qubit: LETTERS.index("IXYZ"[string[qubit]]) for qubit in range(len(string))})


def _conserves_number(terms: Terms) -> bool:
    """Whether the terms fall into runs that commute within themselves and, as sums, with the sum of all Z."""
    run: list[Pauli] = []
    commutator: dict[Pauli, complex] = defaultdict(complex)
    for pauli, coefficient in terms:
        if any(anticommute(pauli, other) for other in run):
            return False
        run.append(pauli)
        for qubit in bits(pauli[0]):
            phase, product = multiply(pauli, (0, 1 << qubit))
            commutator[product] += phase * coefficient
        if all(abs(value) <= _CANCELLED * abs(coefficient) for value in commutator.values()):
            run.clear()
            commutator.clear()
    return not run
