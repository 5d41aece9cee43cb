"""Ewald's method sums the dipole tensor T(r) = −∇∇(1/r) over chains, planes and crystals."""

from collections.abc import Iterator

import numpy as np
from ase.geometry import minkowski_reduce
from scipy import fft, special

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.spinmodels.layout import sort_rows

# Both series end where their Gaussian has fallen to exp(−REACH²) = 2e-16.
REACH = 6.0


def point_dipole(separations: FloatArray, splitting: float = 0.0) -> FloatArray:
    """Return −∇∇(erfc(αr)/r) with α = `splitting`: (1 − 3 r̂r̂)/r³ at α = 0. It is zero at r = 0."""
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
    """Return Σ_R T(r + R) exp(i q·R) for each q and r, shape (waves, separations, 3, 3).

    `lattice` has one, two or three rows, and `waves` gives q in units of the reciprocal vectors. In three
    dimensions the term q + G = 0, which depends on the sample's shape, is left out. `sharpness` moves work
    between the two series and does not change the result.
    """
    series = _EwaldSeries(lattice, separations, 1.5 * sharpness)
    sums = series.smooth_part(waves)
    for rows, cells, tensors in series.near_part():
        for part in batches(len(waves), len(cells)):
            sums[part, rows] += np.tensordot(np.exp(2j * np.pi * waves[part] @ cells.T), tensors, axes=1)
    sums *= np.exp(-2j * np.pi * waves @ series.shifts.T)[..., None, None]
    return sums[:, series.which]


