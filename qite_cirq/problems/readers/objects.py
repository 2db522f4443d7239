"""Python objects, told apart by the library that defines them, which is never imported to find out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Number
from typing import Any

from qite_cirq.problems.models import maxcut_terms
from qite_cirq.problems.problem import Problem
from qite_cirq.problems.readers.matrices import check_matrix_size, from_matrix, from_matrix_on
from qite_cirq.problems.readers.messages import located
from qite_cirq.problems.readers.openfermion_operators import from_openfermion
from qite_cirq.problems.readers.records import from_records
from qite_cirq.problems.readers.terms import Terms, as_number, check_count, check_width
from qite_compile.errors import InputError
from qite_compile.pauli import IDENTITY, Hamiltonian, Operator


def from_object(source: Any, label_order: str) -> Terms:
    if isinstance(source, Problem):
        source = source.hamiltonian
    if isinstance(source, Hamiltonian):
        terms = Terms(source.qubits)
        terms.add_all({IDENTITY: source.identity, **dict(source.terms)})
        return terms
    for kind in type(source).__mro__:
        if reader := _LIBRARIES.get(kind.__module__.partition(".")[0]):
            return reader(source)
    if is_operator(source):
        return _from_masks(source)
    if is_placed_matrix(source):
        matrix, qubits = source
        return from_matrix_on(matrix, list(qubits) if isinstance(qubits, Iterable) else [qubits])
    if _is_matrix(source):
        return from_matrix(source, label_order)
    if isinstance(source, Mapping | list | tuple):
        return from_records(source, label_order)
    raise InputError(
        f"cannot read a {type(source).__name__} as an operator; "
        "give text, a matrix, or an operator from Cirq, OpenFermion, Qiskit, PennyLane or QuTiP"
    )


def is_operator(source: Any) -> bool:
    """Whether this is a qite_compile.pauli.Operator."""
    return isinstance(source, dict) and all(
        isinstance(key, tuple) and len(key) == 2 and all(type(mask) is int and mask >= 0 for mask in key)
        for key in source
    )


def is_placed_matrix(source: Any) -> bool:
    """Whether this is a matrix paired with its qubit, or with a list of them."""
    if not isinstance(source, tuple | list) or len(source) != 2 or not _is_matrix(source[0]):
        return False
    return not _is_matrix(source[1])


def _is_matrix(source: Any) -> bool:
    if isinstance(source, list | tuple):
        rows = [row for row in source if isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1]
        return len(rows) == len(source) > 0 and all(isinstance(entry, Number) for entry in rows[0])
    return len(getattr(source, "shape", ())) > 1


def _from_masks(operator: Operator) -> Terms:
    terms = Terms(max(((x | z).bit_length() for x, z in operator), default=0))
    terms.add_all(operator)
    return terms


def _from_cirq(source: Any) -> Terms:
    from qite_cirq.problems.readers.cirq_operators import from_cirq

    return from_cirq(source)


def _from_qiskit(source: Any) -> Terms:
    if not hasattr(source, "paulis") or not hasattr(source, "coeffs"):
        raise InputError("convert it to a Qiskit SparsePauliOp first")
    terms = Terms(source.num_qubits)
    check_count(len(source))
    for letters, qubits, coefficient in source.to_sparse_list():
        terms.add(terms.product(zip(letters, qubits, strict=True))[1], coefficient)
    terms.spans_all = True
    return terms


def _from_pennylane(source: Any) -> Terms:
    if not hasattr(source, "pauli_rep"):
        raise InputError("expected a PennyLane operator")
    terms = Terms()
    wires = list(source.wires)
    if isinstance(source, dict):
        # A PauliSentence gathers its wires in a set, whose order changes from run to run.
        wires.sort(key=str)
    index = _numbering(terms, wires, "the order of the operator's wires")
    if source.pauli_rep is not None:
        for word, coefficient in source.pauli_rep.items():
            terms.add(terms.product((letter, index[wire]) for wire, letter in word.items())[1], coefficient)
    elif source.has_matrix:
        check_matrix_size(2 ** len(wires))
        terms.add_all(from_matrix_on(source.matrix(wire_order=wires), list(index.values())).operator())
    else:
        raise InputError("the operator has neither a Pauli form nor a matrix")
    return terms


def _from_graph(graph: Any) -> Terms:
    if not hasattr(graph, "is_directed"):
        raise InputError("expected a networkx graph")
    terms = Terms()
    index = _numbering(terms, list(graph.nodes), "the order of the graph's nodes")
    terms.notes.append("The graph is read as MaxCut: a bit string's energy is minus the weight of its cut.")
    for a, b, weight in graph.edges(data="weight", default=1.0):
        with located(f"edge ({a}, {b})"):
            value = as_number(weight)
            if value.imag:
                raise InputError(f"the weight {weight} is not real")
            terms.add_all(dict(maxcut_terms([(index[a], index[b], value.real)])))
    return terms


def _numbering(terms: Terms, names: list[Any], order: str) -> dict[Any, int]:
    """Whole numbers are their own indices. Any other names are counted off."""
    check_width(len(names))
    if all(isinstance(name, Integral) and int(name) >= 0 for name in names):
        return {name: terms.index(name) for name in names}
    terms.renumber(order, names[0])
    return {name: terms.index(position) for position, name in enumerate(names)}


_LIBRARIES: dict[str, Callable[[Any], Terms]] = {
    "cirq": _from_cirq,
    "networkx": _from_graph,
    "openfermion": from_openfermion,
    "pennylane": _from_pennylane,
    "qiskit": _from_qiskit,
    "qutip": from_matrix,
}
