"""What the leads do to the electrostatics of the layers between them."""

from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.geometry.stack import Lead, Slab, Stack
from spinkkr.abinitio.green.layers import LayerHost
from spinkkr.abinitio.scf import density
from spinkkr.abinitio.scf.electrostatics import Electrostatics
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Densities
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.structure.ewald import (
    corrugation,
    interface_madelung,
    periodic_madelung,
    surface_madelung,
)
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import FloatArray

_CORRUGATION_DEPTH = 2.0  # in cell edges, over each of which it falls by exp(−2π)


@dataclass(frozen=True)
class Surroundings:
    """This holds what the leads impose on the layers between them."""

    electrostatics: Electrostatics
    missing_charge_factors: FloatArray  # of each site
    missing_energies: FloatArray  # Ry, of each site, for each electron of `density.beyond_lmax`
    leads_energy: float  # Ry: the leads' own half of their interaction with a compound's charges


@dataclass(frozen=True)
class _Calibration:
    factor: float
    missing_energy: float
    ground: float  # Ry: the mean potential over the plane of the lead's outermost layer
    multipoles: FloatArray  # of its repeat


def surroundings(host: LayerHost, energies: list[float], window: Window) -> Surroundings:
    """Solve the leads on the host's contour and k-mesh, and give what they do to its layers.

    `energies` are the total energies per site of the lower crystal and of any upper one, and `window` is
    that of the layers, chosen beside the host's `leads`.
    """
    stack, lattice, (low, high) = host.stack, host.lattice, host.stack.faces()
    lower = _calibrated(host, stack.lower, energies[0], window)
    background = lower.ground + _corrugation(stack, stack.lower, lower.multipoles)
    if stack.has_vacuum:
        factors, missing = (np.full(len(lattice), each) for each in (lower.factor, lower.missing_energy))
        shared = 0.5 * (background - lower.ground) @ _bulk_charges(stack, stack.lower, lower)
        electrostatics = Electrostatics(surface_madelung(lattice, low), np.append(background, lower.ground))
        return Surroundings(electrostatics, factors, missing, float(shared))
    upper = _calibrated(host, stack.upper, energies[1], window)
    rise = (lattice.positions[:, 2] - low) / (high - low)
    background += (upper.ground - lower.ground) * rise + _corrugation(stack, stack.upper, upper.multipoles)
    sources = stack.middle.sources
    on_upper = np.where(sources < 0, 0.5, sources >= stack.upper.unit.sources.min())
    factors = lower.factor + on_upper * (upper.factor - lower.factor)
    missing = lower.missing_energy + on_upper * (upper.missing_energy - lower.missing_energy)
    charges = _bulk_charges(stack, stack.lower, lower) + _bulk_charges(stack, stack.upper, upper)
    shared = 0.5 * (background - lower.ground) @ charges
    electrostatics = Electrostatics(interface_madelung(lattice, low, high), background)
    return Surroundings(electrostatics, factors, missing, float(shared))


def _bulk_charges(stack: Stack, lead: Lead, calibration: _Calibration) -> FloatArray:
    """Return what each site of the layers would hold in this lead's crystal, or zero if it is none of its
    sites.
    """
    sources, first = np.unique(lead.unit.sources, return_index=True)
    return (stack.middle.sources[:, None] == sources) @ calibration.multipoles[first, 0]


def _calibrated(host: LayerHost, lead: Lead, energy: float, window: Window) -> _Calibration:
    """Return what makes a lead neutral and self-consistent, with `energy` per site, when sampled as the
    layers are.

    With the bulk's own missing charge and potential, the inner layers would charge up. And the tails' energy
    is only estimated in layers, so that a surface energy would drift by several mRy with each one.
    """
    own, window = host.of_lead(lead), window.of_host(lead.unit.sources)
    stack, spheres, settings = own.stack, own.spheres, own.settings
    valence = density.host_valence(own, own.equation(), "lead", lead.step, settings.surface_kmesh)
    tails = density.beyond_lmax(valence.charge, spheres, settings.lmax)
    lacking = window.valence_electrons(spheres) - spheres.mesh.integral(valence.charge).sum()
    factor = float(lacking / spheres.mesh.integral(tails).sum())
    electrons = Densities.of(spheres, valence, valence.charge + factor * tails, window, settings)

    # The outermost plane and its repeat are at one potential, like two plates.
    multipoles = electrons.multipoles
    plane = lead.unit.positions[-1 if lead.step[2] < 0 else 0, 2]
    plates = Electrostatics(
        interface_madelung(own.lattice, *sorted([plane, plane + lead.step[2]])),
        _corrugation(stack, stack.lower, multipoles) + _corrugation(stack, stack.upper, multipoles),
    )
    screening = Screening(spheres, valence, plates, fixed_charge=False)
    needed = screening.shifts(spheres.potential - electrons.potential)
    ground = float(np.average(needed - plates.potential(multipoles), weights=screening.states))

    crystal = Lattice(np.vstack([stack.vectors, lead.step]), lead.unit.positions).reduced()
    found = electrons.energies.sum() + Electrostatics(periodic_madelung(crystal)).energy(multipoles)
    found += factor * spheres.mesh.integral(density.beyond_lmax(valence.energy, spheres, settings.lmax)).sum()
    missing = float((len(spheres) * energy - found) / spheres.mesh.integral(tails).sum())
    return _Calibration(factor, missing, ground, multipoles)


def _corrugation(stack: Stack, lead: Lead, multipoles: FloatArray) -> FloatArray:
    """Return what a lead's charges and dipoles add to the layers' potentials, beyond their planar mean."""
    count = len(stack.middle)
    if np.abs(multipoles).max() < 1e-9:
        return np.zeros(count)
    repeats = 1 + int(_CORRUGATION_DEPTH * np.linalg.norm(stack.vectors, axis=1).max() / abs(lead.step[2]))
    both = stack.lattice(Slab.joined([stack.middle, lead.repeats(0, repeats)]))
    return Electrostatics(corrugation(both)[:count, count:]).potential(np.tile(multipoles, (repeats, 1)))
