"""Cool a Heisenberg chain, given as a Cirq operator, and take the circuit back to Cirq."""

from itertools import pairwise

import cirq

import qite_cirq

qubits = cirq.LineQubit.range(5)
chain = sum(pauli(a) * pauli(b) for a, b in pairwise(qubits) for pauli in (cirq.X, cirq.Y, cirq.Z))

result = qite_cirq.ite(chain, tau=1.0, initial="01010", infidelity=1e-4)
print(result)

print("\nthe first moments of the circuit:")
print(result.unrolled_circuit()[:4])
energy = chain.expectation_from_state_vector(result.state, {qubit: qubit.x for qubit in qubits})
print(f"\nenergy of the accepted state: {energy.real:.4f}")
