"""A cluster's spin model by the relativistic torque method."""

import numpy as np

from spinkkr.abinitio import ClusterSolution
from spinkkr.abinitio.cluster.embedding import embedding_of
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.mapping import tensors
from spinkkr.mapping.quality import MappedModel, model_error
from spinkkr.mapping.source import HasBandEnergy, checked_source
from spinkkr.spinmodels import SpinModel, terms


def map_exchange(cluster: HasBandEnergy) -> MappedModel:
    """Map a cluster's own atoms onto H = Σ_{i<j} s_i·J_ij·s_j + Σ_i s_i·K_i·s_i, in meV.

    The tensors follow from the second derivatives of the band energy in collinear states, and K is traceless.
    A magnetic host adds a fixed exchange field h_i·s_i on each atom.

    Parameters
    ----------
    cluster
        What `solve_cluster` returns, or impurities on a Rashba gas.
    """
    if isinstance(cluster, Energy):
        remedy = "Give the solution instead of its band energy, or use fit_model"
        raise InputError("cluster", "a bare energy does not say whether its host is magnetic", remedy)
    source = checked_source(cluster)
    band = source.energy
    first, second = np.triu_indices(len(band.moments_muB), 1)

    def model_of(exchange: FloatArray, onsite: FloatArray) -> SpinModel:
        pairs = terms.exchange_tensors(first, second, exchange[first, second])
        return source.model([pairs, terms.onsite_tensors(onsite)])

    if isinstance(cluster, ClusterSolution) and (axis := embedding_of(cluster).host_axis) is not None:
        reference = "collinear with the host, the two turned together along three axes"
        spins = np.outer(np.where(cluster.band_energy.spins @ axis < -1e-6, -1.0, 1.0), axis)
        model = model_of(*tensors.along_three_axes(band, embedding_of(cluster).band_energy, spins))
        fields = terms.local_fields(tensors.missing_fields(band, model, spins))
        model = model.replace(terms=[*model.terms.values(), fields])
    else:
        reference = "ferromagnetic, averaged over its direction"
        model = model_of(*tensors.over_the_sphere(band))
    return MappedModel(model, reference, model_error(model, band))
