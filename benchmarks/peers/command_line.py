"""The options and the outer loop that both suites share."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def run_suite(
    argv: Sequence[str] | None,
    description: str | None,
    cases: Collection[str],
    measure: Callable[[str, float], Record],
    render: Callable[[dict[str, Record]], str],
) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases, metavar="CASE", help=", ".join(cases))
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS", help="for one run of a peer")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every run's figures")
    options = parser.parse_args(argv)
    if not 0 < options.time_limit < 1e6:
        parser.error("the time limit must be positive and below a million seconds")

    records: dict[str, Record] = {}
    for case in options.cases:
        print(f"measuring {case}", file=sys.stderr, flush=True)
        records[case] = measure(case, options.time_limit)
        # After every case, so that an interrupted run keeps what it has measured.
        if options.json:
            options.json.write_text(json.dumps(records, indent=1) + "\n")
    print(render(records))
