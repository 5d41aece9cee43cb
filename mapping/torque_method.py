"""A cluster's spin model by the relativistic torque method."""

import warnings
from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio import ClusterSolution
from spinkkr.abinitio.cluster.problem import INDUCED_MOMENT
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning
from spinkkr.mapping import tensors
from spinkkr.mapping.quality import ModelError, model_error
from spinkkr.spinmodels import SpinModel, terms

_LEAST_MOMENT = 1e-6  # μB; a spin model has no sites without a moment
_POOR_MODEL = 0.25


@dataclass(frozen=True)
class MappedModel:
    """A spin model, what it was expanded about, and how far it is from the band energy."""

    model: SpinModel
    reference: str
    error: ModelError


def map_exchange(cluster: ClusterSolution) -> MappedModel:
    """The tensors J_ij of all pairs and the traceless on-site K_i of a cluster's own atoms.

    A magnetic host adds a fixed exchange field h_i·s_i on each atom.
    """
    band, sites = cluster.band_energy, cluster.sites
    for index in np.flatnonzero(band.moments_muB < INDUCED_MOMENT):
        warnings.warn(
            f"Atom {index} ({sites[index].element}) has a moment of only {band.moments_muB[index]:.2g} μB. "
            "It is mapped as a rigid spin, which an induced moment is not: do not rely on its couplings.",
            AccuracyWarning,
            stacklevel=2,
        )
    count = len(band.moments_muB)
    positions = [site.position_A for site in sites[:count]]
    moments = np.maximum(band.moments_muB, _LEAST_MOMENT)
    first, second = np.triu_indices(count, 1)

    def model_of(exchange: FloatArray, onsite: FloatArray) -> SpinModel:
        parts = [terms.exchange_tensors(first, second, exchange[first, second]), terms.onsite_tensors(onsite)]
        return SpinModel(positions, moments, parts)

    if (axis := cluster._host_axis) is None:
        reference = "ferromagnetic, averaged over its direction"
        model = model_of(*tensors.over_the_sphere(band))
    else:
        reference = "collinear with the host, the two turned together along three axes"
        spins = np.outer(np.where(band.spins @ axis < -1e-6, -1.0, 1.0), axis)
        model = model_of(*tensors.along_three_axes(band, cluster._turned_band_energy, spins))
        fields = terms.local_fields(tensors.missing_fields(band, model, spins))
        model = model.replace(terms=[*model.terms.values(), fields])
    error = model_error(model, band)
    if error.torque_relative > _POOR_MODEL:
        warnings.warn(
            f"The second-order spin model misses {error.torque_relative:.0%} of the band energy's torques on "
            "random configurations. Check what you conclude from it on the ab initio energy.",
            AccuracyWarning,
            stacklevel=2,
        )
    return MappedModel(model, reference, error)
