"""The self-consistent bulk crystal."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from spinkkr.abinitio.contour import Contour, semicircle
from spinkkr.abinitio.host.bulk_green import bulk_green, bulk_zone
from spinkkr.abinitio.host.crystal import Bulk, Crystal, crystal_of
from spinkkr.abinitio.host.solution import HostSolution, series_top
from spinkkr.abinitio.host.spin_channels import moment_directions
from spinkkr.abinitio.host.zone import Zone
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Method, Settings
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Electrons, Outcome, Response, State
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage
from spinkkr.abinitio.structure.ewald import periodic_madelung
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import ComplexArray

_ENERGY_STEP = 1e-7  # Ry, for the derivative in Lloyd's formula


class BulkSolution(HostSolution):
    """A self-consistent crystal."""

    def _operations(self) -> list[Operation]:
        spheres = self._stage.spheres
        return operations(self._crystal.lattice, spheres.kinds(), moment_directions(spheres), True)

    def _green(self, pairs: Pairs, contour: Contour) -> list[ComplexArray]:
        stage, settings, crystal = self._stage, self._settings, self._crystal
        structure = _structure(crystal, settings, contour.bottom, stage.fermi_energy)
        zone = bulk_zone(
            crystal.lattice, structure, stage.spheres, settings.spin_orbit, settings.bulk_kmesh, pairs
        )
        scatterers = density.scatterers_of(stage.spheres, settings)

        def at(point: int) -> ComplexArray:
            return bulk_green(zone, scatterers.at(contour.energies[point]), contour.clearances[point])[0]

        return contour.map(at)


def solve_bulk(bulk: Bulk, method: Method | None = None, *, store: str | Path | None = None) -> BulkSolution:
    """Make a crystal self-consistent. With a `store` folder, a converged result is kept and reused."""
    method = method or Method()
    crystal, settings = crystal_of(bulk), Settings.of(method)
    check_memory(settings, crystal)
    key = stage_key("bulk", settings, asdict(crystal))
    stage, reused = stored_stage(key, store, _BulkProblem(crystal, settings).solve)
    return BulkSolution(method, key, stage, reused, bulk, crystal, None)


def _structure(crystal: Crystal, settings: Settings, bottom: float, fermi_energy: float) -> ScreenedStructure:
    sites, top = np.arange(len(crystal.numbers)), series_top(fermi_energy, crystal)
    return ScreenedStructure(crystal.lattice, sites, crystal.reference, settings.lmax, bottom, top)


class _BulkProblem:
    def __init__(self, crystal: Crystal, settings: Settings) -> None:
        self._crystal, self._settings = crystal, settings
        self._residuals: list[float] = []
        self._zone: Zone | None = None
        self._structure: ScreenedStructure | None = None

    def solve(self) -> Stage:
        crystal, settings = self._crystal, self._settings
        self._madelung = periodic_madelung(crystal.lattice)
        spheres = atomic_spheres(crystal.numbers, crystal.sphere_radius, crystal.directions, settings)
        state = State(spheres, 4.5 / crystal.sphere_radius**2)  # about the Fermi level of most metals

        def choose(state: State) -> Window:
            return choose_window(state.spheres, settings)

        outcome, window = schedule.coarse_then_fine(state, choose, self._converge, settings)
        return Stage.of(
            outcome, crystal.lattice.positions, outcome.state.level, window.bottom, self._residuals
        )

    def _with_filled_bands(self, state: State, window: Window, settings: Settings) -> State:
        """A badly filled band would lead the potentials astray, so find the Fermi level first."""
        self._zone = None
        for _ in range(12):
            step = self._respond(state, window, settings).level - state.level
            state = replace(state, level=state.level + float(np.clip(step, -0.12, 0.12)))
            if abs(step) < 0.01:
                break
        return state

    def _converge(self, state: State, window: Window, settings: Settings, far: bool) -> Outcome:
        def run(state: State, far: bool) -> Outcome:
            self._zone = None
            magnetic = bool(state.spheres.field.any())
            respond = partial(self._respond, window=window, settings=settings)
            loop = Loop(
                "bulk",
                respond,
                window,
                settings,
                self._residuals,
                magnetic,
                mortal=magnetic,
                level_is_fermi=True,
            )
            return loop.run(state, far)

        start = self._with_filled_bands(state, window, settings) if far else state
        return schedule.dropping_dead_moments(start, run, far)

    def _respond(self, state: State, window: Window, settings: Settings) -> Response:
        spheres, crystal = state.spheres, self._crystal
        structure = self._structure
        if (
            structure is None
            or structure.low != window.bottom
            or not structure.low < state.level < structure.high
        ):
            self._structure = structure = _structure(crystal, settings, window.bottom, state.level)
            self._zone = None
        if self._zone is None:
            pairs = Pairs.on_site(np.arange(len(spheres)))
            self._zone = bulk_zone(
                crystal.lattice, structure, spheres, settings.spin_orbit, settings.bulk_kmesh, pairs
            )
        zone, scatterers = self._zone, density.scatterers_of(spheres, settings)
        contour = semicircle(window.bottom, state.level, settings.contour_points)

        def trace(point: int) -> tuple[Traces, complex]:
            waves = scatterers.at(contour.energies[point])
            nearby = scatterers.at(waves.energy + _ENERGY_STEP) if settings.charge_count == "lloyd" else None
            green, whole = bulk_green(zone, waves, contour.clearances[point], nearby)
            return waves.traces(green), whole

        traces, wholes = zip(*contour.map(trace), strict=True)
        valence = density.integrate(contour, traces, spheres)
        in_spheres = spheres.mesh.integral(valence.charge).sum()
        counted = -(contour.weights @ wholes).imag / np.pi if settings.charge_count == "lloyd" else in_spheres
        tails = density.beyond_lmax(valence.charge, spheres, settings.lmax)
        factor = (counted - in_spheres) / spheres.mesh.integral(tails).sum()
        wanted = window.valence_electrons(spheres)
        electrons = Electrons.of(
            spheres, valence, (valence.charge + factor * tails) * wanted / counted, window, settings
        )

        outside = np.tensordot(self._madelung, electrons.multipoles, 2)
        outside -= (outside + electrons.potential[:, -1]).mean()
        screening = Screening(spheres, valence, self._madelung[..., 0], fixed_charge=True)
        return Response(
            electrons, outside, state.level + (wanted - counted) / screening.states.sum(), screening, factor
        )
