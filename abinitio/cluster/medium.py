"""The host as a cluster sees it: Dyson's equation G = (G_host⁻¹ − (t − t_host))⁻¹ on the cluster's sites."""

import numpy as np

from spinkkr.abinitio.cluster.blocks import diagonal_blocks, diagonal_of_inverse
from spinkkr.abinitio.cluster.sites import ClusterSites
from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.scattering.single_site import Scatterers, Traces
from spinkkr.abinitio.scf.density import scatterers_of
from spinkkr.core.arrays import ComplexArray
from spinkkr.core.progress import progress_bar


class Medium:
    def __init__(self, host: HostSolution, sites: ClusterSites, contour: Contour) -> None:
        self.contour = contour
        pairs, found = sites.pairs().distinct()
        found = found.reshape(len(sites), len(sites))
        kinds, first_of_kind, kind = np.unique(sites.host_sites, return_index=True, return_inverse=True)
        scatterers = scatterers_of(host._stage.spheres.take(kinds), host._settings)
        with progress_bar("the host's Green's function on the cluster"):
            green = host._green(pairs, contour)

        def prepare(point: int) -> tuple[ComplexArray, Traces]:
            waves, blocks = scatterers.at(contour.energies[point]), green[point]
            size = blocks.shape[1]
            bare = np.linalg.inv(blocks[found].swapaxes(1, 2).reshape(len(sites) * size, -1))
            diagonal_blocks(bare, size)[...] += waves.t[kind]
            return bare, waves.traces(blocks[found[first_of_kind, first_of_kind]])

        self._bare, self._host_traces = zip(*contour.map(prepare), strict=True)

    def host_traces(self, point: int) -> Traces:
        """Of the unperturbed host, on each of its sites that the cluster touches, in their order."""
        return self._host_traces[point]

    def inverse_green(self, point: int, t: ComplexArray) -> ComplexArray:
        matrix = self._bare[point].copy()
        diagonal_blocks(matrix, t.shape[1])[...] -= t
        return matrix

    def traces(self, point: int, scatterers: Scatterers) -> Traces:
        waves = scatterers.at(self.contour.energies[point])
        return waves.traces(diagonal_of_inverse(self.inverse_green(point, waves.t), waves.t.shape[1]))
