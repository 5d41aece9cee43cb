"""The sampling of the Brillouin zone: which k-points an energy needs, and what symmetry saves."""

import numpy as np

from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, ZoneSum, irreducible_wedge
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray

# Energies nearer to the real axis than this, in Ry, get the full mesh.
_FULL_MESH_CLEARANCE = 0.015
_LEAST_DIVISIONS = 6


def divisions_at(lattice: Lattice, finest: float, clearance: float, separations: FloatArray) -> IntArray:
    """Return the k-mesh for one energy.

    The Green's function decays over a length that goes as 1/clearance.
    """
    share = min(1.0, _FULL_MESH_CLEARANCE / clearance) ** 0.6
    lengths = np.linalg.norm(lattice.reciprocal, axis=1)
    divisions = np.ceil(max(share * finest, min(finest, _LEAST_DIVISIONS)) * lengths / lengths.max() - 1e-6)
    # A mesh of N divisions cannot tell a separation of n cells from one of N − n.
    cells = np.floor(np.abs(separations @ lattice.reciprocal.T).max(axis=0) / (2 * np.pi) + 1e-6)
    return np.maximum(divisions, np.where(cells > 0, 2 * cells + np.ceil(divisions / 2), 0)).astype(int)


class Zone:
    """This samples the Brillouin zone for the given `pairs` of sites, on the wedge that `group` leaves.

    The host's own spheres are the sites of the lattice from `first_site` on; any others belong to leads.
    """

    def __init__(
        self,
        lattice: Lattice,
        structure: ScreenedStructure,
        channels: SpinChannels,
        group: list[Operation],
        finest: float,
        pairs: Pairs,
        first_site: int = 0,
    ) -> None:
        self.lattice, self.structure, self.channels = lattice, structure, channels
        self.group, self.finest, self.pairs, self.first_site = group, finest, pairs, first_site
        self.on_site = np.abs(pairs.separations).sum(axis=1) < 1e-8
        self.sum = ZoneSum(group, pairs, structure.lmax, channels.spins == 2)
        self.block_size = channels.spins * (structure.lmax + 1) ** 2
        self._wedges: dict[bytes, tuple[FloatArray, FloatArray]] = {}

    def wedge(self, clearance: float) -> tuple[FloatArray, FloatArray]:
        """Return the k-points and weights for an energy."""
        divisions = divisions_at(self.lattice, self.finest, clearance, self.pairs.separations)
        if divisions.tobytes() not in self._wedges:
            self._wedges[divisions.tobytes()] = irreducible_wedge(self.lattice, self.group, divisions)
        return self._wedges[divisions.tobytes()]

    def inverse_contrasts(self, t: ComplexArray, momentum: complex) -> list[ComplexArray]:
        """Return Δt⁻¹ = (t − tʳ)⁻¹ of each site, for each spin channel."""
        reference = self.structure.reference.scatter(self.structure.lmax, momentum)[0]
        diagonal = np.tile(reference, self.channels.spins)[:, None] * np.eye(self.block_size)
        return [np.linalg.inv(part - diagonal) for part in self.channels.split(t)]
