"""Sampling and its statistics."""

from spinkkr.montecarlo.annealing import AnnealResult, anneal
from spinkkr.montecarlo.thermal import ThermalResult, field_sweep, temperature_scan

__all__ = ["AnnealResult", "ThermalResult", "anneal", "field_sweep", "temperature_scan"]
