"""What the charges of the other spheres, and of the surroundings, do to each sphere."""

from dataclasses import dataclass

import numpy as np

from spinkkr.core.arrays import FloatArray


@dataclass(frozen=True)
class Electrostatics:
    """This gives the potential V_i = background_i + Σ_jL M_ijL (Q_jL − Q⁰_jL) at the centre of each sphere,
    in Ry.

    It serves bulk, layers and clusters, which differ in their Madelung matrix M (see `structure.ewald`).
    The moments Q are [site, L], and those up to l = `highest_l` count: 0 for charges, 1 with dipoles.
    """

    madelung: FloatArray  # it has one more row if there is a vacuum level
    background: FloatArray | float = 0.0  # of the leads, or of a cluster's host
    unperturbed: FloatArray | float = 0.0  # the moments Q⁰ that the background holds already
    highest_l: int = 1

    def potential(self, multipoles: FloatArray) -> FloatArray:
        """Return V for each row of the Madelung matrix."""
        kept = slice((self.highest_l + 1) ** 2)
        changes = (multipoles - self.unperturbed)[:, kept]
        return self.background + np.tensordot(self.madelung[..., kept], changes, 2)

    def energy(self, multipoles: FloatArray) -> float:
        """Return the charges' energy in Ry: in the background, among themselves, and with the dipoles."""
        charges, count = (multipoles - self.unperturbed)[:, 0], len(multipoles)
        twice_counted = 0.5 * self.madelung[:count, :, 0] @ charges
        return float(charges @ (self.potential(multipoles)[:count] - twice_counted))
