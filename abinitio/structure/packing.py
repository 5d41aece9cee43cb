"""Atomic spheres that fill a crystal: their radii, and empty spheres for its voids. Lengths are in bohr."""

from dataclasses import dataclass

import numpy as np
from ase.data import covalent_radii
from scipy.optimize import least_squares, minimize
from scipy.spatial import KDTree

from spinkkr.abinitio.structure.lattice import Lattice, lattice_points
from spinkkr.abinitio.structure.symmetry import space_group
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.units import BOHR_A

# An overlap is the sum of two radii over their distance, less one: 0.11 in fcc, 0.24 in sc, 0.43 in diamond.
_HARMLESS_OVERLAP, _OPEN_OVERLAP = 0.16, 0.18
_WORTHWHILE = 0.02  # the least drop in overlap for which empty spheres are added
_OVERLAP_PENALTY = 10.0
_SKIN_A = 0.3  # on every covalent radius, so that a light atom's sphere holds its outer shell
_MOST_STRETCH = 0.06  # of a radius, to lessen an overlap
_MOST_KINDS_OF_VOID = 4
_SMALLEST_VOID = 0.8
_GRID_STEP = 0.4


@dataclass(frozen=True)
class Packing:
    lattice: Lattice
    numbers: IntArray
    radii: FloatArray

    @property
    def overlap(self) -> float:
        return largest_overlap(self.lattice, self.radii)


def largest_overlap(lattice: Lattice, radii: FloatArray) -> float:
    return float(((radii[:, None] + radii) / lattice.nearest_distances).max() - 1)


def filling(lattice: Lattice, sizes: FloatArray) -> FloatArray:
    """Return `sizes` scaled so that the spheres together have the volume of the cell."""
    return sizes * np.cbrt(3 * lattice.measure / (4 * np.pi * (sizes**3).sum()))


def pack(lattice: Lattice, numbers: IntArray) -> Packing:
    """Return radii near the ratios of the covalent ones, with empty spheres added while the packing is too
    open.

    A crystal that comes with empty spheres gets no more.
    """
    sizes, atoms = (covalent_radii[numbers] + _SKIN_A) / BOHR_A, numbers > 0
    sizes /= 1 + largest_overlap(Lattice(lattice.vectors, lattice.positions[atoms]), sizes[atoms])
    if not atoms.all():
        gaps = (lattice.nearest_distances[np.ix_(~atoms, atoms)] - sizes[atoms]).min(axis=1)
        sizes[~atoms] = np.maximum(gaps, _SMALLEST_VOID)
    best = Packing(lattice, numbers, _least_overlapping(lattice, numbers, sizes))
    for _ in range(_MOST_KINDS_OF_VOID * atoms.all()):
        if best.overlap <= _OPEN_OVERLAP:
            break
        voids, size = _largest_voids(lattice, numbers, sizes)
        size = min(size, sizes.max())  # one large sphere would stand for a wide gap badly
        if size < _SMALLEST_VOID:
            break
        lattice = Lattice(lattice.vectors, np.vstack([lattice.positions, voids]))
        numbers, sizes = np.pad(numbers, (0, len(voids))), np.append(sizes, np.full(len(voids), size))
        filled = Packing(lattice, numbers, _least_overlapping(lattice, numbers, sizes))
        if filled.overlap < best.overlap - _WORTHWHILE:
            best = filled
    return best


def _least_overlapping(lattice: Lattice, numbers: IntArray, sizes: FloatArray) -> FloatArray:
    # Sites with the same distances to everything share a radius, so that no symmetry is lost.
    distances = lattice.nearest_distances
    signature = np.column_stack([numbers, sizes, np.sort(distances + 100 * numbers, axis=1)])
    first = np.array([(np.abs(signature - row).max(axis=1) < 1e-6).argmax() for row in signature])
    leaders, kind = np.unique(first, return_inverse=True)

    def radii(stretch: FloatArray) -> FloatArray:
        return filling(lattice, (sizes[leaders] * np.exp(stretch))[kind])

    def misfit(stretch: FloatArray) -> FloatArray:
        trial = radii(stretch)
        excess = (trial[leaders, None] + trial) / distances[leaders] - 1 - _HARMLESS_OVERLAP
        return np.append(stretch, _OVERLAP_PENALTY * np.maximum(excess, 0).max(axis=1))

    fit = least_squares(misfit, np.zeros(len(leaders)), bounds=(-_MOST_STRETCH, _MOST_STRETCH))
    return radii(fit.x.round(4))


def _largest_voids(lattice: Lattice, numbers: IntArray, sizes: FloatArray) -> tuple[FloatArray, float]:
    """Return the centres of the largest void and of its images, and the radius of a ball that fits there."""
    vectors, inverse = lattice.vectors, np.linalg.inv(lattice.vectors)
    lengths = np.linalg.norm(vectors, axis=1)
    translations = lattice_points(vectors, lengths.sum() + 4 * sizes.max())
    tree = KDTree((lattice.wrapped(lattice.positions)[:, None] + translations).reshape(-1, 3))

    def room(points: FloatArray) -> FloatArray:
        distances, found = tree.query(lattice.wrapped(points), k=12)
        return (distances - sizes[found // len(translations)]).min(axis=-1)

    divisions = np.ceil(lengths / _GRID_STEP).astype(int)
    grid = (np.indices(divisions).reshape(3, -1).T / divisions) @ vectors
    start = grid[room(grid).argmax()]
    simplex = start + _GRID_STEP * np.vstack([np.zeros(3), np.eye(3)])
    centre = minimize(
        lambda at: -room(at), start, method="Nelder-Mead", options={"initial_simplex": simplex}
    ).x

    found = space_group(vectors, lattice.positions @ inverse, numbers, 1e-5)
    rotations, shifts = found or (np.eye(3)[None], np.zeros((1, 3)))

    def images(point: FloatArray) -> FloatArray:
        return (rotations @ (point @ inverse) + shifts) @ vectors

    # Images that would overlap are one void, centred on the site of higher symmetry between them.
    for _ in range(50):
        offsets, reach = lattice.wrapped(images(centre) - centre), max(float(room(centre)), 0.1)
        centre = centre + offsets[np.linalg.norm(offsets, axis=1) < 1.3 * reach].mean(axis=0)
    orbit = images(centre)
    is_same = np.linalg.norm(lattice.wrapped(orbit[:, None] - orbit), axis=2) < 1e-4
    orbit = orbit[np.unique(is_same.argmax(axis=1))]
    apart = Lattice(vectors, orbit).nearest_distances.min()
    return ((orbit @ inverse + 1e-9) % 1 - 1e-9) @ vectors, float(min(room(centre), apart / 2))
