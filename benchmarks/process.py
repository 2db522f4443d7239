"""Run a function in a fresh interpreter, with a time limit.

A plain subprocess, because `multiprocessing` would import the caller's main module too, and with it
libraries that the function does not need and whose memory would be charged to it.
"""

from __future__ import annotations

import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")

TIMED_OUT = "timed out"
_ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Outcome(Generic[T]):
    value: T | None = None
    peak_megabytes: float = 0.0
    """The peak resident memory of the whole process, imports included."""
    failure: str | None = None


def run(function: Callable[..., T], *arguments: object, time_limit: float) -> Outcome[T]:
    """Call a function of an importable module. The clock starts once that module is imported."""
    with tempfile.TemporaryDirectory() as directory:
        exchange = Path(directory, "call.pickle")
        exchange.write_bytes(pickle.dumps((function, arguments, time_limit)))
        child = subprocess.run(
            [sys.executable, "-m", "benchmarks.process", str(exchange)],
            cwd=_ROOT,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            check=False,
        )
        if child.returncode == -signal.SIGALRM:
            return Outcome(failure=TIMED_OUT)
        if child.returncode < 0:
            return Outcome(failure=f"crashed: {signal.strsignal(-child.returncode)}")
        if child.returncode:
            return Outcome(failure="failed: " + child.stderr.strip().rpartition("\n")[2])
        return Outcome(*pickle.loads(exchange.read_bytes()))


def _peak_megabytes() -> float:
    if sys.platform == "linux":
        # There getrusage starts from the parent's peak.
        fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return int(fields["VmHWM"].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(exchange: Path) -> None:
    function, arguments, time_limit = pickle.loads(exchange.read_bytes())
    # With no handler the signal ends the process, even inside native code.
    signal.setitimer(signal.ITIMER_REAL, time_limit)
    value = function(*arguments)
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak = _peak_megabytes()
    exchange.write_bytes(pickle.dumps((value, peak)))
    # A large library takes a second to unload, and there are hundreds of runs.
    os._exit(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
