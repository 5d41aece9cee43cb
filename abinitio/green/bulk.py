"""The structural Green's function of a bulk crystal, and its density of states by Lloyd's formula."""

from collections.abc import Callable

import numpy as np

from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.green.zone import Blocks, Chunk, Scattering, Zone, kkr_matrix
from spinkkr.abinitio.scattering.single_site import Waves
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import operations
from spinkkr.core.arrays import ComplexArray

_ALL = slice(None)


def bulk_zone(
    lattice: Lattice,
    structure: ScreenedStructure,
    spheres: Spheres,
    spin_orbit: float,
    kmesh: float,
    pairs: Pairs,
) -> Zone:
    channels = SpinChannels.of(spheres, spin_orbit)
    # The shortest reciprocal vectors give an even mesh, however skewed the cell that was given.
    shortest = Lattice(lattice.reciprocal, lattice.positions).reduced().vectors
    lattice = Lattice(2 * np.pi * np.linalg.inv(shortest).T, lattice.positions)
    group = operations(lattice, spheres.kinds(), spheres.moment_directions(), channels.spins == 2)
    return Zone(lattice, structure, channels, group, finest_mesh(lattice, kmesh), pairs)


def finest_mesh(lattice: Lattice, kmesh: float) -> float:
    """The longest reciprocal vector of a one-atom fcc cell of the same density gets `kmesh` divisions."""
    of_one_atom = 2 * np.pi * np.sqrt(3) / np.cbrt(4 * lattice.measure / len(lattice))
    longest = np.linalg.norm(lattice.reciprocal, axis=1).max()
    return kmesh if len(lattice) == 1 else kmesh * longest / of_one_atom


def bulk_scattering(
    zone: Zone, waves: Waves, watch: Callable[[Chunk, list[ComplexArray], ComplexArray], None] | None = None
) -> Scattering:
    """`watch` is shown each chunk, the structure constants' phases there, and τ_Δ summed over spin."""
    structure, spins = zone.structure, zone.channels.spins
    blocks, inverse_contrasts = (
        structure.blocks(waves.momentum),
        zone.inverse_contrasts(waves.t, waves.momentum),
    )

    def solve(chunk: Chunk) -> Blocks:
        phases = structure.phases(chunk.kpoints)
        screened = structure.matrix(structure.fourier(blocks, phases), _ALL, _ALL, spins)
        taus = [np.linalg.inv(kkr_matrix(screened, each)) for each in inverse_contrasts]
        if watch is not None:
            watch(chunk, phases, sum(taus[1:], taus[0]))
        return ((channel, 0, tau) for channel, tau in enumerate(taus))

    return Scattering(zone, inverse_contrasts, solve, len(zone.lattice))


def bulk_green(
    zone: Zone, waves: Waves, clearance: float, nearby: Waves | None = None
) -> tuple[ComplexArray, complex]:
    """G for the zone's pairs and, given the waves at a `nearby` energy, the trace of G over the whole cell.

    That trace is −d/dE [ln det(α/αʳ) − ⟨ln det(1 − Δt Gʳ)⟩] with α the inverse Jost function. It misses no
    angular momentum, and needs no term for the reference lattice, which has no states here. With `nearby`,
    the zone's pairs must be the sites themselves.
    """
    if nearby is None:
        return bulk_scattering(zone, waves).average(clearance), 0j
    structure, trace = zone.structure, 0j
    changes = [b - a for a, b in zip(*map(structure.blocks, (waves.momentum, nearby.momentum)), strict=True)]

    def watch(chunk: Chunk, phases: list[ComplexArray], tau: ComplexArray) -> None:
        nonlocal trace
        change = structure.matrix(structure.fourier(changes, phases), _ALL, _ALL, zone.channels.spins)
        trace += zone.channels.degeneracy * chunk.weights @ np.einsum("kab,kba->k", tau, change)

    green = bulk_scattering(zone, waves, watch).average(clearance)
    (t_here, jost_here), (t_near, jost_near) = (
        structure.reference.scatter(structure.lmax, each.momentum) for each in (waves, nearby)
    )
    trace += np.einsum("iab,iba->", green, nearby.t - waves.t)
    trace -= np.einsum("iaa,ia->", green, np.tile(t_near - t_here, 2))
    trace -= np.log(nearby.jost_determinants / waves.jost_determinants).sum()
    trace += 2 * np.log(jost_near / jost_here).sum()
    return green, -trace / (nearby.energy - waves.energy)
