"""Results, bundles and their presentation."""
