"""The order in which a host is converged: a coarse k-mesh first, with the contour's start checked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.loop import Outcome, Response, State
from spinkkr.abinitio.scf.window import Window, window_holds
from spinkkr.core.errors import ConvergenceError

_NO_MOMENT = 2e-3  # μB


def _coarse(settings: Settings) -> Settings:
    """Cheap and smooth settings for the first iterations."""
    return replace(
        settings,
        contour_points=min(10, settings.contour_points),
        bulk_kmesh=min(16, settings.bulk_kmesh),
        surface_kmesh=min(18, settings.surface_kmesh),
        tolerance_Ry=max(2e-3, settings.tolerance_Ry),
    )


def has_no_moment(response: Response) -> bool:
    return bool(np.linalg.norm(response.electrons.valence.spin_moments, axis=1).max() < _NO_MOMENT)


def dropping_dead_moments(state: State, run: Callable[[State, bool], Outcome], far: bool) -> Outcome:
    """`run` it; if that ends with fields but no moments, run on without the fields and with more symmetry."""
    outcome = run(state, far)
    spheres = outcome.state.spheres
    if not (spheres.field.any() and has_no_moment(outcome.response)):
        return outcome
    return run(replace(outcome.state, spheres=replace(spheres, field=np.zeros_like(spheres.field))), False)


def within_window(
    state: State,
    choose: Callable[[State], Window],
    converge: Callable[[State, Window], Outcome],
    settings: Settings,
) -> tuple[Outcome, Window]:
    """Converge, and do so again with a new contour if a band has come near its start on the way."""
    for _ in range(3):
        window = choose(state)
        outcome = converge(state, window)
        if not outcome.converged or window_holds(window, outcome.state.spheres, settings):
            return outcome, window
        state = outcome.state
    raise ConvergenceError(
        "A semicore level keeps crossing the start of the energy contour. Check the lattice constant, or "
        "try the other method.lmax."
    )


def coarse_then_fine(
    state: State,
    choose: Callable[[State], Window],
    converge: Callable[[State, Window, Settings, bool], Outcome],
    settings: Settings,
) -> tuple[Outcome, Window]:
    """`converge` gets the settings to use, and whether the state is still far from self-consistent."""
    rough = _coarse(settings)
    outcome, window = within_window(
        state, choose, lambda start, path: converge(start, path, rough, True), settings
    )
    if not outcome.converged:
        return outcome, window
    return within_window(
        outcome.state, choose, lambda start, path: converge(start, path, settings, False), settings
    )
