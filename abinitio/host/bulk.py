"""The self-consistent bulk crystal."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from spinkkr.abinitio.arguments import require_store
from spinkkr.abinitio.check import bulk_doubts
from spinkkr.abinitio.geometry.crystal import Bulk, Crystal, crystal_of
from spinkkr.abinitio.green.bulk import BulkHost
from spinkkr.abinitio.green.equation import Equation
from spinkkr.abinitio.green.host import Span
from spinkkr.abinitio.host.solution import HostSolution, SolvedHost
from spinkkr.abinitio.memory import check_memory
from spinkkr.abinitio.method import Method, Settings, method_of
from spinkkr.abinitio.scf import density, schedule
from spinkkr.abinitio.scf.electrostatics import Electrostatics
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT, with_induced_axes
from spinkkr.abinitio.scf.journal import remembered
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Densities, Outcome, Potentials, Response
from spinkkr.abinitio.scf.window import Window, choose_window
from spinkkr.abinitio.solution import Stage, stage_key, stored_stage, warn_of_reversed
from spinkkr.abinitio.structure.ewald import periodic_madelung
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import ConvergenceError

_ALIGNED = 2e-5  # Ry, between the Fermi levels of two leads


class BulkSolution(HostSolution):
    """This is a self-consistent crystal.

    `solve_bulk` makes it from the `method` and the `solved` potentials, which may be `reused` from a store.
    """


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
    crystal, settings = crystal_of(bulk), Settings.of(method)
    warn_of(bulk_doubts(bulk, crystal))
    check_memory(settings, crystal)
    key = stage_key("bulk", settings, asdict(crystal))
    stage, reused = stored_stage(key, store, _BulkProblem(crystal, settings).solve)
    host = BulkHost(crystal, stage.spheres, settings, stage.bottom, stage.fermi_energy)
    solution = BulkSolution(method, SolvedHost(host, stage, key, bulk), reused)
    if bulk.spins is not None or np.ptp(crystal.directions, axis=0).any():
        warn_of_reversed(
            solution.sites, crystal.directions * ~crystal.induced[:, None], INDUCED_MOMENT, "site"
        )
    return solution


def aligned_stage(
    crystal: Crystal, settings: Settings, fermi_energy: float, store: str | Path | None
) -> Stage:
    """Return a second lead, with its potentials raised until it has the first one's Fermi level.

    Atomic spheres are not quite indifferent to the zero of energy, so it is solved again at each height. The
    total energy stays that of `solve_bulk`, with which an interface is compared.
    """
    rim, slope, last, energy = 0.0, 1.0, None, np.nan
    for _ in range(6):
        key = stage_key("bulk", settings, asdict(crystal), *([rim] if rim else []))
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


class _BulkProblem:
    """This makes a crystal self-consistent. `rim` is the mean potential at the rims of the spheres, in Ry."""

    def __init__(self, crystal: Crystal, settings: Settings, rim: float = 0.0) -> None:
        self._crystal, self._settings, self._rim = crystal, settings, rim
        self._residuals: list[float] = []
        self._equation: Equation | None = None
        self._structures: dict[Span, ScreenedStructure] = {}  # only the last is kept

    def solve(self) -> Stage:
        crystal, settings = self._crystal, self._settings
        self._electrostatics = Electrostatics(periodic_madelung(crystal.lattice))
        spheres = atomic_spheres(crystal.numbers, crystal.radii, crystal.directions, settings)
        spheres, self._polarisable, self._turning = with_induced_axes(
            crystal.lattice, spheres, crystal.induced
        )
        level = 4.5 / crystal.mean_radius**2  # about the Fermi level of most metals
        state = Potentials(replace(spheres, potential=spheres.potential + self._rim), level + self._rim)
        choose = partial(choose_window, settings=settings)
        outcome, window = schedule.coarse_then_fine(state, choose, self._converge, settings)
        return Stage.of(
            outcome, crystal.lattice.positions, outcome.state.level, window.bottom, self._residuals
        )

    def _with_filled_bands(self, state: Potentials, window: Window, settings: Settings) -> Potentials:
        """A badly filled band would lead the potentials astray, so find the Fermi level first."""
        self._forget_equation()
        for _ in range(12):
            step = self._respond(state, window, settings).level - state.level
            state = replace(state, level=state.level + float(np.clip(step, -0.12, 0.12)))
            if abs(step) < 0.01:
                break
        return state

    def _converge(self, state: Potentials, window: Window, settings: Settings, far: bool) -> Outcome:
        respond = partial(self._respond, window=window, settings=settings)
        loop = Loop("bulk", respond, window, settings, self._residuals, self._polarisable, self._turning)
        loop = replace(loop, mortal=True, level_is_fermi=True)
        start = self._with_filled_bands(state, window, settings) if far else state
        return schedule.dropping_dead_moments(loop, start, far, self._forget_equation)

    def _forget_equation(self) -> None:
        self._equation = None

    def _equation_of(self, host: BulkHost) -> Equation:
        """Keep the structure constants, and the equation, for as long as they hold the contour."""
        if not any(low == host.bottom and low < host.fermi_energy < high for low, high in self._structures):
            self._structures.clear()
            self._forget_equation()
        self._equation = self._equation or host.equation(span=next(iter(self._structures), None))
        return self._equation

    def _respond(self, state: Potentials, window: Window, settings: Settings) -> Response:
        spheres, crystal = state.spheres, self._crystal
        host = BulkHost(crystal, spheres, settings, window.bottom, state.level, structures=self._structures)
        inputs = [*spheres.arrays().values(), host.contour.energies, settings.bulk_kmesh]
        found = remembered(inputs, partial(density.counted_valence, host, self._equation_of(host)))
        valence, counted = density.Valence(**found["valence"]), found["electrons"]
        in_spheres, band_in_spheres = spheres.mesh.integral(np.array([valence.charge, valence.energy])).sum(
            axis=1
        )
        tails = density.beyond_lmax(valence.charge, spheres, settings.lmax)
        factor = (counted - in_spheres) / spheres.mesh.integral(tails).sum()
        wanted = window.valence_electrons(spheres)
        electrons = Densities.of(
            spheres, valence, (valence.charge + factor * tails) * wanted / counted, window, settings
        )
        # The electrons beyond lmax feel no potential, so all their band energy is kinetic.
        energy = electrons.energies.sum() + found["band_energy"] - band_in_spheres
        energy += self._electrostatics.energy(electrons.multipoles)
        # To first order, the electrons that are lacking come in at the Fermi level and not by scaling.
        energy += (wanted - counted) * (
            state.level - spheres.mesh.integral(valence.charge * spheres.potential).sum() / counted
        )

        outside = self._electrostatics.potential(electrons.multipoles)
        outside += self._rim - spheres.rim_mean(outside + electrons.potential[:, -1])
        screening = Screening(spheres, valence, self._electrostatics, fixed_charge=True)
        level = state.level + (wanted - counted) / screening.states.sum()
        return Response(electrons, outside, level, screening, np.full(len(spheres), factor), energy)
