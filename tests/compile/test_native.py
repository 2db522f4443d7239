import cirq
import cirq_google
import numpy as np
import pytest

import dense
from qite_compile.native.one_qubit import Local
from qite_compile.native.two_qubit import synthesise

GATES = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP, "sycamore": cirq_google.SYC}


def interaction(x, y, z):
    return cirq.unitary(cirq.KakDecomposition(interaction_coefficients=(x, y, z)))


CASES = [
    (np.eye(4), (0, 0, 0)),
    (cirq.unitary(cirq.CNOT), (1, 2, 2)),
    (cirq.unitary(cirq.SQRT_ISWAP_INV), (2, 1, 2)),
    (cirq.unitary(cirq_google.SYC), (3, 3, 1)),
    (cirq.unitary(cirq.SWAP), (3, 3, 3)),
    (interaction(0.3, 0, 0), (2, 2, 2)),
    (interaction(1e-7, 0, 0), (2, 2, 2)),
    (interaction(0.4, 0.2, 0.1), (3, 2, 3)),
    (interaction(1e-4, 1e-4, 1e-4), (3, 3, 4)),
]


@pytest.mark.parametrize("gateset", GATES)
def test_two_qubit_synthesis_is_exact_and_short(gateset):
    randoms = [(cirq.testing.random_unitary(4, random_state=seed), (3, 3, 3)) for seed in range(8)]
    for seed, (core, counts) in enumerate(CASES + randoms):
        before, after = (
            np.kron(*(cirq.testing.random_unitary(2, random_state=seed + k) for k in ks)) for ks in ((1, 2), (3, 4))
        )
        unitary = after @ core @ before
        layers = synthesise(unitary, gateset)
        found = np.kron(*layers[0])
        for pair in layers[1:]:
            found = np.kron(*pair) @ cirq.unitary(GATES[gateset]) @ found
        assert dense.infidelity(found, unitary) < 1e-18
        assert len(layers) - 1 <= counts[list(GATES).index(gateset)], seed


def test_phased_xz_exponents_are_cirqs():
    special = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S, cirq.X**1e-9)]
    matrices = np.array(special + [cirq.testing.random_unitary(2, random_state=seed) for seed in range(20)], complex)
    for matrix in matrices:
        _, x, z, axis = Local.of_matrix(matrix).on(0) or (0, 0, 0, 0)
        gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        assert dense.infidelity(cirq.unitary(gate), matrix) < 1e-24
