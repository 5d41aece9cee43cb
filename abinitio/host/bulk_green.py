"""The structural Green's function of a bulk crystal, and its density of states by Lloyd's formula."""

import numpy as np
from ase.geometry import minkowski_reduce

from spinkkr.abinitio.host.spin_channels import SpinChannels, moment_directions
from spinkkr.abinitio.host.zone import Zone, kkr_matrix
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
    spin_orbit: bool,
    kmesh: float,
    pairs: Pairs,
) -> Zone:
    channels = SpinChannels.of(spheres, spin_orbit)
    # The shortest reciprocal vectors give an even mesh, however skewed the cell that was given.
    shortest = np.array(minkowski_reduce(lattice.reciprocal)[0])
    lattice = Lattice(2 * np.pi * np.linalg.inv(shortest).T, lattice.positions)
    group = operations(lattice, spheres.kinds(), moment_directions(spheres), channels.spins == 2)
    # The longest reciprocal vector of a one-atom fcc cell of the same density gets `kmesh` divisions.
    of_one_atom = 2 * np.pi * np.sqrt(3) / np.cbrt(4 * lattice.measure / len(lattice))
    longest = np.linalg.norm(lattice.reciprocal, axis=1).max()
    finest = kmesh if len(lattice) == 1 else kmesh * longest / of_one_atom
    return Zone(lattice, structure, channels, group, finest, pairs)


def bulk_green(
    zone: Zone, waves: Waves, clearance: float, nearby: Waves | None = None
) -> tuple[ComplexArray, complex]:
    """G for the zone's pairs and, given the waves at a `nearby` energy, the trace of G over the whole cell.

    That trace is −d/dE [ln det(α/αʳ) − ⟨ln det(1 − Δt Gʳ)⟩] with α the inverse Jost function. It misses no
    angular momentum, and needs no term for the reference lattice, which has no states here. With `nearby`,
    the zone's pairs must be the sites themselves.
    """
    structure, spins = zone.structure, zone.channels.spins
    blocks = structure.blocks(waves.momentum)
    changes = (
        []
        if nearby is None
        else [b - a for a, b in zip(blocks, structure.blocks(nearby.momentum), strict=True)]
    )
    inverse_contrasts = zone.inverse_contrasts(waves.t, waves.momentum)
    sums, trace = zone.empty_sums(len(inverse_contrasts)), 0j
    for chunk in zone.chunks(clearance, len(zone.lattice)):
        phases = structure.phases(chunk.kpoints)
        screened = structure.matrix(structure.fourier(blocks, phases), _ALL, _ALL, spins)
        change = structure.matrix(structure.fourier(changes, phases), _ALL, _ALL, spins) if changes else None
        for total, inverse_contrast in zip(sums, inverse_contrasts, strict=True):
            tau = np.linalg.inv(kkr_matrix(screened, inverse_contrast))
            zone.sum.add(total, tau, 0, chunk.kpoints, chunk.weights)
            if change is not None:
                trace += zone.channels.degeneracy * chunk.weights @ np.einsum("kab,kba->k", tau, change)
    green = zone.structural(sums, inverse_contrasts)
    if nearby is None:
        return green, 0j

    (t_here, jost_here), (t_near, jost_near) = (
        structure.reference.scatter(structure.lmax, each.momentum) for each in (waves, nearby)
    )
    trace += np.einsum("iab,iba->", green, nearby.t - waves.t - np.diag(np.tile(t_near - t_here, 2)))
    trace -= np.log(nearby.jost_determinants / waves.jost_determinants).sum()
    trace += 2 * len(green) * np.log(jost_near / jost_here).sum()
    return green, -trace / (nearby.energy - waves.energy)
