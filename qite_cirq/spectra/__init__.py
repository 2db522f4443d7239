"""What is known of a Hamiltonian and of the state that it starts from."""
