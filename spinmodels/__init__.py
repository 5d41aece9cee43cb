"""Spin Hamiltonians on clusters and lattices."""

from spinkkr.spinmodels import terms
from spinkkr.spinmodels.model import SpinModel

__all__ = ["SpinModel", "terms"]
