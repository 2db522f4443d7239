"""Sweeps: read a job, run its points, store them and tabulate them."""
