"""What the leads do to the electrostatics of the layers between them."""

from dataclasses import dataclass, replace

import numpy as np

from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.geometry.stack import Lead, Slab, Stack
from spinkkr.abinitio.green.layers import Layers
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Electrons
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.structure.ewald import (
    corrugation,
    interface_madelung,
    madelung_energy,
    periodic_madelung,
    surface_madelung,
)
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.core.arrays import FloatArray

_CORRUGATION_DEPTH = 2.0  # in cell edges, over each of which it falls by exp(−2π)


@dataclass(frozen=True)
class Surroundings:
    """The layers' outside potentials are `background` + `madelung` · multipoles.

    Under a vacuum both have one more row, for its level.
    """

    madelung: FloatArray
    background: FloatArray
    missing_charge_factors: FloatArray  # of each site
    missing_energies: FloatArray  # Ry, of each site, for each electron of `density.beyond_lmax`
    leads_energy: float  # Ry: the leads' own half of their interaction with a compound's charges


@dataclass(frozen=True)
class _Calibration:
    factor: float
    missing_energy: float
    ground: float  # Ry: the mean potential over the plane of the lead's outermost layer
    multipoles: FloatArray  # of its repeat


def surroundings(
    layers: Layers, energies: list[float], contour: Contour, top: float, window: Window, settings: Settings
) -> Surroundings:
    """`energies` are the total energies per site of the lower crystal and of any upper one.

    `window` is that of the layers' `crystals`, and `top` the end of the structure constants' series.
    """
    stack, (low, high) = layers.stack, layers.stack.faces()
    lattice, lower = (
        stack.lattice(),
        _calibrated(layers, stack.lower, energies[0], contour, top, window, settings),
    )
    background = lower.ground + _corrugation(stack, stack.lower, lower.multipoles)
    if stack.has_vacuum:
        factors, missing = (np.full(len(lattice), each) for each in (lower.factor, lower.missing_energy))
        shared = 0.5 * (background - lower.ground) @ _bulk_charges(stack, stack.lower, lower)
        background = np.append(background, lower.ground)
        return Surroundings(surface_madelung(lattice, low), background, factors, missing, float(shared))
    upper = _calibrated(layers, stack.upper, energies[1], contour, top, window, settings)
    rise = (lattice.positions[:, 2] - low) / (high - low)
    background += (upper.ground - lower.ground) * rise + _corrugation(stack, stack.upper, upper.multipoles)
    sources = stack.middle.sources
    on_upper = np.where(sources < 0, 0.5, sources >= stack.upper.unit.sources.min())
    factors = lower.factor + on_upper * (upper.factor - lower.factor)
    missing = lower.missing_energy + on_upper * (upper.missing_energy - lower.missing_energy)
    charges = _bulk_charges(stack, stack.lower, lower) + _bulk_charges(stack, stack.upper, upper)
    shared = 0.5 * (background - lower.ground) @ charges
    return Surroundings(interface_madelung(lattice, low, high), background, factors, missing, float(shared))


def _bulk_charges(stack: Stack, lead: Lead, calibration: _Calibration) -> FloatArray:
    """What each site of the layers would hold in this lead's crystal, or zero if it is none of its sites."""
    sources, first = np.unique(lead.unit.sources, return_index=True)
    return (stack.middle.sources[:, None] == sources) @ calibration.multipoles[first, 0]


def _calibrated(
    layers: Layers,
    lead: Lead,
    energy: float,
    contour: Contour,
    top: float,
    window: Window,
    settings: Settings,
) -> _Calibration:
    """What makes a lead neutral and self-consistent, with `energy` per site, when sampled as the layers are.

    With the bulk's own missing charge and potential, the inner layers would charge up. And the tails' energy
    is only estimated in layers, so that a surface energy would drift by several mRy with each one.
    """
    own, spheres = layers.of_lead(lead), layers.crystals.take(lead.unit.sources)
    window = replace(window, cores=tuple(window.cores[source] for source in lead.unit.sources))
    pairs, scatterers = Pairs.on_site(np.arange(len(spheres))), density.scatterers_of(spheres, settings)
    scattering = own.scattering(spheres, (contour.bottom, top), settings.surface_kmesh, pairs)

    def trace(point: int) -> Traces:
        waves = scatterers.at(contour.energies[point])
        return waves.traces(scattering(waves, 0.0).average(contour.clearances[point]))

    valence = density.valence_of(spheres, contour, trace, "lead", lead.step, settings.surface_kmesh)
    tails = density.beyond_lmax(valence.charge, spheres, settings.lmax)
    lacking = window.valence_electrons(spheres) - spheres.mesh.integral(valence.charge).sum()
    factor = float(lacking / spheres.mesh.integral(tails).sum())
    electrons = Electrons.of(spheres, valence, valence.charge + factor * tails, window, settings)
    screening = Screening(spheres, valence, np.zeros((len(spheres),) * 2), fixed_charge=False)

    # The outermost plane and its repeat are at one potential, like two plates.
    stack, multipoles = own.stack, electrons.multipoles
    plane = lead.unit.positions[-1 if lead.step[2] < 0 else 0, 2]
    made = np.tensordot(
        interface_madelung(stack.lattice(), *sorted([plane, plane + lead.step[2]])), multipoles, 2
    )
    made += _corrugation(stack, stack.lower, multipoles) + _corrugation(stack, stack.upper, multipoles)
    needed = screening.shifts(spheres.potential - electrons.potential)
    ground = float(np.average(needed - made, weights=screening.states))

    crystal = Lattice(np.vstack([stack.vectors, lead.step]), lead.unit.positions).reduced()
    found = electrons.energies.sum() + madelung_energy(periodic_madelung(crystal), multipoles)
    found += factor * spheres.mesh.integral(density.beyond_lmax(valence.energy, spheres, settings.lmax)).sum()
    missing = float((len(spheres) * energy - found) / spheres.mesh.integral(tails).sum())
    return _Calibration(factor, missing, ground, multipoles)


def _corrugation(stack: Stack, lead: Lead, multipoles: FloatArray) -> FloatArray:
    """What a lead's charges and dipoles add to the layers' potentials, beyond their mean over a plane."""
    count = len(stack.middle)
    if np.abs(multipoles).max() < 1e-9:
        return np.zeros(count)
    repeats = 1 + int(_CORRUGATION_DEPTH * np.linalg.norm(stack.vectors, axis=1).max() / abs(lead.step[2]))
    both = stack.lattice(Slab.joined([stack.middle, lead.repeats(0, repeats)]))
    return np.tensordot(corrugation(both)[:count, count:], np.tile(multipoles, (repeats, 1)), 2)
