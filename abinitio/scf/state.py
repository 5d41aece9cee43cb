"""What goes into an iteration, and what comes out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.density import Valence, core_densities
from spinkkr.abinitio.scf.potential import own_potential
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray

_NO_MOMENT = 2e-3  # μB


class Parts(NamedTuple):
    """This holds the quantities that are mixed, or changes of them, in Ry.

    All may have a batch along a first axis.
    """

    potential: FloatArray
    field: FloatArray
    level: FloatArray

    def packed(self) -> FloatArray:
        batch = np.shape(self.level)
        return np.concatenate([np.reshape(part, (*batch, -1)) for part in self], axis=-1)

    def unpacked(self, rows: FloatArray) -> "Parts":
        """Undo `packed` for one row or a batch of them, into parts that are shaped as these."""
        pieces = np.split(rows, np.cumsum([np.size(part) for part in self[:-1]]), axis=-1)
        shapes = (rows.shape[:-1] + np.shape(part) for part in self)
        return Parts(*map(np.reshape, pieces, shapes))


@dataclass(frozen=True)
class Potentials:
    """This is the input of one iteration."""

    spheres: Spheres
    level: float  # Ry: the Fermi level of a bulk, the vacuum level of a surface; unused in a cluster

    def parts(self) -> Parts:
        return Parts(self.spheres.potential, self.spheres.field, np.array(self.level))

    def with_parts(self, parts: Parts) -> "Potentials":
        return Potentials(
            replace(self.spheres, potential=parts.potential, field=parts.field), float(parts.level)
        )


@dataclass(frozen=True)
class Densities:
    """This holds the densities of a state, and the V and B that they make within each sphere."""

    valence: Valence
    counts: FloatArray
    multipoles: FloatArray  # [site, (electrons less Z, dipole)]
    potential: FloatArray
    field: FloatArray
    energies: FloatArray  # Ry, within each sphere; the kinetic energy is that of the waves up to lmax

    @classmethod
    def of(
        cls, spheres: Spheres, valence: Valence, charge: FloatArray, window: Window, settings: Settings
    ) -> "Densities":
        """Add the core, and find V and B. `charge` is the valence charge as it is to be counted."""
        core, core_magnetization, core_levels = core_densities(spheres, window, settings)
        charge, magnetization = charge + core, valence.magnetization + core_magnetization
        counts = spheres.mesh.integral(charge)
        potential, field, energies = own_potential(
            spheres.mesh, spheres.numbers, charge, magnetization, settings.xc
        )
        felt = spheres.potential * (valence.charge + core) + spheres.field * magnetization
        energies += core_levels + spheres.mesh.integral(valence.energy - felt)
        multipoles = np.column_stack([counts - spheres.numbers, valence.dipoles])
        return cls(valence, counts, multipoles, potential, field, energies)


@dataclass(frozen=True)
class Response:
    """This holds what a state's electrons ask of the next state."""

    electrons: Densities
    outside: FloatArray  # Ry: what everything else adds to each sphere's V
    level: float
    screening: Screening
    missing_charge_factor: FloatArray  # of each site
    total_energy: float = np.nan  # Ry

    @property
    def has_no_moment(self) -> bool:
        return bool(np.linalg.norm(self.electrons.valence.spin_moments, axis=1).max() < _NO_MOMENT)


@dataclass(frozen=True)
class Outcome:
    state: Potentials
    response: Response
    converged: bool
    needs_new_window: bool
