"""Quantum phase processing around any unitary, as a Cirq gate."""

from __future__ import annotations

from collections.abc import Sequence, Set
from numbers import Real
from typing import Any

import cirq
import numpy as np
import sympy

from qite_cirq.gates.imaginary_time import imaginary_time_angles
from qite_cirq.gates.parameters import JSON_NAMESPACE, Parameter, parameter, resolved, source_of
from qite_cirq.limits import MAX_QUERIES
from qite_cirq.signal.filter import PAPER_AMPLITUDE
from qite_cirq.validation import integer
from qite_compile.errors import InputError


@cirq.value_equality(approximate=True)
class PhaseProcessing(cirq.Gate):
    """The circuit of Zhang, Lai, Wu and Wang (arXiv:2507.00908) on one ancilla, around a unitary U.

    The ancilla is the first qubit, and the oracle's follow. As a product of matrices, the gate is

        A[0] · (U† ⊕ 1) A[1] (1 ⊕ U) A[2] · ... · (U† ⊕ 1) A[2L - 1] (1 ⊕ U) A[2L],

    where A[j] = Ry(angles[j][0]) Rz(angles[j][1]) turns the ancilla, U† acts where the ancilla is |0>, and U
    where it is |1>. So the last row of `angles` acts first. If the ancilla starts in |0> and is found there,
    a polynomial of degree L in U and U† has been applied. Whole powers exist, and with them the inverse.

    Args:
        oracle: The gate U. It may hold symbols.
        angles: 2L + 1 rows of (y angle, z angle), in radians as for `cirq.ry` and `cirq.rz`. They may be symbols.

    Raises:
        InputError: The oracle is not a unitary gate, or the angles are not laid out like that.
    """

    def __init__(self, oracle: cirq.Gate, angles: Sequence[Sequence[float | sympy.Expr]] | np.ndarray) -> None:
        _check_oracle(oracle)
        self._oracle, self._angles, self._power = oracle, _read_angles(angles), 1

    @classmethod
    def imaginary_time(
        cls,
        oracle: cirq.Gate,
        *,
        tau: float,
        time: float,
        bounds: tuple[float, float],
        error: float = 1e-3,
        amplitude: float = PAPER_AMPLITUDE,
    ) -> PhaseProcessing:
        """Imaginary-time evolution under H, from an oracle for its evolution in real time.

        With the ancilla starting in |0> and found there, the gate applies amplitude · exp(-tau (H - low)).

        Args:
            oracle: The gate exp(-i time H), with its global phase.
            tau: The imaginary time.
            time: The oracle's time. Its size times (high - low) is at most 6.2, and best about 4.
            bounds: (low, high), between which the spectrum of H lies. Nothing checks that it does.
            error: The most by which the operator may differ from that, in the spectral norm. The state that
                comes out is off by this over its own norm, so a start with little weight near `low` needs less.
            amplitude: At most 0.9. A larger one succeeds more often and takes more queries.

        Returns:
            The gate with the fewest queries that the search found.

        Raises:
            InputError: An argument is out of range, or no filter was found within the error.
        """
        _check_oracle(oracle)
        return cls(oracle, imaginary_time_angles(tau, time, bounds, error, amplitude))

    @property
    def oracle(self) -> cirq.Gate:
        """The gate U."""
        return self._oracle

    @property
    def angles(self) -> tuple[tuple[float | sympy.Expr, float | sympy.Expr], ...]:
        """The rows of (y angle, z angle). A power of the gate has those of its base."""
        return self._angles

    def _raised(self, power: int) -> PhaseProcessing:
        gate = type(self)(self._oracle, self._angles)
        gate._power = power
        return gate

    def __pow__(self, exponent: Any) -> PhaseProcessing:
        if not isinstance(exponent, Real) or not float(exponent).is_integer():
            return NotImplemented
        return self._raised(integer("the power", self._power * float(exponent), low=-MAX_QUERIES, high=MAX_QUERIES))

    def _qid_shape_(self) -> tuple[int, ...]:
        return 2, *cirq.qid_shape(self._oracle)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        ancilla, *system = qubits
        direction = -1 if self._power < 0 else 1
        under_one, under_zero = (self._oracle, _inverse(self._oracle))[::direction]
        queries = [
            under_one.on(*system).controlled_by(ancilla),
            under_zero.on(*system).controlled_by(ancilla, control_values=[0]),
        ]
        operations = []
        for index, (y, z) in enumerate(reversed(self._angles)):
            operations += [cirq.rz(direction * z).on(ancilla), cirq.ry(direction * y).on(ancilla), queries[index % 2]]
        return operations[:-1][::direction] * abs(self._power)

    def _has_unitary_(self) -> bool:
        return not self._is_parameterized_()

    def _unitary_(self) -> np.ndarray:
        if self._is_parameterized_():
            return NotImplemented
        oracle = cirq.unitary(self._oracle)
        size = 2 * len(oracle)
        # The rows where the ancilla is |0>, and those where it is |1>.
        halves = np.eye(size, dtype=complex).reshape(2, len(oracle), size)
        for index, (y, z) in enumerate(reversed(self._angles)):
            if index % 2:
                halves[1] = oracle @ halves[1]
            elif index:
                halves[0] = oracle.conj().T @ halves[0]
            halves = np.tensordot(cirq.unitary(cirq.ry(y)) @ cirq.unitary(cirq.rz(z)), halves, 1)
        return np.linalg.matrix_power(halves.reshape(size, size), self._power)

    def _is_parameterized_(self) -> bool:
        return cirq.is_parameterized((self._oracle, self._angles))

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names((self._oracle, self._angles))

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> PhaseProcessing:
        angles = [[resolved("an angle", angle, resolver, recursive) for angle in row] for row in self._angles]
        return type(self)(cirq.resolve_parameters(self._oracle, resolver, recursive), angles) ** self._power

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> cirq.CircuitDiagramInfo:
        inner = args.with_args(known_qubits=args.known_qubits and args.known_qubits[1:], known_qubit_count=None)
        wires = [str(self._oracle), *(f"#{index + 1}" for index in range(1, self._oracle.num_qubits()))]
        info = cirq.circuit_diagram_info(self._oracle, inner, None)
        if info and info.exponent == 1:
            wires = list(info.wire_symbols)
        symbols = f"QPP(L={len(self._angles) // 2})", *wires[: self._oracle.num_qubits()]
        return cirq.CircuitDiagramInfo(symbols, exponent=self._power, exponent_qubit_index=0)

    def _value_equality_values_(self) -> tuple[object, ...]:
        return self._oracle, self._angles, self._power

    def __str__(self) -> str:
        base = f"PhaseProcessing({self._oracle}, L={len(self._angles) // 2})"
        return base if self._power == 1 else f"{base}**{self._power}"

    def __repr__(self) -> str:
        rows = ", ".join(f"({source_of(y)}, {source_of(z)})" for y, z in self._angles)
        base = f"qite_cirq.PhaseProcessing({self._oracle!r}, [{rows}])"
        return base if self._power == 1 else f"({base}**{self._power})"

    @classmethod
    def _json_namespace_(cls) -> str:
        return JSON_NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        return {"oracle": self._oracle, "angles": self._angles, "power": self._power}

    @classmethod
    def _from_json_dict_(cls, oracle: Any = None, angles: Any = None, power: Any = None, **_: Any) -> PhaseProcessing:
        return cls(oracle, angles) ** integer("power", power, low=-MAX_QUERIES, high=MAX_QUERIES)


