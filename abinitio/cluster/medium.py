"""The host as a cluster sees it: Dyson's equation G = (G_host⁻¹ − (t − t_host))⁻¹ on the cluster's sites."""

from collections.abc import Iterator

import numpy as np

from spinkkr.abinitio.angular import dagger
from spinkkr.abinitio.blocks import diagonal_blocks, diagonal_of_inverse
from spinkkr.abinitio.cluster.symmetry import ClusterSymmetry
from spinkkr.abinitio.geometry.cluster import ClusterSites
from spinkkr.abinitio.green.equation import Sums
from spinkkr.abinitio.green.host import GreenFunction, Host
from spinkkr.abinitio.scattering.single_site import Scatterers, Traces
from spinkkr.core.arrays import ComplexArray
from spinkkr.core.progress import progress_bar

# At each point of the contour: the host's G of the cluster's distinct pairs, its t, and its traces.
HostGreen = list[tuple[ComplexArray, ComplexArray, Traces]]


class Medium:
    """This is the host on the cluster's sites.

    It takes and gives the quantities of the symmetry's leaders alone.

    Its methods are for use within `contour.map`. `green` is the `host_green` of an earlier medium with the
    same sites and contour.
    """

    def __init__(
        self, host: Host, sites: ClusterSites, symmetry: ClusterSymmetry, green: HostGreen | None = None
    ) -> None:
        self.contour, self.symmetry = host.contour, symmetry
        pairs, found = sites.pairs().distinct()
        found = found.reshape(len(sites), len(sites))
        # The host's sites that the leaders belong to, and which of them each one does.
        host_sites = sites.host_sites[symmetry.leaders]
        self.kinds, self.kind = np.unique(host_sites, return_inverse=True)

        def keep(green: GreenFunction, average: Sums) -> tuple[ComplexArray, ComplexArray, Traces]:
            return average.blocks, green.t, green.traces(average)

        with progress_bar("the host's Green's function on the cluster"):
            self.host_green = green or host.map(keep, host.equation(pairs))
        self.host_traces = [traces.take(self.kinds) for _, _, traces in self.host_green]
        sectors = symmetry.sectors
        # G_host⁻¹ + t_host in each sector. It is large, so a rank has it only for its own points.
        self._bare: dict[int, list[ComplexArray]] = {}

        def prepare(point: int) -> None:
            blocks, t, _ = self.host_green[point]
            size = blocks.shape[1]
            whole, bare = blocks[found].swapaxes(1, 2).reshape(len(sites) * size, -1), []
            for states, basis in sectors:
                matrix = np.ascontiguousarray((basis.T @ (basis.conj().T @ whole).T).T)
                diagonal_blocks(matrix, size)[...] += np.eye(size) - dagger(states) @ states  # unused columns
                bare.append(np.linalg.inv(matrix))
                diagonal_blocks(bare[-1], size)[...] += dagger(states) @ t[host_sites] @ states
            self._bare[point] = bare

        self.contour.map(prepare)

    def inverse_greens(self, point: int, t: ComplexArray) -> Iterator[ComplexArray]:
        """Return G⁻¹ in each sector."""
        for bare, (states, _) in zip(self._bare[point], self.symmetry.sectors, strict=True):
            matrix = bare.copy()
            diagonal_blocks(matrix, t.shape[1])[...] -= dagger(states) @ t @ states
            yield matrix

    def traces(self, point: int, scatterers: Scatterers) -> Traces:
        waves = scatterers.at(self.contour.energies[point])
        on_site = np.zeros_like(waves.t)
        for matrix, (states, _) in zip(
            self.inverse_greens(point, waves.t), self.symmetry.sectors, strict=True
        ):
            on_site += states @ diagonal_of_inverse(matrix, waves.t.shape[1]) @ dagger(states)
        return waves.traces(on_site / self.symmetry.lengths[:, None, None])

    def green_among_first(self, count: int, point: int, t: ComplexArray) -> ComplexArray:
        """Return G among the cluster's first `count` sites, leaders or not."""
        green = np.zeros((count * t.shape[1],) * 2, complex)
        for matrix, (_, basis) in zip(self.inverse_greens(point, t), self.symmetry.sectors, strict=True):
            rows = basis.tocsr()[: len(green)].toarray()
            green += rows @ np.linalg.solve(matrix, dagger(rows))
        return green
