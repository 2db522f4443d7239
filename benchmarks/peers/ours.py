"""qite-cirq's side: the whole public call, and the Cirq circuit that a user then asks for."""

from __future__ import annotations

import gc
from time import process_time
from typing import Any

import cirq

from benchmarks.peers.task import Output
from benchmarks.peers.with_cirq import gates_of
from qite_cirq import Result, evolve, ground, ite, lindblad
from qite_compile.devices import load_target

DEVICE = "willow_pink"
TIME_LIMIT = 600
"""Apart from the peers' limit, since without our result there is nothing to compare."""
Report = dict[str, Any]

# The package imports a command on first use; naming them here keeps that off the clock.
_COMMANDS = {"evolve": evolve, "ite": ite, "ground": ground, "lindblad": lindblad}


def couplers() -> tuple[tuple[int, int], ...]:
    return tuple(load_target(DEVICE).graph.edges)


def compile_algorithm(command: str, source: object, options: dict[str, Any]) -> tuple[Report, float]:
    result, _, seconds = _timed(command, source, options)
    return result.report, seconds


def compile_evolution(source: str, options: dict[str, Any]) -> tuple[Report, Output]:
    """The circuit comes back gate by gate, to be counted and checked by the same code as a peer's."""
    result, circuit, seconds = _timed("evolve", source, options)
    sites, layout = load_target(DEVICE).sites, result.report["layout"]
    nodes: dict[cirq.Qid, int] = {cirq.GridQubit(*site): node for node, site in enumerate(sites)}
    inputs, outputs = ([sites.index(tuple(site)) for site in layout[end]] for end in ("input", "output"))
    gates = gates_of(cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None), nodes)
    return result.report, Output(gates, inputs, outputs, seconds)


def gates_by_seed(source: str, options: dict[str, Any], seeds: int) -> list[int]:
    results = (evolve(source, device=DEVICE, estimate=True, seed=seed, **options) for seed in range(seeds))
    return [result.report["resources"]["two_qubit_gates"] for result in results]


def _timed(command: str, source: object, options: dict[str, Any]) -> tuple[Result, cirq.Circuit, float]:
    # As for the peers, a trifle goes first, so that what is loaded lazily stays off the clock.
    _ = evolve("X0 Y1 Z2 + Z0 X2", time=1.0, control="sign", device=DEVICE, estimate=True).circuit
    gc.collect()
    started = process_time()
    result = _COMMANDS[command](source, device=DEVICE, estimate=True, **options)
    return result, result.circuit, process_time() - started
