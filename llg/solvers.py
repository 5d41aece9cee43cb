"""These are the solvers, and the time steps that they can take."""

import warnings
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning, InputError


class Solver(NamedTuple):
    """A solver is a Runge–Kutta method whose stages each follow from the last alone, back on the sphere."""

    tableau: FloatArray  # see `stepping.StepEquation`
    default_turn: float  # radians that the fastest mode turns in the default step
    largest_turn: float  # beyond this the step is inaccurate even where it is stable


SOLVERS = {
    "heun": Solver(np.array([[0, 1, 1 / 2], [1, 0, 1 / 2]]), 0.1, 0.35),
    "rk4": Solver(
        np.array([[0, 1 / 2, 1 / 6], [1 / 2, 1 / 2, 1 / 3], [1 / 2, 1, 1 / 3], [1, 0, 1 / 6]]), 0.1, 0.7
    ),
    # Fixed-point iterations of the implicit spherical midpoint rule, each gaining a factor of half the turn.
    "midpoint": Solver(np.array([[0, 1 / 2, 0], *[[1 / 2, 1 / 2, 0]] * 6, [1 / 2, 0, 1]]), 0.05, 0.35),
}

# The kick, the variance in rad² of the thermal turn in a step, lowers the temperature by about that share.
_DEFAULT_KICK, _LARGEST_KICK = 1e-3, 5e-3
# The solver's own gain, as a share of the damping, raises the temperature of the fastest mode by that share.
_DEFAULT_HEATING, _LARGEST_HEATING = 1e-2, 5e-2
_TOLERATED_GROWTH = 0.05  # of the fastest mode's amplitude over a whole run


class Scales(NamedTuple):
    """These scales limit the time step."""

    frequency: float  # rad/fs: a bound on the fastest precession without damping
    damping: float  # the lowest
    diffusion: float  # rad²/fs, at the highest temperature
    duration_fs: float


def _gain(solver: Solver, z: complex) -> float:
    """Return by how much one step enlarges a mode that should change by the factor exp(z)."""
    stage, factor = 1, 1
    for _, reach, weight in solver.tableau:
        stage, factor = 1 + reach * z * stage, factor + weight * z * stage
    return abs(factor) - 1


def _is_stable(solver: Solver, scales: Scales, step_fs: float) -> bool:
    z = scales.frequency * step_fs * (1j - scales.damping) / (1 + scales.damping**2)
    steps = max(1, scales.duration_fs / step_fs)
    return abs(z) < 3 and (_gain(solver, z) - 1e-15) * steps <= _TOLERATED_GROWTH


def _heating(solver: Solver, scales: Scales, step_fs: float) -> float:
    turn = scales.frequency * step_fs
    if not scales.diffusion * scales.damping * turn:
        return 0.0
    return max(abs(_gain(solver, 1j * turn)) - 1e-15, 0) / (scales.damping * turn)


def safe_step_fs(solver: Solver, scales: Scales) -> float:
    """Return the default time step, which is stable and accurate for these scales."""
    fastest = max(
        scales.frequency / solver.default_turn, scales.diffusion / _DEFAULT_KICK, 1 / scales.duration_fs
    )
    step = 1 / fastest
    while not _is_stable(solver, scales, step) or _heating(solver, scales, step) > _DEFAULT_HEATING:
        step *= 0.8
    return step


def check_step(name: str, scales: Scales, step_fs: float) -> None:
    """Refuse a step that is unstable, and warn of one that is inaccurate."""
    solver, turn, kick = SOLVERS[name], scales.frequency * step_fs, scales.diffusion * step_fs
    remedy = f"Leave time_step_fs out, or give about {safe_step_fs(solver, scales):.2g}"
    if not _is_stable(solver, scales, step_fs):
        cause = f"{step_fs:g} fs is unstable: the fastest spin wave turns by up to {turn:.2g} rad in a step"
        raise InputError("time_step_fs", f"{cause}, and {name} amplifies it at this damping", remedy)
    if kick > 0.5:
        cause = (
            f"{step_fs:g} fs is unstable: the thermal field turns a spin by {np.sqrt(kick):.2g} rad in a step"
        )
        raise InputError("time_step_fs", cause, remedy)
    if turn / np.hypot(1, scales.damping) > solver.largest_turn or kick > _LARGEST_KICK:
        cause = f"In a time step of {step_fs:g} fs, spins turn by up to {max(turn, np.sqrt(kick)):.2g} rad"
        warnings.warn(f"{cause}, which is inaccurate. {remedy}", AccuracyWarning, stacklevel=3)
    elif (heating := _heating(solver, scales, step_fs)) > _LARGEST_HEATING:
        cause = f"With steps of {step_fs:g} fs and so little damping, {name} puts the fastest spin waves"
        message = f"{cause} at a temperature that is off by {heating:.0%}. {remedy}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
