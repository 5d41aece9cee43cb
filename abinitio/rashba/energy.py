"""The band energy of impurities on a Rashba gas by Lloyd's formula, with its torques and Hessian.

    E = (1/π) Im ∫ dε ln det M,      M_ij = δ_ij (a_i + b_i σ·s_i) − G_ij,      T = M⁻¹

The imaginary part of M is positive definite, and so is that of each Schur complement. The phase of the
determinant of a 2 × 2 complement therefore lies between 0 and 2π, which fixes the branch of the logarithm.
"""

from collections.abc import Sequence

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.rashba.gas import PAULI, Path, RashbaGas, green
from spinkkr.abinitio.rashba.impurity import Impurity, inverse_t
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.energy import Walker
from spinkkr.core.spins import tangent_frames, unit_spins

_REFRESH_INTERVAL = 500  # accepted moves after which a walker inverts M again, against drift


class InverseT:
    """This gives the matrix M = T⁻¹ at the wave numbers `k`, for any directions of the spins."""

    def __init__(self, gas: RashbaGas, impurities: Sequence[Impurity], k: ComplexArray) -> None:
        count, places = len(impurities), np.array([each.position_A[:2] for each in impurities])
        up, down = np.stack([inverse_t(gas, each, k) for each in impurities], axis=-1)
        blocks = np.einsum("ki,ij,ab->kijab", (up + down) / 2, np.eye(count), np.eye(2))
        i, j = np.nonzero(1 - np.eye(count))
        blocks[:, i, j] = -green(gas, k, places[i] - places[j])
        self._fixed = blocks.swapaxes(2, 3).reshape(len(k), 2 * count, 2 * count)
        self.splitting = (up - down) / 2  # b, shape (k, sites)

    def matrix(self, spins: FloatArray) -> ComplexArray:
        matrix = self._fixed.copy()
        diagonal_blocks(matrix, 2)[...] += self.splitting[..., None, None] * np.tensordot(spins, PAULI, 1)
        return matrix

    def t_matrix(self, spins: FloatArray) -> ComplexArray:
        return np.linalg.inv(self.matrix(spins))


class RashbaEnergy:
    """This is an `Energy`. Its zero is that of the impurities far apart, with their spins in the plane."""

    def __init__(self, gas: RashbaGas, impurities: Sequence[Impurity], path: Path) -> None:
        self.spins = np.array([each.spin for each in impurities])
        self.moments_muB = np.array([each.moment_muB for each in impurities], dtype=float)
        self._anisotropy = np.array([each.K_meV for each in impurities], dtype=float)
        self._scattering, self._weights = InverseT(gas, impurities, path.k), path.weights / np.pi

    def energy(self, spins: FloatArray) -> float:
        """Return the band energy in meV."""
        spins = self._checked(spins)
        matrix = self._scattering.matrix(spins)
        total = -_log_determinant(diagonal_blocks(matrix, 2)).sum(axis=1)
        for _ in spins:
            total += _log_determinant(corner := matrix[:, :2, :2])
            matrix = matrix[:, 2:, 2:] - matrix[:, 2:, :2] @ (_inverse(corner) @ matrix[:, :2, 2:])
        return float((self._weights @ total).imag + self._anisotropy @ spins[:, 2] ** 2)

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return ∂E/∂s_i in meV, perpendicular to s_i."""
        spins = self._checked(spins)
        slopes = self._slopes(spins, self._scattering.t_matrix(spins))
        return slopes - (slopes * spins).sum(axis=1, keepdims=True) * spins

    def hessian(self, spins: FloatArray) -> FloatArray:
        """Return the second derivatives in meV, in the frames of `tangent_frames`."""
        spins = self._checked(spins)
        count, frames, t = len(spins), tangent_frames(spins), self._scattering.t_matrix(spins)
        changes = self._scattering.splitting[..., None, None, None] * np.tensordot(frames, PAULI, 1)
        rows = (changes @ t.reshape(-1, count, 1, 2, 2 * count)).reshape(-1, count, 2, 2, count, 2)
        hessian = -np.einsum("k,kiapjq,kjbqip->iajb", self._weights, rows, rows).imag
        hessian = hessian.reshape(2 * count, 2 * count).copy()
        radial = (self._slopes(spins, t) * spins).sum(axis=1)
        onsite = 2 * np.einsum("i,ia,ib->iab", self._anisotropy, frames[..., 2], frames[..., 2])
        diagonal_blocks(hessian, 2)[...] += onsite - radial[:, None, None] * np.eye(2)
        return hessian

    def walker(self, spins: FloatArray) -> Walker:
        return _Walker(self, self._checked(spins))

    def _checked(self, spins: FloatArray) -> FloatArray:
        return unit_spins(spins, len(self.spins))

    def _slopes(self, spins: FloatArray, t: ComplexArray) -> FloatArray:
        """Return ∂E/∂s_i with its part along the spin."""
        weights = self._weights[:, None] * self._scattering.splitting
        onsite = np.einsum("ki,kipq->ipq", weights, diagonal_blocks(t, 2))
        slopes = np.einsum("xqp,ipq->ix", PAULI, onsite).imag
        return slopes + np.outer(2 * self._anisotropy * spins[:, 2], [0, 0, 1])


def _determinant(blocks: ComplexArray) -> ComplexArray:
    return blocks[..., 0, 0] * blocks[..., 1, 1] - blocks[..., 0, 1] * blocks[..., 1, 0]


def _log_determinant(blocks: ComplexArray) -> ComplexArray:
    """Return ln det less iπ, so that the cut lies where the phase cannot go."""
    return np.log(-_determinant(blocks))


def _inverse(blocks: ComplexArray) -> ComplexArray:
    adjugate = blocks[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
    return adjugate / _determinant(blocks)[..., None, None]


class _Walker:
    """This walker keeps T: the inverse of a site's block is its Schur complement, and a move is an update of
    rank two.
    """

    def __init__(self, band: RashbaEnergy, spins: FloatArray) -> None:
        self._band, self.spins, self._accepted = band, spins, 0
        self._t = band._scattering.t_matrix(spins)

    def propose(self, site: int, direction: FloatArray) -> float:
        band, block = self._band, slice(2 * site, 2 * site + 2)
        step = np.tensordot(direction - self.spins[site], PAULI, 1)
        change = band._scattering.splitting[:, site, None, None] * step
        before = _inverse(self._t[:, block, block])
        self._proposal = site, np.array(direction, dtype=float), block, change
        electrons = band._weights @ (_log_determinant(before + change) - _log_determinant(before))
        return float(electrons.imag + band._anisotropy[site] * (direction[2] ** 2 - self.spins[site, 2] ** 2))

    def accept(self) -> None:
        site, direction, block, change = self._proposal
        self.spins[site] = direction
        self._accepted += 1
        if self._accepted % _REFRESH_INTERVAL == 0:
            self._t = self._band._scattering.t_matrix(self.spins)
            return
        t = self._t
        t -= t[:, :, block] @ (_inverse(np.eye(2) + change @ t[:, block, block]) @ change @ t[:, block])
