"""What the Green's functions of bulk and surface share: k-meshes by energy, and undoing the screening."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, ZoneSum, irreducible_wedge
from spinkkr.core.arrays import BoolArray, ComplexArray, FloatArray, IntArray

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

    start: int
    kpoints: FloatArray
    weights: FloatArray


# For each spin channel and run of sites: the channel, the first site, and τ_Δ = (Δt⁻¹ − Gʳ)⁻¹ at each k.
Blocks = Iterator[tuple[int, int, ComplexArray]]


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

    def wedge(self, clearance: float) -> tuple[FloatArray, FloatArray]:
        """The k-points and weights for an energy."""
        divisions = divisions_at(self.lattice, self.finest, clearance, self.pairs.separations)
        if divisions.tobytes() not in self._wedges:
            self._wedges[divisions.tobytes()] = irreducible_wedge(self.lattice, self.group, divisions)
        return self._wedges[divisions.tobytes()]

    def inverse_contrasts(self, t: ComplexArray, momentum: complex) -> list[ComplexArray]:
        """Δt⁻¹ = (t − tʳ)⁻¹ of each site, for each spin channel."""
        reference = self.structure.reference.scatter(self.structure.lmax, momentum)[0]
        diagonal = np.tile(reference, self.channels.spins)[:, None] * np.eye(self.block_size)
        return [np.linalg.inv(part - diagonal) for part in self.channels.split(t)]


@dataclass(frozen=True)
class Scattering:
    """The multiple-scattering problem at one energy. `solve` works on matrices of up to `sites` sites."""

    zone: Zone
    inverse_contrasts: list[ComplexArray]
    solve: Callable[[Chunk], Blocks]
    sites: int

    def average(self, clearance: float) -> ComplexArray:
        """G for each of the zone's pairs, on the k-mesh that an energy with this clearance needs."""
        zone, size = self.zone, self.zone.block_size
        sums = np.zeros((len(self.inverse_contrasts), len(zone.sum.needed), size, size), complex)
        for chunk in self._chunks(*zone.wedge(clearance)):
            for channel, start, tau in self.solve(chunk):
                zone.sum.add(sums[channel], tau, start, chunk.kpoints, chunk.weights)
        on_site = np.abs(zone.pairs.separations).sum(axis=1) < 1e-8
        return self._unscreened(np.array([zone.sum.complete(each) for each in sums]), on_site)

    def resolve(self, kpoints: FloatArray) -> ComplexArray:
        """G(k) = Σ G(r, r') exp(−i k·(r − r')) between the ends of each pair and all their repeats."""
        pairs, size = self.zone.pairs, self.zone.block_size
        taus = np.zeros((len(self.inverse_contrasts), len(kpoints), len(pairs), size, size), complex)
        for chunk in self._chunks(kpoints, np.ones(len(kpoints))):
            for channel, start, tau in self.solve(chunk):
                count = tau.shape[1] // size
                inside = (start <= pairs.first) & (pairs.first < start + count)
                blocks = tau.reshape(len(tau), count, size, count, size).swapaxes(2, 3)
                rows = taus[channel, chunk.start : chunk.start + len(tau)]
                rows[:, inside] = blocks[:, pairs.first[inside] - start, pairs.second[inside] - start]
        return self._unscreened(taus, pairs.first == pairs.second)

    def _chunks(self, kpoints: FloatArray, weights: FloatArray) -> Iterator[Chunk]:
        length = max(4, _CHUNK_BYTES // (16 * (self.sites * self.zone.block_size) ** 2))
        for start in range(0, len(weights), length):
            yield Chunk(start, kpoints[start : start + length], weights[start : start + length])

    def _unscreened(self, taus: ComplexArray, on_site: BoolArray) -> ComplexArray:
        """G = Δt⁻¹ τ_Δ Δt⁻¹ − δ Δt⁻¹, from τ_Δ as [channel, ..., pair, d, d]."""
        pairs, unit = self.zone.pairs, on_site[:, None, None] * np.eye(self.zone.block_size)
        return self.zone.channels.merge(
            [
                inverse[pairs.first] @ (tau @ inverse[pairs.second] - unit)
                for tau, inverse in zip(taus, self.inverse_contrasts, strict=True)
            ]
        )


def kkr_matrix(screened: ComplexArray, inverse_contrasts: ComplexArray) -> ComplexArray:
    """Δt⁻¹ − Gʳ at each k-point."""
    matrix = -screened
    diagonal_blocks(matrix, inverse_contrasts.shape[1])[...] += inverse_contrasts
    return matrix
