"""The Binder cumulant at any temperature near those that were sampled, from all their samples together.

The method is that of Ferrenberg and Swendsen, "Optimized Monte Carlo data analysis", 1989.
"""

import numpy as np
from scipy import integrate, special

from spinkkr.core.arrays import FloatArray

_BINS = 256  # of the energy; a run near one temperature spans a dozen standard deviations
_BLOCKS = 256
_MOST_ITERATIONS = 200


class Reweighted:
    """It takes the energy and the order parameter's square at each sweep, shape (sweeps, kT, replicas)."""

    def __init__(self, kT_meV: FloatArray, energy_meV: FloatArray, squares: FloatArray) -> None:
        length = -(-len(energy_meV) // _BLOCKS)
        energy, squares = (values[len(values) % length :] for values in (energy_meV, squares))
        energy = energy - energy.mean()
        blocks, replicas = len(energy) // length, energy.shape[2]
        level = np.minimum((energy - energy.min()) * (_BINS / (np.ptp(energy) or 1.0)), _BINS - 1).astype(int)
        block = np.arange(len(energy))[:, None, None] // length * replicas + np.arange(replicas)
        slot = (block * _BINS + level).ravel()
        sums = np.array(
            [
                np.bincount(slot, weights.ravel(), blocks * replicas * _BINS).reshape(-1, _BINS)
                for weights in (np.ones_like(squares), squares, squares**2, energy)
            ]
        )
        sums = sums[:, :, sums[0].any(axis=0)]
        self._shape, self._totals = (blocks, replicas), sums[:3].sum(axis=1)
        # What the totals would gain if the whole run were like each block.
        self._excess = sums[:3] * (blocks * replicas) - self._totals[:, None]
        self._levels = sums[3].sum(axis=0) / self._totals[0]
        self._solve(1 / kT_meV, energy.mean(axis=(0, 2)))

    def _solve(self, beta: FloatArray, mean_energy: FloatArray) -> None:
        """Find by Newton's method the ln Z at which each temperature explains its own samples."""
        counts = self._totals[0]
        log_z = -integrate.cumulative_trapezoid(mean_energy, beta, initial=0)
        for _ in range(_MOST_ITERATIONS):
            exponents = -np.outer(beta, self._levels) - log_z[:, None]
            self._log_mixture = special.logsumexp(exponents, axis=0)
            shares = np.exp(exponents - self._log_mixture)
            explained = shares @ counts
            inverse = np.linalg.pinv(np.diag(explained) - (shares * counts) @ shares.T, rtol=1e-12)
            step = inverse @ (explained - counts.sum() / len(beta))
            if np.abs(step).max() < 1e-9:
                break
            log_z += step / max(1, np.abs(step).max())
        # How each block's excess of counts changes the weight of each level, through ln Z.
        self._feedback = self._excess[0] @ shares.T @ inverse @ shares

    def binder(self, kT_meV: FloatArray) -> FloatArray:
        """Return a series (blocks, kT, replicas) with the mean and noise of 1 − ⟨m⁴⟩ / 3⟨m²⟩²."""
        weights = special.softmax(-np.outer(self._levels, 1 / kT_meV) - self._log_mixture[:, None], axis=0)
        moments = self._totals @ weights
        changes = (self._excess + self._feedback * self._totals[:, None]) @ weights / moments[:, None]
        ratio = moments[0] * moments[2] / moments[1] ** 2 * (1 + changes[0] + changes[2] - 2 * changes[1])
        return (1 - ratio / 3).reshape(*self._shape, -1).swapaxes(1, 2)
