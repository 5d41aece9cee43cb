"""A quantity that changes with time, as a job can write it."""

from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from spinkkr._job.schema import NonNegative, NotEmpty, Number, Positive, Table, Vector
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError


class Waveform(Table):
    """Straight lines join the `values` at `times_fs`. The first and the last value hold beyond them."""

    times_fs: Annotated[list[NonNegative], NotEmpty]
    values: list[Any]

    @model_validator(mode="after")
    def _one_value_a_time(self) -> Self:
        if len(self.values) != len(self.times_fs):
            cause = f"there are {len(self.values)} for {len(self.times_fs)} times"
            raise InputError("values", cause, "Give one for each time")
        if (np.diff(self.times_fs) <= 0).any():
            raise InputError("times_fs", "they do not rise", "List them in order, each once")
        return self

    def function(self) -> Callable[[float], FloatArray]:
        times, values = np.array(self.times_fs), np.array(self.values)
        if values.ndim == 1:
            return lambda time: np.interp(time, times, values)
        columns = np.ascontiguousarray(values.T)
        return lambda time: np.array([np.interp(time, times, column) for column in columns])


class _Oscillating(Waveform):
    """With a frequency f, the lines are the envelope of sin(2π f t)."""

    frequency_THz: Positive | None = None

    def function(self) -> Callable[[float], FloatArray]:
        envelope = super().function()
        if self.frequency_THz is None:
            return envelope
        radians_per_fs = 2e-3 * np.pi * self.frequency_THz
        return lambda time: envelope(time) * np.sin(radians_per_fs * time)


class TemperatureWaveform(Waveform):
    values: list[NonNegative]


class FieldWaveform(_Oscillating):
    values: list[Vector]


class CurrentWaveform(_Oscillating):
    values: list[Number]
