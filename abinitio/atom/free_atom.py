"""Self-consistent spherical, unpolarised free atoms."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from spinkkr.abinitio.anderson import Anderson
from spinkkr.abinitio.atom.bound import Orbital, RadialPotential, orbitals
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.atom.xc import lsda
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import ConvergenceError

_MESH = RadialMesh(60.0, points=1000, step=0.018)


@dataclass(frozen=True)
class FreeAtom:
    mesh: RadialMesh
    levels: dict[Orbital, float]  # Ry
    densities: dict[Orbital, FloatArray]  # 4πr²n of one electron
    total_energy: float  # Ry


@cache
def free_atom(
    number: int, xc: str, light_speed: float, mesh: RadialMesh = _MESH, relativistic_exchange: bool = False
) -> FreeAtom:
    r = mesh.r
    occupied = [orbital for orbital in orbitals(number) if orbital.electrons]
    electrons = np.array([orbital.electrons for orbital in occupied])
    levels = -np.array([(number / orbital.n**2) ** 2 for orbital in occupied])
    # The electrons' potential starts from a Thomas–Fermi-like screening that leaves one charge bare.
    screening = 2 * (number - 1) / r * (1 - (1 + 0.6 * np.cbrt(number) * r) ** -2)
    mixer = Anderson()
    for _ in range(300):
        well = RadialPotential(mesh, screening - 2 * number / r, light_speed)
        states = [well.bound_state(orbital, level) for orbital, level in zip(occupied, levels, strict=True)]
        levels, densities = (np.array(column) for column in zip(*states, strict=True))
        charge = electrons @ densities
        hartree = mesh.hartree(charge)
        xc_energy, xc_potential, _ = lsda(
            charge / (4 * np.pi * r**2),
            np.zeros_like(r),
            xc,
            light_speed if relativistic_exchange else np.inf,
        )
        residual = hartree + xc_potential - screening
        scale = np.sqrt(charge * mesh.weights / number)
        if np.linalg.norm(scale * residual) < (1e-8 if xc == "vwn" else 1e-5):  # pz81 jumps at r_s = 1
            total = electrons @ levels + mesh.integral(charge * (0.5 * hartree + xc_energy - screening))
            return FreeAtom(
                mesh,
                dict(zip(occupied, levels, strict=True)),
                dict(zip(occupied, densities, strict=True)),
                total,
            )
        screening = mixer.next(screening, residual, lambda residuals: 0.3 * residuals, scale)
    raise ConvergenceError(f"The free atom with Z = {number} did not converge.")
