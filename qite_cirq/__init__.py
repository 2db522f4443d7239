"""Imaginary-time evolution, compiled for Google-style quantum hardware."""
