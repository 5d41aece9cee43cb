"""A model in reciprocal space: J(q), the Luttinger–Tisza bound and the energies of spirals.

Wave vectors are Cartesian, in 1/Å, with the shape (3,) or (..., 3). The lattice is infinite along the
periodic directions, whatever the supercell. Along an open direction every layer of the supercell is a site
of the cell, so a slab of one-site layers has as many sites as layers.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, optimize, sparse

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames, unit_spins, unit_vector
from spinkkr.spinmodels.checks import real_array
from spinkkr.spinmodels.dipoles import DIPOLE_MEV_A3
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.ewald import batches, dipole_sums, point_dipole
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.tables import Terms

MAX_CELL_SITES = 2000


class LuttingerTisza(NamedTuple):
    """The lowest mode of J(q): spins Re(amplitudes[a] exp(i q·r)), with `energy_meV` per site.

    No state lies below that energy. It is the ground state's where the mode, or a sum of equivalent ones,
    has spins of equal length: always with isotropic exchange and one site in the cell.
    """

    q_per_A: FloatArray
    energy_meV: float
    amplitudes: ComplexArray


def exchange_matrix(model: SpinModel, q_per_A: ArrayLike) -> ComplexArray:
    """J_ab(q) = Σ_R J_ab(R) exp(i q·(R + r_b − r_a)) in meV, shape (..., sites, sites, 3, 3).

    The sum runs over all neighbours of a and includes the dipoles, but no on-site or multi-spin term.
    With one site and isotropic exchange, a flat spiral has the energy J(q)/2 per site.
    """
    cell = repeating_cell(model)
    q, shape = wave_vectors(q_per_A)
    matrices = LatticeSum(cell, cell.terms["pairs"])(q)
    return matrices.reshape(*shape, cell.basis_count, 3, cell.basis_count, 3).swapaxes(-3, -2)


def luttinger_tisza(model: SpinModel) -> LuttingerTisza:
    """Search the Brillouin zone for the lowest mode of exchange, dipoles and second-order anisotropy."""
    cell = repeating_cell(model)
    if cell.has_multi_spin_terms or len(cell.terms["polynomials"]) or cell.zeeman_meV.any():
        cause = "the method holds only for an energy quadratic in the spins"
        raise InputError("model", cause, "Leave out fields and higher-order terms, or use spiral_energy")
    couplings = LatticeSum(cell, cell.terms["pairs"], 2 * cell.onsite_meV)
    q = lowest_wave(cell, couplings)
    values, vectors = np.linalg.eigh(couplings(q[None])[0])
    return LuttingerTisza(q, float(values[0]) / 2, np.sqrt(cell.basis_count) * vectors[:, 0].reshape(-1, 3))


def spiral_energy(
    model: SpinModel, q_per_A: ArrayLike, *, axis: ArrayLike = (0, 0, 1), spins: ArrayLike | None = None
) -> FloatArray:
    """The energy per site in meV, with every term, of spins turned right-handedly about `axis` by q·r.

    `spins` gives the direction of each site of the cell before that turn, which sets cone angles and
    phases; by default the spiral is flat. The energy is averaged over a common phase, as in an incommensurate
    spiral, so it lacks what anisotropy gains by locking a commensurate one.
    """
    cell = repeating_cell(model)
    q, shape = wave_vectors(q_per_A)
    normal = unit_vector(axis, "axis")
    flat = np.tile(tangent_frames(normal[None])[0, 0], (cell.basis_count, 1))
    start = flat if spins is None else unit_spins(spins, cell.basis_count)
    # s(r) = along + Re(circling exp(i q·r))
    along = np.outer(start @ normal, normal)
    circling = start - along - 1j * np.cross(normal, start)
    energies = np.full(len(q), np.vdot(cell.zeeman_meV, along))
    # Seven phases average a polynomial of sixth order exactly.
    phases = np.exp(2j * np.pi * np.arange(7) / 7)[:, None, None, None]
    for table in (table for kind, table in cell.terms.items() if kind != "fields"):
        points = cell.basis_positions_A[table.sites] + table.cells @ cell._lattice
        for index, wave in enumerate(q if len(table) else ()):
            turned = phases * circling[table.sites] * np.exp(1j * points @ wave)[..., None]
            energies[index] += table.energies(along[table.sites] + turned.real).sum() / 7
    if cell.dipolar:
        dipoles = LatticeSum(cell, Terms.join("pairs", []))
        energies += (circling.ravel().conj() @ dipoles(q) @ circling.ravel()).real / 4
        energies += (along.ravel() @ dipoles(np.zeros((1, 3))) @ along.ravel()).real / 2
    return (energies / cell.basis_count).reshape(shape)


def wave_vectors(q_per_A: ArrayLike) -> tuple[FloatArray, tuple[int, ...]]:
    """A user's wave vectors as rows, and the shape in which they came."""
    shape = np.asarray(q_per_A, dtype=object).shape[:-1]
    return real_array(q_per_A, (*shape, 3), "q_per_A").reshape(-1, 3), shape


