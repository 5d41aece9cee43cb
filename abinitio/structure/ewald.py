"""Electrostatics between spheres that each hold a net number of electrons and an electron dipole ∫ r n.

A Madelung matrix is [site, source, (charge, x, y, z)]: the potential energy in Ry of an electron at the
centre of `site` per unit moment of `source` and its repeats, leaving out the site's own sphere.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erfc, erfcx

from spinkkr.abinitio.structure.lattice import Lattice, lattice_points
from spinkkr.core.arrays import FloatArray

_CUTOFF = 6.0  # both series stop where their terms have fallen to exp(−_CUTOFF²)


def finite_madelung(positions: FloatArray) -> FloatArray:
    separations = positions[:, None] - positions
    inverse = 1 / (np.linalg.norm(separations, axis=2) + np.diag(np.full(len(positions), np.inf)))[..., None]
    return 2 * np.concatenate([inverse, separations * inverse**3], axis=2)


def periodic_madelung(lattice: Lattice, splitting: float = 1.0) -> FloatArray:
    """Return the Madelung matrix of a lattice by Ewald sums, which do not depend on `splitting`.

    In three dimensions the mean potential is zero. In two, a sheet of unit charges tends to −4π|z|/area.
    """
    dimensions = len(lattice.vectors)
    eta = splitting * np.sqrt(np.pi) / lattice.measure ** (1 / dimensions)
    translations = lattice_points(
        lattice.vectors, _CUTOFF / eta + np.linalg.norm(lattice.vectors, axis=1).sum()
    )
    waves = lattice_points(lattice.reciprocal, 2 * _CUTOFF * eta)
    waves = waves[np.linalg.norm(waves, axis=1) > 0]
    smooth_part = _smooth_in_space if dimensions == 3 else _smooth_in_plane

    def potential(points: FloatArray) -> FloatArray:
        distances = np.linalg.norm(points[:, None] + translations, axis=2)
        own = distances < 1e-2
        sharp = np.where(own, -2 * eta / np.sqrt(np.pi), erfc(eta * distances) / np.where(own, 1, distances))
        return 2 * (sharp.sum(axis=1) + smooth_part(points, waves, eta) / lattice.measure)

    return np.array(
        [_with_dipoles(potential, lattice.wrapped(at - lattice.positions)) for at in lattice.positions]
    )


def _with_dipoles(potential: Callable[[FloatArray], FloatArray], points: FloatArray) -> FloatArray:
    """A dipole is two opposite charges close together."""
    half = 1e-4
    dipoles = [
        (potential(points - shift) - potential(points + shift)) / (2 * half) for shift in half * np.eye(3)
    ]
    return np.column_stack([potential(points), *dipoles])


def _smooth_in_space(points: FloatArray, waves: FloatArray, eta: float) -> FloatArray:
    squares = (waves**2).sum(axis=1)
    return np.cos(points @ waves.T) @ (4 * np.pi * np.exp(-squares / (4 * eta**2)) / squares) - np.pi / eta**2


def _smooth_in_plane(points: FloatArray, waves: FloatArray, eta: float) -> FloatArray:
    g, z = np.linalg.norm(waves, axis=1), np.abs(points[:, 2:])
    # exp(gz) erfc(g/2η + ηz) is written with erfcx, which does not overflow.
    rising = erfcx(g / (2 * eta) + eta * z) * np.exp(-((g / (2 * eta)) ** 2) - (eta * z) ** 2)
    falling = np.exp(-g * z) * erfc(g / (2 * eta) - eta * z)
    uniform = -2 * np.pi * z * (1 - erfc(eta * z)) - 2 * np.sqrt(np.pi) / eta * np.exp(-((eta * z) ** 2))
    return (np.pi / g * np.cos(points @ waves.T) * (rising + falling)).sum(axis=1) + uniform[:, 0]


def surface_madelung(lattice: Lattice, ground: float) -> FloatArray:
    """Return the Madelung matrix of layers over a lead, with a last row for the vacuum level.

    The lead is a grounded conductor with its face at z = `ground`: it takes up any net charge of the layers,
    so that the whole is neutral and the vacuum has no field.
    """
    sheet = 4 * np.pi / lattice.measure
    z = lattice.positions[:, 2] - ground
    matrix = periodic_madelung(lattice)
    matrix[..., 0] += sheet * (z[:, None] + z)
    matrix[..., 3] += sheet
    vacuum = np.zeros((1, len(z), 4))
    vacuum[..., 0], vacuum[..., 3] = 2 * sheet * z, 2 * sheet
    return np.concatenate([matrix, vacuum])


def interface_madelung(lattice: Lattice, low: float, high: float) -> FloatArray:
    """Return the Madelung matrix of layers between two grounded conductors, with their faces at z = `low` and
    `high`.
    """
    matrix = surface_madelung(lattice, low)
    return matrix[:-1] - ((lattice.positions[:, 2] - low) / (high - low))[:, None, None] * matrix[-1]


def corrugation(lattice: Lattice) -> FloatArray:
    """Return the Madelung matrix of layers, less its mean over each plane."""
    sheet, heights = 4 * np.pi / lattice.measure, lattice.positions[:, 2, None] - lattice.positions[:, 2]
    matrix = periodic_madelung(lattice)
    matrix[..., 0] += sheet * np.abs(heights)
    matrix[..., 3] -= sheet * np.sign(heights)
    return matrix
