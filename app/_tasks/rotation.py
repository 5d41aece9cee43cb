"""The task `rotation`: the energy while all spins turn rigidly."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spinkkr._job.schema import Direction
from spinkkr._tasks.memory import require_memory
from spinkkr._tasks.step import Outlook, SpinStep, State
from spinkkr.core.spins import unit_vector
from spinkkr.core.store import Tree
from spinkkr.relax import rotation_scan
from spinkkr.spinmodels import SpinModel

_NOISE_MEV = 1e-8


class Rotation(SpinStep):
    axis: Direction = Field(default=[0.0, 1.0, 0.0])
    step_deg: Annotated[float, Field(allow_inf_nan=False, ge=1e-3, le=360)] = 5.0

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        require_memory(model, configurations=7)

    def run(self, state: State) -> Tree:
        start = self.start_in(state)
        scan = rotation_scan(self.energy_in(state), start, axis=self.axis, step_deg=self.step_deg)
        return {"axis": unit_vector(self.axis, "axis"), **vars(scan), "spins": start}

    @staticmethod
    def describe(result: Tree) -> str:
        angles, energies = result["angles_deg"], result["energies_meV"]
        if np.ptp(energies) < _NOISE_MEV:
            return f"the energy varies by less than {_NOISE_MEV:g} meV"
        return (
            f"the energy varies by {np.ptp(energies):.5g} meV; "
            f"it is lowest at {angles[energies.argmin()]:g}° and highest at {angles[energies.argmax()]:g}°"
        )
