"""Spins that lie on a `Grid` are Fourier transformed in arrays that are used again and again."""

import math

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.engine.lanes import WIDTH, aligned_zeros, kernel
from spinkkr.spinmodels.convolution import Convolution, multiply
from spinkkr.spinmodels.packed.grid import Grid


class Transforms:
    """This takes packed spins to `waves` (chains, 3b, ...), and waves back to a `field` (visits, 3, WIDTH).

    A folded grid holds one chain, and any other holds one in each lane. An instance serves one thread.
    """

    def __init__(self, convolution: Convolution, grid: Grid) -> None:
        self._convolution, self._rows, self._cells = convolution, grid.rows.row, math.prod(convolution.grid)
        chains, size = 1 if grid.folded else WIDTH, convolution.size
        self._spins, self._fields = np.zeros((2, chains, size, *convolution.grid))
        self.waves, self._spare = np.empty((2, chains, *convolution.spectrum.shape[1:]), dtype=complex)
        self.field = aligned_zeros(len(self._rows), 3)

        # Where the x of each visit and lane stands in the flat array of values, or −1 if there is no site.
        filled = np.arange(self._cells).reshape(convolution.grid)[tuple(map(slice, convolution.shape))]
        by_site = np.add.outer(filled.ravel(), np.arange(0, size, 3) * self._cells).reshape(1, -1)
        self._places = grid.weights_per_visit(by_site + 1.0)[:, 0].astype(np.int64) - 1
        self._places += 0 if grid.folded else size * self._cells * np.arange(WIDTH)

    def forward(self, spins: FloatArray, threads: int) -> None:
        """Set `waves` to the transform of `spins` (rows, 3, WIDTH)."""
        _gather(self._rows, self._places, self._cells, spins, self._spins.reshape(-1))
        self._convolution.forward(self._spins, self.waves, threads)

    def multiply(self, matrices: np.ndarray) -> None:
        """Multiply `waves` by a matrix for each wave vector."""
        multiply(matrices, self.waves, self._spare)
        self.waves, self._spare = self._spare, self.waves

    def backward(self, threads: int) -> None:
        """Set `field` to the inverse transform of `waves`, which are used up."""
        self._convolution.backward(self.waves, self._fields, threads)
        _scatter(self._places, self._cells, self._fields.reshape(-1), self.field)


@kernel
def _gather(rows: IntArray, places: IntArray, cells: int, spins: FloatArray, values: FloatArray) -> None:
    for visit in range(len(rows)):
        for lane in range(WIDTH):
            place = places[visit, lane]
            if place >= 0:
                for axis in range(3):
                    values[place + axis * cells] = spins[rows[visit], axis, lane]


@kernel
def _scatter(places: IntArray, cells: int, values: FloatArray, field: FloatArray) -> None:
    for visit in range(len(places)):
        for lane in range(WIDTH):
            place = places[visit, lane]
            if place >= 0:
                for axis in range(3):
                    field[visit, axis, lane] = values[place + axis * cells]
