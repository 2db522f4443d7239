"""Comparisons with other compilers: the same rotations on the same device graph."""
