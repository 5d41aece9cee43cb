"""Dynamics in time."""

from spinkkr.llg.dynamics import DynamicsResult, evolve
from spinkkr.llg.torques import SlonczewskiTorque, SpinOrbitTorque, ZhangLiTorque

__all__ = ["DynamicsResult", "SlonczewskiTorque", "SpinOrbitTorque", "ZhangLiTorque", "evolve"]
