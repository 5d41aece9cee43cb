"""Dynamics in time."""
