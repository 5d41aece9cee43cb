"""Refusing a bad system, and warning of a doubtful one, before any long work."""

from collections.abc import Iterator

from spinkkr.abinitio.geometry.cluster import Cluster, ClusterSites, sites_of
from spinkkr.abinitio.geometry.crystal import Bulk, Crystal, crystal_of
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.geometry.surface import Surface, stack_of
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Method, Settings, method_of
from spinkkr.abinitio.premises.correlation import (
    Ion,
    correlation_doubts,
    ions_of_cluster,
    ions_of_crystal,
    ions_of_layers,
)
from spinkkr.abinitio.premises.overlap import crystal_overlap_doubts, layer_overlap_doubts
from spinkkr.abinitio.premises.volume import volume_doubts
from spinkkr.core.doubts import headed, warn_of


def check_system(
    bulk: Bulk,
    *,
    surface: Surface | None = None,
    cluster: Cluster | None = None,
    method: Method | str | None = None,
) -> None:
    """Raise the `InputError` that any stage of this system would raise, without solving one.

    It also gives each `AccuracyWarning` that follows from the geometry alone, headed by its stage.

    Parameters
    ----------
    bulk, method
        They are as in `solve_bulk`.
    surface, cluster
        They are as in `solve_surface` and `solve_cluster`, for a system that has these stages.
    """
    settings, stack, sites = Settings.of(method_of(method)), None, None
    with headed("bulk"):
        crystal = crystal_of(bulk)
        warn_of(bulk_doubts(bulk, crystal))
    if surface is not None:
        with headed("surface"):
            stack = stack_of(bulk, surface, crystal)
            warn_of(surface_doubts(surface, stack, crystal))
    if cluster is not None:
        with headed("cluster"):
            sites = sites_of(cluster, crystal, stack)
            warn_of(cluster_doubts(sites, crystal, stack))
    check_memory(settings, crystal, stack, sites)


def bulk_doubts(bulk: Bulk, crystal: Crystal) -> Iterator[str]:
    yield from volume_doubts(bulk, crystal)
    yield from crystal_overlap_doubts(bulk, crystal)
    yield from correlation_doubts(ions_of_crystal(crystal))


def surface_doubts(surface: Surface, stack: Stack, crystal: Crystal) -> Iterator[str]:
    """Yield the warnings about the layers that the crystal below has not raised."""
    ions = _ions_of_host(crystal, stack) - ions_of_crystal(crystal)
    if surface.lead is not None and stack.upper_crystal is not None:
        for doubts in volume_doubts, crystal_overlap_doubts:
            yield from (f"lead: {doubt}" for doubt in doubts(surface.lead, stack.upper_crystal))
    yield from layer_overlap_doubts(stack, crystal)
    yield from correlation_doubts(ions)


def cluster_doubts(sites: ClusterSites, crystal: Crystal, stack: Stack | None) -> Iterator[str]:
    """Yield the warnings about the cluster that the host has not raised."""
    if ions := ions_of_cluster(sites, (stack or crystal).numbers):
        yield from correlation_doubts(ions - _ions_of_host(crystal, stack))


def _ions_of_host(crystal: Crystal, stack: Stack | None) -> set[Ion]:
    ions = ions_of_crystal(crystal)
    if stack is not None:
        ions |= ions_of_layers(stack)
        if stack.upper_crystal is not None:
            ions |= ions_of_crystal(stack.upper_crystal)
    return ions
