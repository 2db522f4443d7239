"""The keys that a job may set. They come from the commands' signatures, so the two cannot drift apart."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from qite_cirq.commands.evolve import evolve
from qite_cirq.commands.ground import ground
from qite_cirq.commands.ite import ite
from qite_cirq.commands.lindblad import lindblad
from qite_cirq.commands.options import CompileOptions, HamiltonianOptions
from qite_cirq.commands.simulate import simulate
from qite_cirq.commands.thermal import thermal
from qite_cirq.reports.result import Result
from qite_cirq.validation import integer, number
from qite_compile.errors import InputError

ALGORITHMS: dict[str, Callable[..., Result]] = {
    command.__name__: command for command in (ite, ground, lindblad, thermal, evolve)
}
NOISE_KEYS = ("noise", "noise_scale", "trajectories")
# The sweep has a folder of its own, and a file cannot hold a sampler or a function.
_NOT_IN_JOBS = ("out", "sampler", "converged")


class Arguments:
    """Those of one algorithm, and of the noisy simulation that may follow it."""

    def __init__(self, algorithm: str) -> None:
        *named, _ = inspect.signature(ALGORITHMS[algorithm]).parameters.values()
        self.problem = named[0].name
        self.required = [each.name for each in named if each.default is each.empty]
        options = HamiltonianOptions if self.problem == "hamiltonian" else CompileOptions
        # The annotations stay text: some name modules that are imported only for the type checker.
        self.own = {each.name: each.annotation for each in named} | {
            name: kind.__forward_arg__ for name, kind in options.__annotations__.items()
        }
        kinds = self.own | {name: simulate.__annotations__[name] for name in NOISE_KEYS}
        kinds[self.problem] = "str"
        self._kinds = {name: kind.split(" | ")[0] for name, kind in kinds.items() if name not in _NOT_IN_JOBS}
        self.names = list(self._kinds)

    def check(self, name: str, value: Any) -> None:
        """Only the type. Whether a value suits the problem is for each point to find."""
        kind = self._kinds[name]
        if kind in ("float", "int", "bool", "str") and isinstance(value, list):
            raise InputError(f"{name} takes one value: a list of values belongs under [grid]")
        if kind == "float":
            number(name, value)
        elif kind == "int":
            integer(name, value)
        elif kind == "bool" and not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r:.40}")
        elif kind == "str" and not isinstance(value, str):
            raise InputError(f"{name} must be text in quotes, not {value!r:.40}")
