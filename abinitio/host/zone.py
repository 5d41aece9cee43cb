"""What the Green's functions of bulk and surface share: k-meshes by energy, and undoing the screening."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.host.spin_channels import SpinChannels
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, ZoneSum, irreducible_wedge
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray

# Energies nearer to the real axis than this, in Ry, get the full mesh.
_FULL_MESH_CLEARANCE = 0.015
_LEAST_DIVISIONS = 6
_CHUNK_BYTES = 2**21


def divisions_at(lattice: Lattice, finest: float, clearance: float, separations: FloatArray) -> IntArray:
    """The k-mesh for one energy. The Green's function decays over a length that goes as 1/clearance."""
    share = min(1.0, _FULL_MESH_CLEARANCE / clearance) ** 0.6
    lengths = np.linalg.norm(lattice.reciprocal, axis=1)
    divisions = np.ceil(max(share * finest, min(finest, _LEAST_DIVISIONS)) * lengths / lengths.max() - 1e-6)
    # A mesh of N divisions cannot tell a separation of n cells from one of N − n.
    cells = np.floor(np.abs(separations @ lattice.reciprocal.T).max(axis=0) / (2 * np.pi) + 1e-6)
    return np.maximum(divisions, np.where(cells > 0, 2 * cells + np.ceil(divisions / 2), 0)).astype(int)


@dataclass(frozen=True)
class Chunk:
    """A run of k-points short enough for its matrices to stay in cache."""

    kpoints: FloatArray
    weights: FloatArray


class Zone:
    """Sums over the Brillouin zone for the pairs `pairs`, from the wedge that `group` leaves."""

    def __init__(
        self,
        lattice: Lattice,
        structure: ScreenedStructure,
        channels: SpinChannels,
        group: list[Operation],
        finest: float,
        pairs: Pairs,
    ) -> None:
        self.lattice, self.structure, self.channels = lattice, structure, channels
        self.group, self.finest, self.pairs = group, finest, pairs
        self.sum = ZoneSum(group, pairs, structure.lmax, channels.spins == 2)
        self.block_size = channels.spins * (structure.lmax + 1) ** 2
        self._wedges: dict[bytes, tuple[FloatArray, FloatArray]] = {}

    def chunks(self, clearance: float, sites: int) -> Iterator[Chunk]:
        """The wedge for an energy, in runs suited to matrices of `sites` sites."""
        divisions = divisions_at(self.lattice, self.finest, clearance, self.pairs.separations)
        if divisions.tobytes() not in self._wedges:
            self._wedges[divisions.tobytes()] = irreducible_wedge(self.lattice, self.group, divisions)
        kpoints, weights = self._wedges[divisions.tobytes()]
        length = max(4, _CHUNK_BYTES // (16 * (sites * self.block_size) ** 2))
        for start in range(0, len(weights), length):
            yield Chunk(kpoints[start : start + length], weights[start : start + length])

    def inverse_contrasts(self, t: ComplexArray, momentum: complex) -> list[ComplexArray]:
        """Δt⁻¹ = (t − tʳ)⁻¹ of each site, for each spin channel."""
        reference = self.structure.reference.scatter(self.structure.lmax, momentum)[0]
        return [
            np.linalg.inv(part - np.diag(np.tile(reference, self.channels.spins)))
            for part in self.channels.split(t)
        ]

    def empty_sums(self, count: int) -> list[ComplexArray]:
        return list(np.zeros((count, len(self.sum.needed), self.block_size, self.block_size), complex))

    def structural(self, sums: list[ComplexArray], inverse_contrasts: list[ComplexArray]) -> ComplexArray:
        """G = Δt⁻¹ τ_Δ Δt⁻¹ − δ Δt⁻¹ for each pair, from the wedge sums of τ_Δ = (Δt⁻¹ − Gʳ)⁻¹."""
        on_site = (np.abs(self.pairs.separations).sum(axis=1) < 1e-8)[:, None, None] * np.eye(self.block_size)
        return self.channels.merge(
            [
                inverse[self.pairs.first] @ (self.sum.complete(tau) @ inverse[self.pairs.second] - on_site)
                for tau, inverse in zip(sums, inverse_contrasts, strict=True)
            ]
        )


def kkr_matrix(screened: ComplexArray, inverse_contrasts: ComplexArray) -> ComplexArray:
    """Δt⁻¹ − Gʳ at each k-point."""
    matrix = -screened
    diagonal_blocks(matrix, inverse_contrasts.shape[1])[...] += inverse_contrasts
    return matrix
