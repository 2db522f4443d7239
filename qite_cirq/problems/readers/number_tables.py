"""Tables with no Pauli letters: QuEST's codes, and the edges of a graph."""

from __future__ import annotations

import re
from typing import Any

from qite_cirq.problems.readers.graphs import WeightedEdge, from_edges
from qite_cirq.problems.readers.labels import role
from qite_cirq.problems.readers.messages import located, quoted
from qite_cirq.problems.readers.numerals import UNSIGNED, WRAPPER, parse_number
from qite_cirq.problems.readers.tables import Line
from qite_cirq.problems.readers.terms import Terms, check_width
from qite_compile.errors import InputError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_NUMBERS = re.compile(rf"\s*+(?:[-+]?(?>{UNSIGNED})(?:[\s,;]++|$)){{2,}}+")
_NODE = re.compile(r"source|target|src|dst|from|to|[uvij]|(?:node|vertex)[ _]?[12abuvij]", re.IGNORECASE)
_ATTRIBUTES = re.compile(rf" \{{(?:'weight': (?:(?:{WRAPPER})\()?([^(){{}},]*)\)?)?\}}\s*$")
"""As networkx's write_edgelist ends a line."""

_DIMACS = re.compile(r"p +(?:edges?|col) +(?=[0-9])")
_WHOLE = re.compile("[0-9]{1,9}")
_CODES = dict(zip("0123", "IXYZ", strict=True))


def starts_number_table(line: str) -> bool:
    return bool(_NUMBERS.fullmatch(line) or _names_a_graph(line))


def _names_a_graph(line: str) -> bool:
    return bool(_is_header(line) or _DIMACS.match(line) or _ATTRIBUTES.search(line))


def _cells(line: str) -> list[str]:
    """Split by one kind of delimiter, so that a decimal comma or an empty cell cannot shift the columns."""
    line = _ATTRIBUTES.sub(r" \1", line)
    delimiter = None
    if ";" in line:
        delimiter = ";"
    elif "," in line and not re.search(r"[0-9]\s++[-0-9]", line):
        delimiter = ","
    return [cell.strip().strip('"') for cell in line.rstrip(f" \t{delimiter or ''}").split(delimiter)]


def _is_header(line: str) -> bool:
    cells = _cells(line)
    nodes = [cell for cell in cells if _NODE.fullmatch(cell)]
    # Among words set apart by spaces, "from" and "to" may be part of a title.
    nodes_lead = len(cells) < 4 and cells[:2] == nodes
    return len(nodes) == 2 and (nodes_lead or "weight" in cells[:3] or " " not in line)


def _under_header(rows: list[Row]) -> list[Row]:
    """The rows below the first, with their columns as node, node, weight."""
    number, names = rows[0]
    nodes = [column for column, name in enumerate(names) if _NODE.fullmatch(name)]
    weights = [column for column, name in enumerate(names) if name.lower() in ("weight", "w")]
    for column, name in enumerate(names):
        if column not in nodes + weights and role(name) != "remark":
            raise InputError(f"line {number}: unknown column {quoted(name)}; an edge has source, target and weight")
    for number, cells in rows:
        if not max(nodes + weights) < len(cells) <= len(names):
            raise InputError(f"line {number}: {len(cells)} columns, but the header has {len(names)}")
    return [(number, [cells[column] for column in nodes + weights]) for number, cells in rows[1:]]


