"""The order parameter of a lattice, chosen from the waves to which its paramagnet is unstable."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.ewald import batches
from spinkkr.spinmodels.model import lattice_of
from spinkkr.spinmodels.textures.order import tiled
from spinkkr.spinmodels.waves.paramagnet import FreeSpins
from spinkkr.spinmodels.waves.reciprocal import repeating_cell
from spinkkr.spinmodels.waves.zone import LatticeSum, lowest_wave, reciprocal_vectors, zone_axes

CLOSE = 0.01  # waves whose mean-field temperatures differ by less than this share count as one order
EXACT = 1e-9  # a relative difference below this is rounding
MOST_PATTERNS = 24
MOST_CELL_SITES = 300
_LARGE_CELL_SITES = 16  # such a cell has a small zone, for which a mesh of two will do
_ADMIXED = 0.1  # the weight below which a pattern is a by-product of spin-orbit coupling
_ALIKE = 0.25  # by so much the weights of a wave may differ from the moments, and still count as these
_LONGEST_PERIOD = 100
_RPA_WAVES = 1000


@dataclass(frozen=True, eq=False)
class OrderParameter:
    """The Binder cumulant is taken of the "total" moment, of each "sublattice", or of a "wave"."""

    name: str
    patterns: FloatArray | None = None
    """A wave has these orthogonal weights, of mean square one and shape (*period, basis_count, count)."""
    counted: FloatArray = field(default_factory=lambda: np.eye(3))
    """The projector on the components that count. It leaves out one that a field polarises."""

    @property
    def fits_cell(self) -> bool:
        """Tell whether the order is the same in every cell."""
        return self.patterns is None or self.patterns.shape[:3] == (1, 1, 1)

    @property
    def variants(self) -> int:
        """Count the patterns of sites, of which an order with several wave vectors has more than one."""
        return 1 if self.patterns is None else self.patterns.shape[-1]

    def perfected(self, spins: FloatArray, source: SpinModel, lattice: SpinModel) -> FloatArray:
        """Average the `spins` of `source` over the order's period, and repeat that over `lattice`."""
        cells = (1, 1, 1) if self.patterns is None else self.patterns.shape[:3]
        period = np.where(source.periodic, cells, source.supercell)
        blocks = np.column_stack([np.array(source.supercell) // period, period]).ravel()
        mean = spins.reshape(*blocks, source.basis_count, 3).mean(axis=(0, 2, 4))
        return tiled(mean / np.linalg.norm(mean, axis=-1, keepdims=True), lattice)

    def weights_on(self, lattice: SpinModel) -> FloatArray | None:
        """Return the weights w (count, sites) of a wave, whose square is Σ |w·s|²."""
        return None if self.patterns is None else tiled(self.patterns, lattice).T / lattice.site_count

    def squares(self, sums: FloatArray, saturation_muB: FloatArray) -> FloatArray:
        """Return the parameter's square from the chains' `sums` (..., sublattices + patterns, 3)."""
        moments, waves = np.split(sums @ self.counted, [len(saturation_muB)], axis=-2)
        if self.name == "total":
            return (moments.sum(axis=-2) ** 2).sum(axis=-1) / saturation_muB.sum() ** 2
        if self.name == "sublattice":
            return (moments**2).sum(axis=-1) @ (1 / saturation_muB) / saturation_muB.sum()
        return (waves**2).sum(axis=(-2, -1))


class Instability:
    """It holds the mean-field modes of `model` at the wave vectors that all `sizes` have in common.

    A mode's level is the negative of the kT, in meV, at which it would order. Fields and multi-spin terms
    are left out.
    """

    def __init__(self, model: SpinModel, sizes: list[int]) -> None:
        self._scaled = zone_axes(model)
        self._cell_shape = np.where(model.periodic, 1, model.supercell)
        self._basis_count, self._sizes, self._period = model.basis_count, sizes, int(np.gcd.reduce(sizes))
        self.cell = cell = repeating_cell(model.replace(periodic=self._scaled, supercell=self._cell_shape))
        self._reciprocal = reciprocal_vectors(cell)
        self._couplings, free = LatticeSum(cell, cell.terms["pairs"]), FreeSpins(cell)
        self._root = np.eye(3 * cell.basis_count) / np.sqrt(3)
        coarse = self._mesh(4 if cell.basis_count < _LARGE_CELL_SITES else 2)
        for _ in range(4):
            if (lowest := self._levels(coarse).min()) < 0:
                self._root = free.root(-lowest)
        self.deepest_q_per_A = lowest_wave(cell, self._matrices, as_check=True)
        self._waves = self._mesh(self._period)
        self._band = self._levels(self._waves)[:, 0]
        self.lowest_meV = float(self._band.min())
        self.deepest_meV = min(self.lowest_meV, float(self._levels(self.deepest_q_per_A[None])[0, 0]))

    def _mesh(self, count: int, shift: float = 0) -> FloatArray:
        steps = np.indices([count] * len(self._reciprocal)).reshape(len(self._reciprocal), -1).T
        return (steps + shift) / count @ self._reciprocal

    def _matrices(self, q: FloatArray) -> ComplexArray:
        return self._root.T @ self._couplings(q) @ self._root

    def _levels(self, q: FloatArray) -> FloatArray:
        parts = batches(len(q), 9 * self.cell.basis_count**2)
        return np.concatenate([np.linalg.eigvalsh(self._matrices(q[part])) for part in parts])

    def modes(self, q: FloatArray, highest_meV: float) -> tuple[FloatArray, ComplexArray]:
        """Return the levels up to `highest_meV` at `q`, and their modes' spins (modes, sites, 3)."""
        levels, vectors = np.linalg.eigh(self._matrices(q[None])[0])
        spins = (self._root @ vectors[:, levels <= highest_meV]).T
        spins = (spins / np.linalg.norm(spins, axis=1, keepdims=True)).reshape(-1, self.cell.basis_count, 3)
        return levels[: len(spins)], spins * np.exp(1j * self.cell.basis_positions_A @ q)[:, None]

    @property
    def q_per_A(self) -> FloatArray:
        """Return the wave vector of the lowest mode."""
        return self._waves[self._band.argmin()]

    @property
    def gap_meV(self) -> float:
        """Return the step from the lowest mode to the next at its q with spins along another axis."""
        levels, spins = self.modes(self.q_per_A, np.inf)
        axes = np.einsum("mbx,mby->mxy", spins, spins.conj()).real
        likeness = np.einsum("mxy,xy->m", axes, axes[0])
        return float(levels[(likeness < likeness[0] / 2).argmax()] - levels[0])

    @property
    def mean_field_K(self) -> float:
        """Return the mean-field temperature, which lies above the critical one."""
        return -self.deepest_meV / BOLTZMANN_MEV_PER_K

    @cached_property
    def rpa_K(self) -> float:
        """Return the RPA temperature, the harmonic mean of the levels over the lowest on a coarse mesh."""
        count = max(2, round((_RPA_WAVES / self.cell.basis_count**2) ** (1 / len(self._reciprocal))))
        above = self._levels(self._mesh(count, 0.5)) - self.deepest_meV
        return float(1 / np.mean(1 / np.maximum(above, -CLOSE * self.deepest_meV))) / BOLTZMANN_MEV_PER_K

    def _nearest_levels(self, sizes: ArrayLike) -> FloatArray:
        """Return, for each size, the level at its wave vector that is nearest to the deepest."""
        turns, cells = lattice_of(self.cell)[self._scaled] @ self.deepest_q_per_A / (2 * np.pi), np.c_[sizes]
        return self._levels(np.rint(turns * cells) / cells @ self._reciprocal)[:, 0]

    @property
    def fits(self) -> bool:
        """Tell whether all lattices order with one wave vector, which is nearly as good as the best."""
        is_shared = self._nearest_levels(self._sizes).min() >= (1 + EXACT) * self.lowest_meV
        return bool(is_shared and self.lowest_meV <= (1 - CLOSE) * self.deepest_meV)

    def fitting_size(self) -> int:
        """Return a size, not below the smallest given, that fits together with twice that size."""
        sizes = self._sizes[0] + np.arange(_LONGEST_PERIOD)
        single, double = self._nearest_levels(sizes), self._nearest_levels(2 * sizes)
        fits = (double >= (1 + EXACT) * single) & (single <= (1 - CLOSE) * self.deepest_meV)
        # Lattices that are too small for a spiral agree on the uniform state, which is not its order.
        fits &= single <= (self._nearest_levels([1]) + self.deepest_meV) / 2
        return int(sizes[fits.argmax()])

    @cached_property
    def order(self) -> OrderParameter | None:
        """Return the order of the lowest modes and their copies, or None if very many are as low."""
        band = self._band.reshape([self._period] * len(self._reciprocal))
        is_minimum = band <= ndimage.minimum_filter(band, 3, mode="wrap") - EXACT * self.lowest_meV
        steps = np.argwhere(is_minimum & (band <= (1 - CLOSE) * self.lowest_meV))
        if len(steps) > 2 * MOST_PATTERNS:
            return None
        period: IntArray = np.ones(3, dtype=int)
        period[self._scaled] = self._period // np.gcd.reduce(steps, axis=0, initial=self._period)
        origins = np.indices(tuple(period)).reshape(3, -1).T @ lattice_of(self.cell)
        rows = []
        for q in steps / self._period @ self._reciprocal:
            by_axis = (
                self.modes(q, (1 - CLOSE) * self.lowest_meV)[1]
                .swapaxes(1, 2)
                .reshape(-1, 1, self.cell.basis_count)
            )
            waves = (by_axis * np.exp(1j * origins @ q)[:, None]).reshape(len(by_axis), -1)
            rows += [waves.real, waves.imag]
        _, sizes, patterns = np.linalg.svd(np.vstack(rows), full_matrices=False)
        patterns = patterns[sizes**2 > _ADMIXED * sizes[0] ** 2] * np.sqrt(patterns.shape[1])
        if len(patterns) > MOST_PATTERNS:
            return None
        # The total moment will not do if some sites hardly join in the order, since they only add noise.
        moments = np.resize(self.cell.basis_moments_muB, patterns.shape[1])
        unlike = np.abs(patterns[0] * np.sign(patterns.sum()) - moments / moments.mean()).max()
        if len(patterns) == 1 and unlike < _ALIKE:
            return OrderParameter("total")
        # Each direction counts cells either of the period or of the repeating cell, and never both.
        by_both = patterns.T.reshape(*period, *self._cell_shape, self._basis_count, -1)
        merged = by_both.transpose(0, 3, 1, 4, 2, 5, 6, 7)
        return OrderParameter("wave", merged.reshape(*(period * self._cell_shape), self._basis_count, -1))
