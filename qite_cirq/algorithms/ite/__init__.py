"""Imaginary-time evolution: one filter, and one herald."""
