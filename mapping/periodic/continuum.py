"""Sums over all pairs: how far they have converged, and the micromagnetic constants that they give.

Couplings in a metal oscillate and fall off slowly, so a sum that is cut sharply swings with its radius. Each
sum here is faded out, and its error is its spread as the whole range shrinks.
"""

from dataclasses import dataclass

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.tables import dm_vector
from spinkkr.spinmodels.waves.magnons import G_FACTOR, relaxed_twists

_RADII = np.linspace(1.0, 0.7, 7)  # of the full one


@dataclass(frozen=True)
class Micromagnetics:
    """This holds the energy Σ A_ab ∂_a m·∂_b m + Σ D_ab (m × ∂_b m)_a + m·K·m of one cell of a collinear
    magnet.

    Divide by `cell_size`, in Å³ or for a film Å², for densities. `stiffness_meV_A2` is the D of ħω = q·D·q,
    and NaN without a net moment. A and that stiffness are NaN if the order is unstable.
    """

    cell_size: float
    moment_muB: float
    exchange_meV_A2: FloatArray
    exchange_error_meV_A2: float
    spiralisation_meV_A: FloatArray
    spiralisation_error_meV_A: float
    anisotropy_meV: FloatArray
    stiffness_meV_A2: FloatArray
    stiffness_error_meV_A2: float


@dataclass(frozen=True)
class Reach:
    """Pairs count in full out to `full_A`, and with a weight that falls to zero at `radius_A`."""

    full_A: float
    radius_A: float

    def weights(self, distances_A: FloatArray) -> FloatArray:
        if self.full_A >= self.radius_A:
            return (distances_A <= self.radius_A + 1e-4).astype(float)
        left = (self.radius_A - distances_A) / (self.radius_A - self.full_A)
        return np.sin(np.pi / 2 * np.clip(left, 0, 1)) ** 2

    def scaled(self, share: float) -> "Reach":
        return Reach(share * self.full_A, share * self.radius_A)


def micromagnetics(model: SpinModel, signs: FloatArray, reach: Reach) -> Micromagnetics:
    """Return the continuum constants of a model whose pairs are not faded.

    `signs` tells which spins are reversed.
    """
    table, periodic = model.terms["pairs"], list(model.periodic)
    assert model.cell_A is not None
    (i, j), cells, vectors = table.sites.T, table.cells[:, 1], model.cell_A[periodic]
    bonds = model.basis_positions_A[j] + cells @ model.cell_A - model.basis_positions_A[i]
    tensors = (signs[i] * signs[j])[:, None, None] * table.values
    weights = reach.weights(np.linalg.norm(bonds, axis=1) / _RADII[:, None])
    isotropic = np.einsum("pxx->p", tensors)[:, None, None] / 3 * np.eye(3)

    dm = dm_vector(tensors)

    def constants(weight: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return A and D. The sublattices shift their phases in a spiral, and D feels that as A does."""
        springs = -weight * isotropic[:, 0, 0]
        try:
            twists = relaxed_twists(model, i, j, bonds, springs)
        except InputError:
            return np.full((3, 3), np.nan), (weight * dm.T) @ bonds @ np.linalg.pinv(vectors) @ vectors
        return 0.5 * (springs * twists.T) @ twists, (weight * dm.T) @ twists

    exchanges, spiralisations = np.array([constants(weight) for weight in weights]).swapaxes(0, 1)
    symmetric = (0.5 * (tensors + tensors.swapaxes(1, 2)) - isotropic).sum(axis=0)
    moment = abs(float(signs @ model.basis_moments_muB))
    to_magnons = 2 * G_FACTOR / moment if moment > 1e-3 * model.basis_moments_muB.sum() else np.nan
    spread = float(np.abs(exchanges - exchanges[0]).max())
    return Micromagnetics(
        float(np.sqrt(np.linalg.det(vectors @ vectors.T))),
        moment,
        exchanges[0],
        spread,
        spiralisations[0],
        float(np.abs(spiralisations - spiralisations[0]).max()),
        symmetric + model.onsite_meV.sum(axis=0),
        to_magnons * exchanges[0],
        to_magnons * spread,
    )
