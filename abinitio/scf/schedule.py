"""The order in which a host is converged: a coarse k-mesh first, with the contour's start checked."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.state import Outcome, Potentials
from spinkkr.abinitio.scf.window import Window


def _coarse(settings: Settings) -> Settings:
    """Cheap and smooth settings for the first iterations."""
    return replace(
        settings,
        contour_points=min(10, settings.contour_points),
        bulk_kmesh=min(16, settings.bulk_kmesh),
        surface_kmesh=min(18, settings.surface_kmesh),
        tolerance_Ry=max(2e-3, settings.tolerance_Ry),
    )


def dropping_dead_moments(
    state: Potentials, run: Callable[[Potentials, bool], Outcome], far: bool
) -> Outcome:
    """`run` it; if that ends with fields but no moments, run on without the fields and with more symmetry."""
    outcome = run(state, far)
    spheres = outcome.state.spheres
    if not (spheres.field.any() and outcome.response.has_no_moment):
        return outcome
    return run(replace(outcome.state, spheres=replace(spheres, field=np.zeros_like(spheres.field))), False)


def within_window(
    state: Potentials,
    choose: Callable[[Potentials], Window],
    converge: Callable[[Potentials, Window], Outcome],
) -> tuple[Outcome, Window]:
    """Converge, and go on with a new contour whenever a band comes near its start."""
    while True:
        window = choose(state)
        outcome = converge(state, window)
        if not outcome.needs_new_window:
            return outcome, window
        state = outcome.state


def coarse_then_fine(
    state: Potentials,
    choose: Callable[[Potentials], Window],
    converge: Callable[[Potentials, Window, Settings, bool], Outcome],
    settings: Settings,
) -> tuple[Outcome, Window]:
    """`converge` gets the settings to use, and whether the state is still far from self-consistent."""
    rough = _coarse(settings)
    outcome, window = within_window(state, choose, lambda start, path: converge(start, path, rough, True))
    if not outcome.converged:
        return outcome, window
    return within_window(outcome.state, choose, lambda start, path: converge(start, path, settings, False))
