"""The dipole–dipole energy of a supercell, as a convolution."""

import numpy as np
from scipy import fft

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import thread_count
from spinkkr.spinmodels.checks import frozen
from spinkkr.spinmodels.ewald import image_sums, point_dipole
from spinkkr.spinmodels.layout import cell_indices

# μ0 μB² / 4π from CODATA 2018.
DIPOLE_MEV_A3 = 0.05368151123
MAX_TABLE_BYTES = 4e9


class Dipoles:
    """E = ½ Σ_nm s_n·T_nm·s_m over all sites n and m, with every periodic image summed into T.

    `table_meV[d0, d1, d2, a, b]` is the 3×3 T from basis site a to basis site b of the cell that lies
    (d0, d1, d2) further on, each d taken modulo `table_meV.shape[:3]`. It includes the moments. The entry of
    a site with itself holds its own images. A crystal periodic in three directions has no shape anisotropy.
    """

    def __init__(
        self,
        cell_A: FloatArray,
        positions_A: FloatArray,
        moments_muB: FloatArray,
        shape: IntArray,
        periodic: BoolArray,
    ) -> None:
        self._shape = tuple(shape.tolist())
        # An open direction is padded with empty cells, so that the circular convolution is a plain one.
        self._grid = tuple(
            n if wraps else fft.next_fast_len(2 * n - 1)
            for n, wraps in zip(self._shape, periodic, strict=True)
        )
        self._basis_count = len(positions_A)
        if (size := 72.0 * np.prod(self._grid) * self._basis_count**2) > MAX_TABLE_BYTES:
            raise InputError(
                "dipolar",
                f"the dipolar table would take {size / 1e9:.0f} GB",
                "Use fewer cells, or fewer sites in the cell (an alloy is one large cell)",
            )
        table = _unit_table(cell_A, positions_A, np.array(self._grid), periodic)
        table *= DIPOLE_MEV_A3 * np.outer(moments_muB, moments_muB)[:, :, None, None]
        self.table_meV = frozen(table)
        self._axes = tuple(axis for axis in range(3) if self._grid[axis] > 1)
        matrices = table.swapaxes(4, 5).reshape(*self._grid, 3 * self._basis_count, -1)
        self._spectrum = fft.rfftn(matrices, axes=self._axes).conj() if self._axes else matrices

    def gradient(self, spins: FloatArray) -> FloatArray:
        """∂E/∂s_n = Σ_m T_nm·s_m in meV, shape (n, 3), not projected."""
        if not self._axes:
            return (self._spectrum[0, 0, 0] @ spins.ravel()).reshape(-1, 3)
        options = {
            "s": [self._grid[axis] for axis in self._axes],
            "axes": self._axes,
            "workers": thread_count(),
        }
        waves = fft.rfftn(spins.reshape(*self._shape, -1), **options)
        field = fft.irfftn(np.einsum("...ab,...b->...a", self._spectrum, waves), **options)
        return field[: self._shape[0], : self._shape[1], : self._shape[2]].reshape(-1, 3)

    def row(self, site: int) -> FloatArray:
        """T_nm for n = `site` and every m, shape (site_count, 3, 3)."""
        *cell, basis = np.unravel_index(site, (*self._shape, self._basis_count))
        steps = np.ix_(*(np.arange(n) - c for n, c in zip(self._shape, cell, strict=True)))
        return self.table_meV[(*steps, basis)].reshape(-1, 3, 3)


def _unit_table(
    cell_A: FloatArray, positions_A: FloatArray, grid: IntArray, periodic: BoolArray
) -> FloatArray:
    """The table for unit moments and a unit prefactor, in 1/Å³."""
    open_grid, periodic_grid = np.where(periodic, 1, grid), np.where(periodic, grid, 1)
    steps = (cell_indices(open_grid) + open_grid // 2) % open_grid - open_grid // 2
    separations = (steps @ cell_A)[:, None, None] + positions_A[None, None] - positions_A[None, :, None]
    blocks = (len(positions_A), len(positions_A), 3, 3)
    if not periodic.any():
        return point_dipole(separations).reshape(*grid, *blocks)
    sums = image_sums(cell_A[periodic], separations.reshape(-1, 3), grid[periodic])
    table = sums.reshape(*periodic_grid, *open_grid, *blocks)
    return table.transpose(0, 3, 1, 4, 2, 5, 6, 7, 8, 9).reshape(*grid, *blocks)
