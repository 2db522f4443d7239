"""From a compiled circuit to expectation values on a noisy processor: what to measure, how, and what it says."""
