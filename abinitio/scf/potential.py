"""From densities to potentials, and from free atoms to a first potential."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.atom.bound import RadialPotential
from spinkkr.abinitio.atom.free_atom import free_atom
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.atom.xc import lsda
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray, IntArray

# Electrons per bohr³. Far out in the vacuum the density is noise, whose cube root would never settle.
_DENSITY_FLOOR = 1e-7
_LEAST_START_MOMENT = 0.3
_CORE_LEVEL = -3.5  # Ry
_LEVEL_RISE = 0.4  # Ry; a core level under a metal's Fermi level, against the free atom's under the vacuum


def own_potential(
    mesh: RadialMesh, numbers: IntArray, charge: FloatArray, magnetization: FloatArray, xc: str
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return V and B that each sphere makes in itself, and its potential energy."""
    shell, hartree, nuclear = 4 * np.pi * mesh.r**2, mesh.hartree(charge), -2 * numbers[:, None] / mesh.r
    per_electron, exchange, field = lsda(np.hypot(charge / shell, _DENSITY_FLOOR), magnetization / shell, xc)
    return (
        hartree + nuclear + exchange,
        field,
        mesh.integral(charge * (0.5 * hartree + nuclear + per_electron)),
    )


def atomic_spheres(
    numbers: IntArray, radii: ArrayLike, directions: FloatArray, settings: Settings
) -> Spheres:
    """Return free atoms with a generous moment, and their outer charge spread inside. V is 0 at the rim."""
    radii = np.full(len(numbers), radii, float)
    mesh = RadialMesh(radii)
    charge, magnetization = np.zeros((2, *mesh.r.shape))
    for site in np.flatnonzero(numbers):
        atom = free_atom(int(numbers[site]), settings.xc, settings.light_speed)
        shapes = {
            orbital: np.interp(np.log(mesh.r[site]), np.log(atom.mesh.r), density)
            for orbital, density in atom.densities.items()
        }
        charge[site] = sum(orbital.electrons * shape for orbital, shape in shapes.items())
        # Hund's moment of the open d shell, or a little in the highest level.
        polarised = max(
            shapes, key=lambda each: (each.l == 2 and each.electrons < 2 * abs(each.kappa), atom.levels[each])
        )
        filling = polarised.electrons / (2 * abs(polarised.kappa))
        moment = 10 * min(filling, 1 - filling) if polarised.l == 2 else 0
        magnetization[site] = max(moment, _LEAST_START_MOMENT) * shapes[polarised]
    outside = numbers - mesh.integral(charge)
    charge += np.where(numbers > 0, outside, outside.mean())[:, None] * 3 * mesh.r**2 / radii[:, None] ** 3
    potential, field, _ = own_potential(mesh, numbers, charge, magnetization, settings.xc)
    return Spheres(numbers, radii, potential - potential[:, -1:], field, directions)


def guest_spheres(
    numbers: IntArray, radii: FloatArray, directions: FloatArray, fermi_energy: float, settings: Settings
) -> Spheres:
    """Return atomic spheres shifted so that their core levels lie where they do in any metal.

    A large atom squeezed into a small sphere would start several Ry too high, and its semicore shells
    would then have to sink through the start of the contour.
    """
    spheres = atomic_spheres(numbers, radii, directions, settings)
    shifts = np.where(numbers > 0, 0.0, fermi_energy)
    for site in np.flatnonzero(numbers):
        levels = free_atom(int(numbers[site]), settings.xc, settings.light_speed).levels
        if deep := [orbital for orbital, level in levels.items() if level < _CORE_LEVEL]:
            orbital = max(deep, key=lambda each: levels[each])
            well = RadialPotential(RadialMesh(radii[site]), spheres.potential[site], settings.light_speed)
            shifts[site] = (
                levels[orbital] + fermi_energy + _LEVEL_RISE - well.bound_state(orbital, levels[orbital])[0]
            )
    return replace(spheres, potential=spheres.potential + shifts[:, None])
