"""The symmetry that an energy really has: the geometry proposes operations, and the torques decide."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import Energy
from spinkkr.core.spins import random_spins
from spinkkr.spinmodels.operations import cluster_operations

_TOLERANCE_A = 1e-3
# Of the largest torque. Spin-orbit coupling breaks a symmetry by 1e-3 or so, and convergence by 1e-6.
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class SpinOperation:
    """Spin i goes to site `sites[i]`, turned by the proper `rotation` and multiplied by `sense`."""

    sites: IntArray
    rotation: FloatArray
    sense: int  # −1 with time reversal

    def __call__(self, vectors: FloatArray) -> FloatArray:
        return (self.sense * vectors @ self.rotation.T)[np.argsort(self.sites)]

    @property
    def is_time_reversal(self) -> bool:
        in_place = (self.sites == np.arange(len(self.sites))).all()
        return bool(self.sense < 0 and in_place and np.allclose(self.rotation, np.eye(3), atol=1e-2))


def symmetry_of(energy: Energy, positions_A: FloatArray) -> list[SpinOperation]:
    """Return the magnetic point group of `energy`, tested on the torques of one generic configuration."""
    spins = random_spins(len(positions_A), np.random.default_rng(1))
    gradient = energy.gradient(spins)
    candidates = _candidates(positions_A)
    images = np.array([operation(spins) for operation in candidates])
    # A generic configuration tells all operations apart, which gives the table of their products.
    tree = KDTree(images.reshape(len(images), -1))
    table = np.array([tree.query([a(image).ravel() for image in images])[1] for a in candidates])
    group = {int(tree.query(spins.ravel())[1])}
    refuted: set[int] = set()
    for index, operation in enumerate(candidates):
        if index in group or not refuted.isdisjoint(table[list(group), index].tolist()):
            continue
        miss = np.abs(energy.gradient(images[index]) - operation(gradient)).max()
        if miss > _TOLERANCE * np.abs(gradient).max():
            refuted.add(index)
            continue
        group.add(index)
        while (products := set(table[np.ix_(list(group), list(group))].ravel().tolist())) - group:
            group |= products
    return [candidates[index] for index in sorted(group)]


def _candidates(positions: FloatArray) -> list[SpinOperation]:
    """Return each candidate once: the mirror in the plane of a flat cluster moves no site, but it turns the
    spins.
    """
    axis = np.array([0.0, 0, 1]) if len(positions) == 1 else None
    tree, found = KDTree(positions), []
    for matrix, shift in cluster_operations(positions, np.zeros(len(positions), int), axis, _TOLERANCE_A):
        sites = tree.query(positions @ matrix.T + shift)[1]
        found.append((sites, np.sign(np.linalg.det(matrix)) * linalg.polar(matrix)[0]))
    return [SpinOperation(sites, rotation, sense) for (sites, rotation), sense in product(found, (1, -1))]
