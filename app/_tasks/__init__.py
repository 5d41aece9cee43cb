"""The tasks that a step can have. docs/adding-a-task.md tells how to add one."""

from pkgutil import resolve_name
from typing import Any

from spinkkr._job.schema import suggest
from spinkkr._job.spellings import matching_choice
from spinkkr._tasks.step import Step
from spinkkr.core.errors import InputError

# The name of each task in a job, and the module and class in this folder that hold all else about it.
_CLASSES = {
    "exchange": "exchange:Exchange",
    "ground-state": "ground_state:GroundState",
    "rotation": "rotation:Rotation",
    "thermal": "thermal:Thermal",
    "thermal-anisotropy": "thermal_anisotropy:ThermalAnisotropy",
    "field-sweep": "field_sweep:FieldSweep",
    "dynamics": "dynamics:Dynamics",
    "barrier": "barrier:Barrier",
    "spin-waves": "spin_waves:SpinWaves",
    "ordering": "ordering:Ordering",
    "anisotropy": "hosts.anisotropy:AnisotropyTask",
    "density-of-states": "hosts.spectra:DensityOfStatesTask",
    "spectral-function": "hosts.spectra:SpectralFunctionTask",
    "fit": "maps.models:Fit",
    "local-exchange": "maps.models:LocalExchange",
    "site-harmonics": "maps.harmonics:SiteHarmonicsTask",
    "rkky": "maps.rashba:Rkky",
    "friedel": "maps.rashba:Friedel",
    "domain-wall": "textures.walls:DomainWallTask",
    "wall-motion": "textures.walls:WallMotionTask",
    "wall-thermal": "textures.walls:WallThermal",
    "wall-barrier": "textures.walls:WallBarrierTask",
    "skyrmion": "textures.skyrmions:SkyrmionTask",
    "skyrmion-motion": "textures.skyrmions:SkyrmionMotionTask",
}
TASKS: dict[str, type[Step]] = {task: resolve_name(f"{__name__}.{place}") for task, place in _CLASSES.items()}


def parse_step(table: dict[str, Any]) -> Step:
    """Turn one [[step]] of a job into an instance of its task's class."""
    task = table.get("task")
    if task is None:
        raise InputError("task", "it is missing", f'Add task = "...", with one of {", ".join(TASKS)}')
    task = matching_choice(task, TASKS)
    if not isinstance(task, str) or task not in TASKS:
        raise InputError("task", f"{task!r} is not a task", suggest(str(task), TASKS))
    return TASKS[task].parse({"name": task} | table | {"task": task})
