"""Minima, their stability and the paths between them, on any `Energy`."""

from spinkkr.relax.band import MinimumEnergyPath, gneb
from spinkkr.relax.quasi_newton import lbfgs
from spinkkr.relax.result import Relaxation
from spinkkr.relax.rotation import RotationScan, rotation_scan
from spinkkr.relax.search import GroundStateSearch, ground_state
from spinkkr.relax.trust_region import newton

__all__ = [
    "GroundStateSearch",
    "MinimumEnergyPath",
    "Relaxation",
    "RotationScan",
    "gneb",
    "ground_state",
    "lbfgs",
    "newton",
    "rotation_scan",
]
