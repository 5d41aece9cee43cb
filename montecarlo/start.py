"""Where chains begin: the user's spins, or random ones at a temperature that melts any order."""

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.energy import Energy, checked_energy, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins, unit_spins
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.chains import Start
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.model import arrays_of
from spinkkr.spinmodels.packed.couplings import LocalTerms

_IDLE_FIELD_MEV = 1e-6  # sets the scale where no term acts at all


def spin_count(energy: Energy) -> int:
    """Count the spins of an energy."""
    checked_energy(energy)
    return energy.site_count if isinstance(energy, SpinModel) else len(energy.moments_muB)


def starting_spins(energy: Energy, spins: ArrayLike | None, key: int) -> Start:
    """Return the start of each chain: the given spins, or else random ones of its own."""
    count = spin_count(energy)
    if spins is not None:
        given = unit_spins(spins, count)
        return lambda chain: given
    if len(pinned_sites(energy)):
        raise InputError("spins", "the model has pinned sites, but they have no direction", "Give spins")
    return lambda chain: random_spins(count, np.random.default_rng([key, chain, 1]))


def melting_K(energy: Energy) -> float:
    """Return a temperature above any ordering, from the strongest field that a spin can feel."""
    if isinstance(energy, SpinModel):
        field_meV = LocalTerms(energy, dipoles=False).stiffness_meV().max() / 2
        if (dipoles := arrays_of(energy).dipoles) is not None:
            field_meV += dipoles.largest_fields_meV().max()
    else:
        generator = np.random.default_rng(0)
        gradients = [energy.gradient(random_spins(len(energy.moments_muB), generator)) for _ in range(3)]
        field_meV = np.linalg.norm(gradients, axis=2).max()
    # Mean-field theory orders at a third of the field, and fluctuations only lower that.
    return float(field_meV or _IDLE_FIELD_MEV) / 2 / BOLTZMANN_MEV_PER_K
