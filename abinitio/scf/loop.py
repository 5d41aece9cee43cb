"""The self-consistency loop of bulk, surface and cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.anderson import Anderson
from spinkkr.abinitio.scf.density import Valence, core_densities
from spinkkr.abinitio.scf.potential import own_potential
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.window import Window
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.progress import progress_bar

_MIXING = 0.7
_PLAIN_STEPS = 5  # before extrapolating, from a start that is far from self-consistent
_LONGEST_STEP = 0.1  # Ry, for the states of any site against the Fermi level


@dataclass(frozen=True)
class State:
    spheres: Spheres
    level: float  # Ry: the Fermi level of a bulk, the vacuum level of a surface; unused in a cluster


@dataclass(frozen=True)
class Electrons:
    """The densities of a state, and the V and B that they make within each sphere."""

    valence: Valence
    counts: FloatArray
    multipoles: FloatArray  # [site, (electrons less Z, dipole)]
    potential: FloatArray
    field: FloatArray

    @classmethod
    def of(
        cls, spheres: Spheres, valence: Valence, charge: FloatArray, window: Window, settings: Settings
    ) -> "Electrons":
        """`charge` is the valence charge as it is to be counted."""
        core, core_magnetization = core_densities(spheres, window, settings)
        charge, magnetization = charge + core, valence.magnetization + core_magnetization
        counts = spheres.mesh.integral(charge)
        potential, field = own_potential(spheres.mesh, spheres.numbers, charge, magnetization, settings.xc)
        return cls(
            valence, counts, np.column_stack([counts - spheres.numbers, valence.dipoles]), potential, field
        )


@dataclass(frozen=True)
class Response:
    """What a state's electrons ask of the next state."""

    electrons: Electrons
    outside: FloatArray  # Ry: what everything else adds to each sphere's V
    level: float
    screening: Screening
    missing_charge_factor: float


@dataclass(frozen=True)
class Outcome:
    state: State
    response: Response
    converged: bool


def iterate(
    title: str,
    state: State,
    respond: Callable[[State], Response],
    settings: Settings,
    residuals: list[float],
    *,
    polarised: BoolArray,
    turning: BoolArray | None = None,
    level_is_fermi: bool = False,
    far: bool = True,
    stop: Callable[[Response], bool] | None = None,
) -> Outcome:
    """Iterate until every sphere's root mean square residual is below the tolerance, or `stop` says so.

    Each iteration appends to `residuals`, whose length `max_iterations` limits; at least one is made. Only
    the `polarised` sites have a field, and the `turning` ones take the direction of their moment.
    """
    tolerance, max_iterations = settings.tolerance_Ry, settings.max_iterations
    mixer, best = Anderson(_PLAIN_STEPS if far else 0), np.inf
    mesh = state.spheres.mesh
    volume = 3 * mesh.weights * mesh.r**2 / mesh.r[:, -1:] ** 3
    # Besides the volume, the metric weighs the shell where d electrons live, which holds little of it.
    metric = np.sqrt(volume + mesh.weights * mesh.r / mesh.r[:, -1:] ** 2 * 2)
    scale = _pack(metric, metric, np.array(1.0))
    longest, last_step = _LONGEST_STEP, 0 * scale
    with progress_bar(title) as advance:
        while True:
            spheres, response = state.spheres, respond(state)
            potential = response.electrons.potential + response.outside[:, None] - spheres.potential
            field = polarised[:, None] * response.electrons.field - spheres.field
            directions = _turned(spheres, response, turning)
            swing = spheres.field * np.linalg.norm(directions - spheres.directions, axis=1, keepdims=True)
            by_site = np.sqrt((volume * (potential**2 + field**2 + swing**2)).sum(axis=1))
            error = float(np.max([by_site.max(), abs(response.level - state.level)]))
            residuals.append(error)
            advance(status=f"iteration {len(residuals)}, residual {error:.1e} Ry")
            if not error >= tolerance or len(residuals) >= max_iterations or (stop and stop(response)):
                return Outcome(state, response, error < tolerance)

            def precondition(rows: FloatArray, screening: Screening = response.screening) -> FloatArray:
                potentials, fields, levels = _unpack(rows, mesh.points)
                potentials, levels = screening.screen(potentials, fields, levels)
                return _MIXING * _pack(potentials, fields, levels)

            point = _pack(spheres.potential, spheres.field, np.array(state.level))
            residual = _pack(potential, field, np.array(response.level - state.level))
            size = float(np.linalg.norm(precondition(residual[None]) * scale))
            if size > 4 * best:
                mixer.restart(plain_steps=1)
                best = size
            best = min(best, size)
            step = mixer.next(point, residual, precondition, scale) - point
            potential, field, level = _unpack(step, mesh.points)
            reach = np.abs(response.screening.shifts(potential) - level * level_is_fermi)
            reach = np.where(spheres.numbers > 0, 1.0, 0.3) * (reach + np.abs(field * metric**2).sum(axis=1))
            if reach.max() > longest:
                # Out here the response is far from linear, so the history would only mislead.
                step *= longest / reach.max()
                mixer.restart()
                turned_back = (step * scale) @ (last_step * scale) < 0
                longest = max(0.5 * longest, 0.01) if turned_back else min(1.3 * longest, _LONGEST_STEP)
            last_step = step
            potential, field, level = _unpack(point + step, mesh.points)
            spheres = replace(spheres, potential=potential, field=field, directions=directions)
            state = State(spheres, float(level))


def _turned(spheres: Spheres, response: Response, turning: BoolArray | None) -> FloatArray:
    """The axis of each induced moment, with the sense that keeps the field continuous."""
    if turning is None:
        return spheres.directions
    moments = response.electrons.valence.spin_moments
    lengths = np.linalg.norm(moments, axis=1, keepdims=True)
    sense = np.copysign(1.0, np.einsum("ix,ix->i", moments, spheres.directions))[:, None]
    return np.where(
        turning[:, None] & (lengths > 1e-7), sense * moments / (lengths + 1e-300), spheres.directions
    )


def _pack(potential: FloatArray, field: FloatArray, level: FloatArray) -> FloatArray:
    batch = potential.shape[:-2]
    return np.concatenate(
        [potential.reshape(*batch, -1), field.reshape(*batch, -1), level[..., None]], axis=-1
    )


def _unpack(rows: FloatArray, points: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    both = rows[..., :-1].reshape(*rows.shape[:-1], 2, -1, points)
    return both[..., 0, :, :], both[..., 1, :, :], rows[..., -1]
