"""What to solve: readers, built-in models, spectral bounds, Liouville space."""
