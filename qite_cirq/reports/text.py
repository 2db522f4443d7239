"""A report for the terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from qite_cirq.reports.tables import Table, show, tables

_WIDTH = 100
_LEAST_LABEL, _LEAST_VALUE, _MOST_VALUE = 38, 12, 24
"""Column widths that line the tables up with each other. One long value does not push every row's last cell out."""


def render_table(table: Table) -> str:
    rows = [table.header, *table.rows] if table.header else table.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if not table.header:
        widths = [max(widths[0], _LEAST_LABEL), min(max(widths[1], _LEAST_VALUE), _MOST_VALUE), 0]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)) for row in rows]
    return "\n".join([table.title, *map(str.rstrip, lines)])


def _paragraph(text: str, lead: str = "") -> str:
    indent = "  " if lead else ""
    return textwrap.fill(show(text), _WIDTH, initial_indent=lead, subsequent_indent=indent, break_on_hyphens=False)


def render_text(report: Mapping[str, Any], *, with_warnings: bool = True) -> str:
    verdict = report["verdict"]
    head = [show(f"qite {report['algorithm']} on {report['device']} ({report['gateset']})")]
    head += [_paragraph(verdict["summary"]), _paragraph(verdict["hardware"])]
    remarks = [_paragraph(text, "Warning: ") for text in report["warnings"] if with_warnings]
    remarks += [_paragraph(text, "Note: ") for text in report["notes"]]
    return "\n\n".join(filter(None, ["\n".join(head), *map(render_table, tables(report)), "\n".join(remarks)]))
