"""The entry point: parse, call the function of the same name, print."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Sequence
from time import monotonic

from qite_cirq.cli.parser import build_parser
from qite_compile.errors import EquivalenceError, InputError
from qite_compile.progress import LOGGER

_QUIET_SECONDS = 4.0
_SECONDS_BETWEEN = 2.0


class _Progress(logging.Handler):
    """Says what is going on, once the work has taken long enough for anyone to wonder."""

    def __init__(self) -> None:
        super().__init__()
        self._started = monotonic()
        self._next = self._started + _QUIET_SECONDS

    def emit(self, record: logging.LogRecord) -> None:
        if (now := monotonic()) >= self._next:
            self._next = now + _SECONDS_BETWEEN
            print(f"[{now - self._started:4.0f} s] {record.getMessage()}", file=sys.stderr, flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    handler = _Progress()
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        options = vars(build_parser().parse_args(arguments))
        from qite_cirq.cli.output import run_command  # Only now, so that --help does not wait for Cirq.

        return run_command(options.pop("command"), options)
    except InputError as error:
        print(f"qite: error: {error}", file=sys.stderr)
        return 2
    except EquivalenceError as error:
        print(f"qite: internal error, so no circuit was written: {error}", file=sys.stderr)
        return 70
    except KeyboardInterrupt:
        print("qite: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        LOGGER.removeHandler(handler)