def repeating_cell(model: SpinModel, whole_supercell: bool = False) -> SpinModel:
    """The model whose one cell is what repeats: the open directions in full, or the whole supercell."""
    if not whole_supercell:
        model = model.replace(supercell=np.where(model.periodic, 1, model.supercell), pinned=())
    if model.site_count > MAX_CELL_SITES:
        cause = f"the cell that repeats has {model.site_count} sites, and {MAX_CELL_SITES} is the limit"
        raise InputError(
            "supercell", cause, "Use the smallest magnetic cell, and fewer cells along open directions"
        )
    return as_one_cell(model)


class LatticeSum:
    """q → the Hermitian (3b, 3b) matrix of `pairs` in both directions, of `diagonal`, and of any dipoles."""

    def __init__(self, cell: SpinModel, pairs: Terms, diagonal: FloatArray | None = None) -> None:
        self._cell, self._size = cell, 3 * cell.basis_count
        offsets, which = np.unique(pairs.cells[:, 1], axis=0, return_inverse=True)
        self._translations = offsets @ cell._lattice
        rows, columns = (3 * pairs.sites[:, end, None] + np.arange(3) for end in range(2))
        entries = (rows[:, :, None] * self._size + columns[:, None, :]).ravel()
        self._by_offset = sparse.csr_array(
            (pairs.values.ravel(), (entries, np.repeat(which, 9))), shape=(self._size**2, len(offsets))
        )
        self._diagonal = 0.0 if diagonal is None else sparse.block_diag(list(diagonal)).toarray()

    def __call__(self, q: FloatArray) -> ComplexArray:
        matrices = np.empty((len(q), self._size, self._size), dtype=complex)
        for rows in batches(len(q), len(self._translations) + self._size**2):
            half = (self._by_offset @ np.exp(1j * self._translations @ q[rows].T)).T.reshape(
                matrices[rows].shape
            )
            matrices[rows] = half + half.conj().swapaxes(1, 2) + self._diagonal
        if self._cell.dipolar:
            matrices += self._dipoles(q)
        phases = np.repeat(np.exp(1j * q @ self._cell.basis_positions_A.T), 3, axis=1)
        return phases.conj()[:, :, None] * matrices * phases[:, None, :]

    def _dipoles(self, q: FloatArray) -> ComplexArray:
        positions, moments = self._cell.basis_positions_A, self._cell.basis_moments_muB
        separations = (positions[None] - positions[:, None]).reshape(-1, 3)
        lattice = self._cell._lattice[list(self._cell.periodic)]
        if len(lattice):
            sums = dipole_sums(lattice, separations, q @ lattice.T / (2 * np.pi))
        else:
            sums = point_dipole(separations)[None]
        sums = sums * (DIPOLE_MEV_A3 * np.outer(moments, moments).reshape(-1, 1, 1))
        return (
            sums.reshape(-1, len(moments), len(moments), 3, 3)
            .swapaxes(2, 3)
            .reshape(-1, self._size, self._size)
        )


def lowest_wave(cell: SpinModel, matrices: Callable[[FloatArray], ComplexArray]) -> FloatArray:
    """The q of the first zone where `matrices` has its lowest eigenvalue, from a mesh and its minima."""
    periodic = list(cell.periodic)
    if not any(periodic):
        return np.zeros(3)
    reciprocal = 2 * np.pi * np.linalg.pinv(cell._lattice[periodic]).T

    def lowest(waves: FloatArray) -> FloatArray:
        rows = batches(len(waves), 9 * cell.basis_count**2)
        return np.concatenate([np.linalg.eigvalsh(matrices(waves[part] @ reciprocal))[:, 0] for part in rows])

    # Multiples of 12 hold the points of high symmetry; the longest bond gets four points a period.
    reach = np.abs(cell.terms["pairs"].cells[:, 1]).max(axis=0, initial=1)[periodic]
    mesh = 12 * -(-reach // 3) * (1 if len(reach) == 3 else 4)
    waves = np.indices(tuple(mesh)).reshape(len(mesh), -1).T / mesh
    values = lowest(waves)
    noise = 1e-13 * (np.abs(values).max() or 1.0)
    minima = np.flatnonzero(
        values <= ndimage.minimum_filter(values.reshape(mesh), 3, mode="wrap").ravel() + noise
    )
    # Minima of equal depth are copies under the symmetry.
    distinct = np.unique(np.rint(values[minima] / (1e3 * noise)), return_index=True)[1]
    best, depth = waves[values.argmin()], values.min()
    for start in waves[minima[distinct[:6]]]:
        simplex = start + np.vstack([np.zeros(len(mesh)), np.diag(0.4 / mesh)])
        options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": noise, "maxfev": 2000}
        found = optimize.minimize(
            lambda wave: lowest(wave[None])[0], start, method="Nelder-Mead", options=options
        )
        if found.fun < depth - noise:
            best, depth = found.x, found.fun
    copies = (best - np.array(list(product(range(-2, 4), repeat=len(mesh))))) @ reciprocal
    return copies[np.linalg.norm(copies, axis=1).argmin()]
