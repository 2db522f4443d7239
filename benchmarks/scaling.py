"""Time and memory of whole processes, and how they grow with the terms and with tau."""

from __future__ import annotations

import random
import tempfile
import time
from collections.abc import Sequence
from typing import Any

import qite_cirq
from benchmarks import process
from benchmarks.cases import CASES
from benchmarks.markdown import figure, table, verdict


def call(command: str, problem: Any, options: dict[str, Any]) -> tuple[float, int]:
    """The seconds from the call to its return, imports aside, and the two-qubit gates."""
    report = getattr(qite_cirq, command)(problem, **options).report
    return report["timings"]["total_seconds"], report["resources"]["two_qubit_gates"]


def _decaying_chain(sites: int) -> qite_cirq.OpenSystem:
    terms = [f"Z{i} Z{i + 1}" for i in range(sites - 1)] + [f"0.5 X{i}" for i in range(sites)]
    return qite_cirq.OpenSystem(sites, " + ".join(terms), [qite_cirq.decay(site, 0.1) for site in range(sites)])


def _random_strings(terms: int, qubits: int) -> str:
    generator = random.Random(0)
    supports = (generator.sample(range(qubits), 6) for _ in range(terms))
    strings = (" ".join(f"{generator.choice('XYZ')}{qubit}" for qubit in support) for support in supports)
    return " + ".join(f"{generator.random()} [{string}]" for string in strings)


def main(_: Sequence[str]) -> None:
    rows: dict[str, tuple[float, float, float, int]] = {}

    def measure(name: str, command: str, problem: Any, **options: Any) -> tuple[float, float, float, int]:
        started = time.perf_counter()
        outcome = process.run(call, command, problem, options, time_limit=600)
        if outcome.value is None:
            raise SystemExit(f"{name}: {outcome.failure}")
        rows[name] = time.perf_counter() - started, outcome.value[0], outcome.peak_megabytes, outcome.value[1]
        return rows[name]

    def within(name: str, seconds: float) -> str:
        whole, _, megabytes, _ = rows[name]
        met = whole < seconds and megabytes < 1000
        return verdict(f"{name} in under {seconds:g} s and 1 GB", met, f"{figure(whole)} s, {megabytes:.0f} MB")

    with tempfile.TemporaryDirectory() as folder:
        reference = {"tau": 20, "initial": "00011", "infidelity": 1e-4, "min_success": 2e-4}
        measure("the reference case, verified", "ite", CASES["heisenberg_5"](), **reference, out=folder)
    verdicts = [within("the reference case, verified", 20)]
    large = {name: CASES[name]() for name in ("lih", "heisenberg_40", "tfim_7x7")} | {
        "heisenberg_100": "heisenberg:100"
    }
    for name, problem in large.items():
        measure(f"{name}, estimate at tau 10", "ite", problem, tau=10, estimate=True)
        verdicts.append(within(f"{name}, estimate at tau 10", 30))
    measure("40 decaying sites, estimate at time 2", "lindblad", _decaying_chain(40), time=2, estimate=True)
    verdicts.append(within("40 decaying sites, estimate at time 2", 30))
    measure("tfim_4x4, verified at tau 0.5", "ite", CASES["tfim_4x4"](), tau=0.5)

    longer = measure("heisenberg_100, estimate at tau 100", "ite", "heisenberg:100", tau=100, estimate=True)
    growth = longer[2] / rows["heisenberg_100, estimate at tau 10"][2]
    verdicts.append(verdict("ten times tau leaves memory nearly flat", growth < 1.25, f"{growth:.2f} times"))
    for qubits, terms in ((14, 500), (30, 2000)):
        few, many = (
            measure(
                f"{n:,} random strings on {qubits} qubits", "ite", _random_strings(n, qubits), tau=0.01, estimate=True
            )
            for n in (terms, 10 * terms)
        )
        target = f"ten times the terms on {qubits} qubits take at most 15 times as long"
        verdicts.append(verdict(target, many[1] <= 15 * few[1], f"{many[1] / few[1]:.1f} times"))
    megabytes = rows["20,000 random strings on 30 qubits"][2]
    verdicts.append(verdict("20,000 random strings in under 1 GB", megabytes < 1000, f"{megabytes:.0f} MB"))

    header = ["case", "whole process, s", "without imports, s", "peak MB", "two-qubit gates"]
    print(table(header, ([name, *map(figure, row)] for name, row in rows.items())), "", *verdicts, sep="\n")
