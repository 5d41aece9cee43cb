"""The order in which a host is converged: a coarse k-mesh first, with the contour's start checked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.loop import Loop
from spinkkr.abinitio.scf.state import Outcome, Potentials
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.spheres import Spheres


def _coarse(settings: Settings) -> Settings:
    """Return cheap and smooth settings for the first iterations."""
    return replace(
        settings,
        contour_points=min(10, settings.contour_points),
        bulk_kmesh=min(16, settings.bulk_kmesh),
        surface_kmesh=min(18, settings.surface_kmesh),
        tolerance_Ry=max(2e-3, settings.tolerance_Ry),
    )


def dropping_dead_moments(loop: Loop, state: Potentials, far: bool, renew: Callable[[], None]) -> Outcome:
    """Run a host's loop. If that ends with fields but no moments, run on without them and with more symmetry.

    `renew` is called before each run, so that the host takes the symmetry of its next potentials.
    """

    def run(state: Potentials, far: bool) -> Outcome:
        renew()
        has_fields = bool(state.spheres.field.any())
        return (loop if has_fields else replace(loop, magnetic=False, mortal=False)).run(state, far)

    outcome = run(state, far)
    spheres = outcome.state.spheres
    if not (spheres.field.any() and outcome.response.has_no_moment):
        return outcome
    return run(replace(outcome.state, spheres=replace(spheres, field=np.zeros_like(spheres.field))), False)


def within_window(
    state: Potentials,
    choose: Callable[[Spheres], Window],
    converge: Callable[[Potentials, Window], Outcome],
) -> tuple[Outcome, Window]:
    """Converge, and go on with a new contour whenever a band comes near its start."""
    while True:
        window = choose(state.spheres)
        outcome = converge(state, window)
        if not outcome.needs_new_window:
            return outcome, window
        state = outcome.state


def coarse_then_fine(
    state: Potentials,
    choose: Callable[[Spheres], Window],
    converge: Callable[[Potentials, Window, Settings, bool], Outcome],
    settings: Settings,
) -> tuple[Outcome, Window]:
    """Converge on coarse settings and then on the given ones.

    `converge` gets the settings to use, and whether the state is still far from self-consistent.
    """
    rough = _coarse(settings)
    outcome, window = within_window(state, choose, lambda start, path: converge(start, path, rough, True))
    if not outcome.converged:
        return outcome, window
    return within_window(outcome.state, choose, lambda start, path: converge(start, path, settings, False))
