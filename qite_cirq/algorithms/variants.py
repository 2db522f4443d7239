"""The ways in which one problem can go onto the chip: tapered or not, and by each good kernel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from qite_cirq.algorithms.phase_processing import filter_instructions
from qite_cirq.problems.initial_state import InitialState
from qite_cirq.problems.tapering import Encoding, plain, taper
from qite_cirq.signal.filter import Filter
from qite_compile.backend import Compiled, compile_program
from qite_compile.formulas import Formula
from qite_compile.kernel import Kernel
from qite_compile.native.resources import count
from qite_compile.pauli import Hamiltonian
from qite_compile.program import Control, Generator, Herald
from qite_compile.strategies import Layout, Preferences, Workload, find_layouts, require_room
from qite_compile.target import Target

_TAPERED_QUBITS = 32


@dataclass(frozen=True, eq=False)
class Variant:
    encoding: Encoding
    generator: Generator
    layout: Layout

    @property
    def kernel(self) -> Kernel:
        return self.layout.kernels[self.generator]

    @property
    def hamiltonian(self) -> Hamiltonian:
        """On the working qubits, with the terms in the kernel's order."""
        return self.kernel.template.hamiltonian

    def gates(self, formula: Formula, queries: int) -> int:
        """The two-qubit gates of a whole circuit with that many queries."""
        return queries * self.kernel.cost(formula).gates + self._fixed_gates

    def depth(self, formula: Formula, queries: int) -> int:
        """About the two-qubit depth of the same."""
        return queries * self.kernel.cost(formula).depth + self.kernel.frame_cost.depth

    @cached_property
    def _fixed_gates(self) -> int:
        ends = compile_program(self.encoding.program((Herald(),)), self.layout)
        return count(ends.circuit.block).two_qubit_gates + self.kernel.frame_cost.gates

    def compile(self, fitted: Filter, floor: float, formula: Formula) -> Compiled:
        body = filter_instructions(fitted, floor, self.generator, formula)
        return compile_program(self.encoding.program(body), self.layout)


def find_variants(
    hamiltonian: Hamiltonian,
    initial: InitialState,
    target: Target,
    preferences: Preferences,
    *,
    control: Control = "sign",
    formula: Formula = Formula(2, 2),  # noqa: B008
    tapering: bool = True,
) -> list[Variant]:
    """The cheapest variants for queries by something like `formula`, the best first."""
    require_room(target, hamiltonian.qubits, ancilla=True)
    encodings = [plain(hamiltonian, initial)]
    if tapering and hamiltonian.qubits <= _TAPERED_QUBITS and (tapered := taper(hamiltonian, initial)):
        # Tapering can make a lattice less local, but a Hamiltonian with long strings has nothing to lose.
        local = max((x | z).bit_count() for x, z in hamiltonian.paulis) <= 2
        encodings = [tapered, *encodings] if local else [tapered]
    variants = []
    for encoding in encodings:
        generator = Generator(encoding.hamiltonian, control)
        layouts = find_layouts(target, [Workload(generator, formula, queries=20)], preferences)
        variants += [Variant(encoding, generator, layout) for layout in layouts]
    variants.sort(key=lambda variant: variant.layout.score)
    return [variant for variant in variants if variant.layout.score <= 1.5 * variants[0].layout.score]
