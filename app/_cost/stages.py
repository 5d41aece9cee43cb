"""Seconds on one core for the self-consistent stages, from counts of their spheres, k-points and matrices."""

import numpy as np

from spinkkr._job.geometry import ElectronGeometry
from spinkkr.abinitio.cluster.symmetry import best_symmetry
from spinkkr.abinitio.contour import semicircle
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.geometry.stack import Slab
from spinkkr.abinitio.green.bulk import finest_mesh
from spinkkr.abinitio.green.decimation import WrittenOut
from spinkkr.abinitio.green.zone import divisions_at
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import BoolArray

_CHROMIUM, _NICKEL = 24, 28
_SET_UP_S, _SPHERE_S = 1.5, 0.07  # the second for each contour point, over all iterations
# How often a stage inverts each of its matrices, all other work on them counted in.
_BULK_INVERSIONS, _SURFACE_INVERSIONS, _CLUSTER_INVERSIONS = 30, 30, 30


def inversion_s(size: float) -> float:
    """Return the time for inverting one complex matrix with `size` rows."""
    return 2.7e-10 * size**3 + 2.5e-8 * size**2


def stage_seconds(geometry: ElectronGeometry) -> dict[str, float]:
    """Return the time for each self-consistent stage, by its name."""
    settings, stack, sites = geometry.settings, geometry.stack, geometry.sites
    seconds = {"bulk": _bulk_s(settings, geometry.crystal)}
    if stack is not None:
        seconds["surface"] = _spheres_s(settings, len(stack.middle)) + _SURFACE_INVERSIONS * host_pass_s(
            geometry
        )
        if stack.upper_crystal is not None:  # solved about three times, to align its Fermi level
            seconds["surface"] += 3 * _bulk_s(settings, stack.upper_crystal)
    if sites is not None:
        lattice, host = (
            (stack.lattice(), stack.middle) if stack else (geometry.crystal.lattice, geometry.crystal)
        )
        leaders = len(best_symmetry(sites, _group(lattice, host, True), settings.lmax).leaders)
        sectors = len(sites) / leaders * inversion_s(leaders * block_size(settings))
        seconds["cluster"] = (
            _spheres_s(settings, leaders**0.5)
            + _CLUSTER_INVERSIONS * settings.contour_points * sectors
            + 2 * host_pass_s(geometry)
        )
    return seconds


def block_size(settings: Settings) -> int:
    """Count the orbitals of one site, with both spins."""
    return 2 * (settings.lmax + 1) ** 2


def host_pass_s(geometry: ElectronGeometry) -> float:
    """Return the time for one inversion at each k-point and contour point of the crystal or its layers."""
    settings, stack = geometry.settings, geometry.stack
    if stack is None:
        return _bulk_pass_s(settings, geometry.crystal)
    width = int(WrittenOut(stack, geometry.crystal.reference).principal.max())
    finest, blocks = settings.surface_kmesh * stack.mesh_share, 4 + len(stack.middle) / width
    return blocks * _pass_s(settings, stack.lattice(), stack.middle, finest, width)


def _bulk_s(settings: Settings, crystal: Crystal) -> float:
    return _spheres_s(settings, len(crystal.numbers)) + _BULK_INVERSIONS * _bulk_pass_s(settings, crystal)


def _spheres_s(settings: Settings, count: float) -> float:
    return _SET_UP_S + _SPHERE_S * count * settings.contour_points * block_size(settings) / 18


def _bulk_pass_s(settings: Settings, crystal: Crystal) -> float:
    finest = finest_mesh(crystal.lattice, settings.bulk_kmesh)
    return _pass_s(settings, crystal.lattice, crystal, finest, len(crystal.numbers))


def _pass_s(settings: Settings, lattice: Lattice, host: Crystal | Slab, finest: float, width: int) -> float:
    clearances = semicircle(-0.5, 0.7, settings.contour_points).clearances
    mesh = sum(divisions_at(lattice, finest, each, np.zeros((1, 3))).prod() for each in clearances)
    group = _group(lattice, host, bool(settings.spin_orbit))
    on_k = [((-1) ** each.reverses_time * lattice.vectors @ each.rotation).round(4) + 0.0 for each in group]
    size, channels = width * block_size(settings), 1 + int(_magnetic(host).any())
    matrices = inversion_s(size) if settings.spin_orbit else channels * inversion_s(size / 2)
    return float(mesh / len(np.unique(on_k, axis=0)) * matrices)


def _magnetic(host: Crystal | Slab) -> BoolArray:
    """Guess which sites carry a moment, since only the calculation can tell."""
    return (host.numbers >= _CHROMIUM) & (host.numbers <= _NICKEL)


def _group(lattice: Lattice, host: Crystal | Slab, turns_spin: bool) -> list[Operation]:
    return operations(lattice, host.numbers, host.directions * _magnetic(host)[:, None], turns_spin)
