"""The self-consistency of a cluster. Only the leaders of its symmetry are solved."""

from dataclasses import replace
from functools import partial

import numpy as np

from spinkkr.abinitio.cluster.medium import HostGreen, Medium
from spinkkr.abinitio.cluster.symmetry import best_symmetry
from spinkkr.abinitio.geometry.cluster import ClusterSites
from spinkkr.abinitio.host.solution import SolvedHost
from spinkkr.abinitio.scattering.single_site import scatterers_of
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.electrostatics import Electrostatics
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import guest_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Densities, Outcome, Potentials, Response
from spinkkr.abinitio.scf.window import Window, window_beside
from spinkkr.abinitio.solution import Stage
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.ewald import finite_madelung
from spinkkr.core.arrays import FloatArray, IntArray


class ClusterProblem:
    """This makes a cluster self-consistent.

    It keeps the medium between iterations, and for the band energy.
    """

    def __init__(self, solved: SolvedHost, sites: ClusterSites, symmetric: bool = True) -> None:
        self.sites, self.solved, self._settings = sites, solved, solved.host.settings
        self.symmetry = best_symmetry(
            sites, solved.host.operations() if symmetric else [], self._settings.lmax
        )
        leaders = self.symmetry.leaders
        self._atoms = leaders[leaders < len(sites.numbers)]
        self._host_sites = sites.host_sites[leaders]
        self.host_spheres = solved.host.spheres.take(self._host_sites)
        in_environment = leaders >= len(sites.numbers)
        self._induced = in_environment & (solved.stage.spin_moments[self._host_sites] < INDUCED_MOMENT)
        self._residuals: list[float] = []
        self._medium: Medium | None = None
        self._host_green: dict[float, HostGreen] = {}  # by the start of its contour

    def medium(self, bottom: float) -> Medium:
        if self._medium is None or self._medium.contour.bottom != bottom:
            self._medium = None  # two would not fit where one barely does
            host = replace(self.solved.host, bottom=bottom)
            self._medium = Medium(host, self.sites, self.symmetry, self._host_green.get(bottom))
            self._host_green = {bottom: self._medium.host_green}
        return self._medium

    def with_directions(self, directions: FloatArray) -> "ClusterProblem":
        """Return the problem for other directions.

        It takes over what it can of the medium, which is slow to compute and large to keep twice.
        """
        problem = ClusterProblem(self.solved, replace(self.sites, directions=directions))
        problem._host_green = self._host_green
        if problem.symmetry.is_same(self.symmetry):
            problem._medium = self._medium
        self._medium = None
        return problem

    def without_induced_fields(self, spheres: Spheres) -> Spheres:
        """Return the leaders of all the sites `spheres`, with the host's field wherever the moment is
        induced.
        """
        leaders = spheres.take(self.symmetry.leaders)
        induced, host = self._induced[:, None], self.host_spheres
        return replace(
            leaders,
            field=np.where(induced, host.field, leaders.field),
            directions=np.where(induced, host.directions, leaders.directions),
        )

    def solve(self, earlier: Spheres | None = None) -> Stage:
        """Make the cluster self-consistent.

        `earlier` are all the sites, self-consistent for other directions.
        """
        host = self.solved.stage
        choose = partial(window_beside, host=host.spheres, host_bottom=host.bottom, settings=self._settings)
        if earlier is None:
            start = self._start()
        else:
            start = earlier.take(self.symmetry.leaders)
            start.directions[: len(self._atoms)] = self.sites.directions[self._atoms]
        converge = partial(self._converge, far=earlier is None)
        outcome, window = schedule.within_window(Potentials(start, 0.0), choose, converge)
        stage = Stage.of(outcome, self.sites.positions, host.fermi_energy, window.bottom, self._residuals)
        return stage.spread(self.symmetry.orbit, self.symmetry.spread(stage.spheres))

    def _start(self) -> Spheres:
        """Return the host's potentials, with free atoms where the element changes or a moment has to grow."""
        numbers, directions = self.sites.numbers[self._atoms], self.sites.directions[self._atoms]
        host = self.host_spheres.take(np.arange(len(numbers)))
        fresh = guest_spheres(numbers, host.radii, directions, self.solved.stage.fermi_energy, self._settings)
        same = (numbers == host.numbers)[:, None]
        own = replace(
            fresh,
            potential=np.where(same, host.potential, fresh.potential),
            field=np.where(same & host.polarised[:, None], host.field, fresh.field),
        )
        return own.joined(self.host_spheres.take(np.arange(len(numbers), len(self._host_sites))))

    def _electrons(
        self, spheres: Spheres, valence: density.Valence, window: Window, sites: IntArray
    ) -> Densities:
        """Return the electrons of the spheres, with their tails.

        `sites` are the host's sites that they take.
        """
        tails = density.beyond_lmax(valence.charge, spheres, self._settings.lmax)
        charge = valence.charge + self.solved.stage.missing_charge_factor[sites, None] * tails
        return Densities.of(spheres, valence, charge, window, self._settings)

    def _converge(self, state: Potentials, window: Window, far: bool) -> Outcome:
        host, settings, medium = self.solved.stage, self._settings, self.medium(window.bottom)
        contour = medium.contour
        madelung = self.symmetry.folded_madelung(finite_madelung(self.sites.positions))
        # The host's multipoles are counted afresh, so that a finer k-mesh or another contour is no change.
        host_spheres, host_window = host.spheres.take(medium.kinds), window.of_host(medium.kinds)
        in_host = density.integrate(contour, medium.host_traces, host_spheres)
        unperturbed = self._electrons(host_spheres, in_host, host_window, medium.kinds).multipoles
        electrostatics = Electrostatics(madelung, host.outside[self._host_sites], unperturbed[medium.kind])

        def respond(state: Potentials) -> Response:
            spheres, scatterers = state.spheres, scatterers_of(state.spheres, settings)
            traces = partial(contour.map, lambda point: medium.traces(point, scatterers))
            valence = density.valence_of(spheres, contour, traces)
            electrons = self._electrons(spheres, valence, window, self._host_sites)
            outside = electrostatics.potential(electrons.multipoles)
            screening = Screening(spheres, electrons.valence, electrostatics, fixed_charge=False)
            return Response(electrons, outside, 0.0, screening, host.missing_charge_factor[self._host_sites])

        loop = Loop(
            "cluster", respond, window, settings, self._residuals, magnetic=True, induced=self._induced
        )
        return loop.run(state, far)
