"""Every default tolerance follows the size of an energy's terms."""

from itertools import product

import numpy as np
from scipy.spatial import KDTree

from spinkkr.core.energy import Energy
from spinkkr.spinmodels.augmented import AugmentedEnergy
from spinkkr.spinmodels.dipoles import DIPOLE_MEV_A3
from spinkkr.spinmodels.model import SpinModel, lattice_of

# The scales of ordinary magnets, for which the tolerances are written down in meV.
_ORDINARY_MEV = 10.0, 1000.0


def energy_scale_meV(model: SpinModel) -> float:
    """Return the largest sum of the sizes of the terms that act on one spin.

    Terms that cancel still count.
    """
    onsite = np.linalg.eigvalsh(model.onsite_meV)
    # The trace of K turns no spin, but leaves rounding noise.
    sizes = np.ptp(onsite, axis=1) + 1e-4 * np.abs(onsite).max(axis=1)
    sizes += np.linalg.norm(model.zeeman_meV, axis=1)
    for kind in "polynomials", "pairs", "triplets", "quartets":
        if len(table := model.terms[kind]):
            factors = np.abs(table.values).reshape(len(table), 2 if kind == "quartets" else 1, -1)
            each = factors.max(axis=2).prod(axis=1).repeat(table.sites.shape[1])
            sizes += np.bincount(table.sites.ravel(), each, model.basis_count)
    return float(sizes.max()) + (_dipolar_scale_meV(model) if model.dipolar else 0.0)


def tolerance_factor(energy: Energy) -> float:
    """Return what a tolerance for ordinary magnets is multiplied by, so that it suits `energy`.

    Only a spin model can be scaled. The noise of a band energy comes from terms of many eV, however weak
    its couplings are.
    """
    if isinstance(energy, SpinModel):
        scale = energy_scale_meV(energy)
    elif isinstance(energy, AugmentedEnergy) and isinstance(energy.base, SpinModel):
        scale = energy_scale_meV(energy.base) + energy_scale_meV(energy.model)
    else:
        return getattr(energy, "tolerance_factor", 1.0)
    return scale / float(np.clip(scale, *_ORDINARY_MEV)) if scale else 1.0


def _dipolar_scale_meV(model: SpinModel) -> float:
    """Return the largest dipolar energy that a pair of nearest neighbours can have."""
    repeats = np.array(model.periodic) | (np.array(model.supercell) > 1)
    shifts = np.array(list(product(*([0, 1, -1] if each else [0] for each in repeats)))) @ lattice_of(model)
    points = (shifts[:, None] + model.basis_positions_A).reshape(-1, 3)
    distances, nearest = KDTree(points).query(model.basis_positions_A, k=[2])
    moments = model.basis_moments_muB
    pairs = moments * moments[nearest[:, 0] % model.basis_count] / distances[:, 0] ** 3
    return float(2 * DIPOLE_MEV_A3 * pairs.max())
