"""What is mapped: the energy of some spins, and where they are."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.scf.induced import INDUCED_MOMENT
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import LEAST_MOMENT_MUB
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.validation import coinciding_sites


class HasBandEnergy(Protocol):
    """This stands for electrons with a band energy. Its spins are the first of `sites`."""

    @property
    def band_energy(self) -> Energy: ...

    @property
    def sites(self) -> Sequence[Any]:
        """Each has `element` and `position_A`."""


@dataclass(frozen=True, eq=False)
class Source:
    energy: Energy
    positions_A: FloatArray

    def model(self, terms: Iterable[Terms]) -> SpinModel:
        return SpinModel(self.positions_A, np.maximum(self.energy.moments_muB, LEAST_MOMENT_MUB), terms)


def energy_of(source: HasBandEnergy | Energy) -> Energy:
    energy = getattr(source, "band_energy", source)
    if not isinstance(energy, Energy):
        remedy = "Give a solved cluster, impurities on a Rashba gas, or an Energy"
        raise InputError("source", f"a {type(source).__name__} has no energy of spins", remedy)
    return energy


def warn_of_weak_moments(sites: Sequence[Any], moments_muB: FloatArray) -> None:
    for index in np.flatnonzero(moments_muB < INDUCED_MOMENT).tolist():
        warnings.warn(
            f"Atom {index} ({sites[index].element}) has a moment of only {moments_muB[index]:.2g} μB. It is "
            "mapped as a rigid spin, which an induced moment is not: do not rely on its couplings.",
            AccuracyWarning,
            stacklevel=4,
        )


def checked_source(source: HasBandEnergy | Energy, positions_A: ArrayLike | None = None) -> Source:
    energy = energy_of(source)
    count = len(energy.moments_muB)
    if not isinstance(source, Energy):
        if positions_A is not None:
            raise InputError("positions_A", "the source has sites of its own", "Leave it out")
        positions_A = [site.position_A for site in source.sites[:count]]
        warn_of_weak_moments(source.sites, energy.moments_muB)
    elif positions_A is None and (positions_A := getattr(source, "positions_A", None)) is None:
        remedy = "Give the solution instead of its band energy, or pass positions_A to fit_model"
        raise InputError("positions_A", "this energy does not say where its spins are", remedy)
    positions = real_array(positions_A, (count, 3), "positions_A")
    for i, j in coinciding_sites(positions, None):
        raise InputError("positions_A", f"sites {i} and {j} lie in the same place", "Move one of them")
    return Source(energy, positions)
