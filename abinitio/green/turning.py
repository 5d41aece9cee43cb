"""Derivatives of the band energy by the directions of moments.

Turning a spin about the unit vector n changes its t by t′ = −i [n·J, t] per radian, and Lloyd's formula gives

    ∂E = −(1/π) Im ∫ Tr G_ii t′_i,      ∂²E = −(1/π) Im ∫ [δ_ij Tr G_ii t″_i + Tr t′_i G_ij t′_j G_ji].

"""

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.contour import Contour
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.spins import tangent_frames
from spinkkr.core.units import RYDBERG_MEV


def energy_weights(contour: Contour) -> ComplexArray:
    """The weights of (1/π) ∫ dε, in meV."""
    return contour.weights * RYDBERG_MEV / np.pi


def by_rotation(commutators: ComplexArray) -> FloatArray:
    """∂E by each spin's rotation vector, from the weighted sum of [t, G_ii] over the contour."""
    lmax = round(np.sqrt(commutators.shape[-1] / 2)) - 1
    return np.einsum("xab,iba->ix", angular.total_momentum(lmax), commutators).real


def derivatives(t: ComplexArray, spins: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """t′ [site, 2, d, d] and t″ [site, 2, 2, d, d] for moves along each spin's `tangent_frames`."""
    lmax = round(np.sqrt(t.shape[-1] / 2)) - 1
    generators = np.tensordot(
        np.cross(spins[:, None], tangent_frames(spins)), angular.total_momentum(lmax), 1
    )
    first = -1j * (generators @ t[:, None] - t[:, None] @ generators)
    second = -1j * (generators[:, :, None] @ first[:, None] - first[:, None] @ generators[:, :, None])
    return first, 0.5 * (second + second.swapaxes(1, 2))


def hessian_traces(green: ComplexArray, t: ComplexArray, spins: FloatArray) -> ComplexArray:
    """The integrand of ∂²E as a (2n, 2n) matrix, summed over a batch of G among all sites."""
    count, size = t.shape[:2]
    first, second = derivatives(t, spins)
    rows = (first @ green.reshape(-1, count, 1, size, count * size)).reshape(-1, count, 2, size, count, size)
    left = rows.transpose(1, 4, 2, 0, 3, 5).reshape(count, count, 2, -1)
    traces = left @ rows.transpose(4, 1, 0, 5, 3, 2).reshape(count, count, -1, 2)
    on_site = diagonal_blocks(green, size).sum(axis=0)
    traces[np.diag_indices(count)] += np.einsum("ipq,iabqp->iab", on_site, second)
    return traces.swapaxes(1, 2).reshape(2 * count, 2 * count)


def green_after(green: ComplexArray, changes: ComplexArray) -> ComplexArray:
    """G (1 − Δt G)⁻¹ for a batch of G, and Δt as [site, d, d] for all or for each."""
    rows = green.reshape(len(green), *changes.shape[-3:-1], -1)
    matrix = np.eye(green.shape[1]) - (changes @ rows).reshape(green.shape)
    return np.ascontiguousarray(np.linalg.solve(matrix.swapaxes(1, 2), green.swapaxes(1, 2)).swapaxes(1, 2))
