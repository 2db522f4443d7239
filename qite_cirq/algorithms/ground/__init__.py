"""The ground-state search, which sees measurement counts and nothing else."""
