"""The two-spin terms of a repeated cell are a convolution, whose cost does not grow with their range."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.engine.lanes import kernel
from spinkkr.core.parallel import thread_count

_SITES_WORTH_THREADS = 30_000


class Convolution:
    """A convolution gives E = ½ Σ_nm s_n·T_nm·s_m over all sites n and m of a supercell of `shape` cells.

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
        """This is T(k) in meV, shape (3b, 3b, ...) for b basis sites, on the wave vectors of `forward`."""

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
        """Return how many wave vectors each one of `forward` stands for: 2, or 1 where −k is kept too."""
        axis = self._axes[-1]
        counts = np.where(2 * np.arange(self.spectrum.shape[axis]) % self.grid[axis], 2.0, 1.0)
        return np.broadcast_to(counts.reshape(-1, *[1] * (-1 - axis)), self.spectrum.shape[2:]).ravel()

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return ∂E/∂s_n = Σ_m T_nm·s_m in meV, shape (n, 3), not projected."""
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
    """Return the number of threads that the transform of so many spins is worth."""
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
