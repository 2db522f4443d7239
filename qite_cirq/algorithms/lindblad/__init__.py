"""Open-system dynamics: coherent steps and heralded imaginary-time steps in turn."""
