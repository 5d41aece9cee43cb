"""A wall or a skyrmion is a texture of a collinear order, whose sites lie along or against an axis."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.model import SpinModel, arrays_of, coupled_directions

# A cell with more sites is taken for a whole sample, as that of an alloy or of a lattice with vacancies is.
LARGEST_CELL = 64


class CollinearOrder(NamedTuple):
    """The `signs` say which sites lie along the order and which against it.

    They have the shape (*period, basis_count), with a period of one or two cells.
    """

    signs: FloatArray

    @property
    def period(self) -> IntArray:
        return np.array(self.signs.shape[:3])

    def on(self, model: SpinModel) -> FloatArray:
        """Return +1 or −1 for each site of the supercell."""
        if (np.array(model.periodic) & (np.array(model.supercell) % self.period > 0)).any():
            cause = f"the antiferromagnetic order repeats every {self.period.tolist()} cells and does not fit"
            raise InputError("supercell", cause, "Give an even number of cells along each periodic direction")
        return tiled(self.signs, model)


def tiled(values: FloatArray, model: SpinModel) -> FloatArray:
    """Return `values` of shape (c0, c1, c2, basis_count, ...), repeated over the sites of `model`."""
    cells = np.ix_(*(np.arange(n) % m for n, m in zip(model.supercell, values.shape, strict=False)))
    return values[cells].reshape(model.site_count, *values.shape[4:])


def is_one_sample(model: SpinModel) -> bool:
    """Tell whether `model` is a cluster, or one large cell such as an alloy, and so no perfect lattice."""
    return model.cell_A is None or (model.site_count == model.basis_count > LARGEST_CELL)


def extended_directions(model: SpinModel) -> BoolArray:
    """Return the lattice vectors along which cells repeat and are coupled."""
    coupled = coupled_directions(model) | model.dipolar
    return coupled & (np.array(model.periodic) | (np.array(model.supercell) > 1))


def collinear_order(model: SpinModel) -> CollinearOrder:
    """Return the order that the isotropic exchange favours. The net moment, or else site 0, counts as +1."""
    doubled = extended_directions(model) & (not is_one_sample(model))
    shape = np.where(doubled, 2, 1)
    cell = model.replace(supercell=shape, periodic=doubled | model.periodic, pinned=(), dipolar=False)
    strengths = np.trace(arrays_of(cell).stencil.tensor_meV, axis1=1, axis2=2)[arrays_of(cell).graph.bond]
    arrays = strengths, arrays_of(cell).graph.neighbour.copy(), arrays_of(cell).graph.start.copy()
    exchange = sparse.csr_array(arrays, shape=(cell.site_count,) * 2)
    guesses = np.ones(cell.site_count), _along_tree(exchange)
    first, second = (signs @ exchange @ signs for signs in guesses)
    signs = _flipped_downhill(exchange, guesses[int(second < first - 1e-9 * abs(first))])
    net = signs @ cell.moments_muB
    signs = signs * (np.sign(net) if abs(net) > 1e-3 * cell.moments_muB.sum() else signs[0])
    signs = signs.reshape(*shape, -1)
    for axis in np.flatnonzero(doubled):
        if not np.diff(signs, axis=axis).any():
            signs = signs.take([0], axis=axis)
    return CollinearOrder(signs)


def _along_tree(exchange: sparse.csr_array) -> FloatArray:
    """Return signs that satisfy the strongest bonds that span the sites, or all if none is frustrated."""
    tree = csgraph.minimum_spanning_tree(_weights(exchange))
    signs = np.ones(exchange.shape[0])
    for root in np.unique(csgraph.connected_components(tree, directed=False)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        if len(sites := order[1:]):
            for site, bond in zip(sites, exchange[parents[sites], sites], strict=True):
                signs[site] = signs[parents[site]] * (-1 if bond > 0 else 1)
    return signs


def _weights(exchange: sparse.csr_array) -> sparse.csr_array:
    # SciPy's graph routines take 32-bit indices only.
    arrays = -np.abs(exchange.data), exchange.indices.astype(np.int32), exchange.indptr.astype(np.int32)
    return sparse.csr_array(arrays, shape=exchange.shape)


def _flipped_downhill(exchange: sparse.csr_array, signs: FloatArray) -> FloatArray:
    noise = 1e-10 * np.abs(exchange.data).max(initial=0)
    while (gains := signs * (exchange @ signs)).max() > noise:
        signs[gains.argmax()] *= -1
    return signs
