"""Run a bundle on cirq_google's virtual Willow processor: add measurements, sample and post-select.

    python examples/virtual_willow.py [BUNDLE] [--shots N] [--quick]

Without a bundle, one is compiled for a two-qubit Ising model. For real hardware only `make_engine`
changes, and the processor's name with it.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter

import cirq
import cirq_google
import numpy as np

import qite_cirq


def make_engine(processor: str) -> cirq_google.engine.AbstractEngine:
    """For real hardware, return `cirq_google.Engine(project_id=...)`."""
    return cirq_google.engine.create_default_noisy_quantum_virtual_machine(processor, seed=0)


def with_measurements(bundle: qite_cirq.Result) -> cirq.Circuit:
    # The noise model does not look inside a CircuitOperation, and each herald needs a key of its own.
    circuit = bundle.unrolled_circuit()
    circuit.append(cirq.Moment(cirq.measure(*bundle.output_qubits, key="result")))
    # Read with the last herald, the outputs do not decay while it is measured.
    return cirq.synchronize_terminal_measurements(circuit)


def post_select(samples: cirq.Result) -> Counter[str]:
    """The results of the runs in which every herald read 0."""
    accepted = np.ones(samples.repetitions, bool)
    for key, bits in samples.measurements.items():
        if "herald" in key:
            accepted &= ~bits.any(axis=1)
    return Counter("".join(map(str, row)) for row in samples.measurements["result"][accepted].astype(int))


def run(bundle: qite_cirq.Result, shots: int) -> Counter[str]:
    name = bundle.report["device"]
    processor = make_engine(name).get_processor(name)
    circuit = with_measurements(bundle)
    processor.get_device().validate_circuit(circuit)
    return post_select(processor.get_sampler().run(circuit, repetitions=shots))


def show(counts: Counter[str], shots: int, noiseless: qite_cirq.Result) -> None:
    accepted, expected = counts.total(), noiseless.report["verification"]["success_probability"]
    print(f"accepted {accepted} of {shots} runs: {accepted / shots:.3f} (noiseless {expected:.3f})")
    width = max(4, len(noiseless.output_qubits))
    print(f"{'bits':{width}}  sampled  noiseless")
    for bits, times in counts.most_common(8):
        print(f"{bits:{width}}  {times / accepted:7.3f}  {abs(noiseless.state[int(bits, 2)]) ** 2:9.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bundle", nargs="?", help="a folder that qite ite, ground or lindblad wrote")
    parser.add_argument("--shots", type=int, help="how many runs (10,000)")
    parser.add_argument("--quick", action="store_true", help="take 500 runs by default")
    arguments = parser.parse_args()
    shots = arguments.shots or (500 if arguments.quick else 10_000)
    if shots < 0:
        parser.error("--shots must be positive")
    try:
        with tempfile.TemporaryDirectory() as folder:
            if arguments.bundle is None:
                qite_cirq.ite("-Z0 Z1 - X0 - X1", tau=1, initial="00", infidelity=1e-2, out=folder)
            bundle = qite_cirq.load(arguments.bundle or folder)
        if bundle.report["device"] not in cirq_google.engine.list_virtual_processors():
            parser.error(f"there is no virtual processor for {bundle.report['device']}")
        if bundle.report["algorithm"] == "evolve":
            parser.error("an evolve bundle prepares no state of its own")
        show(run(bundle, shots), shots, qite_cirq.simulate(bundle))
    except qite_cirq.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
