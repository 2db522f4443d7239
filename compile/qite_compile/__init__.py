"""Pauli evolutions on a coupling graph. Internal to qite-cirq: nothing here is a stable interface."""
