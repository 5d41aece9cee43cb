"""Couplings are summed over a lattice at any wave vector, and the zone is searched for their lowest mode."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage, optimize, sparse

from spinkkr.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from spinkkr.spinmodels.dipoles import DIPOLE_MEV_A3
from spinkkr.spinmodels.ewald import batches, dipole_sums, point_dipole
from spinkkr.spinmodels.model import SpinModel, cells_spanned, coupled_directions, lattice_of
from spinkkr.spinmodels.tables import Terms

# Wave vectors times the cube of the sites in a cell: what a check may spend, which is about a second.
_CHECKING_WORK = 5e6
_REFINED_MINIMA = 6
_SINGLE_EWALD_SUMS = 100  # in the refinement of a check: each costs as much as many on the mesh


class LatticeSum:
    """Called with wave vectors, this gives the Hermitian (3b, 3b) matrix J(q) for each.

    It holds `pairs` in both directions, the 3×3 blocks `diagonal`, and any dipoles of the cell of b sites.
    """

    def __init__(self, cell: SpinModel, pairs: Terms, diagonal: FloatArray | None = None) -> None:
        self._cell, self._size = cell, 3 * cell.basis_count
        offsets, which = np.unique(pairs.cells[:, 1], axis=0, return_inverse=True)
        self._translations = offsets @ lattice_of(cell)
        rows, columns = (3 * pairs.sites[:, end, None] + np.arange(3) for end in range(2))
        entries = (rows[:, :, None] * self._size + columns[:, None, :]).ravel()
        self._by_offset = sparse.csr_array(
            (pairs.values.ravel(), (entries, np.repeat(which, 9))), shape=(self._size**2, len(offsets))
        )
        self._diagonal = 0.0 if diagonal is None else sparse.block_diag(list(diagonal)).toarray()

    def __call__(self, q: FloatArray) -> ComplexArray:
        matrices = np.empty((len(q), self._size, self._size), dtype=complex)
        for rows in batches(len(q), len(self._translations) + self._size**2):
            factors = np.exp(1j * self._translations @ q[rows].T)
            half = (self._by_offset @ factors).T.reshape(matrices[rows].shape)
            matrices[rows] = half + half.conj().swapaxes(1, 2) + self._diagonal
        if self._cell.dipolar:
            matrices += self._dipoles(q)
        phases = np.repeat(np.exp(1j * q @ self._cell.basis_positions_A.T), 3, axis=1)
        return phases.conj()[:, :, None] * matrices * phases[:, None, :]

    def _dipoles(self, q: FloatArray) -> ComplexArray:
        positions, moments = self._cell.basis_positions_A, self._cell.basis_moments_muB
        separations = (positions[None] - positions[:, None]).reshape(-1, 3)
        lattice = lattice_of(self._cell)[list(self._cell.periodic)]
        if len(lattice):
            sums = dipole_sums(lattice, separations, q @ lattice.T / (2 * np.pi))
        else:
            sums = point_dipole(separations)[None]
        sums = sums * (DIPOLE_MEV_A3 * np.outer(moments, moments).reshape(-1, 1, 1))
        blocks = sums.reshape(-1, len(moments), len(moments), 3, 3)
        return blocks.swapaxes(2, 3).reshape(-1, self._size, self._size)


def zone_axes(cell: SpinModel) -> BoolArray:
    """Return the lattice vectors along which the energy of a wave depends on its length."""
    return coupled_directions(cell) & np.array(cell.periodic)


def reciprocal_vectors(cell: SpinModel) -> FloatArray:
    """Return one row in 1/Å for each of the `zone_axes`."""
    periodic = np.array(cell.periodic)
    return 2 * np.pi * np.linalg.pinv(lattice_of(cell)[periodic]).T[zone_axes(cell)[periodic]]


def in_first_zone(q_per_A: FloatArray, reciprocal: FloatArray) -> FloatArray:
    """Return the shortest wave vector that differs from this one by a vector of the `reciprocal` lattice."""
    shifts = np.array(list(product(range(-2, 4), repeat=len(reciprocal))))
    copies = q_per_A - (np.floor(q_per_A @ np.linalg.pinv(reciprocal) + 1e-9) + shifts) @ reciprocal
    return copies[np.linalg.norm(copies, axis=1).argmin()]


def lowest_eigenvalue(matrices: Callable[[FloatArray], ComplexArray], q_per_A: FloatArray) -> float:
    """Return the lowest eigenvalue of `matrices` at one wave vector."""
    return float(np.linalg.eigvalsh(matrices(q_per_A[None]))[0, 0])


def lowest_wave(
    cell: SpinModel, matrices: Callable[[FloatArray], ComplexArray], *, as_check: bool = False
) -> FloatArray:
    """Return the q of the first zone where `matrices` has its lowest eigenvalue, from a mesh and its minima.

    The matrices are Fourier transforms of real ones, so that q and −q have the same eigenvalues.
    With `as_check` a cell of many sites, whose zone is small, gets fewer wave vectors.
    """
    if not zone_axes(cell).any():
        return np.zeros(3)
    reciprocal = reciprocal_vectors(cell)

    def lowest(waves: FloatArray) -> FloatArray:
        rows = batches(len(waves), 9 * cell.basis_count**2)
        return np.concatenate([np.linalg.eigvalsh(matrices(waves[part] @ reciprocal))[:, 0] for part in rows])

    allowed = _CHECKING_WORK / cell.basis_count**3 if as_check else np.inf
    mesh = _mesh(cell, allowed)
    points = np.indices(tuple(mesh)).reshape(len(mesh), -1)
    halves = np.minimum(np.arange(mesh.prod()), np.ravel_multi_index(tuple(-points), tuple(mesh), "wrap"))
    computed, copy_of = np.unique(halves, return_inverse=True)
    waves = points.T / mesh
    values = lowest(waves[computed])[copy_of]
    noise = 1e-13 * (np.abs(values).max() or 1.0)
    lowest_nearby = ndimage.minimum_filter(values.reshape(mesh), 3, mode="wrap").ravel()
    minima = np.flatnonzero(values <= lowest_nearby + noise)
    # Minima of equal depth are copies under the symmetry.
    distinct = np.unique(np.rint(values[minima] / (1e3 * noise)), return_index=True)[1]
    best, depth = waves[values.argmin()], values.min()
    if as_check and cell.dipolar:
        allowed = min(allowed, _SINGLE_EWALD_SUMS)
    starts = minima[distinct[: int(np.clip(allowed / 100, 1, _REFINED_MINIMA))]]
    for start in waves[starts] if allowed >= 1 else ():
        simplex = start + np.vstack([np.zeros(len(mesh)), np.diag(0.4 / mesh)])
        steps = int(np.clip(allowed, 20, 2000))
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": noise, "maxfev": steps}
        if as_check:
            options |= {"xatol": 1e-7, "fatol": np.inf}
        found = optimize.minimize(
            lambda wave: lowest(wave[None])[0], start, method="Nelder-Mead", options=options
        )
        if found.fun < depth - noise:
            best, depth = found.x, found.fun
    return in_first_zone(best @ reciprocal, reciprocal)


def _mesh(cell: SpinModel, allowed: float) -> IntArray:
    """Return the points along each of the `zone_axes`, halved down to `allowed` or to the corners."""
    reach = cells_spanned(cell)[zone_axes(cell)]
    # Multiples of 12 hold the points of high symmetry; the longest bond gets four points a period.
    mesh = 12 * -(-reach // 3) * (1 if len(reach) == 3 else 4)
    while mesh.prod() > 2 * allowed and mesh.max() > 2:
        mesh = 2 * -(-mesh // 4)
    return mesh
