"""Draw where the error comes from, as bars against the target."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qite_cirq.reports.markup import Markup, badge, number, section, tag
from qite_cirq.reports.tables import kind_of, lookup

_INFIDELITY = (
    "The infidelity that each source would give alone. Errors combine as amplitudes and can reinforce or "
    "cancel, so the total is not their sum."
)
_ENERGY = "The parts of the 95% interval's half-width, in the Hamiltonian's units. They add up."


def budget_section(report: Mapping[str, Any]) -> Markup | None:
    if report.get("error_budget"):
        parent, target, caption = "error_budget", lookup(report, "targets.precision"), _ENERGY
        total = "energy_error"
    else:
        parent, target, caption = "plan.error_budget", lookup(report, "targets.infidelity"), _INFIDELITY
        total = "verification.infidelity" if report["verification"] else "plan.infidelity"
    labels = {f"{parent}.{key}": key.replace("_", " ") for key in lookup(report, parent) or {}}
    if not any(lookup(report, path) for path in labels):
        return None
    labels[total] = "total"
    values = {path: value for path in labels if (value := lookup(report, path)) is not None}
    longest = 1.04 * max(target or 0, *values.values())

    def track(value: float, style: str) -> Markup:
        bar = tag("div", f"bar {style}", style=f"width:{100 * value / longest:.1f}%")
        limit = tag("div", "limit", style=f"left:{100 * target / longest:.1f}%") if target else None
        return tag("div", "track", bar, limit)

    rows = []
    for path, value in values.items():
        style = "part" if path != total else "over" if target and value > target else "total"
        cells = tag("span", "value", number(value)), tag("span", "", badge(kind_of(report, path)))
        rows.append(tag("div", "share", tag("span", "", labels[path]), cells, track(value, style)))
    aim = [" The upright line is the target, ", number(target), "."] if target else None
    return section("Error budget", [caption, aim], [tag("div", "budget", rows)])