def _check_oracle(oracle: object) -> None:
    if not isinstance(oracle, cirq.Gate):
        raise InputError(
            f"the oracle must be a cirq.Gate, not a {type(oracle).__name__}: "
            "pass an operation's gate, or a matrix as a cirq.MatrixGate"
        )
    invertible = cirq.is_parameterized(oracle) and cirq.inverse(oracle, None) is not None
    if not (invertible or cirq.has_unitary(oracle)):
        raise InputError(f"the oracle must be unitary, and have an inverse if it holds symbols; {oracle!s:.60} is not")


def _inverse(oracle: cirq.Gate) -> cirq.Gate:
    """Cirq inverts no gate that has a matrix and nothing else."""
    inverse = cirq.inverse(oracle, None)
    if inverse is None:
        return cirq.MatrixGate(cirq.unitary(oracle).conj().T, qid_shape=cirq.qid_shape(oracle))
    return inverse


def _read_angles(angles: Any) -> tuple[tuple[Parameter, Parameter], ...]:
    layout = "angles must be an odd number of rows, each a y angle and a z angle"
    try:
        rows = [(y, z) for y, z in angles]
    except (TypeError, ValueError):
        raise InputError(f"{layout}, not {angles!r:.60}") from None
    if len(rows) % 2 == 0:
        raise InputError(f"{layout}, but there are {len(rows)} rows")
    return tuple((parameter("an angle", y), parameter("an angle", z)) for y, z in rows)
