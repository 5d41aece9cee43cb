"""The terms of a spin model can be added to any energy, to give a band energy a field, dipoles or pins."""

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, Walker, checked_energy, energy_and_gradient, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.model import SpinModel, require_model

LEAST_MOMENT_MUB = 1e-6  # a spin model has no sites without a moment


class AugmentedEnergy:
    """This `Energy` is the sum of two, E = E_base + E_model. It pins the sites that either of them pins.

    Parameters
    ----------
    base
        Any energy, usually a band energy.
    model
        A spin model of the same sites and moments, with the terms to add, such as a field or dipoles.
    """

    def __init__(self, base: Energy, model: SpinModel) -> None:
        check_same_sites(base, model, "model")
        self.base, self.model, self.moments_muB = base, model, model.moments_muB
        self.pinned = np.union1d(pinned_sites(base), model.pinned)

    def energy(self, spins: FloatArray) -> float:
        """Return the total energy of `spins` in meV."""
        return self.base.energy(spins) + self.model.energy(spins)

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return the part of ∂E/∂s_i that is perpendicular to s_i at `spins`, in meV and of shape (n, 3)."""
        return self.base.gradient(spins) + self.model.gradient(spins)

    def energy_and_gradient(self, spins: FloatArray) -> tuple[float, FloatArray]:
        """Return both `energy` and `gradient` at `spins`."""
        first, second = energy_and_gradient(self.base, spins), self.model.energy_and_gradient(spins)
        return first[0] + second[0], first[1] + second[1]

    def hessian(self, spins: FloatArray) -> FloatArray:
        """Return the Hessian at `spins` in meV, as `Energy.hessian` defines it, as a dense array."""
        return dense_hessian(self.base, spins) + dense_hessian(self.model, spins)

    def walker(self, spins: FloatArray) -> Walker:
        """Return a `Walker`, which changes one spin at a time, starting from a copy of `spins`."""
        return _Walkers(self.base.walker(spins), self.model.walker(spins))


class _Walkers:
    """Two walkers move in step, and their changes of energy add up."""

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
    """Return the Hessian of `energy` at `spins` as a NumPy array, even if it comes as a sparse one."""
    hessian = energy.hessian(spins)
    return hessian.toarray() if sparse.issparse(hessian) else hessian


def has_same_sites(energy: Energy, model: SpinModel) -> bool:
    """Tell whether `model` has as many sites as `energy`, with the same moments."""
    if model.site_count != len(energy.moments_muB):
        return False
    return bool(np.abs(model.moments_muB - energy.moments_muB).max() <= 2 * LEAST_MOMENT_MUB)


def check_same_sites(energy: Energy, model: SpinModel, place: str) -> None:
    """Refuse a `model` whose sites are not those of `energy`."""
    checked_energy(energy)
    require_model(model, place)
    if not has_same_sites(energy, model):
        cause = f"its {model.site_count} moments are not the {len(energy.moments_muB)} of the energy"
        raise InputError(place, cause, "Give a model of the same sites, with the energy's moments_muB")


def bare_sites(energy: Energy) -> SpinModel:
    """Return the moments and pinned sites of `energy` as a model without terms or true positions."""
    moments = np.maximum(energy.moments_muB, LEAST_MOMENT_MUB)
    return SpinModel(np.outer(np.arange(len(moments)), [1, 0, 0]), moments, pinned=pinned_sites(energy))


def in_field(energy: Energy, field_T: FloatArray) -> Energy:
    """Return `energy` with this field in the place of its own, if it has one."""
    if isinstance(energy, SpinModel):
        return energy.replace(field_T=field_T)
    if isinstance(energy, AugmentedEnergy):
        return AugmentedEnergy(energy.base, energy.model.replace(field_T=field_T))
    return AugmentedEnergy(energy, bare_sites(energy).replace(field_T=field_T))
