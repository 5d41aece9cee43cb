"""Logarithmic radial meshes, with sixth-order interpolation and quadrature."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse

from spinkkr.core.arrays import FloatArray

_STENCIL = 6


@cache
def _interval_rule(points: int, integrate: bool) -> Any:
    """Return the sparse map from values to the mean (`integrate`) or the midpoint value of each interval."""
    intervals = np.arange(points - 1)
    columns = np.clip(intervals - 2, 0, points - _STENCIL)[:, None] + np.arange(_STENCIL)
    powers = np.arange(_STENCIL)
    vandermonde = (columns - intervals[:, None])[:, None, :] ** powers[:, None]
    weights = np.linalg.solve(vandermonde, 1 / (powers + 1) if integrate else 0.5**powers)
    rows = np.repeat(intervals, _STENCIL)
    return scipy.sparse.csr_array((weights.ravel(), (rows, columns.ravel())))


def with_midpoints(values: FloatArray) -> FloatArray:
    """Return values along the last axis of a uniform mesh, with the midpoints between them: 2n − 1 in all."""
    points = values.shape[-1]
    refined = np.empty((*values.shape[:-1], 2 * points - 1))
    refined[..., ::2] = values
    refined[..., 1::2] = (_interval_rule(points, False) @ values.T).T
    return refined


@dataclass(frozen=True)
class RadialMesh:
    """This is the mesh r_i = radius · exp(−(points − 1 − i) · step).

    An array of radii gives one mesh a row.
    """

    radius: float | FloatArray
    points: int = 441
    step: float = 0.027

    @cached_property
    def r(self) -> FloatArray:
        return self.r_with_midpoints[..., ::2].copy()

    @cached_property
    def r_with_midpoints(self) -> FloatArray:
        return np.multiply.outer(self.radius, np.exp(0.5 * self.step * np.arange(2 - 2 * self.points, 1)))

    @cached_property
    def weights(self) -> FloatArray:
        """These are the weights in ∫ f dr = Σ weights · f."""
        return self.step * self.r * _interval_rule(self.points, True).sum(axis=0)

    def integral(self, values: FloatArray) -> Any:
        return (values * self.weights).sum(axis=-1)

    def running_integral(self, values: FloatArray) -> FloatArray:
        """Return ∫ f dr from the first point to each point."""
        running = np.zeros(values.shape)
        pieces = (_interval_rule(self.points, True) @ (values * self.r).T).T
        running[..., 1:] = self.step * np.cumsum(pieces, axis=-1)
        return running

    def hartree(self, charge: FloatArray) -> FloatArray:
        """Return the potential energy in Ry of an electron among the electrons `charge` = 4πr²n."""
        outer = self.running_integral(charge / self.r)
        return 2 * (self.running_integral(charge) / self.r + outer[..., -1:] - outer)
