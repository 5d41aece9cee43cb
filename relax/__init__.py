"""Minimisers and stability."""
