"""Native circuits as OpenQASM 2.0."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import pi

from qite_compile.native.circuit import Block, Call, Measurement, NativeCircuit, SingleQubitMoment
from qite_compile.native.resources import count
from qite_compile.target import Site

# exp(-i theta (XX + YY) / 2), then the phase exp(-i phi) on |11>.
_FSIM = (
    "gate fsim(theta, phi) a, b { rx(pi/2) a; rx(pi/2) b; cx a, b; rx(theta) a; rz(theta) b; cx a, b; "
    "rx(-pi/2) a; rx(-pi/2) b; cu1(-phi) a, b; }"
)
_ENTANGLERS = {"cz": "cz", "sqrt-iswap": "fsim(-pi/4, 0)", "sycamore": "fsim(pi/2, pi/6)"}
_REGISTER_BITS = 32
"""The widest classical register that pytket reads."""


def _registers(heralds: int) -> dict[str, int]:
    sizes = [min(_REGISTER_BITS, heralds - first) for first in range(0, heralds, _REGISTER_BITS)]
    return {f"herald_{index}" if len(sizes) > 1 else "herald": size for index, size in enumerate(sizes)}


def to_qasm(circuit: NativeCircuit, order: Sequence[Site]) -> str:
    """One statement for each native gate. Qubit i is order[i], and the k-th classical bit is the k-th herald."""
    sites = [*order, *sorted(set(circuit.sites) - set(order))]
    names = [f"q[{sites.index(site)}]" for site in circuit.sites]
    registers = _registers(count(circuit.block).measurements_on.total())
    bits = (f"{name}[{bit}]" for name, size in registers.items() for bit in range(size))

    def statements(block: Block) -> Iterator[str]:
        for item in block.items:
            if isinstance(item, Call):
                for _ in range(item.times):
                    yield from statements(item.block)
            elif isinstance(item, Measurement):
                yield from (f"measure {names[qubit]} -> {next(bits)};" for qubit in item.qubits)
            elif isinstance(item, SingleQubitMoment):
                for qubit, x, z, axis in item.gates:
                    angles = pi * x, pi * (z + axis - 0.5), pi * (0.5 - axis)
                    yield f"u3({', '.join(f'{angle:.15f}' for angle in angles)}) {names[qubit]};"
            else:
                yield from (f"{_ENTANGLERS[circuit.gateset]} {names[a]}, {names[b]};" for a, b in item.pairs)

    head = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    if circuit.gateset != "cz":
        head.append(_FSIM)
    head += [f"// q[{index}] is the qubit at row {row}, column {column}" for index, (row, column) in enumerate(sites)]
    head += [f"qreg q[{len(sites)}];", *(f"creg {name}[{size}];" for name, size in registers.items())]
    return "\n".join([*head, *statements(circuit.block), ""])
