"""Two coupled spins, one of them decaying: expectation values over time, exactly and from shots."""

import qite_cirq

system = qite_cirq.OpenSystem(
    2,
    hamiltonian="0.5 X0 X1 + 0.5 Y0 Y1",
    jumps=[qite_cirq.decay(1, rate=0.5)],
    initial="10",
    observables={"excitation of spin 0": "0.5 - 0.5 Z0"},
)
result = qite_cirq.lindblad(system, time=3, points=6, shots=100_000)

print("time   circuit  from shots  exact")
for row in result.report["observables"]:
    print(f"{row['time']:4.1f}  {row['value']:8.3f}  {row['sampled']:10.3f}  {row['exact']:5.3f}")
print(f"\nan accepted run takes {result.report['resources']['expected_two_qubit_gates']:,.0f} two-qubit gates")
print("rho at the end:", result.density_matrix.round(3), sep="\n")
