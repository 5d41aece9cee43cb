"""An energy with the terms of a spin model added: a field, dipoles or pinned sites on a band energy."""

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, Walker, checked_energy, energy_and_gradient, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.model import SpinModel, require_model

LEAST_MOMENT_MUB = 1e-6  # a spin model has no sites without a moment


class AugmentedEnergy:
    """The `Energy` that is the sum of `base` and `model`. The sites that either pins are pinned."""

    def __init__(self, base: Energy, model: SpinModel) -> None:
        check_same_sites(base, model, "model")
        self.base, self.model, self.moments_muB = base, model, model.moments_muB
        self.pinned = np.union1d(pinned_sites(base), model.pinned)

    def energy(self, spins: FloatArray) -> float:
        return self.base.energy(spins) + self.model.energy(spins)

    def gradient(self, spins: FloatArray) -> FloatArray:
        return self.base.gradient(spins) + self.model.gradient(spins)

    def energy_and_gradient(self, spins: FloatArray) -> tuple[float, FloatArray]:
        first, second = energy_and_gradient(self.base, spins), self.model.energy_and_gradient(spins)
        return first[0] + second[0], first[1] + second[1]

    def hessian(self, spins: FloatArray) -> FloatArray:
        return dense_hessian(self.base, spins) + dense_hessian(self.model, spins)

    def walker(self, spins: FloatArray) -> Walker:
        return _Walkers(self.base.walker(spins), self.model.walker(spins))


class _Walkers:
    def __init__(self, first: Walker, second: Walker) -> None:
        self._first, self._second = first, second

    @property
    def spins(self) -> FloatArray:
        return self._first.spins

    def propose(self, site: int, direction: FloatArray) -> float:
        return self._first.propose(site, direction) + self._second.propose(site, direction)

    def accept(self) -> None:
        self._first.accept()
        self._second.accept()


def dense_hessian(energy: Energy, spins: FloatArray) -> FloatArray:
    hessian = energy.hessian(spins)
    return hessian.toarray() if sparse.issparse(hessian) else hessian


def has_same_sites(energy: Energy, model: SpinModel) -> bool:
    if model.site_count != len(energy.moments_muB):
        return False
    return bool(np.abs(model.moments_muB - energy.moments_muB).max() <= 2 * LEAST_MOMENT_MUB)


def check_same_sites(energy: Energy, model: SpinModel, place: str) -> None:
    checked_energy(energy)
    require_model(model, place)
    if not has_same_sites(energy, model):
        cause = f"its {model.site_count} moments are not the {len(energy.moments_muB)} of the energy"
        raise InputError(place, cause, "Give a model of the same sites, with the energy's moments_muB")


def bare_sites(energy: Energy) -> SpinModel:
    """The moments and the pinned sites of `energy`, as a model without terms, at meaningless positions."""
    moments = np.maximum(energy.moments_muB, LEAST_MOMENT_MUB)
    return SpinModel(np.outer(np.arange(len(moments)), [1, 0, 0]), moments, pinned=pinned_sites(energy))


def in_field(energy: Energy, field_T: FloatArray) -> Energy:
    """`energy` with this field in the place of its own, if it has one."""
    if isinstance(energy, SpinModel):
        return energy.replace(field_T=field_T)
    if isinstance(energy, AugmentedEnergy):
        return AugmentedEnergy(energy.base, energy.model.replace(field_T=field_T))
    return AugmentedEnergy(energy, bare_sites(energy).replace(field_T=field_T))
