"""Functions of a configuration, made for the `observables` of a scan or of a dynamics run."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.checks import real_array, site_indices, whole_array
from spinkkr.core.energy import Energy, checked_energy
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.layout import repeat_terms
from spinkkr.spinmodels.model import require_model
from spinkkr.spinmodels.tables import Terms

__all__ = ["scalar_chirality", "structure_factor", "topological_charge", "vector_chirality"]

Observable = Callable[[FloatArray], FloatArray]

# Four corners of a square lie on one circle. A slight shear chooses the same diagonal in every cell.
_SHEAR = np.array([[1, 0.0013], [0.0007, 1.0011]])


def structure_factor(model: SpinModel, wave_vectors_per_A: ArrayLike) -> Observable:
    """Return the function that measures |Σ_j s_j exp(i q·r_j)|² / n. It is n for perfect order at q.

    Parameters
    ----------
    model
        It gives the positions r_j of the n spins.
    wave_vectors_per_A
        The Cartesian q in 1/Å, shape (m, 3).
    """
    require_model(model)
    waves = real_array(wave_vectors_per_A, (None, 3), "wave_vectors_per_A")
    turns = waves @ (np.zeros((3, 3)) if model.cell_A is None else model.cell_A).T
    phases = [np.exp(1j * np.outer(turns[:, axis], np.arange(n))) for axis, n in enumerate(model.supercell)]
    phases.append(np.exp(1j * waves @ model.basis_positions_A.T))
    shape = (*model.supercell, model.basis_count, 3)
    longest, *others = np.argsort(shape[:4])[::-1]

    def measure(spins: FloatArray) -> FloatArray:
        # The phase is a product over the four indices of a site, which are summed one after another.
        amplitude = np.tensordot(phases[longest], spins.reshape(shape).transpose(longest, *others, 4), 1)
        for index in others:
            amplitude = np.einsum("qa,qa...->q...", phases[index], amplitude)
        return (np.abs(amplitude) ** 2).sum(axis=1) / model.site_count

    return measure


def scalar_chirality(energy: Energy, sites: ArrayLike, *, cells: ArrayLike | None = None) -> Observable:
    """Return the function that measures the mean of s_i·(s_j × s_k).

    Parameters
    ----------
    energy
        What the spins belong to. A lattice model is averaged over all its cells.
    sites
        The basis sites i, j and k.
    cells
        The cell of each of those sites, shape (sites, 3). By default they share one.
    """
    i, j, k = _copies(energy, whole_array(sites, (3,), "sites"), cells).T
    return lambda spins: (spins[i] * np.cross(spins[j], spins[k])).sum(axis=1).mean()


def vector_chirality(energy: Energy, sites: ArrayLike, *, cells: ArrayLike | None = None) -> Observable:
    """Return the function that measures the mean of s_i × s_j along a bond or around a ring.

    Parameters
    ----------
    energy
        What the spins belong to. A lattice model is averaged over all its cells.
    sites
        The two basis sites of a bond, or those of a ring in their order.
    cells
        The cell of each of those sites, shape (sites, 3). By default they share one.
    """
    ring = _copies(energy, whole_array(sites, (None,), "sites"), cells)
    if ring.shape[1] < 2:
        raise InputError("sites", "they form no bond", "Give two or more")
    i, j = (
        (ring[:, 0], ring[:, 1]) if ring.shape[1] == 2 else (ring.ravel(), np.roll(ring, -1, axis=1).ravel())
    )
    return lambda spins: np.cross(spins[i], spins[j]).mean(axis=0)


def topological_charge(model: SpinModel, *, sites: ArrayLike | None = None) -> Observable:
    """Return the function that measures (1/4π) ∫ s·(∂x s × ∂y s) of one layer in the xy plane.

    It sums the solid angles of the layer's triangles, after Berg and Lüscher, "Definition and statistical
    distributions of a topological number in the lattice O(3) σ-model", 1981.

    Parameters
    ----------
    model
        It gives the positions, and has one cell along z.
    sites
        The basis sites of the layer, or of one sublattice of an antiferromagnet. By default all count.
    """
    require_model(model)
    chosen = (
        np.arange(model.basis_count) if sites is None else site_indices(sites, model.basis_count, "sites")
    )
    corners = _repeated(model, *_triangles(model, chosen)).T

    def measure(spins: FloatArray) -> FloatArray:
        a, b, c = spins[corners]
        halves = np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
        return halves.sum() / (2 * np.pi)

    return measure


def _triangles(model: SpinModel, sites: IntArray) -> tuple[IntArray, IntArray]:
    """Return the basis sites and the cells of the anticlockwise triangles that tile one cell."""
    points = model.basis_positions_A[sites]
    remedy = "Give a model with one cell along z, and the sites of one layer parallel to the xy plane"
    if not len(sites) or model.supercell[2] > 1 or (model.cell_A is not None and model.cell_A[:2, 2].any()):
        raise InputError("topological_charge", "the model is not a single layer", remedy)
    # A cluster is repeated far apart; the triangles between its copies then fall at an open boundary.
    lattice = (2 * np.ptp(points) + 1) * np.eye(2) if model.cell_A is None else model.cell_A[:2, :2]
    home = -np.floor(points[:, :2] @ np.linalg.inv(lattice) + 1e-7).astype(int)
    reach = 2 if len(sites) < 1000 else 1
    cells = np.concatenate([home + shift for shift in product(range(-reach, reach + 1), repeat=2)])
    members = np.resize(np.arange(len(sites)), len(cells))
    positions = points[members, :2] + cells @ lattice
    triangles = Delaunay(positions @ _SHEAR).simplices
    centres = positions[triangles].mean(axis=1) @ np.linalg.inv(lattice) + 1e-7
    triangles = triangles[(np.floor(centres) == 0).all(axis=1)]
    if len(triangles) != 2 * len(sites):
        raise InputError(
            "topological_charge", "the sites overlap when seen along z, or the cell is too oblique", remedy
        )
    corner_cells = np.pad(cells[triangles], [(0, 0), (0, 0), (0, 1)])
    return sites[members[triangles]], corner_cells - corner_cells[:, :1]


def _copies(energy: Energy, sites: IntArray, cells: ArrayLike | None) -> IntArray:
    offsets = whole_array(np.zeros((len(sites), 3)) if cells is None else cells, (len(sites), 3), "cells")
    if isinstance(energy, SpinModel):
        site_indices(sites, energy.basis_count, "sites")
        return _repeated(energy, sites[None], (offsets - offsets[:1])[None])
    site_indices(sites, len(checked_energy(energy).moments_muB), "sites")
    if offsets.any():
        raise InputError("cells", "only a SpinModel has cells", "Leave cells out")
    return sites[None]


def _repeated(model: SpinModel, sites: IntArray, cells: IntArray) -> IntArray:
    """Return the sites of every copy of these groups that fits the supercell."""
    groups = Terms("triplets", sites, cells, np.zeros(len(sites)))
    found = repeat_terms(groups, model.basis_count, np.array(model.supercell), np.array(model.periodic))[0]
    if not len(found):
        raise InputError("sites", "no such group fits into the model", "Check the cells, or use more sites")
    return found
