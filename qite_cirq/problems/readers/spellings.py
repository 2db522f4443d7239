"""Other tools' ways of printing a sum, rewritten into the expression grammar. Line numbers are kept."""

from __future__ import annotations

import re

from qite_cirq.problems.readers.labels import INDEXED
from qite_cirq.problems.readers.numerals import UNSIGNED
from qite_cirq.problems.readers.terms import Terms, check_width
from qite_compile.errors import InputError

_SIGNED = rf"[-+]?{UNSIGNED}"
_REWRITES = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        (r"#.*|^[^\S\n]*+(?://|%).*", ""),
        (r"\A(\s*+)(?:H|[Hh]amiltonian) *=", r"\1"),
        (r"\\otimes", "⊗"),
        # Source code and reprs of Cirq, PennyLane and CUDA-Q.
        (r"\b(?:cirq|qml|qp|(?:cudaq\.)?spin)\.", ""),
        (r"(?:Line|Grid)Qubit\(", "q("),
        (r"NamedQubit\('([^'\n]*)'\)", r"\1"),
        (r"Identity\(", "I("),
        (r"\(wires=", "("),
        # CUDA-Q prints [0.5+0j], and Qulacs X 0 for X0.
        (rf"\[({_SIGNED}[-+]{_SIGNED}[ij])\]", r"(\1)"),
        (r"\b([IXYZ]) ([0-9]+)(?![\w.])", r"\1\2"),
    )
]
_OBSERVABLE = re.compile(r"\A(\s*+)<SparseObservable with \w+ terms? on ([0-9]{1,9}) qubits?:((?:(?![-+]_).)*)>")
"""Qiskit's, unless it has projectors, which look like fermion operators."""

_COMPLEX_PAIR = re.compile(rf"\(({_SIGNED}), ?({_SIGNED})\)")
"""As C++, and so Qulacs, prints a complex number. A wire can look the same."""

_WIRE = "|".join(
    (
        r"""-?[0-9]+|'[^'\n]*'|"[^"\n]*\"""",
        r"q\(-?[0-9]+\)|q?\(-?[0-9]+, ?-?[0-9]+\)",
        r"(?![IXYZ]+[0-9]*\b)[^\W\d][\w.\[\] ]{0,80}+",
    )
)
"""A number or a quoted name, a place on a line or a grid, or a bare name that is no Pauli label."""

_ON_WIRE = re.compile(rf"([IXYZ])\(({_WIRE})\)")
_ON_WIRES = re.compile(rf"(I|[XYZ](?![^\]]{{0,80}},))\(\[((?:(?:{_WIRE})(?:, ?)?+)*+)\]\)")
_NUMBERED = re.compile(r"q?[0-9]+|q\([0-9]+\)")
_ROUNDED = re.compile(r"\.[0-9]{3}\*[XYZ]\(\D")


def respelt(text: str, terms: Terms) -> str:
    """`terms` takes the notes on what was assumed."""
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    if observable := _OBSERVABLE.match(text):
        terms.qubits = check_width(int(observable[2]))
        text = observable[1] + observable[3] + text[observable.end() :]
    if _ROUNDED.search(text):
        terms.notes.append("Cirq prints three decimals and leaves out smaller terms; cirq.to_json keeps them all.")
    text = _numbered(_ON_WIRES.sub(_one_by_one, text), terms)
    return _COMPLEX_PAIR.sub(r"(\1+\2j)", text)


def _one_by_one(match: re.Match[str]) -> str:
    """PennyLane's I([0, 1]) as I(0)*I(1)."""
    return "*".join(f"{match[1]}({wire})" for wire in re.findall(_WIRE, match[2])) or "I()"


def _numbered(text: str, terms: Terms) -> str:
    """Qubits with names get the numbers that the printed object itself would get."""
    names = list(dict.fromkeys(name for _, name in _ON_WIRE.findall(text)))
    if all(map(_NUMBERED.fullmatch, names)):
        return text
    if mixed := re.search(rf"(?<![^\W\d]){INDEXED}", _ON_WIRE.sub("", text)):
        raise InputError(f"{mixed[0]} has a qubit number, but other qubits have names")
    # PennyLane quotes its wires, and Cirq does not.
    if any(name[0] in "'\"(" for name in names):
        terms.renumber("the order in which they appear", names[0].strip("'\""))
    else:
        names.sort(key=_natural)
        terms.renumber("sorted order", names[0])
    index = {name: position for position, name in enumerate(names)}
    return _ON_WIRE.sub(lambda match: f"{match[1]}({index[match[2]]})", text)


def _natural(name: str) -> list[str | float]:
    """Sorts s2 before s10, and q(-1, 0) before q(0, 0)."""
    parts = re.split(r"(-?[0-9]+)", name)
    return [float(part) if position % 2 else part for position, part in enumerate(parts)]
