"""Paths through a Brillouin zone."""

from collections.abc import Sequence

import numpy as np
from ase.cell import Cell

from spinkkr._tasks.step import Tree
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError


def along_path(
    cell_A: FloatArray, periodic: Sequence[bool], names: str | None, points: int, key: str
) -> Tree:
    """Return the wave vectors under `key`, the distance along the path, and its named points."""
    cell = Cell(cell_A)
    try:
        known = ", ".join(cell.bandpath(npoints=0, pbc=periodic).special_points)
    except Exception as error:  # ASE raises every kind
        cause = f"ASE knows no standard path for this cell ({error})"
        raise InputError("path", cause, f"List the wave vectors in {key}") from None
    try:
        path = cell.bandpath(names, npoints=points, pbc=periodic)
        distances, corners, labels = path.get_linear_kpoint_axis()
    except (KeyError, IndexError, ValueError):
        labels = []
    if len(labels) < 2:
        raise InputError(
            "path", f"{names!r} is no path in this zone", f"String together two or more of {known}"
        )
    return {
        key: 2 * np.pi * path.cartesian_kpts(),
        "distances_per_A": distances,
        "labels": labels,
        "label_distances_per_A": corners,
    }
