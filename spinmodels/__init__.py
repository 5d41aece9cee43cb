"""Spin Hamiltonians."""
