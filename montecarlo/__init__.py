"""Sampling and its statistics."""

from spinkkr.montecarlo import observables
from spinkkr.montecarlo.anisotropy import AnisotropyResult, anisotropy_scan
from spinkkr.montecarlo.annealing import AnnealResult, anneal
from spinkkr.montecarlo.result import ThermalResult
from spinkkr.montecarlo.thermal import field_sweep, temperature_scan
from spinkkr.montecarlo.walls import ThermalWall, thermal_wall

__all__ = [
    "AnisotropyResult",
    "AnnealResult",
    "ThermalResult",
    "ThermalWall",
    "anisotropy_scan",
    "anneal",
    "field_sweep",
    "observables",
    "temperature_scan",
    "thermal_wall",
]
