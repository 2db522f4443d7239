"""Checks on the numbers and names that users pass in."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

from qite_cirq.limits import MAX_ORDER
from qite_compile.errors import InputError

DEFAULT_INFIDELITY = 1e-4
_LEAST_INFIDELITY = 1e-12
"""Double precision cannot fit a filter more closely."""
LEAST_AMPLITUDE = 1e-3
"""A lower one costs a millionfold in runs, and shortens the filter no further."""
_T = TypeVar("_T")


def number(
    name: str, value: object, *, low: float = -math.inf, high: float = math.inf, open_low: bool = False
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r:.40}")
    result = float(value)
    if result < low or (open_low and result == low):
        limit = f"be above {low:g}" if open_low else f"be at least {low:g}" if low else "not be negative"
        raise InputError(f"{name} must {limit}, but is {result:g}")
    if result > high:
        raise InputError(f"{name} must be at most {high:g}, but is {result:g}")
    return result


def positive(name: str, value: object) -> float:
    return number(name, value, low=0, open_low=True)


def integer(name: str, value: object, *, low: int = 0, high: float = math.inf) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {value!r:.40}")
    number(name, value, low=low, high=high)
    return int(value)  # type: ignore[call-overload]


def choice(name: str, value: object, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}, not {value!r:.40}")
    return value


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r:.40}")
    return bool(value)


def refuse(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def suzuki_order(value: object) -> int:
    order = integer("order", value, low=1, high=MAX_ORDER)
    if order > 1 and order % 2:
        raise InputError(f"order must be 1 or an even number, but is {order}")
    return order


def optional(read: Callable[..., _T], name: str, value: object, **limits: Any) -> _T | None:
    return None if value is None else read(name, value, **limits)


def targets(infidelity: object, min_success: object) -> tuple[float | None, float | None]:
    return (
        optional(number, "infidelity", infidelity, low=_LEAST_INFIDELITY, high=1),
        optional(number, "min_success", min_success, low=0, high=1),
    )
