"""References by dense linear algebra and Cirq. Nothing here comes from the product."""

import re
from functools import reduce

import cirq
import numpy as np
import scipy.linalg

PAULI = {"I": np.eye(2), "X": cirq.unitary(cirq.X), "Y": cirq.unitary(cirq.Y), "Z": cirq.unitary(cirq.Z)}


def word_matrix(word, qubits):
    """A word such as "X0 Y2"."""
    letters = {int(factor[1:]): factor[0] for factor in word.split()}
    return reduce(np.kron, [PAULI[letters.get(qubit, "I")] for qubit in range(qubits)])


def matrix(terms, qubits):
    return sum(coefficient * word_matrix(word, qubits) for word, coefficient in terms.items())


def text(terms):
    return " + ".join(f"{coefficient!r} [{word}]" for word, coefficient in terms.items())


def heisenberg(sites):
    """The paper's normalised chain."""
    size = 1 / (4 * (sites - 1))
    return {"": -0.25} | {f"{p}{i} {p}{i + 1}": size for i in range(sites - 1) for p in "XYZ"}


def random_terms(seed, qubits, count, longest=None):
    generator = np.random.default_rng(seed)
    terms = {"": float(generator.normal())}
    for _ in range(count):
        sites = sorted(generator.choice(qubits, generator.integers(1, (longest or qubits) + 1), replace=False))
        terms[" ".join(f"{'XYZ'[generator.integers(3)]}{site}" for site in sites)] = float(generator.normal())
    return terms


def basis_state(bits):
    return np.eye(2 ** len(bits), dtype=complex)[int(bits, 2)]


def imaginary_time(hamiltonian, state, tau):
    shifted = hamiltonian - np.linalg.eigvalsh(hamiltonian)[0] * np.eye(len(state))
    result = scipy.linalg.expm(-tau * shifted) @ state
    return result / np.linalg.norm(result)


def infidelity(a, b):
    """Of states, or of unitaries taken as vectors."""
    a, b = np.ravel(a) / np.linalg.norm(a), np.ravel(b) / np.linalg.norm(b)
    return np.linalg.norm(a - b * np.vdot(b, a)) ** 2


def sweeps(terms, words, qubits, shares, time):
    """Through the terms and back in turn, each time for its share of the time."""
    result = np.eye(2**qubits)
    for number, share in enumerate(shares):
        result = suzuki(terms, words[:: -1 if number % 2 else 1], qubits, 1, share * time) @ result
    return result


def optimised(terms, words, qubits, order, time):
    """From the coefficients for two operators, as Omelyan et al. and Blanes and Moan print them."""
    if order == 2:
        a, b = [0.1931833275037836], [0.5]
    else:
        a, b = [0.0792036964311957, 0.353172906049774, -0.0420650803577195], [0.209515106613362, -0.143851773179818]
        b.append(0.5 - sum(b))
    half = [0.0]
    for both in (value for pair in zip(a, b, strict=True) for value in pair):
        half.append(both - half[-1])
    return sweeps(terms, words, qubits, half[1:] + half[:0:-1], time)


def suzuki(terms, words, qubits, order, time):
    if order > 2:
        p = 1 / (4 - 4 ** (1 / (order - 1)))
        outer = np.linalg.matrix_power(suzuki(terms, words, qubits, order - 2, p * time), 2)
        return outer @ suzuki(terms, words, qubits, order - 2, (1 - 4 * p) * time) @ outer
    result = np.exp(-1j * terms.get("", 0) * time) * np.eye(2**qubits)
    for word in words + words[::-1] * (order - 1):
        angle = terms[word] * time / order
        result = np.cos(angle) * result - 1j * np.sin(angle) * word_matrix(word, qubits) @ result
    return result


def controlled_formula(terms, words, qubits, order, steps, time, control, step=suzuki):
    signs = {"none": [1], "on": [0, 1], "sign": [1, -1]}[control]
    blocks = [step(terms, words, qubits, order, sign * time / steps) for sign in signs]
    return scipy.linalg.block_diag(*(np.linalg.matrix_power(block, steps) for block in blocks))


def operations(circuit):
    return list(cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None).all_operations())


def accepted_branch(circuit, inputs, outputs, columns=None):
    """What the circuit makes of each column when every measurement reads 0, with all other qubits in |0>."""
    everything = sorted({*circuit.all_qubits(), *inputs, *outputs})
    columns = np.eye(2 ** len(inputs))[:, :1] if columns is None else columns
    order = [*inputs, *(qubit for qubit in everything if qubit not in inputs)]
    state = np.zeros((len(columns), 2 ** (len(order) - len(inputs)), columns.shape[1]), complex)
    state[:, 0] = columns
    state = state.reshape((2,) * len(order) + (-1,))
    for op in operations(circuit):
        gate = np.diag([1, 0]) if cirq.is_measurement(op) else cirq.unitary(op)
        axes = [order.index(qubit) for qubit in op.qubits]
        state = cirq.targeted_left_multiply(gate.reshape((2, 2) * len(axes)), state, axes)
    state = np.moveaxis(state, [order.index(qubit) for qubit in outputs], range(len(outputs)))
    state = state.reshape(2 ** len(outputs), -1, columns.shape[1])
    assert np.linalg.norm(state[:, 1:]) < 1e-7 * np.linalg.norm(state), "a spare qubit does not end in |0>"
    return state[:, 0]


def run(result, columns=None):
    inputs, outputs = ([cirq.GridQubit(*q) for q in result.report["layout"][end]] for end in ("input", "output"))
    return accepted_branch(result.circuit, inputs, outputs, columns)


def prepared(result):
    """The state that a result's circuit prepares, and its success probability."""
    state = run(result)[:, 0]
    return state / np.linalg.norm(state), np.linalg.norm(state) ** 2


def recount(circuit):
    """Two-qubit gates and their depth."""
    depth, gates = {}, 0
    for op in operations(circuit):
        if len(op.qubits) == 2 and not cirq.is_measurement(op):
            gates += 1
            depth |= dict.fromkeys(op.qubits, 1 + max(depth.get(qubit, 0) for qubit in op.qubits))
    return gates, max(depth.values(), default=0)


NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def numbers(sentence):
    """Those that a printed text holds, in order."""
    return [float(found.replace(",", "")) for found in NUMBER.findall(sentence)]
