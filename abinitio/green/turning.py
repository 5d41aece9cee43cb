"""Derivatives of the band energy by the directions of moments.

Turning a spin about the unit vector n changes its t by t′ = −i [n·J, t] per radian, and Lloyd's formula gives

    ∂E = −(1/π) Im ∫ Tr G_ii t′_i,      ∂²E = −(1/π) Im ∫ [δ_ij Tr G_ii t″_i + Tr t′_i G_ij t′_j G_ji].

"""

from math import isqrt

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.contour import Contour
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.spins import tangent_frames
from spinkkr.core.units import RYDBERG_MEV

# A phase in Lloyd's formula that moves further than this between two energies may have changed its branch.
SAFE_PHASE_STEP = 0.5 * np.pi


def _lmax(matrices: ComplexArray) -> int:
    return isqrt(matrices.shape[-1] // 2) - 1


def t_along_z(t: ComplexArray, spins: FloatArray) -> ComplexArray:
    """Return t [..., site, d, d] with each moment turned from `spins` to z."""
    turns = angular.turn_from_z(_lmax(t), spins)
    return angular.dagger(turns) @ t @ turns


def t_along(along_z: ComplexArray, spins: FloatArray) -> ComplexArray:
    """Return t [..., site, d, d] with each moment turned from z to `spins`."""
    turns = angular.turn_from_z(_lmax(along_z), spins)
    return np.ascontiguousarray(turns @ along_z @ angular.dagger(turns))


def energy_weights(contour: Contour) -> ComplexArray:
    """Return the weights of (1/π) ∫ dε, in meV."""
    return contour.weights * RYDBERG_MEV / np.pi


def by_rotation(commutators: ComplexArray) -> FloatArray:
    """Return ∂E by each spin's rotation vector, from the weighted sum of [t, G_ii] over the contour."""
    return np.einsum("xab,iba->ix", angular.total_momentum(_lmax(commutators)), commutators).real


def derivatives(t: ComplexArray, spins: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """Return t′ [site, 2, d, d] and t″ [site, 2, 2, d, d] for moves along each spin's `tangent_frames`."""
    axes = np.cross(spins[:, None], tangent_frames(spins))
    generators = np.tensordot(axes, angular.total_momentum(_lmax(t)), 1)
    first = -1j * (generators @ t[:, None] - t[:, None] @ generators)
    second = -1j * (generators[:, :, None] @ first[:, None] - first[:, None] @ generators[:, :, None])
    return first, 0.5 * (second + second.swapaxes(1, 2))


def hessian_traces(green: ComplexArray, t: ComplexArray, spins: FloatArray) -> ComplexArray:
    """Return the integrand of ∂²E as a (2n, 2n) matrix, summed over a batch of G among all sites."""
    count, size = t.shape[:2]
    first, second = derivatives(t, spins)
    rows = (first @ green.reshape(-1, count, 1, size, count * size)).reshape(-1, count, 2, size, count, size)
    left = rows.transpose(1, 4, 2, 0, 3, 5).reshape(count, count, 2, -1)
    traces = left @ rows.transpose(4, 1, 0, 5, 3, 2).reshape(count, count, -1, 2)
    on_site = diagonal_blocks(green, size).sum(axis=0)
    traces[np.diag_indices(count)] += np.einsum("ipq,iabqp->iab", on_site, second)
    return traces.swapaxes(1, 2).reshape(2 * count, 2 * count)


def green_after(green: ComplexArray, changes: ComplexArray) -> ComplexArray:
    """Return G (1 − Δt G)⁻¹ for a batch of G, and Δt as [site, d, d] for all or for each."""
    rows = green.reshape(len(green), *changes.shape[-3:-1], -1)
    matrix = np.eye(green.shape[1]) - (changes @ rows).reshape(green.shape)
    return np.ascontiguousarray(np.linalg.solve(matrix.swapaxes(1, 2), green.swapaxes(1, 2)).swapaxes(1, 2))
