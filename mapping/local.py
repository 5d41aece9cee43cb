"""Couplings about any reference, collinear or not: the spin model that has its torques and its Hessian.

Turning two spins a little probes only the part of J_ij that is transverse to s_i on the left and to s_j on
the right (Cardias, "Electronic structure and exchange interactions from ab initio theory", 2018).
"""

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.checks import positive_number
from spinkkr.core.energy import Energy
from spinkkr.core.spins import unit_spins
from spinkkr.mapping.quality import HELD_OUT, MappedModel, model_error, scattered, warn_if_poor
from spinkkr.mapping.source import HasBandEnergy, checked_source
from spinkkr.mapping.tensors import cartesian_hessian, missing_fields
from spinkkr.spinmodels import terms


def map_local_exchange(
    source: HasBandEnergy | Energy,
    spins: ArrayLike,
    *,
    spread_deg: float = 10.0,
    isotropic: bool = False,
    positions_A: ArrayLike | None = None,
) -> MappedModel:
    """Return the spin model that is exact to second order about `spins`.

    Each pair's tensor is the J that best explains the transverse part of ∂²E/∂s_i ∂s_j, plus the transverse
    remainder. In a non-collinear state that remainder holds multi-spin terms as well as spin-orbit coupling,
    so its antisymmetric part is not the DM vector of `map_exchange`.

    Parameters
    ----------
    source
        A solved cluster, impurities on a Rashba gas, or any `Energy`.
    spins
        The configuration to expand about, shape (n, 3).
    spread_deg
        The model's error is taken on spins that are off by this root mean square angle, in degrees.
    isotropic
        If true, only J and the fields are kept.
    positions_A
        Where the spins are in Å, for an `Energy` that does not have this attribute.
    """
    spread = positive_number(spread_deg, "spread_deg")
    checked = checked_source(source, positions_A)
    energy, count = checked.energy, len(checked.positions_A)
    reference = unit_spins(spins, count)
    hessian = cartesian_hessian(energy, reference)
    across = np.eye(3) - reference[:, :, None] * reference[:, None]
    i, j = np.triu_indices(count, 1)
    heisenberg = across[i] @ across[j]  # what is seen of J = 1
    exchange = (hessian[i, j] * heisenberg).sum(axis=(1, 2)) / (heisenberg**2).sum(axis=(1, 2))
    tensors = hessian[i, j] + exchange[:, None, None] * (np.eye(3) - heisenberg)
    onsite = hessian[np.diag_indices(count)]
    onsite -= np.einsum("ixx->i", onsite)[:, None, None] / 2 * across
    parts = [terms.exchange_tensors(i, j, tensors), terms.onsite_tensors(onsite / 2)]
    if isotropic:
        parts = [terms.exchange_tensors(i, j, exchange[:, None, None] * np.eye(3))]
    model = checked.model(
        [*parts, terms.local_fields(missing_fields(energy, checked.model(parts), reference))]
    )
    error = model_error(model, energy, scattered(reference, spread, HELD_OUT, np.random.default_rng(0)))
    where = f"configurations {spread:g}° around the given spins"
    warn_if_poor(
        error, "local", where, "Leave out isotropic" if isotropic else "Lower spread_deg, and stay within it"
    )
    return MappedModel(model, f"expanded about given spins, and tested {spread:g}° around them", error)
