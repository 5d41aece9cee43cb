"""Two-spin terms of a repeated cell as a convolution, whose cost does not grow with their range."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import fft

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.lanes import kernel
from spinkkr.core.parallel import thread_count
from spinkkr.spinmodels.tables import Terms

if TYPE_CHECKING:
    from spinkkr.spinmodels.model import SpinModel

_SITES_WORTH_THREADS = 30_000
_MOST_TABLE_BYTES = 1e9
# Nanoseconds for one spin, by which the direct sum and the transforms are compared.
_ISOTROPIC_BOND_NS, _TENSOR_BOND_NS, _TRANSFORM_NS, _PRODUCT_NS, _CALL_NS = 0.25, 0.5, 60.0, 8.0, 1e5


class Convolution:
    """E = ½ Σ_nm s_n·T_nm·s_m over all sites n and m of a supercell of `shape` cells.

    `table_meV[d0, d1, d2, a, b]` is the 3×3 T from basis site a to basis site b of the cell that lies
    (d0, d1, d2) further on, each d taken modulo `grid`. Along an open direction the grid is longer than the
    supercell. The cells beyond are empty, so that the circular convolution is a plain one.
    """

    def __init__(self, table_meV: FloatArray, shape: tuple[int, ...]) -> None:
        self.shape, self.grid, self.size = shape, table_meV.shape[:3], 3 * table_meV.shape[3]
        self._axes = [axis - 3 for axis in range(3) if self.grid[axis] > 1]
        matrices = table_meV.transpose(3, 5, 4, 6, 0, 1, 2).reshape(self.size, self.size, *self.grid)
        transform = fft.rfftn(matrices, axes=self._axes).conj() if self._axes else matrices
        self.spectrum: Any = np.ascontiguousarray(transform)
        """T(k) in meV, shape (3b, 3b, ...) for b basis sites, on the wave vectors of `forward`."""

    def forward(self, values: FloatArray, waves: ComplexArray, threads: int) -> None:
        """Fill `waves` with the transform of `values` (..., *grid). Of k and −k it keeps one."""
        # Fresh arrays would cost as much as the transforms, so both directions work in the caller's.
        np.fft.rfft(values, axis=self._axes[-1], out=waves)
        self._in_place(fft.fftn, waves, threads)

    def backward(self, waves: ComplexArray, values: FloatArray, threads: int) -> None:
        """Fill `values` with the inverse of `forward`, which uses up `waves`."""
        self._in_place(fft.ifftn, waves, threads)
        np.fft.irfft(waves, self.grid[self._axes[-1]], axis=self._axes[-1], out=values)

    def _in_place(self, transform: Callable[..., ComplexArray], waves: ComplexArray, threads: int) -> None:
        if len(self._axes) > 1:
            result = transform(waves, axes=self._axes[:-1], overwrite_x=True, workers=threads)
            if not np.may_share_memory(result, waves):
                waves[:] = result

    def multiplicities(self) -> FloatArray:
        """How many wave vectors each one of `forward` stands for: 2, or 1 where −k is kept too."""
        axis = self._axes[-1]
        counts = np.where(2 * np.arange(self.spectrum.shape[axis]) % self.grid[axis], 2.0, 1.0)
        return np.broadcast_to(counts.reshape(-1, *[1] * (-1 - axis)), self.spectrum.shape[2:]).ravel()

    def gradient(self, spins: FloatArray) -> FloatArray:
        """∂E/∂s_n = Σ_m T_nm·s_m in meV, shape (n, 3), not projected."""
        if not self._axes:
            return (self.spectrum[:, :, 0, 0, 0] @ spins.ravel()).reshape(-1, 3)
        threads = threads_for(len(spins))
        filled: Any = 0, slice(None), *map(slice, self.shape)
        values = np.zeros((1, self.size, *self.grid))
        waves, fields = np.empty((2, 1, *self.spectrum.shape[1:]), dtype=complex)
        values[filled] = np.moveaxis(spins.reshape(*self.shape, self.size), -1, 0)
        self.forward(values, waves, threads)
        multiply(self.spectrum, waves, fields)
        self.backward(fields, values, threads)
        return np.moveaxis(values[filled], 0, -1).reshape(-1, 3)


def threads_for(spins: int) -> int:
    """The number of threads that the transform of so many spins is worth."""
    return thread_count() if spins >= _SITES_WORTH_THREADS else 1


def multiply(matrices: ComplexArray, waves: ComplexArray, result: ComplexArray) -> None:
    """Fill `result` with `matrices` (m, m, ...) times each of `waves` (count, m, ...), wave by wave."""
    size, by_vector = len(matrices), (len(waves), len(matrices), -1)
    result.fill(0)
    _add_products(matrices.reshape(size, size, -1), waves.reshape(by_vector), result.reshape(by_vector))


@kernel
def _add_products(matrices: ComplexArray, waves: ComplexArray, result: ComplexArray) -> None:
    for vector in range(len(waves)):
        for row in range(len(matrices)):
            for column in range(0, len(matrices), 3):
                a, b, c = matrices[row, column], matrices[row, column + 1], matrices[row, column + 2]
                x, y, z = waves[vector, column], waves[vector, column + 1], waves[vector, column + 2]
                total = result[vector, row]
                for k in range(len(total)):
                    total[k] += a[k] * x[k] + b[k] * y[k] + c[k] * z[k]


def grid_of(model: "SpinModel") -> tuple[int, ...]:
    """The cells of a circular convolution that holds the pairs and the dipoles of `model`."""
    shape = np.array(model.supercell)
    reach = np.abs(model.terms["pairs"].cells).max(axis=(0, 1), initial=0)
    padded = shape + (shape - 1 if model.dipolar else np.minimum(reach, shape - 1))
    return tuple(
        int(n) if wraps else fft.next_fast_len(int(longer))
        for n, longer, wraps in zip(shape, padded, model.periodic, strict=True)
    )


def pair_table(model: "SpinModel", pairs: Terms) -> FloatArray:
    """The table of a `Convolution` on the grid of `model`, for `pairs` in the place of its own."""
    grid, count = grid_of(model), model.basis_count
    fits = (np.array(model.periodic) | (np.abs(pairs.cells[:, 1]) < model.supercell)).all(axis=1)
    cells, (first, second), values = pairs.cells[fits, 1], pairs.sites[fits].T, pairs.values[fits]
    table = np.zeros((*grid, count, count, *values.shape[1:]))
    np.add.at(table, (*(cells % grid).T, first, second), values)
    np.add.at(
        table, (*(-cells % grid).T, second, first), values.swapaxes(1, -1) if values.ndim > 1 else values
    )
    return table


def convolution_of(model: "SpinModel", pairs: Terms) -> Convolution:
    """That of `pairs`, together with the dipoles of `model` if it has any."""
    table = pair_table(model, pairs)
    if model._dipoles is not None:
        table += model._dipoles.table_meV
    return Convolution(table, model.supercell)


def transform_gain(model: "SpinModel") -> float:
    """Roughly how many times faster the transforms give the field of the pairs than the direct sum does."""
    cells, count = np.prod(grid_of(model), dtype=float), model.basis_count
    if model.site_count == count or 72 * cells * count**2 > _MOST_TABLE_BYTES:
        return 0.0
    tensors = model._stencil.tensor_meV
    is_isotropic = (tensors == tensors[:, :1, :1] * np.eye(3)).all(axis=(1, 2))
    direct_ns = np.where(is_isotropic, _ISOTROPIC_BOND_NS, _TENSOR_BOND_NS).sum() / count
    transforms_ns = cells * count * (_TRANSFORM_NS + _PRODUCT_NS * count) + _CALL_NS
    return float(direct_ns * model.site_count / transforms_ns)
