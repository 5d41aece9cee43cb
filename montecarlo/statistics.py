"""Error bars of correlated series, and the signs that a series has not settled.

A series has shape (steps, replicas). A quantity that is a function of several means gets its error from
the series of its first-order deviations, as in Wolff, "Monte Carlo errors with less errors", 2004.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from spinkkr.core.arrays import FloatArray

_BINS = 1024
FEWEST_SAMPLES = 50  # below this an error bar is itself uncertain by a third
_FEWEST_SAMPLES_PER_REPLICA = 20  # many short replicas would share the memory of their start
_FALSE_ALARMS = 1e-5  # for each test, of which a scan makes hundreds


@dataclass(frozen=True)
class Average:
    """It holds the mean of a series with its standard error."""

    mean: float
    error: float
    samples: float
    """How many independent samples would give the same error."""


def binned(series: FloatArray) -> FloatArray:
    """Average over equal runs of steps. The earliest steps, which fill no run, are left out."""
    length = -(-len(series) // _BINS)
    return series[len(series) % length :].reshape(-1, length, *series.shape[1:]).mean(axis=1)


def estimate(series: FloatArray) -> Average:
    """Return the mean with its standard error, by Geyer's initial monotone sequence of autocovariances."""
    mean, variance = float(series.mean()), float(series.var())
    # Rounding in a quantity that is constant is no fluctuation.
    if variance <= (1e-12 * mean) ** 2:
        return Average(mean, 0.0, series.size)
    # Deviations from the common mean, so that replicas which disagree count as a long correlation.
    bins = binned(series) - mean
    count = len(bins)
    spectrum = np.abs(np.fft.rfft(bins, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=1), 2 * count)[:count] / count
    pairs = covariance[: count - count % 2].reshape(-1, 2).sum(axis=1)
    total = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - covariance[0]
    # Anticorrelation is not credited, since noise can feign it.
    squared_error = max(total / bins.size, variance / series.size)
    return Average(mean, float(np.sqrt(squared_error)), variance / squared_error)


def unsettled(series: FloatArray) -> str | None:
    """Say why the series cannot be trusted to be in equilibrium, if there is a reason."""
    whole = estimate(series)
    if whole.error == 0:
        return None
    steps, replicas = series.shape
    if whole.samples < FEWEST_SAMPLES:
        return f"has only {whole.samples:.0f} independent samples"
    if whole.samples < _FEWEST_SAMPLES_PER_REPLICA * replicas:
        return f"has only {whole.samples / replicas:.0f} independent samples in each replica"
    # The late half sets the scale, because a drift would inflate the error of the whole.
    late = estimate(series[steps // 2 :])
    limit = stats.t.isf(_FALSE_ALARMS / 2, _freedom(late)) * late.error
    for length in -(-steps // 5), -(-steps // 25):
        if abs(series[:length].mean() - late.mean) > limit * np.sqrt(1 + (steps - steps // 2) / length):
            return "still drifts"
    if replicas > 1:
        within = estimate(series - series.mean(axis=0))
        limit = stats.f.isf(_FALSE_ALARMS, replicas - 1, _freedom(within))
        if series.mean(axis=0).var(ddof=1) / replicas > limit * within.error**2:
            return "differs between replicas"
    return None


def _freedom(result: Average) -> float:
    """Return the degrees of freedom of a squared error, whose window spans six independent samples."""
    return min(result.samples / 6, _BINS / 6) + 2
