"""The self-consistent surface of a semi-infinite crystal."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

import numpy as np

from spinkkr.abinitio.atom.elements import is_transition_metal
from spinkkr.abinitio.contour import Contour, semicircle
from spinkkr.abinitio.host.bulk import BulkSolution
from spinkkr.abinitio.host.layers import Layers
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.host.spin_channels import moment_directions
from spinkkr.abinitio.host.stack import Stack, Surface, stack_of
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Traces
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres, guest_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Electrons, Outcome, Response, State
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage
from spinkkr.abinitio.spheres import flat_spheres
from spinkkr.abinitio.structure.ewald import surface_madelung
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.units import RYDBERG_EV

_START_WORK_FUNCTION = 0.38  # Ry


class SurfaceSolution(HostSolution):
    """A self-consistent surface; `sites` lists its layers from the deepest outwards."""

    _layers: Layers

    @property
    def work_function_eV(self) -> float:
        return RYDBERG_EV * (self._stage.level - self._stage.fermi_energy)

    def _turned(self, rotation: FloatArray) -> Self:
        turned = super()._turned(rotation)
        turned._layers = self._layers.turned(rotation)
        return turned

    def _operations(self) -> list[Operation]:
        lattice, spheres = self._layers.lattice, self._stage.spheres
        return operations(lattice, np.arange(len(lattice)), moment_directions(spheres), True)

    def _green(self, pairs: Pairs, contour: Contour) -> list[ComplexArray]:
        stage, kmesh = self._stage, self._settings.surface_kmesh
        green = self._layers.green(stage.spheres, contour, kmesh, pairs)
        scatterers = density.scatterers_of(stage.spheres, self._settings)
        return contour.map(lambda point: green(point, scatterers.at(contour.energies[point]), stage.level))


def solve_surface(
    bulk: BulkSolution, surface: Surface, *, store: str | Path | None = None
) -> SurfaceSolution:
    """Make a surface of a solved crystal self-consistent, with that crystal's method and Fermi level."""
    stack = stack_of(bulk._bulk, surface)
    check_memory(bulk._settings, bulk._crystal, stack)
    bulk._require_converged()
    layers = Layers(stack, bulk._crystal, bulk._stage.spheres, bulk.fermi_energy_Ry, bulk._settings)
    key = stage_key("surface", bulk._settings, bulk._key, asdict(stack))
    stage, reused = stored_stage(key, store, _SurfaceProblem(bulk, stack, layers).solve)
    solution = SurfaceSolution(bulk.method, key, stage, reused, bulk._bulk, bulk._crystal, stack)
    solution._layers = layers
    return solution


class _SurfaceProblem:
    def __init__(self, bulk: BulkSolution, stack: Stack, layers: Layers) -> None:
        self._bulk, self._settings, self._stack, self._layers = bulk._stage, bulk._settings, stack, layers
        self._residuals: list[float] = []

    def solve(self) -> Stage:
        settings = self._settings

        def choose(state: State) -> Window:
            return choose_window(state.spheres, settings, self._bulk.bottom)

        outcome, window = schedule.coarse_then_fine(self._start(), choose, self._converge, settings)
        positions = self._stack.lattice().positions
        return Stage.of(outcome, positions, self._bulk.fermi_energy, window.bottom, self._residuals)

    def _start(self) -> State:
        """Bulk layers, free atoms in the overlayers, and a barrier that rises over about one sphere."""
        stack, lead = self._stack, self._bulk.spheres
        radius, direction = lead.radii[0], lead.directions[0]
        vacuum_level = self._bulk.fermi_energy + _START_WORK_FUNCTION
        top = stack.layers[stack.numbers > 0].max()
        film = stack.numbers[(stack.layers > 0) & (stack.layers <= top)]
        heights = (stack.layers[stack.layers > top] - top) * stack.spacing
        spheres = lead.take(np.zeros(1 - stack.lowest))
        if not lead.field.any() and is_transition_metal(int(lead.numbers[0])):
            # With fewer neighbours, the top layer may be magnetic although the bulk is not.
            spheres.field[-1] = atomic_spheres(lead.numbers, radius, lead.directions, self._settings).field[0]
        if len(film):
            atoms = guest_spheres(
                film, radius, np.tile(direction, (len(film), 1)), self._bulk.fermi_energy, self._settings
            )
            spheres = spheres.joined(atoms)
        barrier = vacuum_level * (1 - np.exp(-0.55 * (heights / radius) ** 1.5))
        return State(spheres.joined(flat_spheres(radius, barrier, direction)), vacuum_level)

    def _converge(self, state: State, window: Window, settings: Settings, far: bool) -> Outcome:
        stack, kmesh = self._stack, settings.surface_kmesh
        contour = semicircle(window.bottom, self._bulk.fermi_energy, settings.contour_points)
        madelung = surface_madelung(stack.lattice(), (stack.lowest - 1) * stack.spacing)
        pairs = Pairs.on_site(np.arange(len(stack.numbers)))
        factor, lead_outside = self._calibrate(contour, window, kmesh)

        def run(state: State, far: bool) -> Outcome:
            magnetic = bool(state.spheres.field.any())
            green = self._layers.green(state.spheres, contour, kmesh, pairs, keep_bulk=True)

            def respond(state: State) -> Response:
                spheres, scatterers = state.spheres, density.scatterers_of(state.spheres, settings)

                def trace(point: int) -> Traces:
                    waves = scatterers.at(contour.energies[point])
                    return waves.traces(green(point, waves, state.level))

                valence = density.integrate(contour, contour.map(trace), spheres)
                charge = valence.charge + factor * density.beyond_lmax(valence.charge, spheres, settings.lmax)
                electrons = Electrons.of(spheres, valence, charge, window, settings)
                outside = lead_outside + np.tensordot(madelung, electrons.multipoles, 2)
                screening = Screening(spheres, valence, madelung[..., 0], fixed_charge=False)
                return Response(electrons, outside[:-1], outside[-1], screening, factor)

            mortal = magnetic and not self._bulk.spheres.field.any()
            loop = Loop("surface", respond, window, settings, self._residuals, magnetic, mortal)
            return loop.run(state, far)

        return schedule.dropping_dead_moments(state, run, far)

    def _calibrate(self, contour: Contour, window: Window, kmesh: int) -> tuple[float, float]:
        """The factor on the missing charge, and the lead's outside potential, that make the lead neutral and
        self-consistent when it is sampled as the surface is. Otherwise the inner layers would charge up."""
        lead, settings = self._bulk.spheres, self._settings
        valence = self._layers.lead_valence(contour, kmesh)
        lead_window = replace(window, cores=window.cores[:1])
        tails = density.beyond_lmax(valence.charge, lead, settings.lmax)
        lacking = lead_window.valence_electrons(lead) - lead.mesh.integral(valence.charge)[0]
        factor = float(lacking / lead.mesh.integral(tails)[0])
        electrons = Electrons.of(lead, valence, valence.charge + factor * tails, lead_window, settings)
        screening = Screening(lead, valence, np.zeros((1, 1)), fixed_charge=False)
        return factor, float(screening.shifts(lead.potential - electrons.potential)[0])
