"""The KKR equation τ_Δ(k) = (Δt⁻¹ − Gʳ(k))⁻¹, and its sums over the Brillouin zone.

Gʳ is the Green's function of the repulsive reference lattice, and Δt = t − tʳ the contrast between the medium
and that reference. The k-points of an energy are cut into chunks, and the chunks are grouped into shares,
which threads and ranks may divide. Both cuts, and the order of every sum, follow from the system alone. So
the result is the same to the last bit for any number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.green.zone import Zone
from spinkkr.core.arrays import BoolArray, ComplexArray, FloatArray
from spinkkr.core.parallel import spread_map

_CHUNK_BYTES = 2**21
_SHARES_BYTES = 2**25  # of the partial sums of one energy, which all ranks exchange


@dataclass(frozen=True)
class Chunk:
    """A chunk is a run of k-points short enough for its matrices to stay in cache."""

    start: int
    kpoints: FloatArray
    weights: FloatArray
    phases: list[ComplexArray]  # of the structure constants' Fourier sums


# For each spin channel and run of sites: the channel, the first site, and τ_Δ at each k.
Blocks = Iterable[tuple[int, int, ComplexArray]]
# From a chunk and its τ_Δ, that chunk's part of some further integral over the zone.
Integrand = Callable[[Chunk, Blocks], complex]


class Sums(NamedTuple):
    """This holds a sum over k-points: a block for each pair of sites, and the integral of any `Integrand`."""

    blocks: ComplexArray
    integral: complex


class Equation(ABC):
    """This holds what stays the same from one energy to the next.

    It inverts up to `sites` sites at a time.
    """

    def __init__(self, zone: Zone, sites: int) -> None:
        self.zone = zone
        self.chunk_length = max(4, _CHUNK_BYTES // (16 * (sites * zone.block_size) ** 2))

    @abstractmethod
    def solve(self, sums: ComplexArray, inverse_contrasts: list[ComplexArray], key: tuple) -> Blocks:
        """Return τ_Δ from the Fourier `sums` of Gʳ on one chunk. `key` names the energy and the chunk."""

    def chunk(self, kpoints: FloatArray, weights: FloatArray, start: int) -> Chunk:
        run = slice(start, start + self.chunk_length)
        return Chunk(start, kpoints[run], weights[run], self.zone.structure.phases(kpoints[run]))

    def shares(self, clearance: float) -> list[range]:
        """Return the starts of each share's chunks. A share is one chunk, unless the pairs are many."""
        zone = self.zone
        starts = range(0, len(zone.wedge(clearance)[1]), self.chunk_length)
        one_sum = 16 * len(zone.sum.needed) * zone.block_size**2 * zone.channels.count
        count = min(len(starts), max(1, _SHARES_BYTES // one_sum))
        return [starts[first::count] for first in range(count)]


class PathOperator:
    """This gives τ_Δ(k) at one energy, for the medium whose t is given on every site of the zone."""

    def __init__(self, equation: Equation, t: ComplexArray, momentum: complex) -> None:
        self.equation, self.zone, self.momentum = equation, equation.zone, momentum
        self.inverse_contrasts = self.zone.inverse_contrasts(t, momentum)
        self._real_space = self.zone.structure.blocks(momentum)

    def blocks(self, chunk: Chunk) -> Blocks:
        sums = self.zone.structure.fourier(self._real_space, chunk.phases)
        return self.equation.solve(sums, self.inverse_contrasts, (self.momentum, chunk.start))

    def sum_over(self, share: range, clearance: float, integrand: Integrand | None = None) -> Sums:
        """Sum τ_Δ over one of the equation's `shares` of the irreducible wedge."""
        zone, size, integral = self.zone, self.zone.block_size, 0j
        sums = np.zeros((zone.channels.count, len(zone.sum.needed), size, size), complex)
        kpoints, weights = zone.wedge(clearance)
        for start in share:
            blocks = self.blocks(chunk := self.equation.chunk(kpoints, weights, start))
            if integrand is not None:
                integral += integrand(chunk, blocks := list(blocks))
            for channel, first, tau in blocks:
                zone.sum.add(sums[channel], tau, first, chunk.kpoints, chunk.weights)
        return Sums(sums, integral)

    def completed(self, parts: Iterator[Sums]) -> Sums:
        """Return the structural G of each pair, from the `sum_over` of all shares in their order."""
        zone, (sums, integral) = self.zone, next(parts)
        for part in parts:
            sums += part.blocks
            integral += part.integral
        taus = np.array([zone.sum.complete(each) for each in sums])
        return Sums(self._unscreened(taus, zone.on_site), integral)

    def average(self, clearance: float, integrand: Integrand | None = None) -> Sums:
        """Return G of each pair, on the k-mesh that an energy `clearance` Ry from the nearest state needs."""
        shares = self.equation.shares(clearance)
        return self.completed(self.sum_over(share, clearance, integrand) for share in shares)

    def resolve(self, kpoints: FloatArray) -> ComplexArray:
        """Return G(k) = Σ G(r, r') exp(−i k·(r − r')) between the ends of each pair and all their repeats."""
        zone, pairs, size, ones = self.zone, self.zone.pairs, self.zone.block_size, np.ones(len(kpoints))

        def on_chunk(start: int) -> ComplexArray:
            chunk = self.equation.chunk(kpoints, ones, start)
            taus = np.zeros((zone.channels.count, len(chunk.kpoints), len(pairs), size, size), complex)
            for channel, first, tau in self.blocks(chunk):
                count = tau.shape[1] // size
                inside = (first <= pairs.first) & (pairs.first < first + count)
                blocks = tau.reshape(len(tau), count, size, count, size).swapaxes(2, 3)
                taus[channel][:, inside] = blocks[
                    :, pairs.first[inside] - first, pairs.second[inside] - first
                ]
            return self._unscreened(taus, pairs.first == pairs.second)

        return np.concatenate(spread_map(on_chunk, range(0, len(kpoints), self.equation.chunk_length)))

    def _unscreened(self, taus: ComplexArray, on_site: BoolArray) -> ComplexArray:
        """Return G = Δt⁻¹ τ_Δ Δt⁻¹ − δ Δt⁻¹, from τ_Δ as [channel, ..., pair, d, d]."""
        pairs, unit = self.zone.pairs, on_site[:, None, None] * np.eye(self.zone.block_size)
        return self.zone.channels.merge(
            [
                inverse[pairs.first] @ (tau @ inverse[pairs.second] - unit)
                for tau, inverse in zip(taus, self.inverse_contrasts, strict=True)
            ]
        )


def kkr_matrix(screened: ComplexArray, inverse_contrasts: ComplexArray) -> ComplexArray:
    """Return Δt⁻¹ − Gʳ at each k-point."""
    matrix = -screened
    diagonal_blocks(matrix, inverse_contrasts.shape[1])[...] += inverse_contrasts
    return matrix
