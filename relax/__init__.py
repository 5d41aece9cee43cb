"""This package finds minima, their stability and the paths between them, on any `Energy`."""

from spinkkr.relax.band import MinimumEnergyPath, gneb
from spinkkr.relax.pinning import WallBarrier, wall_barrier
from spinkkr.relax.quasi_newton import lbfgs
from spinkkr.relax.renewal import SelfConsistentRelaxation, self_consistent_newton
from spinkkr.relax.result import Relaxation
from spinkkr.relax.rotation import RotationScan, rotation_scan
from spinkkr.relax.search import GroundStateSearch, ground_state
from spinkkr.relax.skyrmions import skyrmion, skyrmion_barrier
from spinkkr.relax.trust_region import newton
from spinkkr.relax.wall import domain_wall
from spinkkr.spinmodels.textures.skyrmion import Skyrmion
from spinkkr.spinmodels.textures.wall import DomainWall

__all__ = [
    "DomainWall",
    "GroundStateSearch",
    "MinimumEnergyPath",
    "Relaxation",
    "RotationScan",
    "SelfConsistentRelaxation",
    "Skyrmion",
    "WallBarrier",
    "domain_wall",
    "gneb",
    "ground_state",
    "lbfgs",
    "newton",
    "rotation_scan",
    "self_consistent_newton",
    "skyrmion",
    "skyrmion_barrier",
    "wall_barrier",
]
