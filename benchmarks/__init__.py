"""Benchmarks, run by `python -m benchmarks`. They are not part of the distribution."""
