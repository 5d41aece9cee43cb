"""`Energy` is the one seam between whatever supplies an energy and the drivers that use it."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError


class Walker(Protocol):
    """A walker holds a configuration and changes one spin at a time, as Monte Carlo does.

    A change is first proposed and then accepted or dropped, so that the energy behind it can keep state, such
    as a dipolar field or a Green's function. `Energy.walker` makes one.
    """

    @property
    def spins(self) -> FloatArray:
        """This is the current configuration, of shape (n, 3). Read it, but do not write to it."""

    def propose(self, site: int, direction: FloatArray) -> float:
        """Return the change of energy in meV if `site` turned to the unit vector `direction`.

        The spins stay as they are until `accept` is called. Any earlier proposal is dropped.
        """

    def accept(self) -> None:
        """Carry out the last proposal."""


@runtime_checkable
class Energy(Protocol):
    """An energy of n unit spins is all that Monte Carlo, the dynamics and the minimisers need.

    Any object with the members below is one; it need not inherit from this class. `SpinModel` and the band
    energies have them. A configuration is an array of shape (n, 3), with one unit vector in each row.

    An energy may also have `energy_and_gradient(spins)`, where that is quicker than the two calls, and
    `pinned`, the sites that drivers hold fixed. Monte Carlo calls it from several threads at once.
    """

    @property
    def moments_muB(self) -> FloatArray:
        """This is the length of each moment in μB, of shape (n,)."""

    def energy(self, spins: FloatArray) -> float:
        """Return the total energy of `spins` in meV."""

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return the part of ∂E/∂s_i that is perpendicular to s_i at `spins`, in meV and of shape (n, 3)."""

    def hessian(self, spins: FloatArray) -> Any:
        """Return ∂²E/∂x_ia ∂x_jb at `spins` in meV, as a NumPy or a SciPy sparse array of shape (2n, 2n).

        x_ia (row 2i + a) moves spin i along a great circle towards `tangent_frames(spins)[i, a]`,
        so the curvature of the sphere is included.
        """

    def walker(self, spins: FloatArray) -> Walker:
        """Return a `Walker` that starts from a copy of `spins`."""


def checked_energy(energy: Energy, place: str = "energy") -> Energy:
    """Return `energy`, or refuse it under the name `place` if it lacks a member of `Energy`."""
    if not isinstance(energy, Energy):
        cause = f"a {type(energy).__name__} is not an Energy"
        raise InputError(place, cause, "Give a SpinModel or a band energy")
    return energy


def energy_and_gradient(energy: Energy, spins: FloatArray) -> tuple[float, FloatArray]:
    """Return the energy and the gradient at `spins`, from one call if `energy` offers that."""
    if hasattr(energy, "energy_and_gradient"):
        value, gradient = energy.energy_and_gradient(spins)
        return value, gradient
    return float(energy.energy(spins)), energy.gradient(spins)


def pinned_sites(energy: Energy) -> IntArray:
    """Return the sites that `energy` asks drivers to hold fixed."""
    return np.asarray(getattr(energy, "pinned", ()), dtype=np.int64)


class RecomputingWalker:
    """This walker suits any energy, since it computes the whole of it for each trial."""

    def __init__(self, energy: Energy, spins: FloatArray) -> None:
        self._source, self.spins, self._energy = energy, spins.copy(), energy.energy(spins)
        self._proposal = self.spins, self._energy

    def propose(self, site: int, direction: FloatArray) -> float:
        trial = self.spins.copy()
        trial[site] = direction
        self._proposal = trial, self._source.energy(trial)
        return self._proposal[1] - self._energy

    def accept(self) -> None:
        self.spins[:], self._energy = self._proposal
