"""A lattice can be taken as a chain of planes, and a chain can be closed with a twist."""

from dataclasses import replace

import numpy as np
from ase.geometry import minkowski_reduce

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.textures.order import collinear_order

NORMAL_TOLERANCE_DEG = 0.5


def nearest_planes(lattice: FloatArray, normal: FloatArray) -> IntArray | None:
    """Return the lowest Miller indices of planes within the tolerance of `normal`, on one to three rows."""
    dual, along = np.linalg.pinv(lattice).T, lattice @ normal
    if not along.any():
        return None
    indices = np.rint(np.outer(np.arange(1, 500), along / np.abs(along).max())).astype(int)
    normals = indices @ dual
    close = normals @ normal >= np.cos(np.radians(NORMAL_TOLERANCE_DEG)) * np.linalg.norm(normals, axis=1)
    return indices[close.argmax()] // np.gcd.reduce(indices[close.argmax()]) if close.any() else None


def chain_of_planes(model: SpinModel, miller: IntArray) -> tuple[SpinModel, FloatArray]:
    """Return one periodic cell in other lattice vectors, and the normal of the planes `miller`.

    `miller` refers to the periodic directions. The first new vector leads from one plane to the next, and
    the other periodic ones lie in the planes. A configuration that is uniform in each plane then needs a
    supercell along the first vector only, whatever the normal and the range of the terms.
    """
    assert model.cell_A is not None
    wraps = np.array(model.periodic)
    lattice, count = model.cell_A[wraps], int(wraps.sum())
    change = np.zeros((3, 3), dtype=np.int64)
    change[:count, wraps] = _plane_basis(lattice, miller)
    change[count:, ~wraps] = np.eye(3 - count)
    reciprocal = np.linalg.pinv(lattice) @ miller
    cell = change @ model.cell_A
    # Each site is moved into the first slice, so that cells and distances along the normal sort alike.
    heights = model.basis_positions_A @ reciprocal
    moves = np.outer(np.floor(heights - heights.min() + 1e-6).astype(np.int64), [1, 0, 0])
    inverse = np.rint(np.linalg.inv(change)).astype(np.int64)
    tables = []
    for table in model.terms.values():
        cells = table.cells @ inverse + moves[table.sites]
        tables.append(Terms(table.kind, table.sites, cells - cells[:, :1], table.values))
    positions = model.basis_positions_A - moves @ cell
    chain = model.replace(positions_A=positions, terms=tables, cell_A=cell, periodic=np.arange(3) < count)
    return chain, reciprocal / np.linalg.norm(reciprocal)


def _plane_basis(lattice: FloatArray, miller: IntArray) -> IntArray:
    """Return short unimodular rows whose products with `miller` are (1, 0, 0), by Euclid's algorithm."""
    rows = np.eye(len(miller), dtype=np.int64)
    while True:
        rows = rows * np.where(rows @ miller < 0, -1, 1)[:, None]
        rows = rows[np.argsort(-(rows @ miller), kind="stable")]
        if len(rest := (rows @ miller)[1:]) == 0 or rest[0] == 0:
            break
        rows[0] -= (rows[0] @ miller) // rest[0] * rows[1]
    if len(rows) == 3:
        within = np.vstack([rows[1:] @ lattice, np.zeros(3)])
        rows[1:] = minkowski_reduce(within, pbc=[True, True, False])[1][:2, :2] @ rows[1:]
    if len(rows) > 1:
        rows[0] -= np.rint(rows[0] @ lattice @ np.linalg.pinv(rows[1:] @ lattice)).astype(int) @ rows[1:]
    return rows


class Seam:
    """A seam closes a ring of cells along `axis` with a twist: beyond it, a spin s counts as M·s."""

    def __init__(self, model: SpinModel, axis: int, place: str) -> None:
        if model.dipolar or model.zeeman_meV.any() or len(model.terms["triplets"]) or len(model.pinned):
            cause = (
                "a twist reverses all spins, which fields, dipoles, scalar chirality or pinned sites forbid"
            )
            raise InputError(place, cause, "Use a model without them, or a wall between pinned ends")
        self.ring = model.replace(periodic=np.array(model.periodic) | (np.arange(3) == axis))
        collinear_order(self.ring).on(self.ring)  # refuses an antiferromagnet that does not fit
        self._whole, self._crossing = as_one_cell(self.ring), {}
        for kind in "pairs", "quartets":
            cells = self._whole.terms[kind].cells[..., axis]
            laps = cells - cells.min(axis=1, keepdims=True)
            if laps.max(initial=0) > 1:
                raise InputError(place, "a term reaches all around the ring", "Make the sample longer")
            self._crossing[kind] = np.flatnonzero(laps.any(axis=1)), laps[laps.any(axis=1)] > 0

    def crossing_terms(self, twist: FloatArray) -> list[Terms]:
        """Return the terms that span the seam, with M = `twist`."""
        tables = []
        for kind, (rows, is_beyond) in self._crossing.items():
            table, maps = self._whole.terms[kind], np.where(is_beyond[..., None, None], twist, np.eye(3))
            factors = table.values[rows].reshape(len(rows), is_beyond.shape[1] // 2, 3, 3)
            values = (maps[:, ::2].swapaxes(2, 3) @ factors @ maps[:, 1::2]).reshape(table.values[rows].shape)
            tables.append(Terms(kind, table.sites[rows], table.cells[rows], values))
        return tables

    def closed(self, twist: FloatArray) -> SpinModel:
        """Return the model with M = `twist`. With M = −1 it holds one wall, and the seam cannot be seen."""
        tables = dict(self._whole.terms)
        for part in self.crossing_terms(twist):
            values = tables[part.kind].values.copy()
            values[self._crossing[part.kind][0]] = part.values
            tables[part.kind] = replace(tables[part.kind], values=values)
        return self._whole.replace(terms=tables.values())
