"""The self-consistent bulk crystal."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.check import bulk_doubts, checked_bulk
from spinkkr.abinitio.contour import Contour, semicircle
from spinkkr.abinitio.geometry.crystal import Bulk, Crystal, crystal_of
from spinkkr.abinitio.green.bulk import bulk_green, bulk_scattering, bulk_zone, finest_mesh
from spinkkr.abinitio.green.zone import Zone
from spinkkr.abinitio.host.solution import HostSolution, Problems, series_top
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Method, Settings, method_of
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT, with_induced_axes
from spinkkr.abinitio.scf.journal import remembered
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Electrons, Outcome, Response, State
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage
from spinkkr.abinitio.spheres import Spheres
from spinkkr.abinitio.structure.ewald import madelung_energy, periodic_madelung
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import ConvergenceError
from spinkkr.core.store import Tree

_ENERGY_STEP = 1e-7  # Ry, for the derivative in Lloyd's formula
_ALIGNED = 2e-5  # Ry, between the Fermi levels of two leads


class BulkSolution(HostSolution):
    """A self-consistent crystal."""

    _structures: dict[tuple[float, float], ScreenedStructure]

    @property
    def _lattice(self) -> Lattice:
        return self._crystal.lattice

    @property
    def _finest_mesh(self) -> float:
        return finest_mesh(self._lattice, self._settings.bulk_kmesh)

    def _grand_potential(self) -> float:
        stage = self._stage
        span = stage.bottom, series_top(stage.fermi_energy, self._crystal)
        zone = self._zone(Pairs.on_site(np.arange(len(stage.spheres))), span)
        found = _valence(zone, stage.spheres, self._contour, replace(self._settings, charge_count="lloyd"))
        return found["band_energy"] - stage.fermi_energy * found["electrons"]

    def _operations(self) -> list[Operation]:
        spheres = self._stage.spheres
        return operations(self._lattice, spheres.kinds(), spheres.moment_directions(), True)

    def _zone(self, pairs: Pairs, span: tuple[float, float]) -> Zone:
        settings, spheres = self._settings, self._stage.spheres
        if span not in self._structures:
            self._structures[span] = _structure(self._crystal, settings, *span)
        structure = self._structures[span]
        return bulk_zone(self._lattice, structure, spheres, settings.spin_orbit, settings.bulk_kmesh, pairs)

    def _problems_on(self, pairs: Pairs, span: tuple[float, float]) -> Problems:
        return partial(bulk_scattering, self._zone(pairs, span))


def solve_bulk(
    bulk: Bulk, method: Method | str | None = None, *, store: str | Path | None = None
) -> BulkSolution:
    """Make a crystal self-consistent.

    Parameters
    ----------
    bulk
        The crystal. An implausible volume, a large overlap of its spheres, or a compound that the LSDA cannot
        describe gives an `AccuracyWarning` before the work starts.
    method
        A `Method`, or the name of its `accuracy`. Every stage that is built on this one uses it too.
    store
        A folder in which a converged result is kept, and from which it is reused.
    """
    method = method_of(method)
    require_store(store)
    crystal, settings = crystal_of(checked_bulk(bulk)), Settings.of(method)
    warn_of(bulk_doubts(bulk, crystal))
    check_memory(settings, crystal)
    key = stage_key("bulk", settings, asdict(crystal))
    stage, reused = stored_stage(key, store, _BulkProblem(crystal, settings).solve)
    solution = BulkSolution(method, key, stage, reused, bulk, crystal, None)
    solution._structures = {}
    if bulk.spins is not None or np.ptp(crystal.directions, axis=0).any():
        solution._warn_of_reversed(crystal.directions * ~crystal.induced[:, None], INDUCED_MOMENT, "site")
    return solution


def aligned_stage(
    crystal: Crystal, settings: Settings, fermi_energy: float, store: str | Path | None
) -> Stage:
    """A second lead, with its potentials raised until it has the first one's Fermi level.

    Atomic spheres are not quite indifferent to the zero of energy, so it is solved again at each height. The
    total energy stays that of `solve_bulk`, with which an interface is compared.
    """
    rim, slope, last, energy = 0.0, 1.0, None, np.nan
    for _ in range(6):
        key = stage_key("bulk", settings, asdict(crystal), *[rim] * bool(rim))
        stage, _ = stored_stage(key, store, _BulkProblem(crystal, settings, rim).solve)
        if not stage.converged:
            break
        energy = energy if rim else stage.total_energy
        if abs(stage.fermi_energy - fermi_energy) < max(_ALIGNED, 10 * settings.tolerance_Ry):
            return replace(stage, total_energy=energy)
        if last is not None:
            slope = (stage.fermi_energy - last[1]) / (rim - last[0])
        rim, last = round(rim + (fermi_energy - stage.fermi_energy) / slope, 7), (rim, stage.fermi_energy)
    raise ConvergenceError(
        "The crystal of surface.lead is not self-consistent at the substrate's Fermi level. Raise "
        "method.max_iterations, or refine the k-mesh."
    )


def _structure(crystal: Crystal, settings: Settings, bottom: float, top: float) -> ScreenedStructure:
    sites = np.arange(len(crystal.numbers))
    return ScreenedStructure(crystal.lattice, sites, crystal.reference, settings.lmax, bottom, top)


class _BulkProblem:
    """`rim` is the mean potential at the rims of the spheres, in Ry."""

    def __init__(self, crystal: Crystal, settings: Settings, rim: float = 0.0) -> None:
        self._crystal, self._settings, self._rim = crystal, settings, rim
        self._residuals: list[float] = []
        self._zone: Zone | None = None
        self._structure: ScreenedStructure | None = None

    def solve(self) -> Stage:
        crystal, settings = self._crystal, self._settings
        self._madelung = periodic_madelung(crystal.lattice)
        spheres = atomic_spheres(crystal.numbers, crystal.radii, crystal.directions, settings)
        spheres, self._polarisable, self._turning = with_induced_axes(
            crystal.lattice, spheres, crystal.induced
        )
        level = 4.5 / crystal.mean_radius**2  # about the Fermi level of most metals
        state = State(replace(spheres, potential=spheres.potential + self._rim), level + self._rim)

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
                magnetic & self._polarisable,
                mortal=magnetic,
                level_is_fermi=True,
                induced=self._turning,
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
            self._structure = structure = _structure(
                crystal, settings, window.bottom, series_top(state.level, crystal)
            )
            self._zone = None
        if self._zone is None:
            pairs = Pairs.on_site(np.arange(len(spheres)))
            self._zone = bulk_zone(
                crystal.lattice, structure, spheres, settings.spin_orbit, settings.bulk_kmesh, pairs
            )
        zone = self._zone
        contour = semicircle(window.bottom, state.level, settings.contour_points)

        def compute() -> Tree:
            return _valence(zone, spheres, contour, settings)

        found = remembered([*spheres.arrays().values(), contour.energies, settings.bulk_kmesh], compute)
        valence, counted = density.Valence(**found["valence"]), found["electrons"]
        in_spheres, band_in_spheres = spheres.mesh.integral(np.array([valence.charge, valence.energy])).sum(
            axis=1
        )
        tails = density.beyond_lmax(valence.charge, spheres, settings.lmax)
        factor = (counted - in_spheres) / spheres.mesh.integral(tails).sum()
        wanted = window.valence_electrons(spheres)
        electrons = Electrons.of(
            spheres, valence, (valence.charge + factor * tails) * wanted / counted, window, settings
        )
        # The electrons beyond lmax feel no potential, so all their band energy is kinetic.
        energy = electrons.energies.sum() + found["band_energy"] - band_in_spheres
        energy += madelung_energy(self._madelung, electrons.multipoles)
        # To first order, the electrons that are lacking come in at the Fermi level and not by scaling.
        energy += (wanted - counted) * (
            state.level - spheres.mesh.integral(valence.charge * spheres.potential).sum() / counted
        )

        outside = np.tensordot(self._madelung, electrons.multipoles, 2)
        outside += self._rim - spheres.rim_mean(outside + electrons.potential[:, -1])
        screening = Screening(spheres, valence, self._madelung[..., 0], fixed_charge=True)
        level = state.level + (wanted - counted) / screening.states.sum()
        return Response(electrons, outside, level, screening, np.full(len(spheres), factor), energy)


def _valence(zone: Zone, spheres: Spheres, contour: Contour, settings: Settings) -> Tree:
    """The density in the spheres, and the cell's `electrons` and `band_energy` as they are counted."""
    scatterers, by_lloyd = density.scatterers_of(spheres, settings), settings.charge_count == "lloyd"

    def trace(point: int) -> tuple[Traces, complex]:
        waves = scatterers.at(contour.energies[point])
        nearby = scatterers.at(waves.energy + _ENERGY_STEP) if by_lloyd else None
        green, whole = bulk_green(zone, waves, contour.clearances[point], nearby)
        traces = waves.traces(green)
        return traces, whole if by_lloyd else spheres.mesh.integral(traces.radial[:, 0]).sum()

    traces, wholes = zip(*contour.map(trace), strict=True)
    states = -contour.weights * wholes / np.pi
    return {
        "valence": asdict(density.integrate(contour, traces, spheres)),
        "electrons": float(states.sum().imag),
        "band_energy": float((states @ contour.energies).imag),
    }
