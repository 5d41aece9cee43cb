"""The tasks that a step can have, one to a module."""

from typing import Any

from spinkkr._job.schema import suggest
from spinkkr._job.spellings import matching_choice
from spinkkr._tasks import hosts, maps, textures
from spinkkr._tasks.barrier import Barrier
from spinkkr._tasks.dynamics import Dynamics
from spinkkr._tasks.exchange import Exchange
from spinkkr._tasks.field_sweep import FieldSweep
from spinkkr._tasks.ground_state import GroundState
from spinkkr._tasks.ordering import Ordering
from spinkkr._tasks.rotation import Rotation
from spinkkr._tasks.spin_waves import SpinWaves
from spinkkr._tasks.step import Step
from spinkkr._tasks.thermal import Thermal
from spinkkr._tasks.thermal_anisotropy import ThermalAnisotropy
from spinkkr.core.errors import InputError

TASKS: dict[str, type[Step]] = {
    "exchange": Exchange,
    "ground-state": GroundState,
    "rotation": Rotation,
    "thermal": Thermal,
    "thermal-anisotropy": ThermalAnisotropy,
    "field-sweep": FieldSweep,
    "dynamics": Dynamics,
    "barrier": Barrier,
    "spin-waves": SpinWaves,
    "ordering": Ordering,
    **hosts.TASKS,
    **maps.TASKS,
    **textures.TASKS,
}


def parse_step(table: dict[str, Any]) -> Step:
    task = table.get("task")
    if task is None:
        raise InputError("task", "it is missing", f'Add task = "...", with one of {", ".join(TASKS)}')
    task = matching_choice(task, TASKS)
    if not isinstance(task, str) or task not in TASKS:
        raise InputError("task", f"{task!r} is not a task", suggest(str(task), TASKS))
    return TASKS[task].parse({"name": task} | table | {"task": task})
