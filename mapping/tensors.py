"""Exchange tensors J [i, j, 3, 3] and traceless anisotropies K [i, 3, 3] in meV, from collinear references.

With all spins along ±n, the Hessian between two sites is the part of J_ij transverse to n (Udvardi,
Szunyogh, Palotás and Weinberger, "First-principles relativistic study of spin waves in thin magnetic
films", 2003). So the whole tensor takes several n.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import lebedev_rule

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import tangent_frames

# 19 axes, exact up to third order in the spin-orbit coupling.
_LEBEDEV_DEGREE = 9


def over_the_sphere(energy: Energy) -> tuple[FloatArray, FloatArray]:
    """Fit tensors to ferromagnets in all directions, for an energy that is the same when all spins are
    reversed.

    Three axes would fix the tensors, but what the model lacks would then break every symmetry that does not
    permute those axes. K follows from the torque, which is that of 2 K_i n + Σ_j J_ij n.
    """
    count = len(energy.moments_muB)
    points, weights = lebedev_rule(_LEBEDEV_DEGREE)
    upper = [1, np.e, np.pi**2] @ points > 0
    exchange, torques = np.zeros((count, count, 3, 3)), np.zeros((count, 3, 3))
    with progress_bar("exchange tensors", upper.sum()) as advance:
        for direction, weight in zip(points.T[upper], weights[upper] / weights[upper].sum(), strict=True):
            spins = np.tile(direction, (count, 1))
            exchange += weight * cartesian_hessian(energy, spins)
            torques += weight * np.multiply.outer(energy.gradient(spins), direction)
            advance()
    # The mean over the sphere of P J P, with P = 1 − n nᵀ, is 2/3, 1/3 and 7/15 of the three parts of J.
    isotropic, antisymmetric, symmetric = _parts(exchange)
    exchange = 3 / 2 * isotropic + 3 * antisymmetric + 15 / 7 * symmetric
    exchange[np.diag_indices(count)] = 0
    # Likewise the mean of (P A n) nᵀ has 1/5 of A's symmetric traceless part.
    return exchange, 0.5 * _parts(5 * torques - exchange.sum(axis=1))[2]


def along_three_axes(
    energy: Energy, turned: Callable[[FloatArray], Energy], spins: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find the tensors for collinear `spins` in a magnetic host, which `turned` turns by a rotation matrix.

    Spins turned against their host would be far from any state of interest, so the host turns with them.
    K follows from the anisotropy of the on-site Hessian, to which the host's field adds nothing.
    """
    frame = np.vstack([tangent_frames(spins[:1])[0], spins[0]])
    hessians, sites = np.zeros((len(spins), len(spins), 3, 3)), np.diag_indices(len(spins))
    for shift in range(3):
        rotation = np.roll(frame, shift, axis=0).T @ frame
        along = spins @ rotation.T
        hessian = cartesian_hessian(turned(rotation) if shift else energy, along)
        transverse = np.eye(3) - np.outer(along[0], along[0])
        hessian[sites] -= 0.5 * np.einsum("ixx->i", hessian[sites])[:, None, None] * transverse
        hessians += frame @ hessian @ frame.T
    # Each diagonal element is transverse to two axes; of a traceless K, 3/2 is left after the traces.
    onsite = hessians[sites] / (2 + np.eye(3))
    hessians[sites] = 0
    return frame.T @ (hessians / (1 + np.eye(3))) @ frame, frame.T @ onsite @ frame


def missing_fields(energy: Energy, model: Energy, spins: FloatArray) -> FloatArray:
    """Return the h of Σ h_i·s_i that gives `model` the torques and the on-site stiffness of `energy` at
    `spins`.
    """
    stiffness = np.einsum("iixx->i", cartesian_hessian(energy, spins) - cartesian_hessian(model, spins))
    return energy.gradient(spins) - model.gradient(spins) - 0.5 * stiffness[:, None] * spins


def cartesian_hessian(energy: Energy, spins: FloatArray) -> FloatArray:
    """Return the Hessian as blocks [i, j, 3, 3], transverse to s_i on the left and to s_j on the right."""
    frames, hessian, count = tangent_frames(spins), energy.hessian(spins), len(spins)
    blocks = (hessian.toarray() if hasattr(hessian, "toarray") else hessian).reshape(count, 2, count, 2)
    return frames.swapaxes(1, 2)[:, None] @ blocks.swapaxes(1, 2) @ frames


def _parts(tensors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the isotropic, antisymmetric and symmetric traceless parts."""
    isotropic = np.einsum("...xx->...", tensors)[..., None, None] / 3 * np.eye(3)
    antisymmetric = 0.5 * (tensors - tensors.swapaxes(-1, -2))
    return isotropic, antisymmetric, tensors - isotropic - antisymmetric
