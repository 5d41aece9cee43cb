"""An energy as a series: in the angle of a rigid rotation, and in the direction of one spin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import lebedev_rule

from spinkkr.abinitio import angular
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.checks import real_array, site_indices, whole_array
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import unit_spins
from spinkkr.mapping.source import HasBandEnergy, energy_of

HIGHEST_L = 12
# Only harmonics beyond l = 23 could fold back on those that are reported.
_LEBEDEV_DEGREE = 35
_HIGHEST_ORDER = 8


@dataclass(frozen=True, eq=False)
class FourierComponents:
    """This holds E(θ) = Σ_k cos_meV[k] cos kθ + sin_meV[k] sin kθ, from k = 0.

    `residual_meV` is the root mean square of what the series leaves over.
    """

    cos_meV: FloatArray
    sin_meV: FloatArray
    residual_meV: float


@dataclass(frozen=True, eq=False)
class SiteHarmonics:
    """This holds E(s) = Σ coefficients_meV · R_lm(s), in the order l² + l + m.

    `residual_meV` is the root mean square of what the series leaves over.
    """

    l: IntArray
    m: IntArray
    coefficients_meV: FloatArray
    residual_meV: float


def fourier_components(angles_deg: ArrayLike, energies_meV: ArrayLike) -> FourierComponents:
    """Fit E(θ) = Σ_k a_k cos kθ + b_k sin kθ to the energies of a full turn.

    The series ends at k = 8, or as far as the widest gap between the angles resolves.

    Parameters
    ----------
    angles_deg
        The angles θ in degrees, in any order.
    energies_meV
        The energy at each angle, in meV.
    """
    angles = real_array(angles_deg, (None,), "angles_deg")
    energies = real_array(energies_meV, (len(angles),), "energies_meV")
    if not len(angles):
        raise InputError("angles_deg", "the list is empty", "Give the angles of a full turn")
    ordered = np.sort(angles % 360)
    gap = np.diff(ordered, append=ordered[0] + 360).max()
    orders = np.arange(1 + min(_HIGHEST_ORDER, int(360 / gap - 1 + 1e-9) // 2))
    phases = np.outer(np.radians(angles), orders)
    waves = np.hstack([np.cos(phases), np.sin(phases[:, 1:])])
    found = np.linalg.lstsq(waves, energies)[0]
    residual = float(np.sqrt(np.mean((energies - waves @ found) ** 2)))
    return FourierComponents(found[: len(orders)], np.append(0.0, found[len(orders) :]), residual)


def site_harmonics(
    source: HasBandEnergy | Energy, spins: ArrayLike, *, site: int, lmax: int = 4
) -> SiteHarmonics:
    """Expand the energy of turning one spin in real spherical harmonics, E(s) = Σ c_lm R_lm(s), in meV.

    They are orthonormal and without the Condon–Shortley sign: R_1,1, R_1,−1 and R_1,0 go as +x, +y and +z.

    Parameters
    ----------
    source
        A solved cluster, impurities on a Rashba gas, or any `Energy`.
    spins
        The configuration from which the energy counts, shape (n, 3). All other spins stay as they are
        there.
    site
        The index of the spin that turns.
    lmax
        The highest l, from 0 to 12.
    """
    energy = energy_of(source)
    start = unit_spins(spins, len(energy.moments_muB))
    (index,) = site_indices([site], len(start), "site").tolist()
    if not 0 <= (highest := int(whole_array(lmax, (), "lmax"))) <= HIGHEST_L:
        raise InputError("lmax", f"{lmax} is not supported", f"Give 0 to {HIGHEST_L}")
    points, weights = lebedev_rule(_LEBEDEV_DEGREE)
    walker, energies = energy.walker(start), np.empty(len(weights))
    with progress_bar("directions of one spin", len(weights)) as advance:
        for k, direction in enumerate(points.T.copy()):
            energies[k] = walker.propose(index, direction)
            advance()
    l = angular.degrees(highest)
    m = np.arange(len(l)) - l * (l + 1)
    harmonics = angular.harmonics(highest, points.T).T
    coefficients = harmonics @ (weights * energies)
    residual = np.sqrt(weights @ (energies - coefficients @ harmonics) ** 2 / (4 * np.pi))
    return SiteHarmonics(l, m, coefficients, float(residual))
