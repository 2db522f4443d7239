"""Read a bundle's Cirq JSON as data.

Cirq's default resolvers build any Cirq or SymPy object that a file names, and SymPy runs text as Python.
So only the types of a native circuit are resolved, and text is refused wherever a number belongs.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import cirq
import cirq_google

_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        cirq.Circuit,
        cirq.CircuitOperation,
        cirq.CZPowGate,
        cirq.FrozenCircuit,
        cirq.GateOperation,
        cirq.GridQubit,
        cirq.ISwapPowGate,
        cirq.MeasurementGate,
        cirq.Moment,
        cirq.ParamResolver,
        cirq.PhasedXZGate,
        cirq_google.SycamoreGate,
    )
}
_SHARING = ("VAL", "REF")
"""Cirq's own marks for a block that is written once and used again."""


def read_circuit(path: Path) -> cirq.Circuit:
    return _circuit(_read(path))


def read_named_circuits(path: Path) -> dict[str, cirq.Circuit]:
    return {name: _circuit(each) for name, each in _read(path).items()}


def _circuit(content: object) -> cirq.Circuit:
    if not isinstance(content, cirq.AbstractCircuit):
        raise ValueError("it holds no circuit")
    return content.unfreeze(copy=False)


def _read(path: Path) -> Any:
    text = path.read_text("utf-8-sig")
    json.loads(text, object_hook=_inspect)
    return cirq.read_json(json_text=text, resolvers=[lambda cirq_type: _TYPES.get(cirq_type)])


def _inspect(fields: dict[str, Any]) -> list[Any] | None:
    """Refuse a foreign object before any is built. A plain mapping's values are left for its parent to judge."""
    if "cirq_type" not in fields:
        return list(fields.values())
    kind = fields.pop("cirq_type")
    if kind not in (*_TYPES, *_SHARING):
        raise ValueError(f"it holds a {kind!r:.60}, which no compiled circuit does")
    if kind == "MeasurementGate" and isinstance(fields.get("key"), str):
        del fields["key"]
    if _holds_text(list(fields.values())):
        raise ValueError(f"a {kind} holds text in place of a number")
    return None


def _holds_text(value: object) -> bool:
    return any(map(_holds_text, value)) if isinstance(value, list) else isinstance(value, str)
