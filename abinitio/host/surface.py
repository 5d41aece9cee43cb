"""Self-consistent surfaces, films and interfaces."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

import numpy as np

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.atom.elements import is_transition_metal
from spinkkr.abinitio.check import surface_doubts
from spinkkr.abinitio.contour import semicircle
from spinkkr.abinitio.geometry.surface import Surface, layers_with_spin, stack_of
from spinkkr.abinitio.green.layers import Layers
from spinkkr.abinitio.host.bulk import BulkSolution, aligned_stage
from spinkkr.abinitio.host.leads import surroundings
from spinkkr.abinitio.host.solution import HostSolution, Problems, series_top
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT, with_induced_axes
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres, guest_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Electrons, Outcome, Response, State
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage
from spinkkr.abinitio.spheres import Spheres, flat_spheres
from spinkkr.abinitio.structure.ewald import madelung_energy
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.symmetry import Operation
from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.progress import announce
from spinkkr.core.units import RYDBERG_EV

_START_WORK_FUNCTION = 0.38  # Ry


class SurfaceSolution(HostSolution):
    """Self-consistent layers; `sites` lists them from the deepest outwards."""

    _layers: Layers

    @property
    def work_function_eV(self) -> float | None:
        """None for an interface."""
        has_vacuum = self._layers.stack.has_vacuum
        return RYDBERG_EV * (self._stage.level - self._stage.fermi_energy) if has_vacuum else None

    @property
    def _lattice(self) -> Lattice:
        return self._layers.stack.lattice()

    @property
    def _finest_mesh(self) -> float:
        return self._settings.surface_kmesh * self._layers.stack.mesh_share

    @property
    def _magnetic_faces(self) -> list[float]:
        stack, polarised = self._layers.stack, self._layers.crystals.polarised
        leads = zip(
            stack.faces(), [stack.lower] if stack.has_vacuum else [stack.lower, stack.upper], strict=False
        )
        return [face for face, lead in leads if polarised[lead.unit.sources].any()]

    def _without_spin_orbit(self) -> Self:
        plain = super()._without_spin_orbit()
        plain._layers = self._layers.with_settings(plain._settings)
        return plain

    def _grand_potential(self) -> float:
        stage, contour, scatterers = self._stage, self._contour, self._scatterers
        green = self._green(Pairs.on_site(np.arange(len(stage.spheres))), contour)
        traces = contour.map(lambda point: scatterers.at(contour.energies[point]).traces(green[point]))
        valence = density.integrate(contour, traces, stage.spheres)
        grand = valence.energy - stage.fermi_energy * valence.charge
        tails = stage.missing_charge_factor[:, None] * density.beyond_lmax(
            grand, stage.spheres, self._settings.lmax
        )
        return float(stage.spheres.mesh.integral(grand + tails).sum())

    def _turned(self, rotation: FloatArray) -> Self:
        turned = super()._turned(rotation)
        turned._layers = self._layers.turned(rotation)
        return turned

    def _operations(self) -> list[Operation]:
        return self._layers.operations(self._stage.spheres)

    def _problems_on(self, pairs: Pairs, span: tuple[float, float]) -> Problems:
        stage = self._stage
        scattering = self._layers.scattering(stage.spheres, span, self._settings.surface_kmesh, pairs)
        return lambda waves: scattering(waves, stage.level)


def solve_surface(
    bulk: BulkSolution, surface: Surface, *, store: str | Path | None = None
) -> SurfaceSolution:
    """Make layers on a solved crystal self-consistent, with that crystal's method and Fermi level.

    Parameters
    ----------
    bulk
        What `solve_bulk` returns.
    surface
        The face and its layers. A doubtful geometry gives an `AccuracyWarning` before the work starts.
    store
        A folder in which a converged result is kept, and from which it is reused.
    """
    if not isinstance(bulk, BulkSolution):
        cause = f"a {type(bulk).__name__} is not a solved crystal"
        raise InputError("bulk", cause, "Give what solve_bulk returns, and any film as overlayers")
    require_store(store)
    # The crystal is not read again: the user's structure may have changed since it was solved.
    stack, settings = stack_of(bulk._bulk, surface, bulk._crystal), bulk._settings
    warn_of(surface_doubts(surface, stack, bulk._crystal))
    if (cell := stack.cell.tolist()) != np.asarray(surface.cell).tolist():
        announce(
            f"surface: the cell is spanned by its shortest vectors, {cell}, and a supercell repeats those"
        )
    check_memory(settings, bulk._crystal, stack)
    bulk._require_converged()
    crystals, moments = bulk._stage.spheres.turned(stack.lower.rotation), bulk._stage.spin_moments
    energies = [bulk.total_energy_Ry / len(moments)]
    if stack.upper_crystal is not None:
        upper = aligned_stage(stack.upper_crystal, settings, bulk.fermi_energy_Ry, store)
        crystals = crystals.joined(upper.spheres.turned(stack.upper.rotation))
        moments = np.append(moments, upper.spin_moments)
        energies.append(upper.total_energy / len(upper.spheres))
    layers = Layers(stack, bulk._crystal.reference, crystals, settings)
    key = stage_key("surface", settings, bulk._key, asdict(stack))
    stage, reused = stored_stage(key, store, _SurfaceProblem(bulk, layers, moments, energies).solve)
    solution = SurfaceSolution(bulk.method, key, stage, reused, bulk._bulk, bulk._crystal, stack)
    solution._layers = layers
    given = np.isin(stack.middle.layers, layers_with_spin(surface))[:, None] * stack.middle.directions
    solution._warn_of_reversed(given, INDUCED_MOMENT, "site")
    return solution


class _SurfaceProblem:
    """`moments` are those of the layers' `crystals`, and `energies` each crystal's total energy per site."""

    def __init__(
        self, bulk: BulkSolution, layers: Layers, moments: FloatArray, energies: list[float]
    ) -> None:
        self._bulk, self._settings, self._layers, self._moments = bulk._stage, bulk._settings, layers, moments
        self._energies, self._top = energies, series_top(bulk.fermi_energy_Ry, bulk._crystal)
        self._residuals: list[float] = []

    def solve(self) -> Stage:
        settings, lattice, fermi_energy = (
            self._settings,
            self._layers.stack.lattice(),
            self._bulk.fermi_energy,
        )
        vacuum_level = fermi_energy + _START_WORK_FUNCTION
        spheres, self._polarisable, self._turning = with_induced_axes(lattice, *self._start(vacuum_level))

        def choose(state: State) -> Window:
            window = choose_window(state.spheres.joined(self._layers.crystals), settings, self._bulk.bottom)
            self._lead_window = replace(window, cores=window.cores[len(lattice) :])
            return replace(window, cores=window.cores[: len(lattice)])

        outcome, window = schedule.coarse_then_fine(
            State(spheres, vacuum_level), choose, self._converge, settings
        )
        return Stage.of(outcome, lattice.positions, fermi_energy, window.bottom, self._residuals)

    def _start(self, vacuum_level: float) -> tuple[Spheres, BoolArray]:
        """Bulk layers, free atoms in the overlayers, and a barrier that rises over about one sphere.

        Also which sites have no moment of their own.
        """
        stack, slab, settings = self._layers.stack, self._layers.stack.middle, self._settings
        is_bulk, is_atom = slab.sources >= 0, slab.numbers > 0
        is_guest = is_atom & ~is_bulk
        gaps = np.abs(slab.positions[:, 2, None] - slab.positions[is_atom, 2]).min(axis=1)
        barrier = vacuum_level * (1 - np.exp(-0.55 * (gaps / slab.radii) ** 1.5))
        spheres = flat_spheres(slab.radii, barrier).with_sites(
            is_bulk, self._layers.crystals.take(slab.sources[is_bulk])
        )
        induced = np.where(is_bulk, self._moments[slab.sources] < INDUCED_MOMENT, slab.induced)
        if is_guest.any():
            guests = guest_spheres(
                slab.numbers[is_guest],
                slab.radii[is_guest],
                slab.directions[is_guest],
                self._bulk.fermi_energy,
                settings,
            )
            guests.field[slab.induced[is_guest]] = 0
            spheres = spheres.with_sites(is_guest, guests)
        elif not spheres.field.any():
            # With fewer neighbours, the outermost atoms may be magnetic although the bulk is not.
            exposed = (slab.layers == 0) | (not stack.has_vacuum) & (
                slab.layers == len(set(slab.layers[~is_bulk])) + 1
            )
            seeds = exposed & np.array([is_transition_metal(number) for number in slab.numbers])
            if seeds.any():
                atoms = atomic_spheres(
                    slab.numbers[seeds], slab.radii[seeds], slab.directions[seeds], settings
                )
                spheres.field[seeds], induced[seeds] = atoms.field, False
        return replace(spheres, radii=slab.radii), induced & ~spheres.polarised

    def _converge(self, state: State, window: Window, settings: Settings, far: bool) -> Outcome:
        layers, count, fermi_energy = self._layers, len(state.spheres), self._bulk.fermi_energy
        contour = semicircle(window.bottom, fermi_energy, settings.contour_points)
        around = surroundings(layers, self._energies, contour, self._top, self._lead_window, settings)
        pairs, factors = Pairs.on_site(np.arange(count)), around.missing_charge_factors

        def run(state: State, far: bool) -> Outcome:
            magnetic = bool(state.spheres.field.any())
            span, kmesh = (window.bottom, self._top), settings.surface_kmesh
            scattering = layers.scattering(state.spheres, span, kmesh, pairs, keep_leads=True)

            def respond(state: State) -> Response:
                spheres, scatterers = state.spheres, density.scatterers_of(state.spheres, settings)

                def trace(point: int) -> Traces:
                    waves = scatterers.at(contour.energies[point])
                    return waves.traces(scattering(waves, state.level).average(contour.clearances[point]))

                valence = density.valence_of(spheres, contour, trace, state.level, kmesh)
                shapes, weighed = (
                    density.beyond_lmax(each, spheres, settings.lmax)
                    for each in (valence.charge, valence.energy)
                )
                tails = factors[:, None] * shapes
                tail_energies = factors[:, None] * weighed + around.missing_energies[:, None] * shapes
                electrons = Electrons.of(spheres, valence, valence.charge + tails, window, settings)
                multipoles = electrons.multipoles
                outside = around.background + np.tensordot(around.madelung, multipoles, 2)
                energy = electrons.energies.sum() + spheres.mesh.integral(tail_energies).sum()
                energy += madelung_energy(around.madelung[:count], multipoles)
                energy += (around.background[:count] - fermi_energy) @ multipoles[:, 0] - around.leads_energy
                screening = Screening(spheres, valence, around.madelung[..., 0], fixed_charge=False)
                level = outside[-1] if layers.stack.has_vacuum else state.level
                return Response(electrons, outside[:count], level, screening, factors, energy)

            mortal = magnetic and not layers.crystals.field.any()
            polarisable = magnetic & self._polarisable
            loop = Loop(
                "surface",
                respond,
                window,
                settings,
                self._residuals,
                polarisable,
                mortal,
                induced=self._turning,
            )
            return loop.run(state, far)

        return schedule.dropping_dead_moments(state, run, far)
