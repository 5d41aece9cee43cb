"""The self-consistent cluster in a host."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from spinkkr.abinitio.cluster.band_energy import BandEnergy
from spinkkr.abinitio.cluster.medium import Medium
from spinkkr.abinitio.cluster.sites import Cluster, ClusterSites, sites_of
from spinkkr.abinitio.contour import semicircle
from spinkkr.abinitio.host.bulk import BulkSolution
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.host.surface import SurfaceSolution
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.loop import Electrons, Outcome, Response, State, iterate
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Site, Solution, Stage, stage_key, stored_stage
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.ewald import finite_madelung
from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.parallel import serial_blas

# μB. An environment site on which the host has less than this has no moment of its own.
_OWN_MOMENT = 0.2


class ClusterSolution(Solution):
    """A self-consistent cluster; `sites` lists its own atoms, then its environment."""

    _problem: "_ClusterProblem"
    _listed: int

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

    @property
    def _host_axis(self) -> FloatArray | None:
        """The direction of the host's largest moment, or None if it has none."""
        host = self._problem.host._stage
        return host.spheres.directions[host.spin_moments.argmax()] if host.spheres.field.any() else None

    def _turned_band_energy(self, rotation: FloatArray) -> BandEnergy:
        """The band energy after every moment, the host's too, has been turned at frozen potentials."""
        problem = _ClusterProblem(self._problem.host._turned(rotation), self._problem.sites)
        return self._band_energy(problem, self._stage.spheres.turned(rotation))

    def _band_energy(self, problem: "_ClusterProblem", spheres: Spheres) -> BandEnergy:
        self._require_converged()
        induced, host, atoms = problem.induced[:, None], problem.host_spheres, len(problem.sites.numbers)
        frozen = replace(
            spheres,
            field=np.where(induced, host.field, spheres.field),
            directions=np.where(induced, host.directions, spheres.directions),
        )
        with serial_blas():
            medium, scatterers = (
                problem.medium(self._stage.bottom),
                density.scatterers_of(frozen, self._settings),
            )
            return BandEnergy(medium, scatterers, frozen.directions[:atoms], self._stage.spin_moments[:atoms])


def solve_cluster(
    host: BulkSolution | SurfaceSolution, cluster: Cluster, *, store: str | Path | None = None
) -> ClusterSolution:
    """Make a cluster self-consistent in a solved host, with its own atoms' directions held as given."""
    sites = sites_of(cluster, host._crystal, host._stack)
    check_memory(host._settings, host._crystal, host._stack, sites)
    host._require_converged()
    key = stage_key("cluster", host._settings, host._key, asdict(sites))
    problem = _ClusterProblem(host, sites)
    solution = ClusterSolution(host.method, key, *stored_stage(key, store, problem.solve))
    solution._problem = problem
    solution._listed = len(sites) if cluster.environment_shells else len(sites.numbers)
    return solution


class _ClusterProblem:
    def __init__(self, host: HostSolution, sites: ClusterSites) -> None:
        self.sites, self.host, self._settings = sites, host, host._settings
        self.host_spheres = host._stage.spheres.take(sites.host_sites)
        self.induced: BoolArray = host._stage.spin_moments[sites.host_sites] < _OWN_MOMENT
        self.induced[: len(sites.numbers)] = False
        self._residuals: list[float] = []
        self._medium: Medium | None = None

    def medium(self, bottom: float) -> Medium:
        if self._medium is None or self._medium.contour.bottom != bottom:
            contour = semicircle(bottom, self.host.fermi_energy_Ry, self._settings.contour_points)
            self._medium = Medium(self.host, self.sites, contour)
        return self._medium

    def solve(self) -> Stage:
        host, settings = self.host._stage, self._settings

        def choose(state: State) -> Window:
            # The host's bands count too: its Green's function is taken on the same contour.
            window = choose_window(state.spheres.joined(host.spheres), settings, host.bottom)
            self._host_window = replace(window, cores=window.cores[len(self.sites) :])
            return replace(window, cores=window.cores[: len(self.sites)])

        outcome, window = schedule.within_window(State(self._start(), 0.0), choose, self._converge, settings)
        return Stage.of(outcome, self.sites.positions, host.fermi_energy, window.bottom, self._residuals)

    def _start(self) -> Spheres:
        """The host's potentials, with free atoms wherever the element changes or a moment has to grow."""
        sites, host = self.sites, self.host_spheres
        atoms, radius = len(sites.numbers), host.radii[0]
        fresh = atomic_spheres(sites.numbers, radius, sites.directions, self._settings)
        same = (sites.numbers == host.numbers[:atoms])[:, None]
        own = replace(
            fresh,
            potential=np.where(
                same, host.potential[:atoms], fresh.potential + 0.3 * host.potential[:atoms, -1:]
            ),
            field=np.where(same & host.polarised[:atoms, None], host.field[:atoms], fresh.field),
        )
        return own.joined(host.take(np.arange(atoms, len(sites))))

    def _electrons(
        self, spheres: Spheres, window: Window, medium: Medium, trace: Callable[..., Traces]
    ) -> Electrons:
        valence = density.integrate(medium.contour, medium.contour.map(trace), spheres)
        tails = density.beyond_lmax(valence.charge, spheres, self._settings.lmax)
        charge = valence.charge + self.host._stage.missing_charge_factor * tails
        return Electrons.of(spheres, valence, charge, window, self._settings)

    def _converge(self, state: State, window: Window) -> Outcome:
        host, settings, medium = self.host._stage, self._settings, self.medium(window.bottom)
        madelung = finite_madelung(self.sites.positions)
        # The host's multipoles are counted afresh, so that a finer k-mesh or another contour is no change.
        kinds, kind = np.unique(self.sites.host_sites, return_inverse=True)
        kinds_window = replace(window, cores=tuple(self._host_window.cores[site] for site in kinds))
        host_kinds = host.spheres.take(kinds)
        unperturbed = self._electrons(host_kinds, kinds_window, medium, medium.host_traces).multipoles[kind]

        def respond(state: State) -> Response:
            spheres, scatterers = state.spheres, density.scatterers_of(state.spheres, settings)
            electrons = self._electrons(
                spheres, window, medium, lambda point: medium.traces(point, scatterers)
            )
            outside = host.outside[self.sites.host_sites] + np.tensordot(
                madelung, electrons.multipoles - unperturbed, 2
            )
            screening = Screening(spheres, electrons.valence, madelung[..., 0], fixed_charge=False)
            return Response(electrons, outside, 0.0, screening, host.missing_charge_factor)

        return iterate(
            "cluster",
            state,
            respond,
            settings,
            self._residuals,
            polarised=np.full(len(self.sites), True),
            turning=self.induced,
        )
