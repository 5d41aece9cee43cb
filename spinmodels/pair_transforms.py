"""The pairs of a model become a `Convolution` where that is estimated to be faster than summing them."""

import numpy as np
from scipy import fft

from spinkkr.core.arrays import FloatArray
from spinkkr.spinmodels.convolution import Convolution
from spinkkr.spinmodels.model import SpinModel, arrays_of
from spinkkr.spinmodels.tables import Terms, are_isotropic

_MOST_TABLE_BYTES = 1e9
# Nanoseconds for one spin, by which the direct sum and the transforms are compared.
_ISOTROPIC_BOND_NS, _TENSOR_BOND_NS, _TRANSFORM_NS, _PRODUCT_NS, _CALL_NS = 0.25, 0.5, 60.0, 8.0, 1e5


def grid_of(model: SpinModel) -> tuple[int, ...]:
    """Return the cells of a circular convolution that holds the pairs and the dipoles of `model`."""
    shape = np.array(model.supercell)
    reach = np.abs(model.terms["pairs"].cells).max(axis=(0, 1), initial=0)
    padded = shape + (shape - 1 if model.dipolar else np.minimum(reach, shape - 1))
    return tuple(
        int(n) if wraps else fft.next_fast_len(int(longer))
        for n, longer, wraps in zip(shape, padded, model.periodic, strict=True)
    )


def pair_table(model: SpinModel, pairs: Terms) -> FloatArray:
    """Return the table of a `Convolution` on the grid of `model`, for `pairs` in the place of its own."""
    grid, count = grid_of(model), model.basis_count
    fits = (np.array(model.periodic) | (np.abs(pairs.cells[:, 1]) < model.supercell)).all(axis=1)
    cells, (first, second), values = pairs.cells[fits, 1], pairs.sites[fits].T, pairs.values[fits]
    table = np.zeros((*grid, count, count, *values.shape[1:]))
    np.add.at(table, (*(cells % grid).T, first, second), values)
    np.add.at(
        table, (*(-cells % grid).T, second, first), values.swapaxes(1, -1) if values.ndim > 1 else values
    )
    return table


def convolution_of(model: SpinModel, pairs: Terms) -> Convolution:
    """Return the convolution of `pairs`, together with the dipoles of `model` if it has any."""
    table = pair_table(model, pairs)
    if (dipoles := arrays_of(model).dipoles) is not None:
        table += dipoles.table_meV
    return Convolution(table, model.supercell)


def transform_gain(model: SpinModel) -> float:
    """Return roughly how many times faster the transforms give the pairs' field than the direct sum."""
    cells, count = np.prod(grid_of(model), dtype=float), model.basis_count
    if model.site_count == count or 72 * cells * count**2 > _MOST_TABLE_BYTES:
        return 0.0
    is_isotropic = are_isotropic(arrays_of(model).stencil.tensor_meV)
    direct_ns = np.where(is_isotropic, _ISOTROPIC_BOND_NS, _TENSOR_BOND_NS).sum() / count
    transforms_ns = cells * count * (_TRANSFORM_NS + _PRODUCT_NS * count) + _CALL_NS
    return float(direct_ns * model.site_count / transforms_ns)
