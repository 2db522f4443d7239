"""Tables and verdicts, ready to paste into the docs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, or every digit before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def verdict(target: str, met: bool | None, measured: str) -> str:
    """One item of a list of targets; `met` is None where there was nothing to compare with."""
    return f"- **{'Not measured' if met is None else 'Met' if met else 'Missed'}**: {target} ({measured})."
