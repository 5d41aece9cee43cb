"""The magnetocrystalline anisotropy of a crystal or film, with all moments turned at frozen potentials."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from spinkkr.abinitio.green.bulk import BulkHost
from spinkkr.abinitio.green.host import Host
from spinkkr.abinitio.host.solution import HostSolution, solved_host
from spinkkr.abinitio.periodic.curvatures import curvatures
from spinkkr.abinitio.scf import density
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import tangent_frames, unit_vector
from spinkkr.core.units import RYDBERG_MEV

_NODES = 3  # for each quarter turn; they integrate sin 2θ to 7e-4
_AGREEMENT, _NOISE_MEV = 0.15, 2e-3


@dataclass(frozen=True)
class Anisotropy:
    """This holds the energy of one cell with its moments along each of `axes`, above that along the first.

    `torque_meV` integrates the torque on the way there, and `by_site_meV` [axis, site] is each site's part of
    it. `force_theorem_meV` is the difference of the two band energies.
    """

    axes: FloatArray
    torque_meV: FloatArray
    force_theorem_meV: FloatArray
    by_site_meV: FloatArray


def magnetic_anisotropy(host: HostSolution, axes: ArrayLike = ((0, 0, 1), (1, 0, 0))) -> Anisotropy:
    """Return the energy, in meV a cell, of turning all moments rigidly from the first axis to each other one.

    The potentials stay frozen. The energy is found twice: as the integral ∫ dθ ∂E/∂θ of the torque along the
    shortest turn, and as the difference of the two band energies. A warning tells if the two disagree.

    Parameters
    ----------
    host
        What `solve_bulk` or `solve_surface` returns. It must have moments.
    axes
        Two or more directions for the largest moment, shape (n, 3). Their lengths do not matter.
    """
    if np.ndim(axes) != 2 or len(np.asarray(axes)) < 2:
        raise InputError("axes", "there is nothing to compare", "List two directions or more")
    directions = np.array([unit_vector(axis, f"axes[{i}]") for i, axis in enumerate(np.asarray(axes))])
    solved = solved_host(host)
    solved.require_moments()
    start = solved.host.turned(_turn(solved.axis, directions[0]).as_matrix())
    by_site, band = np.zeros((len(directions), len(start.spheres))), np.zeros(len(directions))
    with progress_bar("anisotropy", len(directions)) as advance:
        for index, direction in enumerate(directions):
            turn = _turn(directions[0], direction)
            band[index] = _grand_potential(start.turned(turn.as_matrix()), solved.stage.missing_charge_factor)
            nodes, weights = np.polynomial.legendre.leggauss(_NODES * (1 + int(turn.magnitude() > 1.6)))
            for node, weight in zip(nodes, weights, strict=True) if index else ():
                on_the_way = start.turned((turn ** ((node + 1) / 2)).as_matrix())
                by_site[index] += 0.5 * weight * curvatures(on_the_way).by_rotation @ turn.as_rotvec()
            advance()
    torque, theorem = by_site.sum(axis=1), RYDBERG_MEV * (band - band[0])
    if (gap := np.abs(torque - theorem).max()) > _NOISE_MEV + _AGREEMENT * np.abs(torque).max():
        warnings.warn(
            f"The anisotropy by torque and by the force theorem differ by {gap:.2g} meV. Raise "
            "method.accuracy, or the k-mesh alone; if the gap stays in a film, solve more substrate layers.",
            AccuracyWarning,
            stacklevel=2,
        )
    return Anisotropy(directions, torque, theorem, by_site)


def _grand_potential(host: Host, missing_charge_factor: FloatArray) -> float:
    """Return the band energy in Ry less the Fermi energy for each electron, at the host's potentials."""
    if isinstance(host, BulkHost):
        found = density.counted_valence(host.with_settings(charge_count="lloyd"), host.equation())
        return found["band_energy"] - host.fermi_energy * found["electrons"]
    valence = density.host_valence(host, host.equation())
    grand = valence.energy - host.fermi_energy * valence.charge
    tails = missing_charge_factor[:, None] * density.beyond_lmax(grand, host.spheres, host.settings.lmax)
    return float(host.spheres.mesh.integral(grand + tails).sum())


def _turn(start: FloatArray, end: FloatArray) -> Rotation:
    """Return the shortest rotation between two unit vectors."""
    normal = np.cross(start, end)
    sine = float(np.linalg.norm(normal))
    axis = normal / sine if sine > 1e-9 else tangent_frames(start[None])[0, 0]
    return Rotation.from_rotvec(np.arctan2(sine, start @ end) * axis)
