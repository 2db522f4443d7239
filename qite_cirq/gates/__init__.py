"""Cirq gates for product formulas and phase processing."""
