"""The path of energy integrals, from below the valence band to the Fermi level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TypeVar

import numpy as np

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.parallel import spread_map

Run = TypeVar("Run")
Result = TypeVar("Result")

# Points are spaced logarithmically in the angle from the Fermi level, down to about this angle. More
# crowding would resolve the single levels of a finite k-mesh, and make the charge a staircase.
_CROWDING_ANGLE = 0.25
_USUAL_DEPTH = 1.35  # Ry, under a Fermi level of 0.7 Ry


@dataclass(frozen=True)
class Contour:
    """∫ f(E) dE = Σ weights · f(energies), in Ry; the last point is the one nearest to the Fermi level."""

    bottom: float
    energies: ComplexArray
    weights: ComplexArray
    # How far each point is from the nearest state, which sets the k-mesh that it needs.
    clearances: FloatArray

    def __len__(self) -> int:
        return len(self.energies)

    def map(self, function: Callable[[int], Result]) -> list[Result]:
        """Return `function` of each point's index, in threads; the dearest, near the Fermi level, go first.

        A point is always given to the same rank, so what `function` keeps for it is found again.
        """
        return spread_map(function, reversed(range(len(self))))[::-1]


def spread_over_runs(
    function: Callable[[int, Run], Result], runs: Sequence[Sequence[Run]]
) -> list[list[Result]]:
    """Return `function` of each point and each of its `runs` of k-points, on all threads and ranks."""
    work = [(point, run) for point, each in enumerate(runs) for run in each]
    results = iter(spread_map(wraps(function)(lambda item: function(*item)), work))
    return [[next(results) for _ in each] for each in runs]


def semicircle(bottom: float, fermi_energy: float, points: int) -> Contour:
    """A deep contour gets more than `points`, so that a band near its start is resolved as well as usual."""
    points = int(np.ceil(points * np.sqrt(max(1.0, (0.7 - bottom) / _USUAL_DEPTH))))
    nodes, node_weights = np.polynomial.legendre.leggauss(points)
    stretch = np.log1p(np.pi / _CROWDING_ANGLE)
    angles = _CROWDING_ANGLE * np.expm1(0.5 * stretch * (1 - nodes))
    radius = 0.5 * (fermi_energy - bottom)
    arms = radius * np.exp(1j * angles)
    weights = -0.5j * stretch * node_weights * (angles + _CROWDING_ANGLE) * arms
    # A real constant must hold no charge: the Green's function has a large one near each nucleus.
    weights *= 2 * radius / weights.sum()
    return Contour(bottom, bottom + radius + arms, weights, np.where(arms.real < 0, radius, arms.imag))
