"""The magnetic symmetry of a lattice, the irreducible wedge of its zone, and sums over the whole zone."""

import warnings
from dataclasses import dataclass

import numpy as np
import spglib

from spinkkr.abinitio import angular
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray

_POSITION_TOLERANCE = 1e-6  # bohr
DIRECTION_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Operation:
    rotation: FloatArray
    permutation: IntArray  # where each site goes
    reverses_time: bool

    def image(self, pairs: Pairs) -> Pairs:
        first, second = self.permutation[pairs.first], self.permutation[pairs.second]
        separations = pairs.separations @ self.rotation.T
        return Pairs(second, first, -separations) if self.reverses_time else Pairs(first, second, separations)

    def matrix(self, lmax: int, with_spin: bool) -> ComplexArray:
        """Return D in G(image) = D G D†, where time reversal transposes G first."""
        orbital = angular.orbital_rotation(lmax, self.rotation)
        if not with_spin:
            return orbital.astype(complex)
        spin = angular.spin_rotation(self.rotation)
        return np.kron(spin @ (1j * angular.PAULI[1]) if self.reverses_time else spin, orbital)


def identity(sites: int) -> list[Operation]:
    return [Operation(np.eye(3), np.arange(sites), False)]


def space_group(
    cell: FloatArray, fractions: FloatArray, kinds: IntArray, tolerance: float
) -> tuple[IntArray, FloatArray] | None:
    """Return rotations and shifts in the basis of the cell, or None where spglib finds none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about how spglib will report errors
        try:
            found = spglib.get_symmetry((cell, fractions, kinds), tolerance)
        except getattr(spglib, "SpglibError", ()):
            return None
    return None if found is None else (found["rotations"], found["translations"])


def operations(lattice: Lattice, kinds: IntArray, moments: FloatArray, turns_spin: bool) -> list[Operation]:
    """Return the operations that keep each site's kind and moment, which is a direction or zero.

    Without `turns_spin` the two spin channels are separate problems in space alone: nothing acts on the
    moments, and reversing the motion is always a symmetry.
    """
    cell = lattice.vectors
    if len(cell) == 2:
        cell = np.vstack([cell, [0, 0, 3 * np.ptp(lattice.positions[:, 2]) + 10 * np.abs(cell).sum()]])
    found = space_group(cell, lattice.positions @ np.linalg.inv(cell), kinds, _POSITION_TOLERANCE)
    if found is None:
        return identity(len(lattice))
    kept = []
    for integer_rotation, shift in zip(*found, strict=True):
        rotation = cell.T @ integer_rotation @ np.linalg.inv(cell.T)
        images = lattice.positions @ rotation.T + shift @ cell
        misses = np.linalg.norm(lattice.wrapped(images[:, None] - lattice.positions), axis=2)
        if misses.min(axis=1).max() > 10 * _POSITION_TOLERANCE:
            continue
        permutation = misses.argmin(axis=1)
        for reverses_time in (False, True):
            turned = moments @ rotation.T * np.linalg.det(rotation) * (-1 if reverses_time else 1)
            if np.abs(moments[permutation] - (turned if turns_spin else moments)).max() < DIRECTION_TOLERANCE:
                kept.append(Operation(rotation, permutation, reverses_time))
    return kept


def irreducible_wedge(
    lattice: Lattice, group: list[Operation], divisions: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the k-points and weights of a mesh centred on Γ, made finer where the group demands it."""
    on_k = np.array([(-1 if each.reverses_time else 1) * each.rotation.T for each in group])
    maps = np.unique(np.rint(lattice.reciprocal @ on_k @ lattice.vectors.T / (2 * np.pi)).astype(int), axis=0)
    mixed = np.abs(maps).sum(axis=0)
    linked = np.linalg.matrix_power(mixed + mixed.T, 2) > 0
    divisions = np.array([divisions[row].max() for row in linked])
    indices = np.indices(tuple(divisions)).reshape(len(divisions), -1)
    lowest = np.arange(indices.shape[1])
    for integer_map in maps:
        lowest = np.minimum(
            lowest, np.ravel_multi_index(tuple(integer_map.T @ indices), divisions, mode="wrap")
        )
    kept, counts = np.unique(lowest, return_counts=True)
    return (indices[:, kept].T / divisions) @ lattice.reciprocal, counts / len(lowest)


class ZoneSum:
    """This makes the Green's function of `pairs` from sums over the wedge alone, taken for `self.needed`."""

    def __init__(self, group: list[Operation], pairs: Pairs, lmax: int, with_spin: bool) -> None:
        self.needed, found = Pairs.joined([operation.image(pairs) for operation in group]).distinct()
        self._steps = [
            (indices, operation.matrix(lmax, with_spin), operation.reverses_time)
            for indices, operation in zip(found.reshape(len(group), -1), group, strict=True)
        ]
        ends = np.column_stack([self.needed.first, self.needed.second])
        self._by_ends = [
            (int(first), int(second), np.flatnonzero((ends == (first, second)).all(axis=1)))
            for first, second in np.unique(ends, axis=0)
        ]

    def add(
        self, sums: ComplexArray, matrices: ComplexArray, start: int, kpoints: FloatArray, weights: FloatArray
    ) -> None:
        """Add Σ_k weight · matrix · exp(i k·separation) to `sums`, for the pairs that `matrices` holds.

        `matrices` is [k, site · d, site · d] for a run of sites that begins with `start`.
        """
        size = sums.shape[1]
        count = matrices.shape[1] // size
        blocks = matrices.reshape(len(kpoints), count, size, count, size)
        for first, second, indices in self._by_ends:
            if start <= first < start + count and start <= second < start + count:
                phases = weights * np.exp(1j * (self.needed.separations[indices] @ kpoints.T))
                block = blocks[:, first - start, :, second - start].reshape(len(kpoints), -1)
                sums[indices] += (phases @ block).reshape(-1, size, size)

    def complete(self, sums: ComplexArray) -> ComplexArray:
        total = np.zeros_like(sums[self._steps[0][0]])
        for indices, matrix, reverses_time in self._steps:
            turned_back = angular.dagger(matrix) @ sums[indices] @ matrix
            total += turned_back.swapaxes(1, 2) if reverses_time else turned_back
        return total / len(self._steps)
