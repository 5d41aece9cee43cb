"""Exchange tensors and anisotropy by the relativistic torque method.

With all spins along n, the Hessian between two sites is the part of J_ij transverse to n, and the torque on a
site is that of 2 K_i n + Σ_j J_ij n (Udvardi, Szunyogh, Palotás and Weinberger, "First-principles
relativistic study of spin waves in thin magnetic films", 2003). The three references x, y and z would fix
the tensors, but what the model lacks would then break every symmetry that does not permute those axes. So
we fit to references all over the sphere, with a quadrature that has no preferred axes.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import lebedev_rule

from spinkkr.abinitio import ClusterSolution
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import tangent_frames
from spinkkr.mapping.quality import ModelError, model_error
from spinkkr.spinmodels import SpinModel, terms

# Exact up to third order in the spin-orbit coupling: 38 directions, 19 axes.
_LEBEDEV_DEGREE = 9
_INDUCED_MOMENT = 0.2  # μB
_LEAST_MOMENT = 1e-6  # μB; a spin model has no sites without a moment
_POOR_MODEL = 0.25


@dataclass(frozen=True)
class MappedModel:
    """A spin model, what it was expanded about, and how far it is from the band energy."""

    model: SpinModel
    reference: str
    error: ModelError


def map_exchange(cluster: ClusterSolution) -> MappedModel:
    """The tensors J_ij of all pairs and the traceless on-site K_i of a cluster's own atoms."""
    band, sites = cluster.band_energy, cluster.sites
    for index in np.flatnonzero(band.moments_muB < _INDUCED_MOMENT):
        warnings.warn(
            f"Atom {index} ({sites[index].element}) has a moment of only {band.moments_muB[index]:.2g} μB. "
            "It is mapped as a rigid spin, which an induced moment is not: do not rely on its couplings.",
            AccuracyWarning,
            stacklevel=2,
        )
    count = len(band.moments_muB)
    exchange, onsite, fields = tensors_of(band)
    first, second = np.triu_indices(count, 1)
    parts = [terms.exchange_tensors(first, second, exchange[first, second]), terms.onsite_tensors(onsite)]
    if fields is not None:
        parts.append(terms.local_fields(fields))
    positions = [site.position_A for site in sites[:count]]
    model = SpinModel(positions, np.maximum(band.moments_muB, _LEAST_MOMENT), parts)
    error = model_error(model, band)
    if error.torque_relative > _POOR_MODEL:
        warnings.warn(
            f"The second-order spin model misses {error.torque_relative:.0%} of the band energy's torques on "
            "random configurations. Check what you conclude from it on the ab initio energy.",
            AccuracyWarning,
            stacklevel=2,
        )
    return MappedModel(model, "ferromagnetic, averaged over its direction", error)


def tensors_of(energy: Energy) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """J [i, j, 3, 3], K [i, 3, 3], and the h [i, 3] of h·s that a magnetic host adds (else None), in meV."""
    count = len(energy.moments_muB)
    directions, weights = lebedev_rule(_LEBEDEV_DEGREE)
    directions, weights = directions.T, weights / weights.sum()
    # Two unrelated directions tell whether reversing all spins is a symmetry, which halves the work.
    probes = [np.tile(direction, (count, 1)) for direction in ([2 / 7, 3 / 7, 6 / 7], [0.8, -0.6, 0.0])]
    reversible = all(np.abs(energy.gradient(each) + energy.gradient(-each)).max() < 1e-6 for each in probes)
    if reversible:
        upper = directions @ [1, np.e, np.pi**2] > 0
        directions, weights = directions[upper], 2 * weights[upper]

    exchange, gradients = np.zeros((count, count, 3, 3)), []
    with progress_bar("exchange tensors", len(directions)) as advance:
        for direction, weight in zip(directions, weights, strict=True):
            spins = np.tile(direction, (count, 1))
            frame, hessian = tangent_frames(spins)[0], energy.hessian(spins)
            blocks = (hessian.toarray() if hasattr(hessian, "toarray") else hessian).reshape(
                count, 2, count, 2
            )
            exchange += weight * frame.T @ blocks.swapaxes(1, 2) @ frame
            gradients.append(energy.gradient(spins))
            advance()
    # The mean over the sphere of P J P, with P = 1 − n nᵀ, is 2/3, 1/3 and 7/15 of the three parts of J.
    isotropic, antisymmetric, symmetric = _parts(exchange)
    exchange = 3 / 2 * isotropic + 3 * antisymmetric + 15 / 7 * symmetric
    exchange[np.diag_indices(count)] = 0

    # Likewise the mean of (P A n) nᵀ has 1/5 of A's symmetric traceless part, and that of P h is 2/3 h.
    moments = np.einsum("n,nix,ny->ixy", weights, np.array(gradients), directions)
    onsite = 0.5 * _parts(5 * moments - exchange.sum(axis=1))[2]
    return exchange, onsite, None if reversible else 3 / 2 * np.tensordot(weights, gradients, 1)


def _parts(tensors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The isotropic, antisymmetric and symmetric traceless parts."""
    isotropic = np.einsum("...xx->...", tensors)[..., None, None] / 3 * np.eye(3)
    antisymmetric = 0.5 * (tensors - tensors.swapaxes(-1, -2))
    return isotropic, antisymmetric, tensors - isotropic - antisymmetric