def parse_number_table(lines: list[Line]) -> Terms:
    first = lines[0][1]
    if _DIMACS.match(first):
        lines = [(number, re.sub(rf"^(?:{_DIMACS.pattern}|e )", "", line)) for number, line in lines if line[0] != "c"]
    rows = [(number, _cells(line)) for number, line in lines]
    if _is_header(first):
        rows = _under_header(rows)
    if _names_a_graph(first):
        return _graph(rows, with_counts=bool(_DIMACS.match(first)))
    table = [cells for _, cells in rows]
    if short := next((number for number, cells in rows if len(cells) < 2), None):
        raise InputError(f"line {short}: the row has only one column; is the file cut short?")
    if len(table) in (4, 8, 16) and [list(column) for column in zip(*table, strict=False)] == table:
        raise InputError("these numbers may be a matrix; save a matrix with numpy.save")
    if not _WHOLE.fullmatch(table[0][1]):  # numpy.savetxt writes whole numbers as floats too.
        for cells in table:
            cells[:] = map(_shortest, cells)
    if _are_codes(table):
        return _coded(rows)
    for number, cells in rows:
        if not all(map(_WHOLE.fullmatch, cells[:2])):
            raise InputError(f"line {number}: an edge starts with two whole numbers, not {quoted(' '.join(cells))}")
    # Gset and Biq Mac files start with the numbers of nodes and edges.
    with_counts = len(table) > 1 and len(table[0]) == 2 and all(len(cells) == 3 for cells in table[1:])
    return _graph(rows, with_counts=with_counts)


def _shortest(cell: str) -> str:
    return repr(float(cell)).removesuffix(".0") if re.fullmatch(r"[0-9]+\.[0-9]+(?:e[-+][0-9]+)?", cell) else cell


def _are_codes(table: list[list[str]]) -> bool:
    """Whether the rows are a coefficient and codes. Small whole numbers are a graph if they can be one."""
    if len(table[0]) > 3 or not _WHOLE.fullmatch(table[0][0]):
        return True
    if not all(len(cells) == len(table[0]) and set(cells[1:]) <= _CODES.keys() for cells in table):
        return False
    return any(not _WHOLE.fullmatch(first) or first == rest[0] or rest[1:] == ["0"] for first, *rest in table)


def _coded(rows: list[Row]) -> Terms:
    terms = Terms(len(rows[0][1]) - 1)
    terms.spans_all = True
    terms.notes.append("Rows are read as QuEST's: a coefficient, then 0 to 3 for I, X, Y, Z, with qubit 0 first.")
    for number, cells in rows:
        with located(f"line {number}"):
            if len(cells) != terms.qubits + 1 or not set(cells[1:]) <= _CODES.keys():
                raise InputError(f"expected a coefficient and {terms.qubits} codes from 0 to 3, as QuEST writes them")
            factors = [(_CODES[code], qubit) for qubit, code in enumerate(cells[1:])]
            terms.add_product(factors, _number(cells[0]), number)
    return terms


def _graph(rows: list[Row], *, with_counts: bool) -> Terms:
    edges: dict[frozenset[Any], WeightedEdge] = {}
    for number, cells in rows:
        with located(f"line {number}"):
            if len(cells) not in (2, 3) or not all(cells):
                raise InputError("an edge is two nodes and, optionally, a weight")
            a, b = (int(cell) if _WHOLE.fullmatch(cell) else cell for cell in cells[:2])
            if with_counts and number == rows[0][0]:
                size, count = a, b
            elif frozenset((a, b)) in edges:
                raise InputError(f"the edge ({a}, {b}) is listed twice; list it once, with its whole weight")
            else:
                edges[frozenset((a, b))] = a, b, _number(cells[2]) if cells[2:] else 1
    if not with_counts:
        return from_edges(list(edges.values()))
    nodes = set().union(*edges)
    first = 0 if 0 in nodes else 1
    if not isinstance(size, int) or count != len(edges) or not nodes <= set(range(first, first + check_width(size))):
        raise InputError(f"line {rows[0][0]}: the edges below do not fit {size} nodes and {count} edges")
    terms = from_edges([(a - first, b - first, weight) for a, b, weight in edges.values()], range(size))
    terms.notes.append(f"The first line counts the nodes and edges, and node {first} is qubit 0.")
    return terms


def _number(cell: str) -> complex:
    if "(" in cell or (value := parse_number(cell)) is None:  # A spreadsheet writes -2 as (2).
        raise InputError(f"{quoted(cell)} is not a plain number")
    return value
