"""The options that every compiling command takes."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypedDict

import cirq_google
from threadpoolctl import ThreadpoolController

from qite_cirq.limits import MAX_SIMULATED_QUBITS
from qite_cirq.problems.problem import Problem
from qite_cirq.problems.readers import read_hamiltonian
from qite_cirq.problems.readers.messages import suggestion
from qite_cirq.reports.storage import check_destination
from qite_cirq.validation import choice, flag, integer
from qite_compile.devices import load_target
from qite_compile.errors import InputError
from qite_compile.strategies import Preferences
from qite_compile.target import Coupler, Site, Target

_COMFORTABLE_QUBITS = 18
_THREAD_POOLS = ThreadpoolController()
_BLAS_LIMITS: list[Any] = []
_BLAS_LOCK = threading.Lock()


class CompileOptions(TypedDict, total=False):
    device: str | os.PathLike[str] | cirq_google.GridDevice
    gateset: str | None
    out: str | os.PathLike[str] | None
    estimate: bool
    seed: int
    objective: str
    effort: int
    max_copies: int | None
    exclude: Iterable[Any]
    threads: int | None


class HamiltonianOptions(CompileOptions, total=False):
    key: str | None
    label_order: str
    qubits: int | None


@dataclass(frozen=True)
class Settings:
    target: Target
    out: Path | None
    estimate: bool
    seed: int
    objective: str
    effort: int
    max_copies: int | None
    threads: int | None
    started: float

    def preferences(self, qubits: int, *, comfortable: int = _COMFORTABLE_QUBITS) -> Preferences:
        """Unless the user says otherwise, copies of the ancilla never make a circuit slow to simulate."""
        copies = len(self.target.sites) if qubits >= MAX_SIMULATED_QUBITS else max(0, comfortable - qubits - 1)
        return Preferences(
            self.objective, self.effort, copies if self.max_copies is None else self.max_copies, self.seed
        )


def read_settings(options: Mapping[str, Any], known: type = CompileOptions) -> Settings:
    started = perf_counter()
    for name in options.keys() - known.__annotations__.keys():
        raise InputError(f"unknown option {name!r}{suggestion(name, known.__annotations__)}")
    device, out = options.get("device", "willow_pink"), options.get("out")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError("out must be a path")
    if out is not None:
        check_destination(Path(out))
    target = load_target(device, options.get("gateset"))
    if excluded := options.get("exclude"):
        target = target.without(*_excluded(excluded))
    copies, threads = options.get("max_copies"), options.get("threads")
    return Settings(
        target=target,
        out=None if out is None else Path(out),
        estimate=flag("estimate", options.get("estimate", False)),
        seed=integer("seed", options.get("seed", 0), high=2**63),
        objective=choice("objective", options.get("objective", "gates"), ("gates", "depth")),
        effort=integer("effort", options.get("effort", 2), low=1, high=3),
        max_copies=None if copies is None else integer("max_copies", copies),
        threads=None if threads is None else integer("threads", threads, low=1, high=1024),
        started=started,
    )


def read_problem(source: object, options: Mapping[str, Any]) -> Problem:
    return read_hamiltonian(
        source, **{name: options[name] for name in ("key", "label_order", "qubits") if name in options}
    )


def _excluded(entries: Iterable[Any]) -> tuple[list[Site], list[Coupler]]:
    """Qubits and couplers, written as "4,5" and "4,5-4,6", as tuples or as grid qubits."""
    sites, couplers = [], []
    for entry in entries if isinstance(entries, Iterable) and not isinstance(entries, str) else [entries]:
        numbers = [int(digits) for digits in re.findall(r"(?<![\w.])\d{1,9}", str(entry))]
        if len(numbers) == 2:
            sites.append((numbers[0], numbers[1]))
        elif len(numbers) == 4:
            couplers.append(((numbers[0], numbers[1]), (numbers[2], numbers[3])))
        else:
            raise InputError(f"cannot exclude {entry!r:.40}: write a qubit as 4,5 and a coupler as 4,5-4,6")
    return sites, couplers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices here are small, so threads only cost time, and their number would change the rounding."""
    # The limit is the whole process's, so of calls that overlap, the first sets it and the last lifts it.
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_THREAD_POOLS.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()
