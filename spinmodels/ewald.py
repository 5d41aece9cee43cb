"""Ewald sums of the dipole tensor T(r) = −∇∇(1/r) over chains, planes and crystals."""

from itertools import product

import numpy as np
from ase.geometry import minkowski_reduce
from scipy import special

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.spinmodels.layout import sort_rows

# Both series end where their Gaussian has fallen to exp(−REACH²) = 2e-16.
REACH = 6.0


def point_dipole(separations: FloatArray, splitting: float = 0.0) -> FloatArray:
    """−∇∇(erfc(αr)/r) with α = `splitting`: (1 − 3 r̂r̂)/r³ at α = 0. It is zero at r = 0."""
    length = np.linalg.norm(separations, axis=-1)
    apart = length > 0
    r = np.where(apart, length, 1.0)
    gaussian = 2 * splitting / np.sqrt(np.pi) * np.exp(-((splitting * r) ** 2))
    isotropic = apart * (special.erfc(splitting * r) / r + gaussian) / r**2
    radial = (3 * isotropic + 2 * splitting**2 * gaussian) / r**2
    return isotropic[..., None, None] * np.eye(3) - radial[..., None, None] * _outer(separations, separations)


def dipole_sums(
    lattice: FloatArray, separations: FloatArray, waves: FloatArray, sharpness: float = 1.0
) -> ComplexArray:
    """Σ_R T(r + R) exp(i q·R) for each q and r, shape (waves, separations, 3, 3).

    `lattice` has one, two or three rows, and `waves` gives q in units of the reciprocal vectors. In three
    dimensions the term q + G = 0, which depends on the sample's shape, is left out. `sharpness` moves work
    between the two series and does not change the result.
    """
    # The sites of a lattice with vacancies share few distinct separations.
    order, is_first = sort_rows(np.rint(separations * 1e10).astype(np.int64))
    if not is_first.all():
        distinct = dipole_sums(lattice, separations[order[is_first]], waves, sharpness)
        return distinct[:, (is_first.cumsum() - 1)[order.argsort()]]
    dimension = len(lattice)
    wave_vectors = waves @ (2 * np.pi * np.linalg.pinv(lattice).T)
    padded = np.vstack([lattice, np.zeros((3 - dimension, 3))])
    lattice = np.array(minkowski_reduce(padded, pbc=np.arange(3) < dimension)[0])[:dimension]
    dual = np.linalg.pinv(lattice)
    reciprocal = 2 * np.pi * dual.T
    volume = np.sqrt(np.linalg.det(lattice @ lattice.T))
    # With many wave vectors the real-space series, one matrix product, is much the cheaper one.
    splitting = sharpness * (0.9 if len(waves) > 50 else 1.8) / volume ** (1 / dimension)

    shifts = np.rint(separations @ dual) @ lattice
    r = separations - shifts
    r[np.linalg.norm(r, axis=1) < 1e-10 * volume ** (1 / dimension)] = 0.0
    q = wave_vectors - np.rint(wave_vectors @ lattice.T / (2 * np.pi)) @ reciprocal
    q[np.linalg.norm(q, axis=1) < 1e-12 / volume ** (1 / dimension)] = 0.0
    across = r - r @ dual @ lattice

    sums = np.zeros((len(q), len(r), 3, 3), dtype=complex)
    images = _points_within(lattice, REACH / splitting + np.linalg.norm(r - across, axis=1).max())
    for rows in batches(len(r), 9 * len(images)):
        near = point_dipole(images[:, None] + r[rows], splitting).reshape(len(images), -1)
        for columns in batches(len(q), len(images)):
            phases = q[columns] @ images.T
            sums[columns, rows] = (np.cos(phases) @ near + 1j * (np.sin(phases) @ near)).reshape(
                len(phases), -1, 3, 3
            )
    sums[:, ~r.any(axis=1)] -= 4 * splitting**3 / (3 * np.sqrt(np.pi)) * np.eye(3)

    smooth = (_chain_part, _plane_part, _crystal_part)[dimension - 1]
    normal_space = np.eye(3) - dual @ lattice
    for vector in _points_within(reciprocal, 2 * REACH * splitting + np.linalg.norm(q, axis=1).max()):
        close = np.flatnonzero(np.linalg.norm(vector - q, axis=1) < 2 * REACH * splitting)
        for batch in batches(len(close), 9 * len(r)):
            k = vector - q[close[batch]]
            phases = np.exp(1j * k @ r.T) / volume
            sums[close[batch]] += phases[..., None, None] * smooth(k, across, normal_space, splitting)
    sums *= np.exp(-1j * q @ shifts.T)[..., None, None]
    return sums


