"""Circuits in a device's own gates."""
