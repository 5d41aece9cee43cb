"""The dipole–dipole energy of a supercell is a convolution."""

import numpy as np
from scipy import fft

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import frozen
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.convolution import Convolution
from spinkkr.spinmodels.ewald import image_sums, point_dipole
from spinkkr.spinmodels.layout import cell_indices

# μ0 μB² / 4π from CODATA 2018.
DIPOLE_MEV_A3 = 0.05368151123
MAX_TABLE_BYTES = 4e9


class Dipoles(Convolution):
    """Each pair of moments m = μ s a distance r apart has E = (μ0/4π) [m_i·m_j − 3 (m_i·r̂)(m_j·r̂)]/r³.

    `table_meV` includes the moments, and every periodic image is summed into it. The entry of a site with
    itself holds its own images. A crystal periodic in three directions has no shape anisotropy.
    """

    def __init__(
        self,
        cell_A: FloatArray,
        positions_A: FloatArray,
        moments_muB: FloatArray,
        shape: IntArray,
        periodic: BoolArray,
    ) -> None:
        cells = tuple(shape.tolist())
        grid = tuple(
            n if wraps else fft.next_fast_len(2 * n - 1) for n, wraps in zip(cells, periodic, strict=True)
        )
        self._basis_count = len(positions_A)
        if (size := 72.0 * np.prod(grid) * self._basis_count**2) > MAX_TABLE_BYTES:
            remedy = "Use fewer cells, or fewer sites in the cell (an alloy is one large cell)"
            raise InputError("dipolar", f"the dipolar table would take {size / 1e9:.0f} GB", remedy)
        table = _unit_table(cell_A, positions_A, np.array(grid), periodic)
        table *= DIPOLE_MEV_A3 * np.outer(moments_muB, moments_muB)[:, :, None, None]
        self.table_meV = frozen(table)
        super().__init__(table, cells)

    def largest_fields_meV(self) -> FloatArray:
        """Return for each basis site a bound on the length of the dipolar ∂E/∂s in any configuration."""
        return np.linalg.norm(self.table_meV, axis=(5, 6)).sum(axis=(0, 1, 2, 4))

    def row(self, site: int) -> FloatArray:
        """Return T_nm for n = `site` and every m, shape (site_count, 3, 3)."""
        *cell, basis = np.unravel_index(site, (*self.shape, self._basis_count))
        steps = np.ix_(*(np.arange(n) - c for n, c in zip(self.shape, cell, strict=True)))
        return self.table_meV[(*steps, basis)].reshape(-1, 3, 3)


def _unit_table(
    cell_A: FloatArray, positions_A: FloatArray, grid: IntArray, periodic: BoolArray
) -> FloatArray:
    """Return the table for unit moments and a unit prefactor, in 1/Å³."""
    open_grid, periodic_grid = np.where(periodic, 1, grid), np.where(periodic, grid, 1)
    steps = (cell_indices(open_grid) + open_grid // 2) % open_grid - open_grid // 2
    separations = (steps @ cell_A)[:, None, None] + positions_A[None, None] - positions_A[None, :, None]
    blocks = (len(positions_A), len(positions_A), 3, 3)
    if not periodic.any():
        return point_dipole(separations).reshape(*grid, *blocks)
    sums = image_sums(cell_A[periodic], separations.reshape(-1, 3), grid[periodic])
    table = sums.reshape(*periodic_grid, *open_grid, *blocks)
    return table.transpose(0, 3, 1, 4, 2, 5, 6, 7, 8, 9).reshape(*grid, *blocks)
