"""To the minimisers, pinned spins feel no torque, and energies have a finite resolution."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_number, site_indices
from spinkkr.core.energy import Energy, checked_energy, energy_and_gradient, pinned_sites
from spinkkr.core.errors import ConvergenceError, InputError
from spinkkr.core.spins import random_spins, unit_spins
from spinkkr.relax.vectors import cross, largest_length, turn
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor

# Up to this many spins, diagonalising the Hessian costs less than iterating with it.
DENSE_SITES = 150
_SITES_WORTH_RANKS = 2000  # a smaller model's gradient takes less time than sending it


class Point(NamedTuple):
    """A point is a configuration with its energy and gradient in meV."""

    spins: FloatArray
    energy: float
    gradient: FloatArray

    @property
    def torque(self) -> float:
        """Return the largest torque on a spin."""
        return largest_length(self.gradient)


def torque_tolerance(energy: Energy, given_meV: float | None, ordinary_meV: float) -> float:
    """Return the user's tolerance, or else the default for ordinary magnets on the scale of `energy`."""
    if given_meV is None:
        return ordinary_meV * tolerance_factor(energy)
    return positive_number(given_meV, "tolerance_meV")


class Landscape:
    """A landscape evaluates an energy for the minimisers. `pinned` adds to the sites that it pins itself."""

    def __init__(self, energy: Energy, pinned: ArrayLike = ()) -> None:
        self._energy = checked_energy(energy)
        self.site_count = len(energy.moments_muB)
        self.free = np.ones(self.site_count, dtype=bool)
        self.free[site_indices(pinned, self.site_count, "pinned")] = False
        self.free[pinned_sites(energy)] = False
        if not self.free.any():
            raise InputError("pinned", "every spin is pinned", "Leave at least one free")
        self.tolerance_factor = tolerance_factor(energy)

    def resolution(self, point: Point) -> float:
        """Return the energy difference in meV that may be rounding noise, that of a band energy included."""
        return 1e-7 * self.tolerance_factor + 1e-13 * abs(point.energy)

    def start(self, spins: ArrayLike, place: str = "spins") -> Point:
        """Return the point at a user's configuration."""
        return self.at(unit_spins(spins, self.site_count, place))

    def at(self, spins: FloatArray) -> Point:
        """Return the point at unit spins."""
        energy, gradient = energy_and_gradient(self._energy, spins)
        if not (np.isfinite(energy) and np.isfinite(gradient).all()):
            message = "The energy or its gradient is not finite, so there is nothing to minimise."
            raise ConvergenceError(message)
        return Point(spins, energy, gradient if self.free.all() else gradient * self.free[:, None])

    def at_each(self, configurations: Iterable[FloatArray]) -> list[Point]:
        """Return the point at each configuration, spread over the ranks where that pays."""
        is_cheap = isinstance(self._energy, SpinModel) and self.site_count < _SITES_WORTH_RANKS
        return list(map(self.at, configurations)) if is_cheap else ranks.spread(self.at, configurations)

    def signature(self, point: Point) -> list[Any]:
        """Return what tells a descent from `point` from any other, for its checkpoints.

        The energy is known by its value nearby, without the digits that the number of threads can change.
        """
        axes = random_spins(self.site_count, np.random.default_rng(0))
        nearby = turn(point.spins, 0.1 * cross(point.spins, axes))
        return [point.spins, self.free, f"{self._energy.energy(nearby):.9e}"]

    def hessian(self, spins: FloatArray) -> Any:
        """Return the Hessian of the free spins: an array, or a `LinearOperator` for a large sparse one."""
        rows, large = np.repeat(self.free, 2), self.site_count > DENSE_SITES
        if large and isinstance(self._energy, SpinModel):
            hessian = self._energy.hessian_operator(spins)
        else:
            hessian = self._energy.hessian(spins)
        if sparse.issparse(hessian) and not large:
            hessian = hessian.toarray()
        if isinstance(hessian, np.ndarray):
            return (hessian + hessian.T)[np.ix_(rows, rows)] / 2
        if rows.all():
            return LinearOperator(hessian.shape, matvec=hessian.dot, dtype=float)

        def product(vector: FloatArray) -> FloatArray:
            padded = np.zeros(len(rows))
            padded[rows] = vector
            return (hessian @ padded)[rows]

        return LinearOperator((rows.sum(), rows.sum()), matvec=product, dtype=float)
