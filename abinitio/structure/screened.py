"""Screened structure constants: the Green's function of a lattice of repulsive wells.

That lattice has no states near the valence band. So its path operator τʳ, divided by p^(l + l'), is a real
analytic function of ε = p², and we keep it as a real power series on a disc that holds the contour. Cutting
the lattice down to a cluster lets in a little of the free continuum, which would put charge into the
vacuum; the real series has none. It also serves any Fermi level and gives dGʳ/dε, at no further cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.scattering import bessel
from spinkkr.abinitio.structure.free import FreeStructureConstants
from spinkkr.abinitio.structure.lattice import Lattice, Pairs, rounded
from spinkkr.abinitio.structure.packing import largest_overlap
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.parallel import parallel_map

_SAMPLES = 10  # on the upper half of the disc's rim; the series has twice as many terms
# In atomic-sphere radii: 79 sites of fcc, 65 of bcc.
_CLUSTER_RADIUS = 4.2
# The well's height times the squared sphere radius: 4 Ry for copper.
_HEIGHT = 28.5
# Of the atomic spheres' radii. Smaller wells would leave the reference with states among the valence bands.
_SMALLEST_WELLS = 0.85


@dataclass(frozen=True)
class Reference:
    """This is a constant well in each sphere, and the radius of the cluster in which they are solved."""

    radii: FloatArray  # of the atomic spheres
    share: float  # of those radii that the wells take
    height: float
    cluster_radius: float

    @classmethod
    def for_spheres(cls, lattice: Lattice, radii: FloatArray) -> "Reference":
        """Return wells that touch, where the packing is close."""
        share = max(1 / (1 + largest_overlap(lattice, radii)), _SMALLEST_WELLS)
        mean = float(np.cbrt(np.mean(radii**3)))
        return cls(radii, share, _HEIGHT / mean**2, _CLUSTER_RADIUS * mean)

    def in_spheres(self, radii: FloatArray) -> "Reference":
        return replace(self, radii=radii)

    def scatter(self, lmax: int, momentum: complex) -> tuple[ComplexArray, ComplexArray]:
        """Return the t-matrix and the Jost function of each well, [site, L]."""
        radii, found = np.unique(self.share * self.radii, return_inverse=True)
        outer = momentum * radii
        inner = np.sqrt(outer**2 - self.height * radii**2 + 0j)
        value, slope = bessel.with_slopes(bessel.bessel(lmax + 1, inner), inner)
        scale = radii[:, None] / inner[:, None] ** np.arange(lmax + 1)

        def wronskian(free: ComplexArray) -> ComplexArray:
            free_value, free_slope = bessel.with_slopes(free, outer)
            return (value * free_slope - slope * free_value) * scale

        jost = -1j * momentum * wronskian(bessel.hankel(lmax + 1, outer))
        each = np.ix_(found, angular.degrees(lmax))
        return (-wronskian(bessel.bessel(lmax + 1, outer)) / jost)[each], jost[each]


class ScreenedStructure:
    """This gives Gʳ among the sites `sites` of a lattice, for energies on the disc from `low` to `high` in
    Ry.

    The other sites of the lattice only fill the clusters. `coupling[i, j]` tells which of the distinct
    Fourier sums joins `sites[i]` and `sites[j]`; it is the last, which is zero, if they are out of reach.
    """

    def __init__(
        self, lattice: Lattice, sites: IntArray, reference: Reference, lmax: int, low: float, high: float
    ) -> None:
        self.reference = reference.in_spheres(reference.radii[sites])
        self.lmax, self.low, self.high = lmax, low, high
        clusters = [lattice.neighbours(lattice.positions[site], reference.cluster_radius) for site in sites]
        shapes = [
            rounded(np.append(vectors, reference.radii[members])).tobytes() for members, vectors in clusters
        ]
        kind = [shapes.index(shape) for shape in shapes]
        self._clusters = {
            index: (clusters[index][1], reference.in_spheres(reference.radii[clusters[index][0]]))
            for index in kind
        }

        sums: dict[tuple[int, int, bytes], int] = {}
        self._terms = []
        self.coupling = np.full((len(sites), len(sites)), -1)
        for i, (members, vectors) in enumerate(clusters):
            for j in np.flatnonzero(np.isin(sites, members)):
                there = np.flatnonzero(members == sites[j])
                key = (kind[i], kind[j], there.tobytes())
                if key not in sums:
                    sums[key] = len(sums)
                    back = np.abs(vectors[there, None] + clusters[j][1]).sum(axis=2).argmin(axis=1)
                    self._terms.append((kind[i], there, kind[j], back))
                self.coupling[i, j] = sums[key]
        self._vectors = [self._clusters[own][0][there] for own, there, _, _ in self._terms]

    @cached_property
    def _series(self) -> list[FloatArray]:
        """This holds the coefficients [power, term, L, L'] of each Fourier sum."""
        angles = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        energies = 0.5 * (self.low + self.high + (self.high - self.low) * np.exp(1j * angles))
        projector = np.exp(-1j * np.outer(np.arange(2 * _SAMPLES), angles)) / _SAMPLES
        rows = {
            kind: np.tensordot(projector, self._central_rows(*cluster, energies), 1).real
            for kind, cluster in self._clusters.items()
        }
        # The clusters of a pair's two ends differ; their mean keeps Gʳ symmetric.
        return [
            0.5 * (rows[own][:, there] + rows[other][:, back].swapaxes(2, 3))
            for own, there, other, back in self._terms
        ]

    def _central_rows(self, vectors: FloatArray, wells: Reference, energies: ComplexArray) -> ComplexArray:
        """Return τʳ/p^(l + l') from the centre of a cluster to each of its sites, [energy, site, L, L']."""
        count, l = len(vectors), angular.degrees(self.lmax)
        separations = (vectors[:, None] - vectors).reshape(-1, 3)
        unnamed = np.zeros(count**2, int)
        pairs, found = Pairs(unnamed, unnamed, separations).distinct()
        free = FreeStructureConstants(self.lmax, pairs.separations)

        def solve(energy: complex) -> ComplexArray:
            p = bessel.momentum(energy)
            blocks = -free.at(p) * np.outer(p**l, p**l)
            matrix = blocks[found.reshape(count, count)].swapaxes(1, 2).reshape(count * len(l), -1)
            matrix[np.diag_indices(len(matrix))] = (p ** (2 * l) / wells.scatter(self.lmax, p)[0]).ravel()
            column = np.linalg.solve(matrix, np.eye(len(matrix), len(l), dtype=complex))
            return column.reshape(count, len(l), len(l)).swapaxes(1, 2)

        return np.array(parallel_map(solve, energies))

    def blocks(self, momentum: complex) -> list[ComplexArray]:
        """Return the terms of each Fourier sum in real space, Gʳ = (tʳ)⁻¹ τʳ (tʳ)⁻¹ − δ (tʳ)⁻¹."""
        t = self.reference.scatter(self.lmax, momentum)[0]
        scale = momentum ** angular.degrees(self.lmax) / t
        powers = ((2 * momentum**2 - self.low - self.high) / (self.high - self.low)) ** np.arange(
            2 * _SAMPLES
        )
        return [
            np.tensordot(powers, series, 1) * np.outer(scale[own], scale[other])
            - np.multiply.outer(np.abs(vectors).sum(axis=1) < 1e-8, np.diag(1 / t[own]))
            for series, vectors, (own, _, other, _) in zip(
                self._series, self._vectors, self._terms, strict=True
            )
        ]

    def phases(self, kpoints: FloatArray) -> list[ComplexArray]:
        """Return exp(−i k·(r − r')) for the terms Gʳ(r, r') of each Fourier sum."""
        return [np.exp(1j * (kpoints @ vectors.T)) for vectors in self._vectors]

    def fourier(self, blocks: list[ComplexArray], phases: list[ComplexArray]) -> ComplexArray:
        """Return the distinct sums at each k-point, [k, coupling, L, L']."""
        size = (self.lmax + 1) ** 2
        sums = np.zeros((len(phases[0]), len(blocks) + 1, size, size), complex)
        for index, (terms, phase) in enumerate(zip(blocks, phases, strict=True)):
            sums[:, index] = (phase @ terms.reshape(len(terms), -1)).reshape(-1, size, size)
        return sums

    def matrix(self, sums: ComplexArray, rows: slice, columns: slice, spins: int = 1) -> ComplexArray:
        """Return Gʳ(k) between two ranges of sites, in the order (site, spin, L)."""
        coupling, size = self.coupling[rows, columns], sums.shape[2]
        matrix = np.zeros(
            (len(sums), coupling.shape[0], spins, size, coupling.shape[1], spins, size), complex
        )
        for i, j in zip(*np.nonzero(coupling >= 0), strict=True):
            for spin in range(spins):
                matrix[:, i, spin, :, j, spin] = sums[:, coupling[i, j]]
        return matrix.reshape(len(sums), coupling.shape[0] * spins * size, -1)
