"""The cyclic symmetry of a cluster in its host.

An operation of order n leaves about one site in n to be solved, and splits Dyson's equation into n sectors,
one for each of its eigenvalues, which together cost 1/n² of the whole.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.spatial import KDTree

from spinkkr.abinitio.angular import dagger
from spinkkr.abinitio.geometry.cluster import ClusterSites
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.symmetry import DIRECTION_TOLERANCE, Operation
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray


class ClusterSymmetry:
    """Each site is the image of `leaders[orbit[site]]` under the operation taken `power[site]` times."""

    def __init__(self, operation: Operation, lmax: int) -> None:
        permutation, count = operation.permutation, len(operation.permutation)
        self.orbit, self._power = np.full(count, -1), np.zeros(count, int)
        leaders: list[int] = []
        for first in range(count):
            if self.orbit[first] < 0:
                site, power = first, 0
                while self.orbit[site] < 0:
                    self.orbit[site], self._power[site] = len(leaders), power
                    site, power = permutation[site], power + 1
                leaders.append(first)
        self.leaders, self.lengths = np.array(leaders), np.bincount(self.orbit)
        self._order = _order(operation.rotation)
        self.rotations = _powers(operation.rotation, self._order)[self._power]
        self._spinors = _powers(operation.matrix(lmax, with_spin=True), self._order)

    def is_same(self, other: "ClusterSymmetry") -> bool:
        return np.array_equal(self.orbit, other.orbit) and np.array_equal(self._spinors, other._spinors)

    def spread(self, leaders: Spheres) -> Spheres:
        """Return all the sites, from the leaders."""
        spheres = leaders.take(self.orbit)
        turned = np.einsum("ixy,iy->ix", self.rotations, spheres.directions)
        return replace(spheres, directions=turned * np.linalg.det(self.rotations)[:, None])

    def spread_matrices(self, leaders: ComplexArray) -> ComplexArray:
        spinors = self._spinors[self._power]
        return spinors @ leaders[self.orbit] @ dagger(spinors)

    def folded_madelung(self, madelung: FloatArray) -> FloatArray:
        """Return the Madelung matrix among the leaders, each standing for its whole orbit."""
        rows = madelung[self.leaders]
        rows[..., 1:] = np.einsum("ijx,jxy->ijy", rows[..., 1:], self.rotations)
        return np.einsum("ijm,jo->iom", rows, np.eye(len(self.leaders))[self.orbit])

    @cached_property
    def sectors(self) -> list[tuple[ComplexArray, Any]]:
        """This lists for each eigenvalue λ the states [leader, d, d] that it has on a leader, and its sparse
        basis.

        A leader that the operation does not move has only some states in each sector. The rest of its
        columns are zero, so that all blocks keep one size.
        """
        # Spinors change sign in a full turn.
        full_turn = np.angle(self._spinors[-1][0, 0])
        sectors = []
        for phase in (full_turn + 2 * np.pi * np.arange(self._order)) / self._order:
            by_length = {}
            for length in set(self.lengths.tolist()):
                values, vectors = scipy.linalg.schur(self._spinors[length], output="complex")
                by_length[length] = vectors * (np.abs(np.diag(values) - np.exp(1j * phase * length)) < 1e-4)
            states = np.array([by_length[length] for length in self.lengths])
            factors = np.exp(-1j * phase * self._power) / np.sqrt(self.lengths[self.orbit])
            blocks = factors[:, None, None] * self._spinors[self._power] @ states[self.orbit]
            basis = scipy.sparse.bsr_array((blocks, self.orbit, np.arange(len(blocks) + 1)))
            sectors.append((states, basis))
        return sectors


def _powers(matrix: FloatArray, highest: int) -> FloatArray:
    return np.array([np.linalg.matrix_power(matrix, power) for power in range(highest + 1)])


def _order(rotation: FloatArray) -> int:
    return next(
        n for n in range(1, 7) if np.allclose(np.linalg.matrix_power(rotation, n), np.eye(3), atol=1e-5)
    )


def best_symmetry(sites: ClusterSites, host_group: list[Operation], lmax: int) -> ClusterSymmetry:
    """Return the operation that leaves the fewest leaders, of those that keep the host, the cluster and its
    moments.
    """
    offsets, atoms = sites.positions - sites.positions.mean(axis=0), len(sites.numbers)
    tree, found = KDTree(offsets), [Operation(np.eye(3), np.arange(len(sites)), False)]
    for operation in host_group:
        misses, image = tree.query(offsets @ operation.rotation.T)
        own: IntArray = image[:atoms]
        if operation.reverses_time or misses.max() > 1e-5 or own.max() >= atoms:
            continue
        turned = sites.directions @ operation.rotation.T * np.linalg.det(operation.rotation)
        if (
            (sites.host_sites[image] == operation.permutation[sites.host_sites]).all()
            and (sites.numbers[own] == sites.numbers).all()
            and np.abs(sites.directions[own] - turned).max() < DIRECTION_TOLERANCE
        ):
            found.append(Operation(operation.rotation, image, False))
    return min((ClusterSymmetry(operation, lmax) for operation in found), key=lambda each: len(each.leaders))
