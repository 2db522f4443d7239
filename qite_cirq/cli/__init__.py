"""The `qite` command."""