def _crystal_part(
    k: FloatArray, across: FloatArray, normal_space: FloatArray, splitting: float
) -> FloatArray:
    """The Fourier transform of −∇∇(erf(αr)/r) along the lattice, shape (k, separations or 1, 3, 3)."""
    square = (k**2).sum(axis=1)
    weight = 4 * np.pi * np.exp(-square / (4 * splitting**2)) / np.where(square > 0, square, np.inf)
    return (weight[:, None, None] * _outer(k, k))[:, None]


def _plane_part(
    k: FloatArray, across: FloatArray, normal_space: FloatArray, splitting: float
) -> ComplexArray:
    """As `_crystal_part`. The transform of the potential is π (up + down)/|k|."""
    length, z = np.linalg.norm(k, axis=1)[:, None], np.linalg.norm(across, axis=1)
    half = length / (2 * splitting)
    gaussian = np.exp(-(half**2) - (splitting * z) ** 2)
    up = gaussian * special.erfcx(half + splitting * z)
    down = np.exp(-length * z) * special.erfc(half - splitting * z)
    potential = np.pi * (up + down) / np.where(length > 0, length, np.inf)
    slope = np.pi * (up - down) / np.where(z > 0, z, np.inf)
    bend = np.pi * length * (up + down) - 4 * np.sqrt(np.pi) * splitting * gaussian
    return _assemble(k, across, potential, slope) - bend[..., None, None] * normal_space


def _chain_part(
    k: FloatArray, across: FloatArray, normal_space: FloatArray, splitting: float
) -> ComplexArray:
    """As `_crystal_part`. The potential's is 2 ∫ exp(−k²/4t² − t²ρ²) dt/t up to α, in panels of ln t."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    t = splitting * np.exp(-(np.arange(24)[:, None] + (nodes + 1) / 2)).ravel()
    along = np.tile(weights, 24) * np.exp(-(k**2).sum(axis=1)[:, None] / (4 * t**2))
    outwards = np.exp(-np.outer(t**2, (across**2).sum(axis=1)))
    potential, slope, bend = ((along * (-2 * t**2) ** order) @ outwards for order in range(3))
    transverse = slope[..., None, None] * normal_space + bend[..., None, None] * _outer(across, across)
    return _assemble(k, across, potential, slope) - transverse


def _assemble(k: FloatArray, across: FloatArray, potential: FloatArray, slope: FloatArray) -> ComplexArray:
    """The parts of −∇∇ [f(ρ) exp(i k·r)] with a derivative along the lattice; `slope` is f′/ρ."""
    mixed = _outer(k[:, None], across) + _outer(across, k[:, None])
    return potential[..., None, None] * _outer(k, k)[:, None] - 1j * slope[..., None, None] * mixed


def _outer(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., :, None] * b[..., None, :]


def _points_within(lattice: FloatArray, radius: float) -> FloatArray:
    bounds = np.ceil(radius * np.linalg.norm(np.linalg.pinv(lattice), axis=0)).astype(int)
    points = np.array(list(product(*(range(-n, n + 1) for n in bounds)))) @ lattice
    return points[np.linalg.norm(points, axis=1) <= radius]


def batches(count: int, numbers_each: int) -> list[slice]:
    """Slices of range(count) that keep temporary arrays to a few million numbers."""
    size = max(1, 2_000_000 // numbers_each)
    return [slice(start, start + size) for start in range(0, count, size)]
