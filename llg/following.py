"""A texture under a constant drive is followed in short runs until it moves steadily."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_number, real_array
from spinkkr.core.errors import InputError
from spinkkr.core.units import A_PER_FS_IN_M_PER_S
from spinkkr.llg.dynamics import evolve
from spinkkr.llg.torques import Torque, ZhangLiTorque
from spinkkr.spinmodels import SpinModel

RESTING_A_PER_FS = 1e-3 / A_PER_FS_IN_M_PER_S
LONGEST_FS = 1e7
# The default step resolves the fastest spin wave, which a moving texture hardly excites.
_STEP_FACTOR = 4
_FIRST_STEPS = 20


@dataclass(frozen=True)
class Push:
    """A push is a constant drive. `strength` is a factor on the field and on all torques."""

    damping: float
    field_T: FloatArray
    torques: tuple[Torque, ...]
    strength: float = 1.0

    @classmethod
    def checked(cls, damping: float, field_T: ArrayLike, torques: Iterable[Torque] | Torque) -> "Push":
        listed = tuple(torques) if isinstance(torques, Iterable) else (torques,)
        return cls(positive_number(damping, "damping"), real_array(field_T, (3,), "added_field_T"), listed)

    @property
    def flow(self) -> ZhangLiTorque | None:
        """Return the Zhang–Li torque, if there is one."""
        return next((torque for torque in self.torques if isinstance(torque, ZhangLiTorque)), None)

    def refuse_flow_in_staggered_cells(self, period: ArrayLike) -> None:
        if self.flow is not None and np.max(period) > 1:
            cause = "ZhangLiTorque takes differences between cells, whose spins alternate here"
            raise InputError("torques", cause, "Give a cell that holds the whole antiferromagnetic order")

    def advance(
        self, model: SpinModel, spins: FloatArray, duration_fs: float, step_fs: float | None
    ) -> tuple[FloatArray, float]:
        """Return the spins after `duration_fs`, and the time step taken."""
        run = evolve(
            model,
            spins,
            duration_fs=duration_fs,
            damping=self.damping,
            added_field_T=self.strength * self.field_T,
            torques=self.torques,
            current=self.strength,
            time_step_fs=step_fs,
            record_every_fs=duration_fs,
            seed=0,
        )
        return run.spins, run.time_step_fs

    def time_step_fs(self, model: SpinModel, spins: FloatArray) -> float:
        """Return the time step with which to follow a texture that starts as `spins`."""
        # A short run takes shorter steps than it must, so the trial grows until it is no longer the limit.
        trial = 10.0
        while (step := self.advance(model, spins, trial, None)[1]) > trial / 40 and trial < LONGEST_FS:
            trial *= 8
        return _STEP_FACTOR * step


class Track:
    """A track records coordinates against time. It also chooses the length of the next run."""

    def __init__(self, start: ArrayLike, strides: ArrayLike, step_fs: float, longest_fs: float) -> None:
        """Begin at `start`. No coordinate should change by more than its entry of `strides` in one run."""
        self.times, self.points = [0.0], [np.asarray(start, dtype=float)]
        self._strides, self._longest = np.asarray(strides), longest_fs
        self._shortest = min(_FIRST_STEPS * step_fs, longest_fs / 200)

    @property
    def is_over(self) -> bool:
        return self.times[-1] >= self._longest * (1 - 1e-9)

    def next_fs(self) -> float:
        """Return the length of the next run, which grows while the coordinates change slowly."""
        wanted = max(self.times[-1] / 6, min(self.times[-1], 20 * self._shortest))
        if len(self.times) > 1:
            change = (np.abs(self.points[-1] - self.points[-2]) / self._strides).max()
            wanted = min(wanted, (self.times[-1] - self.times[-2]) / max(change, 0.5))
        return min(max(wanted, self._shortest), self._longest - self.times[-1])

    def add(self, duration_fs: float, point: ArrayLike) -> None:
        self.times.append(self.times[-1] + duration_fs)
        self.points.append(np.asarray(point, dtype=float))

    def rates(self, marks_fs: ArrayLike | None = None) -> FloatArray:
        """Return the mean rates between times: by default over the third and over the last quarter."""
        marks = np.array([0.5, 0.75, 1]) * self.times[-1] if marks_fs is None else np.asarray(marks_fs)
        return np.diff(CubicSpline(self.times, self.points)(marks), axis=0) / np.diff(marks)[:, None]
