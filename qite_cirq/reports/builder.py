"""Collect the figures of a report, each with what kind of figure it is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

MEASURED, EXACT, BOUND, ESTIMATE = "measured", "exact", "bound", "estimate"
"""Counted or simulated on the emitted circuit; computed classically; rigorous but not tight; none of these."""


def plain(value: Any) -> Any:
    """The value as JSON holds it. A number too large for a double becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def exp_or_infinity(logarithm: float) -> float:
    return math.exp(logarithm) if logarithm < 709 else math.inf


class ReportBuilder:
    def __init__(self, start: Mapping[str, Any] | None = None) -> None:
        self.data: dict[str, Any] = {"warnings": [], "notes": [], "kinds": {}} | plain(start or {})
        self.misses: list[str] = []

    def put(self, section: str, kind: str | None = None, /, **values: Any) -> None:
        """Set values in a section, or at the top if it is "". Settings and names have no kind."""
        table = self.data
        for part in filter(None, section.split(".")):
            table[part] = table.get(part) or {}
            table = table[part]
        table.update(plain(values))
        if kind:
            self.data["kinds"].update({f"{section}.{name}".lstrip("."): kind for name in values})

    def note(self, text: str) -> None:
        self.data["notes"].append(text)

    def warn(self, text: str) -> None:
        if text not in self.data["warnings"]:
            self.data["warnings"].append(text)

    def miss(self, text: str) -> None:
        """Record that a target was missed."""
        self.misses.append(text)
