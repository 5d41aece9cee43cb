"""Self-consistent surfaces, films and interfaces."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.atom.elements import is_transition_metal
from spinkkr.abinitio.check import surface_doubts
from spinkkr.abinitio.geometry.surface import Surface, layers_with_spin, stack_of
from spinkkr.abinitio.green.decimation import WrittenOut
from spinkkr.abinitio.green.equation import Equation
from spinkkr.abinitio.green.layers import LayerHost
from spinkkr.abinitio.host.bulk import BulkSolution, aligned_stage
from spinkkr.abinitio.host.leads import Surroundings, surroundings
from spinkkr.abinitio.host.solution import HostSolution, SolvedHost, solved_host
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT, with_induced_axes
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres, guest_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Densities, Outcome, Potentials, Response
from spinkkr.abinitio.scf.window import Window, window_beside
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage, warn_of_reversed
from spinkkr.abinitio.spheres import Spheres, flat_spheres
from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.progress import announce
from spinkkr.core.units import RYDBERG_EV

_START_WORK_FUNCTION = 0.38  # Ry


class SurfaceSolution(HostSolution):
    """This is a self-consistent stack of layers; `sites` lists them from the deepest outwards.

    `solve_surface` makes it from the `method` and the `solved` potentials, perhaps `reused` from a store.
    """

    @property
    def work_function_eV(self) -> float | None:
        """The vacuum level lies so far above the Fermi level. An interface has None."""
        stack, stage = self._solved.stack, self._solved.stage
        return RYDBERG_EV * (stage.level - stage.fermi_energy) if stack and stack.has_vacuum else None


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
    below = solved_host(bulk, converged=False)
    crystal, settings = below.host.crystal, below.host.settings
    # The crystal is not read again: the user's structure may have changed since it was solved.
    stack = stack_of(below.bulk, surface, crystal)
    warn_of(surface_doubts(surface, stack, crystal))
    if (cell := stack.cell.tolist()) != np.asarray(surface.cell).tolist():
        announce(
            f"surface: the cell is spanned by its shortest vectors, {cell}, and a supercell repeats those"
        )
    check_memory(settings, crystal, stack)
    below.require_converged()
    crystals, moments = below.stage.spheres.turned(stack.lower.rotation), below.stage.spin_moments
    energies = [bulk.total_energy_Ry / len(moments)]
    if stack.upper_crystal is not None:
        upper = aligned_stage(stack.upper_crystal, settings, bulk.fermi_energy_Ry, store)
        crystals = crystals.joined(upper.spheres.turned(stack.upper.rotation))
        moments = np.append(moments, upper.spin_moments)
        energies.append(upper.total_energy / len(upper.spheres))
    spheres = flat_spheres(stack.middle.radii, np.zeros(len(stack.middle)))
    written, bottom, level = WrittenOut(stack, crystal.reference), below.stage.bottom, bulk.fermi_energy_Ry
    empty = LayerHost(
        crystal, spheres, settings, bottom, level, written, crystals, level + _START_WORK_FUNCTION
    )
    key = stage_key("surface", settings, below.key, asdict(stack))
    stage, reused = stored_stage(key, store, _SurfaceProblem(empty, moments, energies).solve)
    host = replace(empty, spheres=stage.spheres, bottom=stage.bottom, vacuum_level=stage.level)
    solution = SurfaceSolution(bulk.method, SolvedHost(host, stage, key, below.bulk, stack), reused)
    given = np.isin(stack.middle.layers, layers_with_spin(surface))[:, None] * stack.middle.directions
    warn_of_reversed(solution.sites, given, INDUCED_MOMENT, "site")
    return solution


class _SurfaceProblem:
    """This makes layers self-consistent, whose `host` has yet to get its potentials.

    `moments` are those of the host's `leads`, and `energies` each crystal's total energy per site.
    """

    def __init__(self, host: LayerHost, moments: FloatArray, energies: list[float]) -> None:
        self._host, self._moments, self._energies = host, moments, energies
        self._residuals: list[float] = []
        self._equation: Equation | None = None

    def solve(self) -> Stage:
        host, settings, lattice = self._host, self._host.settings, self._host.lattice
        spheres, self._polarisable, self._turning = with_induced_axes(lattice, *self._start())
        choose = partial(window_beside, host=host.leads, host_bottom=host.bottom, settings=settings)
        start = Potentials(spheres, host.vacuum_level)
        outcome, window = schedule.coarse_then_fine(start, choose, self._converge, settings)
        return Stage.of(outcome, lattice.positions, host.fermi_energy, window.bottom, self._residuals)

    def _start(self) -> tuple[Spheres, BoolArray]:
        """Return bulk layers, free atoms in the overlayers, and a barrier that rises over about one sphere.

        Also which sites have no moment of their own.
        """
        host, stack = self._host, self._host.stack
        slab, settings = stack.middle, host.settings
        is_bulk, is_atom = slab.sources >= 0, slab.numbers > 0
        is_guest = is_atom & ~is_bulk
        gaps = np.abs(slab.positions[:, 2, None] - slab.positions[is_atom, 2]).min(axis=1)
        barrier = host.vacuum_level * (1 - np.exp(-0.55 * (gaps / slab.radii) ** 1.5))
        spheres = flat_spheres(slab.radii, barrier).with_sites(
            is_bulk, host.leads.take(slab.sources[is_bulk])
        )
        induced = np.where(is_bulk, self._moments[slab.sources] < INDUCED_MOMENT, slab.induced)
        if is_guest.any():
            guests = guest_spheres(
                slab.numbers[is_guest],
                slab.radii[is_guest],
                slab.directions[is_guest],
                host.fermi_energy,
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

    def _converge(self, state: Potentials, window: Window, settings: Settings, far: bool) -> Outcome:
        host = replace(self._host, settings=settings, bottom=window.bottom)
        respond = partial(self._respond, host, surroundings(host, self._energies, window), window)
        loop = Loop("surface", respond, window, settings, self._residuals, self._polarisable, self._turning)
        loop = replace(loop, mortal=not host.leads.field.any())
        return schedule.dropping_dead_moments(loop, state, far, self._forget_equation)

    def _forget_equation(self) -> None:
        self._equation = None

    def _respond(self, host: LayerHost, around: Surroundings, window: Window, state: Potentials) -> Response:
        spheres, settings = state.spheres, host.settings
        electrostatics, factors = around.electrostatics, around.missing_charge_factors
        host = replace(host, spheres=spheres, vacuum_level=state.level)
        self._equation = self._equation or host.equation(keep_leads=True)
        valence = density.host_valence(host, self._equation, state.level, settings.surface_kmesh)
        shapes, weighed = (
            density.beyond_lmax(each, spheres, settings.lmax) for each in (valence.charge, valence.energy)
        )
        tails = factors[:, None] * shapes
        tail_energies = factors[:, None] * weighed + around.missing_energies[:, None] * shapes
        electrons = Densities.of(spheres, valence, valence.charge + tails, window, settings)
        multipoles = electrons.multipoles
        outside = electrostatics.potential(multipoles)
        energy = electrons.energies.sum() + spheres.mesh.integral(tail_energies).sum()
        energy += electrostatics.energy(multipoles)
        energy -= host.fermi_energy * multipoles[:, 0].sum() + around.leads_energy
        screening = Screening(spheres, valence, electrostatics, fixed_charge=False)
        level = outside[-1] if host.stack.has_vacuum else state.level
        return Response(electrons, outside[: len(spheres)], level, screening, factors, energy)
