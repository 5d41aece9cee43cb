"""Seconds on one core for each step, from a count of its operations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spinkkr._cost.load import Load, first_load, mapped_load, model_load
from spinkkr._cost.stages import host_pass_s, inversion_s, stage_seconds
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import JobPlan
from spinkkr._tasks.textures.common import TextureStep
from spinkkr.core.units import GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.llg.integrator import thermal_variance
from spinkkr.llg.solvers import SOLVERS, Scales, safe_step_fs
from spinkkr.mapping.periodic.exchange import DEFAULT_RADIUS_A
from spinkkr.montecarlo.options import default_replicas, default_sweeps
from spinkkr.montecarlo.sizes import first_window_sweeps
from spinkkr.montecarlo.window import POINTS

_LEAST_S = 0.3
_MAP_TEST_S = 5.0  # for the error of a lattice's model, which is found on a fixed mesh
_EXCHANGE_S = 2e-5  # of a sweep, for the returns to Python that tempering needs
_LADDERS = 1.5  # of a search for the critical temperature
# What is usual, where only the run itself can tell.
_PATH_ITERATIONS, _MOTION_STAGES, _RENEWALS = 400, 200_000, 3
_WALL_PLANES, _SKYRMION_CELLS = 200, 10_000
_OPEN_ENDED = "ground-state barrier domain-wall wall-motion wall-barrier skyrmion skyrmion-motion fit"


class Timing(NamedTuple):
    name: str
    seconds: float
    is_open_ended: bool = False  # so that it assumes a usual number of iterations


def estimates(plan: JobPlan, geometry: ElectronGeometry | None) -> list[Timing]:
    """For each stage, and then each step."""
    stages = {} if geometry is None else stage_seconds(geometry)
    found, load = [Timing(*stage) for stage in stages.items()], first_load(plan, geometry)
    step: Any
    for step in plan.steps:
        if plan.outline is not None and geometry is not None and step.task in _HOST_PASSES:
            seconds = _HOST_PASSES[step.task](step) * (host_pass_s(geometry) + 0.01 * plan.outline.site_count)
            if step.task == "exchange":
                load = mapped_load(load, plan, geometry, step.radius_A or DEFAULT_RADIUS_A)
                seconds += _MAP_TEST_S
        elif step.energy == "abinitio" or (step.task == "exchange" and plan.model is None):
            seconds = _BAND_ENERGIES[step.task](step, load) * load.band_energy_s
        else:
            own = step.own_model() if isinstance(step, TextureStep) else None
            seconds = _MODEL_SECONDS[step.task](step, load if own is None else model_load(own))
        if getattr(step, "self_consistent", False):
            seconds += _RENEWALS * stages["cluster"]
        is_open_ended = step.task in _OPEN_ENDED.split() or bool(getattr(step, "sizes", None))
        found.append(Timing(step.name, _LEAST_S + float(seconds), is_open_ended))
    return found


def _points(step: Any) -> int:
    if step.task == "field-sweep":
        return len(step.fields_T)
    return len(step.temperatures_K or range(16)) * len(getattr(step, "angles_deg", [0]))


def _sweeps(step: Any, default: int) -> float:
    sweeps = step.sweeps or default
    return sweeps + (sweeps / 5 if step.equilibration_sweeps is None else step.equilibration_sweeps)


def _stages(step: Any, load: Load) -> float:
    """Of the solver, over the whole run."""
    name = step.solver if step.solver != "auto" else "heun" if step.temperature_K else "rk4"
    if (step_fs := step.time_step_fs) is None:
        # A waveform counts as a usual field or temperature, since only the run follows it.
        field_T = float(np.linalg.norm(step.added_field_T)) if isinstance(step.added_field_T, list) else 0.0
        kelvin = step.temperature_K if isinstance(step.temperature_K, float) else 300.0
        damping, gamma = np.array(step.damping, ndmin=1), GYROMAGNETIC_RAD_PER_FS_T
        noise = thermal_variance(damping, np.array(load.least_moment_muB), gamma) / (1 + damping**2)
        scales = load.frequency + gamma * field_T, damping.min(), gamma**2 * kelvin * noise.max()
        step_fs = safe_step_fs(SOLVERS[name], Scales(*scales, step.duration_fs))
    return step.duration_fs / step_fs * len(SOLVERS[name].tableau)


def _starts(step: Any, default: int) -> int:
    return 0 if step.method == "newton" else step.starts or default


def _sampling_s(step: Any, load: Load) -> float:
    points, sizes = _points(step), getattr(step, "sizes", None)
    lattices = [load.resized(size ** len(load.cells)) for size in sizes or ()] or [load]
    at_once = 1 if step.task == "field-sweep" else points
    largest, neighbours = max(each.spins for each in lattices), load.neighbours * bool(load.cells)
    chains = at_once * (step.replicas or default_replicas(largest, neighbours, at_once))
    is_plain = getattr(step, "sampler", "") == "metropolis"

    def sweep_s(chains: int) -> float:
        return sum((each.pass_s if is_plain else each.sweep_s)(chains) + 1e-6 * chains for each in lattices)

    tempers = step.task == "thermal" and (step.tempering or (step.tempering is None and largest <= 256))
    sweeps = step.sweeps or default_sweeps(neighbours)
    seconds = points / at_once * _sweeps(step, sweeps) * (sweep_s(chains) + (_EXCHANGE_S if tempers else 0))
    if sizes:
        seconds += first_window_sweeps(sweeps) * (sweep_s(2 * POINTS) + _LADDERS / 3 * sweep_s(POINTS))
    return seconds


def _ground_state_s(step: Any, load: Load) -> float:
    starts = _starts(step, 16 if load.spins <= 1000 else 4)
    return (1 + 2 * starts) * load.newton_s() + 2000 * load.sweep_s(starts) * bool(starts)


def _modes_s(step: Any, load: Load) -> float:
    points = len(step.q_per_A or range(step.points)) if load.cells else 1
    return points * 10 * inversion_s(2 * (load.basis if load.cells else load.spins))


def _wall(step: Any, load: Load, across: int = 1) -> Load:
    """A flat one has its own lattice, with so many cells `across`."""
    is_flat = bool(load.cells) and not step.keeps_sites() if step.flat is None else step.flat
    return load.resized(_WALL_PLANES * across ** max(0, len(load.cells) - 1)) if is_flat else load


def _wall_thermal_s(step: Any, load: Load) -> float:
    ring, points = _wall(step, load, step.cells_across or 8), len(step.temperatures_K)
    chains = (step.angles or 8) * max(2 * points, 8) + 8 * points
    return _sweeps(step, 2000) * ring.sweep_s(chains)


def _path_s(images: int, load: Load) -> float:
    return images * _PATH_ITERATIONS * load.gradient_s()


def _film(step: Any, load: Load) -> Load:
    return load if step.size_A is None else load.resized(_SKYRMION_CELLS)


# In passes over the contour and the zone.
_HOST_PASSES: dict[str, Callable[[Any], float]] = {
    "exchange": lambda step: 100,
    "anisotropy": lambda step: 40 * len(step.axes or "zx"),
    "density-of-states": lambda step: len(step.energies()) / 2,
    "spectral-function": lambda step: len(step.energies()) / 10,
}
_MODEL_SECONDS: dict[str, Callable[[Any, Load], float]] = {
    **dict.fromkeys(("thermal", "field-sweep", "thermal-anisotropy"), _sampling_s),
    **dict.fromkeys(("spin-waves", "ordering"), _modes_s),
    "exchange": lambda step, load: 0,
    "ground-state": _ground_state_s,
    "rotation": lambda step, load: 360 / step.step_deg * load.gradient_s(),
    "site-harmonics": lambda step, load: load.gradient_s(),
    "dynamics": lambda step, load: _stages(step, load) * load.stage_s(),
    "barrier": lambda step, load: _path_s(step.images, load),
    "domain-wall": lambda step, load: 3 * _wall(step, load).newton_s(),
    "wall-motion": lambda step, load: (
        len(step.strengths or [1]) * _MOTION_STAGES * _wall(step, load).stage_s()
    ),
    "wall-thermal": _wall_thermal_s,
    "wall-barrier": lambda step, load: _path_s(step.images or 24, load),
    "skyrmion": lambda step, load: (
        3 * _film(step, load).newton_s() + step.barrier * _path_s(step.images or 16, _film(step, load))
    ),
    "skyrmion-motion": lambda step, load: _MOTION_STAGES * _film(step, load).stage_s(),
}


def _sampled_energies(step: Any, load: Load) -> float:
    sampler = getattr(step, "sampler", "metropolis")
    sweeps = _sweeps(step, 1500 if sampler in ("metropolis", "recompute") else 600)
    return _points(step) * (step.replicas or 1) * sweeps * (load.spins if sampler == "recompute" else 1)


# In ab initio energies, of which a gradient is 2.5.
_BAND_ENERGIES: dict[str, Callable[[Any, Load], float]] = {
    **dict.fromkeys(("thermal", "field-sweep", "thermal-anisotropy"), _sampled_energies),
    **dict.fromkeys(("exchange", "local-exchange", "site-harmonics", "friedel"), lambda step, load: 150),
    **dict.fromkeys(("spin-waves", "ordering"), lambda step, load: 10),
    "fit": lambda step, load: 5 * (step.configurations or 200),
    "rkky": lambda step, load: 5 * len(step.distances_A or range(200)) * 4 / load.spins**2,
    "ground-state": lambda step, load: 100 + 1000 * _starts(step, 4),
    "domain-wall": lambda step, load: 300,
    "rotation": lambda step, load: 360 / step.step_deg,
    "dynamics": lambda step, load: 2.5 * _stages(step, load),
    "barrier": lambda step, load: 2.5 * step.images * _PATH_ITERATIONS,
}
