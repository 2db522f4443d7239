"""The ground energy of a hydrogen molecule to chemical accuracy, from measurement counts."""

from pathlib import Path

import qite_cirq

report = qite_cirq.ground(Path(__file__).with_name("h2.txt"), initial="1100", precision=1.6e-3).report

for row in report["search"]["trace"]:
    print(f"tau {row['tau']:5.2f}  {row['shots']:>12,} shots  {row['decision']}")
print(f"\nenergy {report['energy']:.4f} +- {report['energy_error']:.4f} hartree")
print(f"exact  {report['exact']['ground_energy']:.4f}")
print(f"cost   {report['search']['two_qubit_gates']:.2g} two-qubit gates")
