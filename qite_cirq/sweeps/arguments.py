"""The keys that a job may set. They come from the commands' signatures, so the two cannot drift apart."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, get_args, get_type_hints

from qite_cirq.api.evolve import evolve
from qite_cirq.api.ground import ground
from qite_cirq.api.ite import ite
from qite_cirq.api.lindblad import lindblad
from qite_cirq.api.result import Result
from qite_cirq.api.simulate import simulate
from qite_cirq.api.thermal import thermal
from qite_cirq.validation import integer, number
from qite_compile.errors import InputError

ALGORITHMS: dict[str, Callable[..., Result]] = {
    command.__name__: command for command in (ite, ground, lindblad, thermal, evolve)
}
NOISE_KEYS = ("noise", "noise_scale", "trajectories")
# The sweep has a folder of its own, and a file cannot hold a sampler or a function.
_NOT_IN_JOBS = ("out", "sampler", "converged", "return")


class Arguments:
    """Those of one algorithm, and of the noisy simulation that may follow it."""

    def __init__(self, algorithm: str) -> None:
        function = ALGORITHMS[algorithm]
        parameters = inspect.signature(function).parameters
        self.own = list(parameters)
        self.problem = self.own[0]
        self.required = [name for name, each in parameters.items() if each.default is each.empty]
        noise = {name: hint for name, hint in get_type_hints(simulate).items() if name in NOISE_KEYS}
        hints = get_type_hints(function) | noise | {self.problem: str}
        # Of a union, a job file can hold the first type.
        self._types = {name: (get_args(hint) or [hint])[0] for name, hint in hints.items() if name not in _NOT_IN_JOBS}
        self.names = list(self._types)

    def check(self, name: str, value: Any) -> None:
        """Only the type. Whether a value suits the problem is for each point to find."""
        kind = self._types[name]
        if kind in (float, int, bool, str) and isinstance(value, list):
            raise InputError(f"{name} takes one value: a list of values belongs under [grid]")
        if kind is float:
            number(name, value)
        elif kind is int:
            integer(name, value)
        elif kind is bool and not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r:.40}")
        elif kind is str and not isinstance(value, str):
            raise InputError(f"{name} must be text in quotes, not {value!r:.40}")
