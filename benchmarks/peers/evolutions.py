"""One sign-controlled second-order evolution on Willow, against Qiskit, tket, Cirq and Phoenix."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import geometric_mean

from benchmarks import process
from benchmarks.cases import CASES, hamiltonian
from benchmarks.markdown import figure, table, verdict
from benchmarks.peers import ours
from benchmarks.peers.command_line import Record, run_suite
from benchmarks.peers.equivalence import UNCHECKED, WRONG
from benchmarks.peers.rotations import evolution, merged, orders
from benchmarks.peers.search import PEERS, Run, search
from benchmarks.peers.task import Task
from qite_compile.formulas import Formula

_TIME, _FORMULA, _CONTROL = 1.0, Formula(2, 4), "sign"
_SEEDS = 4
_METRICS = ("gates", "depth", "seconds", "megabytes")
_RATIOS = {
    "gates": "gates",
    "depth": "depth",
    "seconds": "time",
    "quickest": "time, at any setting",
    "megabytes": "memory",
    "tket": "time of tket",
}


def measure(case: str, time_limit: float) -> Record:
    source = CASES[case]()
    options = {"time": _TIME, "order": _FORMULA.order, "steps": _FORMULA.steps, "control": _CONTROL}
    outcome = process.run(ours.compile_evolution, source, options, time_limit=ours.TIME_LIMIT)
    if outcome.value is None:
        raise RuntimeError(f"qite-cirq on {case}: {outcome.failure}")
    report, output = outcome.value
    tasks = {
        order: Task(terms.qubits + 1, merged(evolution(terms, _TIME, _FORMULA, _CONTROL)), ours.couplers())
        for order, terms in orders(hamiltonian(source), report["formula"]["term_order"]).items()
    }
    run = Run("default", "our order", tasks["our order"], output, outcome.peak_megabytes)
    if run.equivalence == WRONG:
        raise RuntimeError(f"qite-cirq on {case}: wrong output")
    return {
        "ours": run.record() | {"equivalence": run.equivalence},
        "seeds": ours.gates_by_seed(source, options, _SEEDS),
        "peers": {peer: search(peer, tasks, time_limit).record() for peer in PEERS},
    }


def ratios(record: Record) -> dict[str, float]:
    """The best peer's figure over ours, for each metric that a peer has one for."""
    mine, tket = record["ours"], record["peers"]["tket"]
    result = {}
    for metric in _METRICS:
        winner = "least_depth" if metric == "depth" else "fewest_gates"
        if values := [peer[winner][metric] for peer in record["peers"].values() if peer[winner]]:
            result[metric] = min(values) / mine[metric]
    if times := [run["seconds"] for peer in record["peers"].values() for run in peer["runs"]]:
        result["quickest"] = min(times) / mine["seconds"]
    if tket["fewest_gates"]:
        result["tket"] = tket["fewest_gates"]["seconds"] / mine["seconds"]
    return result


def render(records: dict[str, Record]) -> str:
    by_case = {case: ratios(record) for case, record in records.items()}
    columns = {key: [row[key] for row in by_case.values() if key in row] for key in _RATIOS}
    means = {key: geometric_mean(values) for key, values in columns.items() if values}
    figures = (
        [case, _cell(record["ours"], record["ours"])]
        + [_cell(peer["fewest_gates"], peer["least_depth"]) for peer in record["peers"].values()]
        for case, record in records.items()
    )
    quotients = (
        [case, *(figure(row[key]) if key in row else "none" for key in _RATIOS)]
        for case, row in (by_case | {"**geometric mean**": means}).items()
    )
    notes = (
        f"- {case}, {name}: {note}"
        for case, record in records.items()
        for name, peer in record["peers"].items()
        for note in peer["notes"]
    )
    sections = [
        "CZ gates / two-qubit depth, each the compiler's least, with the time and peak memory of the run "
        "that gave the fewest gates. † marks a circuit too large to check on a state vector.",
        table(["case", "qite-cirq", *PEERS], figures),
        "The best peer on each metric, over qite-cirq: above 1, qite-cirq is better.",
        table(["case", *_RATIOS.values()], quotients),
        "\n".join([*_verdicts(by_case, means), _seed_verdict(records)]),
        "\n".join(notes),
    ]
    return "\n\n".join(filter(None, sections))


def _cell(smallest: Record | None, shallowest: Record) -> str:
    if smallest is None:
        return "none"
    mark = " †" * (UNCHECKED in (smallest["equivalence"], shallowest["equivalence"]))
    cost = f"{figure(smallest['seconds'])} s, {figure(smallest['megabytes'])} MB"
    return f"{smallest['gates']:,} / {shallowest['depth']:,} ({cost}){mark}"


def _verdicts(by_case: dict[str, dict[str, float]], means: dict[str, float]) -> list[str]:
    def at_least(key: str, least: float, target: str) -> str:
        if key not in means:
            return verdict(target, None, "no result to compare with")
        count = sum(key in row for row in by_case.values())
        measured = f"geometric mean {figure(means[key])} on {count} of {len(by_case)} cases"
        return verdict(target, means[key] >= least, measured)

    least = min(((row["gates"], case) for case, row in by_case.items() if row), default=None)
    compared = {case: min(row["gates"], row["depth"]) for case, row in by_case.items() if row}
    worse = [case for case, ratio in compared.items() if ratio < 1]
    return [
        at_least("gates", 2.7, "2.7 times fewer two-qubit gates than the best peer"),
        verdict(
            "1.4 times fewer on every case",
            least and least[0] >= 1.4,
            f"{figure(least[0])} on {least[1]}" if least else "no result to compare with",
        ),
        at_least("depth", 4, "4 times less two-qubit depth than the best peer"),
        verdict(
            "no case worse in gates or depth",
            not worse if compared else None,
            "worse on " + ", ".join(worse) if worse else f"{len(compared)} of {len(by_case)} cases compared",
        ),
        at_least("seconds", 3, "3 times faster than the fastest peer"),
        at_least("tket", 10, "10 times faster than tket"),
    ]


def _seed_verdict(records: dict[str, Record]) -> str:
    spread, case = max((max(record["seeds"]) / min(record["seeds"]), case) for case, record in records.items())
    target = f"the worst of {_SEEDS} seeds at most 1.1 times the best in gates"
    return verdict(target, spread <= 1.1, f"{spread:.3f} times on {case}")


def main(argv: Sequence[str] | None = None) -> None:
    run_suite(argv, __doc__, CASES, measure, render)


if __name__ == "__main__":
    main()
