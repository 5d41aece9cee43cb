"""`rotation_scan` follows the energy along a rigid rotation of all free spins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checkpoint import resumable_map
from spinkkr.core.checks import real_number
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import rotate, unit_spins, unit_vector
from spinkkr.relax.landscape import Landscape


@dataclass(frozen=True, eq=False)
class RotationScan:
    """A scan holds the total energy, `energies_meV`, at each of the `angles_deg`.

    Nothing is subtracted, so scans of one `Energy` share their zero.
    """

    angles_deg: FloatArray
    energies_meV: FloatArray


def rotation_scan(
    energy: Energy, spins: ArrayLike, *, axis: ArrayLike, step_deg: float = 5.0
) -> RotationScan:
    """Turn all free spins together through a full circle, and return the energy at each angle.

    Parameters
    ----------
    energy
        Any `Energy`. The spins that it pins stay as they are.
    spins
        The configuration at 0°, as one direction for each site.
    axis
        The direction about which the spins turn, right-handedly.
    step_deg
        The spacing of the angles, which run from 0° up to but without 360°.
    """
    free = Landscape(energy).free
    start = unit_spins(spins, len(free))
    direction = unit_vector(axis, "axis")
    step = real_number(step_deg, "step_deg")
    if not 1e-3 <= step <= 360:
        raise InputError("step_deg", f"{step:g} is no step of a full turn", "Give an angle from 0.001 to 360")
    angles = step * np.arange(np.ceil(360 / step - 1e-9))

    def at(angle: float) -> float:
        return energy.energy(np.where(free[:, None], rotate(start, direction, angle), start))

    with progress_bar("Rotation", len(angles)) as advance:
        return RotationScan(angles, resumable_map(at, np.radians(angles), [start, direction], advance))
