"""The self-consistent cluster in a host."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.check import cluster_doubts
from spinkkr.abinitio.cluster.band_energy import BandEnergy
from spinkkr.abinitio.cluster.problem import ClusterProblem
from spinkkr.abinitio.geometry.cluster import Cluster, sites_of
from spinkkr.abinitio.host.bulk import BulkSolution
from spinkkr.abinitio.host.solution import solved_host
from spinkkr.abinitio.host.surface import SurfaceSolution
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Method
from spinkkr.abinitio.scattering.single_site import scatterers_of
from spinkkr.abinitio.solution import Site, Solution, Stage, stage_key, stored_stage, warn_of_reversed
from spinkkr.core.arrays import FloatArray
from spinkkr.core.doubts import warn_of
from spinkkr.core.parallel import serial_blas
from spinkkr.core.spins import unit_spins

_NOTABLE_MOMENT = 0.01  # μB


@dataclass(frozen=True)
class Embedding:
    """This holds all that spinkkr itself may know of a `ClusterSolution`. `embedding_of` gives it."""

    problem: ClusterProblem
    stage: Stage
    key: str
    store: str | Path | None
    listed: int  # of its sites, so many are shown

    @property
    def host_axis(self) -> FloatArray | None:
        """This is the direction of the host's largest moment, or None if it has none."""
        host = self.problem.solved.stage
        return host.spheres.directions[host.spin_moments.argmax()] if host.spheres.field.any() else None

    def band_energy(self, rotation: FloatArray | None = None) -> BandEnergy:
        """Return the band energy, after any `rotation` of all moments, the host's included."""
        self.stage.require_converged("cluster")
        problem, solved, spheres = self.problem, self.problem.solved, self.stage.spheres
        if rotation is not None:
            solved, spheres = replace(solved, host=solved.host.turned(rotation)), spheres.turned(rotation)
            problem = ClusterProblem(solved, problem.sites, symmetric=False)
        atoms = len(problem.sites.numbers)
        scatterers = scatterers_of(problem.without_induced_fields(spheres), solved.host.settings)
        with serial_blas():
            medium = problem.medium(self.stage.bottom)
            return BandEnergy(medium, scatterers, spheres.directions[:atoms], self.stage.spin_moments[:atoms])


class ClusterSolution(Solution):
    """This is a self-consistent cluster; `sites` lists its own atoms, then its environment.

    `solve_cluster` makes it from the `method` and the solved `embedding`, which may be `reused` from a store.
    """

    def __init__(self, method: Method, embedding: Embedding, reused: bool) -> None:
        super().__init__(method, embedding.stage, reused)
        self._embedding = embedding

    @property
    def sites(self) -> list[Site]:
        return super().sites[: self._embedding.listed]

    @cached_property
    def band_energy(self) -> BandEnergy:
        """This is the energy of the cluster's own atoms in any directions, with the potentials frozen.

        Induced moments cannot follow the atoms, and left in place they would act as a field. So wherever the
        host has no moment of its own, the field goes back to the host's. Other sites stay as they are.
        """
        return self._embedding.band_energy()

    def renewed(self, spins: ArrayLike) -> "ClusterSolution":
        """Make the cluster self-consistent for other directions, starting from this solution.

        Parameters
        ----------
        spins
            The new direction of each of the cluster's own atoms, shape (n, 3).
        """
        old, count = self._embedding, len(self._embedding.problem.sites.numbers)
        old.stage.require_converged("cluster")
        # Rounded, so that a run which starts again finds the stage in the store.
        directions = unit_spins(unit_spins(spins, count).round(8) + 0.0, count)
        problem = old.problem.with_directions(directions)
        key = stage_key("cluster", problem.solved.host.settings, old.key, directions)
        stage, reused = stored_stage(key, old.store, lambda: problem.solve(old.stage.spheres))
        solution = ClusterSolution(self.method, replace(old, problem=problem, stage=stage, key=key), reused)
        warn_of_reversed(solution.sites, directions, _NOTABLE_MOMENT, "atom")
        return solution


def embedding_of(solution: ClusterSolution) -> Embedding:
    return solution._embedding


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
    solved = solved_host(host, converged=False)
    crystal, settings = solved.host.crystal, solved.host.settings
    require_store(store)
    sites = sites_of(cluster, crystal, solved.stack)
    warn_of(cluster_doubts(sites, crystal, solved.stack))
    check_memory(settings, crystal, solved.stack, sites)
    solved.require_converged()
    key, problem = stage_key("cluster", settings, solved.key, asdict(sites)), ClusterProblem(solved, sites)
    stage, reused = stored_stage(key, store, problem.solve)
    listed = len(sites) if cluster.environment_shells or len(cluster.environment) else len(sites.numbers)
    solution = ClusterSolution(host.method, Embedding(problem, stage, key, store, listed), reused)
    warn_of_reversed(solution.sites, sites.directions, _NOTABLE_MOMENT, "atom")
    return solution
