"""The pairs of a lattice within a radius, and the symmetry of tensors on them. Lengths are in bohr."""

import numpy as np

from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.symmetry import Operation
from spinkkr.core.arrays import FloatArray, IntArray


def bonds_within(lattice: Lattice, firsts: IntArray, seconds: IntArray, radius: float) -> Pairs:
    """Return every pair from one of `firsts` to a repeat of one of `seconds`, shortest first."""
    parts = [Pairs.on_site(firsts[:0])]
    for site in firsts:
        others, vectors = lattice.neighbours(lattice.positions[site], radius + 1e-6)
        kept = np.isin(others, seconds) & (np.linalg.norm(vectors, axis=1) > 1e-6)
        parts.append(Pairs(np.full(kept.sum(), site), others[kept], -vectors[kept]))
    pairs = Pairs.joined(parts)
    return pairs.take(np.argsort(np.linalg.norm(pairs.separations, axis=1).round(6), kind="stable"))


def cells_of(lattice: Lattice, pairs: Pairs) -> IntArray:
    """Return the cell of each pair's second site, with three entries."""
    vectors = lattice.positions[pairs.first] - lattice.positions[pairs.second] - pairs.separations
    cells = np.rint(vectors @ lattice.reciprocal.T / (2 * np.pi)).astype(int)
    return np.pad(cells, ((0, 0), (0, 3 - cells.shape[1])))


def each_once(lattice: Lattice, pairs: Pairs) -> IntArray:
    """Return the indices of one direction of each pair, in a list that holds both."""
    keys = np.column_stack([pairs.second - pairs.first, cells_of(lattice, pairs)])
    return np.flatnonzero(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)] > 0)


def positions_in(lattice: Lattice, pairs: Pairs, wanted: Pairs) -> IntArray:
    """Return where each of `wanted` is found in `pairs`, or −1."""
    keys = np.vstack(
        [np.column_stack([each.first, each.second, cells_of(lattice, each)]) for each in (pairs, wanted)]
    )
    flat = np.ravel_multi_index(tuple((keys - keys.min(axis=0)).T), np.ptp(keys, axis=0) + 1)
    _, first, found = np.unique(flat, return_index=True, return_inverse=True)
    places = first[found[len(pairs) :]]
    return np.where(places < len(pairs), places, -1)


def symmetrised(lattice: Lattice, group: list[Operation], pairs: Pairs, tensors: FloatArray) -> FloatArray:
    """Return the mean over the group, which must map `pairs` onto themselves."""
    total = np.zeros_like(tensors)
    for operation in group:
        images = positions_in(lattice, pairs, operation.image(pairs))
        total += operation.rotation.T @ tensors[images] @ operation.rotation
    return total / len(group)
