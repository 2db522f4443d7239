"""A report's figures as titled tables, for the terminal and for HTML."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qite_cirq.reports.labels import LISTS, SECTIONS


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[tuple[str, ...]]
    header: tuple[str, ...] = ()
    """Without a header, each row is a label, a value and the value's kind."""


def lookup(report: Mapping[str, Any], path: str) -> Any:
    value: Any = report
    for part in path.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def show(value: Any, digits: int = 4) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) < 10**15 else f"{value:.3e}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 and digits <= 4 else f"{value:.{digits}g}"
    # A name from a user's file must not steer the terminal.
    return "".join(character if character.isprintable() else "?" for character in str(value))


def _digits(path: str) -> int:
    return 8 if "energy" in path and "error" not in path else 4


def tables(report: Mapping[str, Any]) -> Iterator[Table]:
    kinds = report.get("kinds") or {}
    for title, labels in SECTIONS.items():
        found = ((path, label, lookup(report, path)) for path, label in labels.items())
        rows = [
            (label, show(value, _digits(path)), kinds.get(path, ""))
            for path, label, value in found
            if value is not None
        ]
        if rows:
            yield Table(title, list(rows))
    for path, (title, columns) in LISTS.items():
        if entries := lookup(report, path):
            present = [key for key in columns if any(entry.get(key) is not None for entry in entries)]
            body = [tuple(show(entry.get(key), _digits(key)) for key in present) for entry in entries]
            yield Table(title, body, tuple(columns[key] for key in present))
