"""An energy as a series: in the angle of a rigid rotation, and in the direction of one spin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import lebedev_rule
from scipy.special import sph_harm_y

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
    """E(θ) = Σ_k cos_meV[k] cos kθ + sin_meV[k] sin kθ from k = 0, and the root mean square left over."""

    cos_meV: FloatArray
    sin_meV: FloatArray
    residual_meV: float


@dataclass(frozen=True, eq=False)
class SiteHarmonics:
    """E(s) = Σ coefficients_meV · R_lm(s), in the order l² + l + m, and the root mean square left over."""

    l: IntArray
    m: IntArray
    coefficients_meV: FloatArray
    residual_meV: float


def fourier_components(angles_deg: ArrayLike, energies_meV: ArrayLike) -> FourierComponents:
    """Of energies over a full turn: up to k = 8, or as far as the widest gap between the angles resolves."""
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
    """The change of energy as `site` turns and all other `spins` stay, in real spherical harmonics.

    They are orthonormal and without the Condon–Shortley sign: R_1,1, R_1,−1 and R_1,0 go as +x, +y and +z.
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
    l = np.repeat(np.arange(highest + 1), 2 * np.arange(highest + 1) + 1)
    m = np.arange(len(l)) - l * (l + 1)
    harmonics = _real_harmonics(l[:, None], m[:, None], points)
    coefficients = harmonics @ (weights * energies)
    residual = np.sqrt(weights @ (energies - coefficients @ harmonics) ** 2 / (4 * np.pi))
    return SiteHarmonics(l, m, coefficients, float(residual))


def _real_harmonics(l: IntArray, m: IntArray, points: FloatArray) -> FloatArray:
    x, y, z = points
    values = (-1.0) ** m * sph_harm_y(l, np.abs(m), np.arccos(z), np.arctan2(y, x))
    return np.where(m == 0, 1, np.sqrt(2)) * np.where(m < 0, values.imag, values.real)
