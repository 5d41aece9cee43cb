"""This package holds spin Hamiltonians on clusters and lattices, their symmetry and their spin waves."""

from spinkkr.spinmodels import terms
from spinkkr.spinmodels.augmented import AugmentedEnergy
from spinkkr.spinmodels.disorder import random_alloy, remove_sites
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.symmetry import Symmetry
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.textures.micromagnetic import micromagnetic_bulk, micromagnetic_film
from spinkkr.spinmodels.textures.profile import WallProfile, wall_profile
from spinkkr.spinmodels.waves.magnons import spin_waves, stiffness
from spinkkr.spinmodels.waves.ordering import mean_field_tc, rpa_tc
from spinkkr.spinmodels.waves.reciprocal import exchange_matrix, luttinger_tisza, spiral_energy

__all__ = [
    "AugmentedEnergy",
    "SpinModel",
    "Symmetry",
    "Terms",
    "WallProfile",
    "exchange_matrix",
    "luttinger_tisza",
    "mean_field_tc",
    "micromagnetic_bulk",
    "micromagnetic_film",
    "random_alloy",
    "remove_sites",
    "rpa_tc",
    "spin_waves",
    "spiral_energy",
    "stiffness",
    "terms",
    "wall_profile",
]
