"""Seconds on one core for each stage and step of a job."""

from typing import NamedTuple

import numpy as np

from spinkkr._cost.load import Load, Prices, model_load
from spinkkr._cost.stages import block_size, host_pass_s, inversion_s, stage_seconds
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import JobPlan

_LEAST_S = 0.3
_RASHBA_ENERGY_S = 2e-4  # for each pair of impurities


class Timing(NamedTuple):
    """A stage or step is expected to take so many seconds on one core."""

    name: str
    seconds: float
    is_open_ended: bool = False  # so that it assumes a usual number of iterations


def estimates(plan: JobPlan, geometry: ElectronGeometry | None) -> list[Timing]:
    """Return the time of each stage, and then of each step."""
    stages = {} if geometry is None else stage_seconds(geometry)
    prices = Prices(_first_load(plan, geometry), stages, geometry, plan.outline, plan.model_options)
    return [Timing(*stage) for stage in stages.items()] + [
        Timing(step.name, _LEAST_S + float(step.seconds(prices)), step.is_open_ended()) for step in plan.steps
    ]


def _first_load(plan: JobPlan, geometry: ElectronGeometry | None) -> Load:
    """Describe the spins of the first step."""
    if plan.model is not None:
        return model_load(plan.model)
    if plan.rashba is not None:
        count = len(plan.rashba.sites)
        return Load(count, count, count - 1, band_energy_s=_RASHBA_ENERGY_S * count**2)
    if geometry is None:
        return Load(0, 0, 0)
    if geometry.sites is None:
        # A supercell has fewer k-points and larger matrices, and turned spins leave no symmetry.
        cells = float(np.prod(plan.model_options.get("supercell", 1)))
        return Load(cells, 1, 0, band_energy_s=5 * host_pass_s(geometry) * cells**2)
    count, settings = len(geometry.sites.numbers), geometry.settings
    energy_s = settings.contour_points * (1e-4 + inversion_s(count * block_size(settings)) / 3)
    return Load(count, count, count - 1, band_energy_s=energy_s)
