"""The self-consistent cluster in a host."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path

from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.check import cluster_doubts
from spinkkr.abinitio.cluster.band_energy import BandEnergy
from spinkkr.abinitio.cluster.problem import ClusterProblem
from spinkkr.abinitio.geometry.cluster import Cluster, sites_of
from spinkkr.abinitio.host.bulk import BulkSolution
from spinkkr.abinitio.host.surface import SurfaceSolution
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.scf.density import scatterers_of
from spinkkr.abinitio.solution import Site, Solution, stage_key, stored_stage
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import serial_blas
from spinkkr.core.spins import unit_spins

_NOTABLE_MOMENT = 0.01  # μB


class ClusterSolution(Solution):
    """A self-consistent cluster; `sites` lists its own atoms, then its environment."""

    _problem: ClusterProblem
    _listed: int
    _store: str | Path | None

    @property
    def sites(self) -> list[Site]:
        return super().sites[: self._listed]

    @cached_property
    def band_energy(self) -> BandEnergy:
        """The energy of the cluster's own atoms in any directions, with the potentials frozen.

        Induced moments cannot follow the atoms, and left in place they would act as a field. So wherever the
        host has no moment of its own, the field goes back to the host's. Other sites stay as they are.
        """
        return self._band_energy(self._problem, self._stage.spheres)

    def renewed(self, spins: ArrayLike) -> "ClusterSolution":
        """The cluster made self-consistent for other directions of its own atoms, starting from this one."""
        self._require_converged()
        # Rounded, so that a run which starts again finds the stage in the store.
        directions = unit_spins(
            unit_spins(spins, len(self._problem.sites.numbers)).round(8) + 0.0,
            len(self._problem.sites.numbers),
        )
        problem, key = (
            self._problem.with_directions(directions),
            stage_key("cluster", self._settings, self._key, directions),
        )
        stage = stored_stage(key, self._store, lambda: problem.solve(self._stage.spheres))
        return _finished(ClusterSolution(self.method, key, *stage), problem, self._listed, self._store)

    @property
    def _host_axis(self) -> FloatArray | None:
        """The direction of the host's largest moment, or None if it has none."""
        host = self._problem.host._stage
        return host.spheres.directions[host.spin_moments.argmax()] if host.spheres.field.any() else None

    def _turned_band_energy(self, rotation: FloatArray) -> BandEnergy:
        """The band energy after every moment, the host's too, has been turned at frozen potentials."""
        problem = ClusterProblem(self._problem.host._turned(rotation), self._problem.sites, symmetric=False)
        return self._band_energy(problem, self._stage.spheres.turned(rotation))

    def _band_energy(self, problem: ClusterProblem, spheres: Spheres) -> BandEnergy:
        self._require_converged()
        atoms = len(problem.sites.numbers)
        scatterers = scatterers_of(problem.without_induced_fields(spheres), self._settings)
        with serial_blas():
            medium = problem.medium(self._stage.bottom)
            return BandEnergy(
                medium, scatterers, spheres.directions[:atoms], self._stage.spin_moments[:atoms]
            )


def solve_cluster(
    host: BulkSolution | SurfaceSolution, cluster: Cluster, *, store: str | Path | None = None
) -> ClusterSolution:
    """Make a cluster self-consistent in a solved host, with its own atoms' directions held as given.

    Parameters
    ----------
    host
        What `solve_bulk` or `solve_surface` returns.
    cluster
        The atoms, and how much of the host is solved with them.
    store
        A folder in which a converged result is kept, and from which it is reused.
    """
    if not isinstance(host, BulkSolution | SurfaceSolution):
        cause = f"a {type(host).__name__} is not a solved crystal or surface"
        raise InputError("host", cause, "Give what solve_bulk or solve_surface returns")
    require_store(store)
    sites = sites_of(cluster, host._crystal, host._stack)
    warn_of(cluster_doubts(sites, host._crystal, host._stack))
    check_memory(host._settings, host._crystal, host._stack, sites)
    host._require_converged()
    key = stage_key("cluster", host._settings, host._key, asdict(sites))
    problem = ClusterProblem(host, sites)
    listed = len(sites) if cluster.environment_shells or len(cluster.environment) else len(sites.numbers)
    return _finished(
        ClusterSolution(host.method, key, *stored_stage(key, store, problem.solve)), problem, listed, store
    )


def _finished(
    solution: ClusterSolution, problem: ClusterProblem, listed: int, store: str | Path | None
) -> ClusterSolution:
    solution._problem, solution._listed, solution._store = problem, listed, store
    solution._warn_of_reversed(problem.sites.directions, _NOTABLE_MOMENT, "atom")
    return solution
