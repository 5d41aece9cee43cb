"""This package moves spins in time by the Landau–Lifshitz–Gilbert equation, also those of textures."""

from spinkkr.llg.dynamics import DynamicsResult, evolve
from spinkkr.llg.skyrmions import SkyrmionMotion, skyrmion_motion
from spinkkr.llg.torques import SlonczewskiTorque, SpinOrbitTorque, ZhangLiTorque
from spinkkr.llg.walls import WallMotion, wall_motion

__all__ = [
    "DynamicsResult",
    "SkyrmionMotion",
    "SlonczewskiTorque",
    "SpinOrbitTorque",
    "WallMotion",
    "ZhangLiTorque",
    "evolve",
    "skyrmion_motion",
    "wall_motion",
]
