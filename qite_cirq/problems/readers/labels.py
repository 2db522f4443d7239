"""The names of Pauli strings, and of the columns or keys that hold them."""

from __future__ import annotations

import re

from qite_cirq.problems.readers.messages import quoted
from qite_cirq.problems.readers.terms import NUMBERED, Terms
from qite_compile.errors import InputError

INDEXED = r"(?:[Pp]auli)?[IXYZixyz](?:_?[0-9]+|_\{[0-9]+\}|\[[0-9]+\]|\([ ]*(?:q\([0-9]+\)|q?[0-9]+)[ ]*\))"
"""A letter on one qubit: X0, X_0, X_{0}, X[0], X(0), X(q(0)) or PauliX(0)."""

INDEXED_LIST = re.compile(rf"(?:[\s*@]*+{INDEXED})*+\s*")
DENSE = re.compile("[IXYZixyz]+")

_ROLES = {
    "label": "label pauli paulistring paulilabel pauliword pauliterm paulioperator term string operator op",
    "coefficient": "coefficient coeff coef weight value real re realpart coefficientreal coeffreal",
    "imaginary": "imaginary imag im imaginarypart coefficientimag coeffimag",
    "remark": "index id no row unnamed name note remark comment description unit",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}


def role(heading: str) -> str | None:
    """What a column or key holds, whatever its case, spacing, number or unit."""
    name = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[^a-z]", "", heading.lower())
    return _ROLE_OF.get(name.removesuffix("s")) if name else "remark"


def _unbracketed(text: str) -> str:
    return text[1:-1].strip() if text.startswith("[") and text.endswith("]") else text


def is_label(text: str) -> bool:
    inner = _unbracketed(text)
    return bool(text and (DENSE.fullmatch(inner) or INDEXED_LIST.fullmatch(inner)))


def add_labelled(terms: Terms, text: str, coefficient: complex, label_order: str, line: int = 0) -> None:
    inner = _unbracketed(text)
    if not text:
        # No letters is the identity where qubits are numbered. Among dense labels it is a lost one.
        terms.use(NUMBERED)
    if DENSE.fullmatch(inner):
        terms.add(terms.dense(inner, label_order), coefficient, line)
    elif INDEXED_LIST.fullmatch(inner):
        terms.add_product(terms.factors_in(inner), coefficient, line)
    else:
        raise InputError(f"{quoted(text)} is not a Pauli label such as XIZ or X0 Z2")
