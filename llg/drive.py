"""The drive is what changes with time: the added field, the temperature and the current."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.errors import InputError

Varying = ArrayLike | Callable[[float], ArrayLike]


class Drive:
    """A drive holds the user's field, temperature and current, each a constant or a function of the time."""

    def __init__(self, field_T: Varying, temperature_K: Varying, current: Varying) -> None:
        self._parts: dict[str, Any] = {
            "added_field_T": field_T,
            "temperature_K": temperature_K,
            "current": current,
        }
        self.varies = any(map(callable, self._parts.values()))

    def at(self, times_fs: FloatArray) -> FloatArray:
        """Return a row (Bx, By, Bz, T, current) for each of the times."""
        columns = []
        for (place, part), shape in zip(self._parts.items(), [(3,), (), ()], strict=True):
            if callable(part):
                values = [part(time) for time in times_fs.tolist()]
                real_array(values[0], shape, place)
                columns.append(
                    real_array(values, (None, *shape), f"{place} from {times_fs[0]:g} fs, at half step")
                )
            else:
                columns.append(np.broadcast_to(real_array(part, shape, place), (len(times_fs), *shape)))
        rows = np.column_stack(columns)
        if rows[coldest := rows[:, 3].argmin(), 3] < 0:
            when = f" at {times_fs[coldest]:g} fs" if self.varies else ""
            cause = f"{rows[coldest, 3]:g} K{when} is negative"
            raise InputError("temperature_K", cause, "Give a temperature in kelvin, zero or above")
        return rows


class DriveExtremes:
    """These are the extremes of a drive over every half step of a run, and whether the steps resolve it."""

    def __init__(self, drive: Drive, step_fs: float, steps: int) -> None:
        self.field_T = self.temperature_K = self.current = 0.0
        curvature, size = np.zeros(5), np.zeros(5)
        for first in range(0, steps if drive.varies else 1, 50_000):
            count = min(50_000, steps - first) if drive.varies else 1
            rows = drive.at((first + np.arange(2 * count + 1) / 2) * step_fs)
            self.field_T = max(self.field_T, np.linalg.norm(rows[:, :3], axis=1).max())
            self.temperature_K = max(self.temperature_K, rows[:, 3].max())
            self.current = max(self.current, np.abs(rows[:, 4]).max())
            curvature += np.abs(np.diff(rows, 2, axis=0)).sum(axis=0)
            size += np.abs(rows).sum(axis=0)
        # For a sine this ratio is the square of its turn in half a step. A jump adds less as steps shrink.
        self.is_resolved = bool((curvature <= 2.5e-3 * size).all())
