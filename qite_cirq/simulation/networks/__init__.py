"""Verification by matrix product states."""
