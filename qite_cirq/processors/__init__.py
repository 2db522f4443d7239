"""What it takes to send circuits to a processor: its limits, its sampler, and a safe place for the counts."""
