"""pytket: GreedyPauliSimp, placement and routing, then clean-up and a rebase to CZ."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import process_time

from pytket import passes
from pytket.architecture import Architecture
from pytket.circuit import Circuit, OpType, PauliExpBox
from pytket.pauli import Pauli
from pytket.placement import GraphPlacement, LinePlacement, Placement
from pytket.predicates import CompilationUnit

from benchmarks.peers.task import Gate, Output, Task

SETTINGS: dict[str, tuple[Callable[[Architecture], Placement], bool]] = {
    "line placement": (LinePlacement, False),
    "graph placement": (GraphPlacement, False),
    "graph placement, ZZ phases": (GraphPlacement, True),
    "line placement, ZZ phases": (LinePlacement, True),
}


def compile_task(task: Task, setting: str) -> Output:
    (placement, zz_phases), device = SETTINGS[setting], Architecture(list(task.couplers))
    # Once the circuit is routed, no pass may swap wires. FullPeepholeOptimise is left out because its
    # three-qubit resynthesis puts gates where there is no coupler.
    pipeline = passes.SequencePass(
        [
            passes.PlacementPass(placement(device)),
            passes.RoutingPass(device),
            passes.DecomposeSwapsToCXs(device),
            passes.AutoRebase({OpType.CX, OpType.TK1}),
            passes.KAKDecomposition(allow_swaps=False),
            passes.CliffordSimp(allow_swaps=False),
            passes.RemoveRedundancies(),
            passes.AutoRebase({OpType.CZ, OpType.TK1}),
        ],
        strict=False,
    )

    started = process_time()
    circuit = Circuit(task.qubits)
    for letters, qubits, angle in task.rotations:
        circuit.add_gate(PauliExpBox([Pauli[letter] for letter in letters], 2 * angle / math.pi), qubits)
    passes.GreedyPauliSimp(allow_zzphase=zz_phases).apply(circuit)
    seconds = process_time() - started

    # That pass leaves its last swaps as a relabelling of the wires, which the router's maps lose track of.
    # They cost nothing, so take them off here and count them in the final layout.
    wires = {end: start for start, end in circuit.implicit_qubit_permutation().items()}
    straight = Circuit(task.qubits)
    for command in circuit.get_commands():
        straight.add_gate(command.op, command.args)
    unit = CompilationUnit(straight)

    started = process_time()
    pipeline.apply(unit)
    seconds += process_time() - started

    gates = [
        Gate(
            tuple(node.index[0] for node in command.qubits),
            None if command.op.type == OpType.CZ else command.op.get_unitary(),
        )
        for command in unit.circuit.get_commands()
    ]
    inputs = [unit.initial_map[qubit].index[0] for qubit in circuit.qubits]
    outputs = [unit.final_map[wires[qubit]].index[0] for qubit in circuit.qubits]
    return Output(gates, inputs, outputs, seconds)