def image_sums(lattice: FloatArray, separations: FloatArray, mesh: IntArray) -> FloatArray:
    """Return T(r + R) summed over the images of a supercell of `mesh` cells, shape (*mesh, r, 3, 3)."""
    # The splitting that suits the supercell, under which few wave vectors and few cells contribute.
    series = _EwaldSeries(lattice, separations, 1.5 * mesh.prod() ** (-0.5 / len(mesh)))
    axes, half = tuple(range(len(mesh))), (*mesh[:-1], mesh[-1] // 2 + 1)
    waves = -np.indices(half).reshape(len(mesh), -1).T / mesh
    sums = fft.irfftn(series.smooth_part(waves).reshape(*half, -1, 3, 3), s=tuple(mesh), axes=axes)
    for rows, cells, tensors in series.near_part():
        np.add.at(sums[..., rows, :, :], tuple((cells % mesh).T), tensors)
    grid = np.indices(tuple(mesh), sparse=True)
    shifted = (
        (index[..., None] + shift) % size
        for index, shift, size in zip(grid, series.shifts[series.which].T, mesh, strict=True)
    )
    return sums[(*shifted, series.which)]


class _EwaldSeries:
    """These are the two series for the distinct separations r, each moved into the home cell.

    Separation s is r[which[s]] plus the lattice vector shifts[which[s]]. The sites of a lattice with
    vacancies share few distinct ones.
    """

    def __init__(self, lattice: FloatArray, separations: FloatArray, sharpness: float) -> None:
        dimension = len(lattice)
        self._to_cells = np.linalg.pinv(lattice)
        padded = np.vstack([lattice, np.zeros((3 - dimension, 3))])
        self._lattice = np.array(minkowski_reduce(padded, pbc=np.arange(3) < dimension)[0])[:dimension]
        self._dual = np.linalg.pinv(self._lattice)
        self._volume = np.sqrt(np.linalg.det(lattice @ lattice.T))
        self._length = self._volume ** (1 / dimension)
        self._splitting = sharpness / self._length

        order, is_first = sort_rows(np.rint(separations * 1e10).astype(np.int64).T)
        self.which = (is_first.cumsum() - 1)[order.argsort()]
        distinct = separations[order[is_first]]
        shifts = np.rint(distinct @ self._dual) @ self._lattice
        self.shifts = np.rint(shifts @ self._to_cells).astype(int)
        self._r = distinct - shifts
        self._r[np.linalg.norm(self._r, axis=1) < 1e-10 * self._length] = 0.0
        self._across = self._r - self._r @ self._dual @ self._lattice

    def near_part(self) -> Iterator[tuple[slice, IntArray, FloatArray]]:
        """Yield some separations, the cells R in reach, and the screened T(r + R), shape (R, r, 3, 3)."""
        reach = REACH / self._splitting + np.linalg.norm(self._r - self._across, axis=1).max()
        images = _points_within(self._lattice, reach)
        cells = np.rint(images @ self._to_cells).astype(int)
        for rows in batches(len(self._r), 9 * len(images)):
            yield rows, cells, point_dipole(images[:, None] + self._r[rows], self._splitting)

    def smooth_part(self, waves: FloatArray) -> ComplexArray:
        """Return the series over reciprocal vectors, less a dipole's action on itself; shape (q, r, 3, 3)."""
        reciprocal, reach = 2 * np.pi * self._dual.T, 2 * REACH * self._splitting
        reduced = waves @ (self._to_cells.T @ self._lattice.T)
        reduced -= np.rint(reduced)
        q = np.where(np.abs(reduced) < 1e-13, 0.0, reduced) @ reciprocal
        transform = (_chain_part, _plane_part, _crystal_part)[len(reciprocal) - 1]
        normal_space = np.eye(3) - self._dual @ self._lattice
        sums = np.zeros((len(q), len(self._r), 3, 3), dtype=complex)
        sums[:, ~self._r.any(axis=1)] = -4 * self._splitting**3 / (3 * np.sqrt(np.pi)) * np.eye(3)
        squares = np.einsum("qx,qx->q", q, q)
        for vector in _points_within(reciprocal, reach + np.sqrt(squares.max(initial=0))):
            close = np.flatnonzero(squares - 2 * (q @ vector) < reach**2 - vector @ vector)
            for part in batches(len(close), 9 * len(self._r) + 400):
                k = vector - q[close[part]]
                phases = np.exp(1j * k @ self._r.T)[..., None, None] / self._volume
                sums[close[part]] += phases * transform(k, self._across, normal_space, self._splitting)
        return sums


def _crystal_part(
    k: FloatArray, across: FloatArray, normal_space: FloatArray, splitting: float
) -> FloatArray:
    """Return the Fourier transform of −∇∇(erf(αr)/r) along the lattice, shape (k, separations or 1, 3, 3)."""
    square = (k**2).sum(axis=1)
    weight = 4 * np.pi * np.exp(-square / (4 * splitting**2)) / np.where(square > 0, square, np.inf)
    return (weight[:, None, None] * _outer(k, k))[:, None]


def _plane_part(
    k: FloatArray, across: FloatArray, normal_space: FloatArray, splitting: float
) -> ComplexArray:
    """Return for a plane what `_crystal_part` does. The transform of the potential is π (up + down)/|k|."""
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
    """Return for a chain what `_crystal_part` does.

    The transform of the potential is 2 ∫ exp(−k²/4t² − t²ρ²) dt/t up to α, which is summed in panels of ln t.
    """
    nodes, weights = np.polynomial.legendre.leggauss(16)
    t = splitting * np.exp(-(np.arange(24)[:, None] + (nodes + 1) / 2)).ravel()
    along = np.tile(weights, 24) * np.exp(-(k**2).sum(axis=1)[:, None] / (4 * t**2))
    outwards = np.exp(-np.outer(t**2, (across**2).sum(axis=1)))
    potential, slope, bend = ((along * (-2 * t**2) ** order) @ outwards for order in range(3))
    transverse = slope[..., None, None] * normal_space + bend[..., None, None] * _outer(across, across)
    return _assemble(k, across, potential, slope) - transverse


def _assemble(k: FloatArray, across: FloatArray, potential: FloatArray, slope: FloatArray) -> ComplexArray:
    """Return the parts of −∇∇ [f(ρ) exp(i k·r)] with a derivative along the lattice; `slope` is f′/ρ."""
    mixed = _outer(k[:, None], across) + _outer(across, k[:, None])
    return potential[..., None, None] * _outer(k, k)[:, None] - 1j * slope[..., None, None] * mixed


def _outer(a: FloatArray, b: FloatArray) -> FloatArray:
    return a[..., :, None] * b[..., None, :]


def _points_within(lattice: FloatArray, radius: float) -> FloatArray:
    bounds = np.ceil(radius * np.linalg.norm(np.linalg.pinv(lattice), axis=0)).astype(int)
    points = (np.indices(2 * bounds + 1).reshape(len(bounds), -1).T - bounds) @ lattice
    return points[np.linalg.norm(points, axis=1) <= radius]


def batches(count: int, numbers_each: int) -> list[slice]:
    """Return slices of range(count) that keep temporary arrays to a few million numbers."""
    size = max(1, 2_000_000 // numbers_each)
    return [slice(start, start + size) for start in range(0, count, size)]
