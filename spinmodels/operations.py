"""This module finds the Cartesian symmetry operations x → R·x + t of a crystal or a cluster."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import spglib
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames

Isometry = tuple[FloatArray, FloatArray]


def crystal_operations(
    cell: FloatArray, positions: FloatArray, species: IntArray, tolerance: float
) -> list[Isometry]:
    """Return the space group, modulo translations by `cell`.

    Rotations come from the primitive cell: a rectangular cell of a triangular lattice would hide the sixfold.
    """
    structure = cell, positions @ np.linalg.inv(cell), species
    # spglib announces that it will raise where it now returns None.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        given = spglib.get_symmetry(structure, symprec=tolerance)
        primitive = spglib.standardize_cell(structure, to_primitive=True, no_idealize=True, symprec=tolerance)
        found = None if primitive is None else spglib.get_symmetry(primitive, symprec=tolerance)
    if given is None or found is None:
        raise InputError("positions_A", "the symmetry cannot be found", "Check that no two atoms overlap")
    shifts = given["translations"][(given["rotations"] == np.eye(3)).all(axis=(1, 2))] @ cell
    axes = primitive[0].T
    return [
        (axes @ rotation @ np.linalg.inv(axes), axes @ translation + shift)
        for rotation, translation in zip(found["rotations"], found["translations"], strict=True)
        for shift in shifts
    ]


def cluster_operations(
    positions: FloatArray, species: IntArray, polar_axis: FloatArray | None, tolerance: float
) -> list[Isometry]:
    """Return the point group. spglib knows only crystallographic ones, and only along a cell's axes."""
    centre = positions.mean(axis=0)
    arms = positions - centre
    if polar_axis is not None:
        reach = 1 + 2 * np.linalg.norm(arms, axis=1).max()
        arms, species = np.vstack([arms, reach * polar_axis]), np.append(species, -1)
    tree, operations = KDTree(arms), []
    for rotation in _candidates(arms, tolerance):
        distances, images = tree.query(arms @ rotation.T)
        if distances.max() < 3 * tolerance and (species[images] == species).all():
            operations.append((rotation, centre - rotation @ centre))
    return operations


def _candidates(arms: FloatArray, tolerance: float) -> Iterator[FloatArray]:
    """Yield every orthogonal matrix that takes two independent arms to two of the same lengths and angle."""
    lengths = np.linalg.norm(arms, axis=1)
    if lengths.max() < tolerance:
        remedy = "Give polar_axis, or its neighbours"
        raise InputError("positions_A", "a lone atom has every symmetry", remedy)
    first = arms[lengths.argmax()]
    areas = np.linalg.norm(np.cross(first, arms), axis=1)
    if areas.max() < tolerance * lengths.max():
        # No term is of higher than sixth order, so an eightfold axis acts as the continuous one of a line.
        axis = first / lengths.max()
        mirrors = [
            np.eye(3) - 2 * np.outer(normal, normal) for normal in (axis, tangent_frames(axis[None])[0, 0])
        ]
        for step, across, along in product(range(8), (np.eye(3), mirrors[0]), (np.eye(3), mirrors[1])):
            yield Rotation.from_rotvec(step * np.pi / 4 * axis).as_matrix() @ across @ along
        return
    second = arms[areas.argmax()]
    alike = [arms[np.abs(lengths - np.linalg.norm(arm)) < 2 * tolerance] for arm in (first, second)]
    for a, b in product(*alike):
        if abs(np.linalg.norm(a - b) - np.linalg.norm(first - second)) < 2 * tolerance:
            for handedness in (1, -1):
                yield _frame(a, b).T @ np.diag([1, 1, handedness]) @ _frame(first, second)


def _frame(a: FloatArray, b: FloatArray) -> FloatArray:
    normal = np.cross(a, b)
    axes = np.array([a, np.cross(normal, a), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
