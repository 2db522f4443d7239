"""Tell the text formats apart by their contents, and set titles aside."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from qite_cirq.limits import MAX_TERMS
from qite_cirq.problems.readers.expressions import parse_expression
from qite_cirq.problems.readers.json_documents import parse_json
from qite_cirq.problems.readers.labels import INDEXED
from qite_cirq.problems.readers.messages import located, quoted
from qite_cirq.problems.readers.numerals import plain
from qite_cirq.problems.readers.saved_operators import check_operator_type
from qite_cirq.problems.readers.tables import (
    SPACES,
    Layout,
    Line,
    header_layout,
    parse_table,
    resembles_row,
    row_layout,
)
from qite_cirq.problems.readers.terms import Terms
from qite_compile.errors import InputError

_JSON = re.compile(r'\s*(?:\{|\[\s*(?:[\[{"]))')
_FILLER = re.compile(r'[\s,;|"]*+(?:(?://|%).*|[-=]{3}[-=+|:\s]*)?|"?sep=.?"?\s*', re.IGNORECASE)
_FENCE = re.compile(r"^```\w*[ ]*$", re.MULTILINE)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|NAME\?|(?:VALUE|REF|NUM|NULL|SPILL|ERROR)!|#+(?=[,;\t]\w))")
_SAVED_TYPE = re.compile(r"\s*(\w+Operator):\s*", re.IGNORECASE)
_WORDS = re.compile(r"[\s\"']*+(?!(?:np|numpy|math)\.|\w+\(|(?i:nan|inf(?:inity)?|[ixyz]+)\b)[^\W\d_]\w")
_TERM = re.compile(
    rf"""(?<![^\W\d])(?!(?<=\d)x){INDEXED}  # X0, but not the x4 of a 4x4 grid
    |[\d).][ *]*(?:[IXYZ]+\b|[ixyz]{{2,}}\b|\[)  # a coefficient and a label
    |[-+]\s*$|\s\+\s  # part of a sum""",
    re.VERBOSE,
)
_MAX_TITLE_LINES = 50
_MAX_ROW_LENGTH = 100_000


def parse_document(text: str, label_order: str) -> Terms:
    text = _FENCE.sub("", plain(text))
    if text.count("\n") > MAX_TERMS + _MAX_TITLE_LINES:
        raise InputError(f"more lines than the limit of {MAX_TERMS:,} terms")
    lines = _content(text)
    head = list(islice(lines, _MAX_TITLE_LINES))
    if not head:
        return Terms()
    if _JSON.match("".join(line[:80] for _, line in head[:2])):
        return parse_json(_from_line(text, head[0][0]), label_order)
    if saved := _SAVED_TYPE.fullmatch(head[0][1]):
        check_operator_type(saved[1])
        return parse_expression(_from_line(text, head[0][0] + 1), label_order)
    if header := _find_header(head):
        start, layout = header
        # Joining two files repeats the header.
        rows = [line for line in chain(head[start + 1 :], lines) if line[1] != head[start][1]]
        terms = parse_table(rows, layout, label_order)
    else:
        start = next((index for index, (_, line) in enumerate(head) if not _is_title(line)), 0)
        terms = _parse_without_header(text, chain(head[start:], lines), label_order)
    if start:
        terms.notes.append(f"The text above line {head[start][0]} is taken as a title: {quoted(head[0][1])}.")
    return terms


def _content(text: str) -> Iterator[Line]:
    """The lines that are not blank, comments or rules."""
    for number, line in enumerate(text.split("\n"), 1):
        if (mark := line.find("#")) >= 0:
            if error := _SPREADSHEET_ERROR.match(line, mark):
                raise InputError(f"line {number}: a cell holds the spreadsheet error {error[0]}")
            # A # that heads the first column, or sits in a quoted cell, starts no comment.
            if not line.startswith(("#,", "#;")) and not line.count('"', 0, mark) % 2:
                line = line[:mark]
        if not _FILLER.fullmatch(line):
            yield number, line


def _from_line(text: str, number: int) -> str:
    """The text with earlier lines blanked, which keeps line numbers true."""
    return "\n" * (number - 1) + "".join(text.split("\n", number - 1)[number - 1 :]) + "\n"


def _find_header(head: list[Line]) -> tuple[int, Layout] | None:
    """The last header above the first term."""
    found = None
    for index, (number, line) in enumerate(head):
        with located(f"line {number}"):
            if len(line) > _MAX_ROW_LENGTH or row_layout(line):
                break
            if layout := header_layout(line):
                found = index, layout
    return found


def _is_title(line: str) -> bool:
    if len(line) > _MAX_ROW_LENGTH or not _WORDS.match(line):
        return False
    return not _TERM.search(line) and not resembles_row(line)


def _guess_layout(rows: list[Line]) -> Layout | None:
    """The first row's layout. If that row has a mistake, the second one's, so that the mistake is named."""
    for index, (_, line) in enumerate(rows[:2]):
        layout = row_layout(line) if len(line) <= _MAX_ROW_LENGTH else None
        if layout and (index == 0 or layout.delimiter in ",;"):
            return layout
    return None


def _parse_without_header(text: str, lines: Iterator[Line], label_order: str) -> Terms:
    rows = list(lines)
    number, line = rows[0]
    layout = _guess_layout(rows)
    if layout is None:
        if re.search(r"[IXYZixyz0-9\]\"] *[,;] *[-+.0-9]+ *[,;]|^[0-9]+[,;] *\"?[IXYZ]", line):
            raise InputError(f"line {number}: more than two columns need a header, such as label,real,imag")
        return parse_expression(_from_line(text, number), label_order)
    if layout.delimiter != SPACES:
        return parse_table(rows, layout, label_order)
    if layout.roles[0] == "label":
        if len(rows) == 1 and line.split()[-1][0] in "+-":
            raise InputError(
                f"line {number}: {quoted(line)} may be a label and its coefficient, or a sum; "
                "put the coefficient first, or a space after the sign"
            )
        return parse_table(rows, layout, label_order)
    # "0.5 X0" starts an expression as well as a table. Where both can be read, the table is meant:
    # they differ only over a complex coefficient without parentheses.
    with suppress(InputError):
        return parse_table(rows, layout, label_order)
    return parse_expression(_from_line(text, number), label_order)
