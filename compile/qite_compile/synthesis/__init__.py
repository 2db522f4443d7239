"""From Pauli rotations to Clifford gates on couplers and single-qubit rotations."""
