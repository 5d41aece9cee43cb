"""Valence and core densities. Radial densities are 4πr²n, a row a site."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from spinkkr.abinitio.atom.bound import RadialPotential
from spinkkr.abinitio.atom.free_atom import free_atom
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.green.bulk import traces_by_lloyd
from spinkkr.abinitio.green.equation import Equation
from spinkkr.abinitio.green.host import GreenFunction, Host
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf.journal import remembered
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray
from spinkkr.core.parallel import parallel_map
from spinkkr.core.store import Tree

# The states at the Fermi level are taken this far above the axis, in Ry, where every k-mesh is smooth.
_FERMI_BROADENING = 0.03
_CORE_EXTENSION = 50  # mesh points beyond the rim
_USUAL_RADIUS = 2.7  # bohr


@dataclass(frozen=True)
class Valence:
    charge: FloatArray
    energy: FloatArray  # the charge, with each state weighed by its energy
    magnetization: FloatArray  # along each site's direction
    orbital_moments: FloatArray
    dipoles: FloatArray
    spin_moments: FloatArray  # as vectors
    fermi_charge: FloatArray  # per Ry
    fermi_magnetization: FloatArray  # per Ry


def integrate(contour: Contour, traces: Sequence[Traces], spheres: Spheres) -> Valence:
    def integral(name: str) -> FloatArray:
        return -np.tensordot(contour.weights, [getattr(each, name) for each in traces], 1).imag / np.pi

    charge, magnetization, orbital = integral("radial").swapaxes(0, 1)
    scattered, directions = integral("scattered_spin"), spheres.directions
    along = spheres.mesh.integral(magnetization) - np.einsum("ix,ix->i", scattered, directions)
    near_fermi = int(np.abs(contour.clearances - _FERMI_BROADENING).argmin())
    fermi_charge, fermi_magnetization, _ = -traces[near_fermi].radial.imag.swapaxes(0, 1) / np.pi
    by_energy = np.tensordot(contour.weights * contour.energies, [each.radial[:, 0] for each in traces], 1)
    return Valence(
        charge,
        -by_energy.imag / np.pi,
        magnetization,
        spheres.mesh.integral(orbital),
        integral("dipole"),
        scattered + along[:, None] * directions,
        fermi_charge,
        fermi_magnetization,
    )


def valence_of(
    spheres: Spheres, contour: Contour, traces: Callable[[], list[Traces]], *inputs: Any
) -> Valence:
    """Integrate the `traces` at each point, which depend on `inputs` too; or find that in the journal."""
    inputs = (*spheres.arrays().values(), contour.energies, *inputs)
    return Valence(**remembered(inputs, lambda: asdict(integrate(contour, traces(), spheres))))


def host_valence(host: Host, equation: Equation, *inputs: Any) -> Valence:
    """Return the valence density of a host, which depends on `inputs` besides its spheres and contour."""
    return valence_of(host.spheres, host.contour, lambda: host.map(GreenFunction.traces, equation), *inputs)


def counted_valence(host: Host, equation: Equation) -> Tree:
    """Return a crystal's `valence` density, and the `electrons` and `band_energy` as they are counted."""
    contour, spheres = host.contour, host.spheres
    if host.settings.charge_count == "lloyd":
        traces, wholes = zip(*traces_by_lloyd(host, equation), strict=True)
    else:
        traces = tuple(host.map(GreenFunction.traces, equation))
        wholes = tuple(spheres.mesh.integral(each.radial[:, 0]).sum() for each in traces)
    states = -contour.weights * wholes / np.pi
    return {
        "valence": asdict(integrate(contour, traces, spheres)),
        "electrons": float(states.sum().imag),
        "band_energy": float((states @ contour.energies).imag),
    }


def beyond_lmax(charge: FloatArray, spheres: Spheres, lmax: int) -> FloatArray:
    """Return the shape of the charge that the partial waves miss, up to one factor that the bulk fixes.

    It is the tails of the neighbours: unpolarised, in proportion to the density at the rim, and growing
    outwards as the first wave left out, r^(lmax + 1), squared.
    """
    r = spheres.mesh.r
    return charge[:, -1:] * (r / spheres.radii[:, None]) ** 2 * (r / _USUAL_RADIUS) ** (2 * lmax + 2)


def core_densities(
    spheres: Spheres, window: Window, settings: Settings
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the core's charge, magnetization and sum of levels: half in V + B, half in V − B, inside the
    rim.
    """
    points, step = RadialMesh.points, RadialMesh.step

    def solve(site: int) -> tuple[FloatArray, float]:
        by_spin, total = np.zeros((2, points)), 0.0
        if not window.cores[site]:
            return by_spin, total
        levels = free_atom(int(spheres.numbers[site]), settings.xc, settings.light_speed).levels
        mesh = RadialMesh(spheres.radii[site] * np.exp(step * _CORE_EXTENSION), points + _CORE_EXTENSION)
        signs = (1, -1) if spheres.field[site].any() else (0,)
        for spin, sign in enumerate(signs):
            potential = np.pad(
                spheres.potential[site] + sign * spheres.field[site], (0, _CORE_EXTENSION), "edge"
            )
            well = RadialPotential(mesh, potential, settings.light_speed)
            # A filled f shell may lie above the rim's potential, held in by its centrifugal barrier alone.
            walled = RadialPotential(
                mesh, potential + (np.arange(mesh.points) >= points), settings.light_speed
            )
            for orbital in window.cores[site]:
                guess = levels[orbital] + potential[-1] + 0.7
                level, whole = (walled if orbital.l == 3 else well).bound_state(orbital, guess)
                inside, total = whole[:points], total + orbital.electrons * level / len(signs)
                by_spin[spin] += 0.5 * orbital.electrons * inside / (inside @ spheres.mesh.weights[site])
        by_spin[1] = by_spin[len(signs) - 1]
        return by_spin, total

    densities, totals = zip(*parallel_map(solve, range(len(spheres))), strict=True)
    up, down = np.swapaxes(densities, 0, 1)
    return up + down, up - down, np.array(totals)
