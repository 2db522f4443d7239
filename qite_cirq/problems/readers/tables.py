"""Tables with a label and a coefficient in each row: CSV, TSV and aligned text."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

from qite_cirq.problems.readers.labels import INDEXED, add_labelled, is_label, role
from qite_cirq.problems.readers.messages import located, quoted
from qite_cirq.problems.readers.numerals import parse_number
from qite_cirq.problems.readers.terms import Terms
from qite_compile.errors import InputError

Line = tuple[int, str]
"""A line's number and its text."""

SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_SPACED_CELL = re.compile(
    rf"""{INDEXED}(?:[\s*@]*+{INDEXED})*+(?!\S)|"[^"]*"|\[[^\[\]]*\]|[^\s(]*+\([^()]*\)(?!\S)|\S+"""
)
_ACCOUNTING = re.compile(r"\( *[0-9.,]+(?:[eE][+-]?[0-9]+)? *\)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    roles: tuple[str, ...]
    """What each column holds."""


def _cells(text: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        cells = _SPACED_CELL.findall(text)
    elif '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"cannot split the row: {error}") from None
    else:
        cells = text.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return parse_number(cell.replace(",", ".")) is not None


def header_layout(text: str) -> Layout | None:
    """The columns that a line names, if it is a header."""
    for delimiter in _DELIMITERS:
        cells = _cells(text, delimiter)
        roles = [role(cell) for cell in cells]
        if "label" not in roles or "coefficient" not in roles:
            continue
        unknown = [cell for cell, kind in zip(cells, roles, strict=True) if kind is None]
        repeated = [kind for kind in ("label", "coefficient", "imaginary") if roles.count(kind) > 1]
        if not unknown and not repeated:
            return Layout(delimiter, tuple(filter(None, roles)))
        # Among words set apart by spaces, these names may just be part of a title.
        if delimiter != SPACES:
            # An unknown column may hold qubits or factors, so leaving it out could change the operator.
            cause = f"unknown column {quoted(unknown[0])}" if unknown else f"two {repeated[0]} columns"
            raise InputError(f"{cause}; the columns are label, coefficient and optionally imag, index, note")
    return None


def row_layout(text: str) -> Layout | None:
    """The columns of a table without a header, if the line is a row of one."""
    for delimiter in _DELIMITERS:
        roles = tuple(map(_cell_role, _cells(text, delimiter)))
        if sorted(kind for kind in roles if kind != "remark") == ["coefficient", "label"]:
            return Layout(delimiter, roles)
    return None


def _cell_role(cell: str) -> str:
    if not cell:
        return "remark"
    if is_label(cell):
        return "label"
    return "coefficient" if _is_number(cell) else "unknown"


def resembles_row(text: str) -> bool:
    """Whether a line may be a row with a mistake in it, which must not pass for a title."""
    for delimiter in _DELIMITERS:
        cells = _cells(text, delimiter)
        if len(cells) == 2 and any(map(_is_number, cells)):
            return True
        if delimiter != SPACES and any(map(is_label, cells)):
            return True
    return False


def parse_table(lines: list[Line], layout: Layout, label_order: str) -> Terms:
    rows = []
    for number, text in lines:
        with located(f"line {number}"):
            rows.append((number, _row(text, layout)))
    _check_decimal_marks(rows, layout.delimiter)
    terms = Terms()
    for number, (label, real, imaginary) in rows:
        with located(f"line {number}"):
            if not label:
                raise InputError("the label is missing; write I for a constant term")
            coefficient = _number(real) + 1j * _number(imaginary) if imaginary else _number(real)
            add_labelled(terms, label, coefficient, label_order, number)
    return terms


def _row(text: str, layout: Layout) -> tuple[str, str, str]:
    cells = _cells(text, layout.delimiter)
    if len(cells) > len(layout.roles):
        hint = "; write numbers with a decimal point" if layout.delimiter == "," else ""
        raise InputError(f"{quoted(text)} has {len(cells)} columns, not {len(layout.roles)}{hint}")
    row = dict(zip(layout.roles, cells, strict=False))
    if not row.get("coefficient"):
        raise InputError(f"{quoted(text)} has no coefficient")
    return row.get("label", ""), row["coefficient"], row.get("imaginary", "")


def _number(cell: str) -> complex:
    if _ACCOUNTING.fullmatch(cell):
        raise InputError(f"{quoted(cell)} is how spreadsheets write a negative number; use a sign instead")
    value = parse_number(cell.replace(",", "."))
    if value is None:
        raise InputError(f"the coefficient {quoted(cell)} is not a number")
    return value


def _check_decimal_marks(rows: list[tuple[int, tuple[str, str, str]]], delimiter: str) -> None:
    """A comma is a decimal mark only where it cannot be setting thousands apart."""
    numbers = [(line, cell) for line, row in rows for cell in row[1:]]
    commas = [(line, cell) for line, cell in numbers if "," in cell]
    if not commas:
        return
    line, cell = commas[0]
    if pair := next(((line, cell) for line, cell in commas if "(" in cell), None):
        raise InputError(f"line {pair[0]}: {quoted(pair[1])} may be a pair of numbers; write 0.5 or 0.5+0.1j")
    if point := next(((line, cell) for line, cell in numbers if "." in cell), None):
        raise InputError(
            f"line {line}: {quoted(cell)} has a comma, but line {point[0]} has {quoted(point[1])}; "
            "use one decimal mark, and no thousands marks"
        )
    if delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise InputError(f"line {line}: the comma in {quoted(cell)} may mark decimals or thousands; use a point")
