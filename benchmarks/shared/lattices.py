"""Bravais lattices with one spin in the cell."""

import numpy as np

from spinkkr.spinmodels import (
    SpinModel,
    Symmetry,
    terms,
)
from spinkkr.spinmodels.tables import Terms

X, Y, Z = np.eye(3)

TRIANGULAR = np.array([X, [0.5, 0.75**0.5, 0], 9 * Z])

BCC = 0.5 - np.eye(3)


def lattice(cell: np.ndarray, dimension: int, parts: list[Terms], polar: bool = False) -> SpinModel:
    """One site of 2 μB in the cell, with each term spread over its orbit."""
    symmetry = Symmetry([[0, 0, 0]], cell_A=cell, polar_axis=Z if polar else None)
    return SpinModel(
        [[0, 0, 0]], [2], map(symmetry.orbit, parts), cell_A=cell, periodic=np.arange(3) < dimension
    )


def bond(cell: np.ndarray, J_meV: float) -> Terms:
    return terms.exchange(0, 0, cell=cell, J_meV=J_meV)
