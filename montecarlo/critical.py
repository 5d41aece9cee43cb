"""The critical temperature from the crossing of Binder cumulants."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning
from spinkkr.montecarlo.averages import mean_and_error
from spinkkr.montecarlo.statistics import estimate

_SIGNIFICANT = 3.5  # standard errors


class Crossing(NamedTuple):
    temperature_K: float
    error_K: float


def crossing(temperatures_K: FloatArray, small: FloatArray, large: FloatArray) -> Crossing:
    """Where the larger lattice's cumulant falls below the smaller one's; NaN unless it clearly does.

    `small` and `large` are series (steps, temperatures, replicas) whose means are the cumulants.
    """
    order = np.argsort(temperatures_K)
    kelvin, small, large = temperatures_K[order], small[:, order], large[:, order]
    (below, below_error), (above, above_error) = mean_and_error(small), mean_and_error(large)
    gap = above - below
    score = gap / np.maximum(np.hypot(below_error, above_error), 1e-15)
    # Far from the transition both cumulants are the same constant, and noise crosses zero again and again.
    brackets = [
        k
        for k in range(len(kelvin) - 1)
        if gap[k] > 0 >= gap[k + 1] and min(score[: k + 1].max(), -score[k + 1 :].min()) > _SIGNIFICANT
    ]
    if not brackets:
        return Crossing(np.nan, np.nan)
    k = max(brackets, key=lambda k: score[: k + 1].sum() - score[k + 1 :].sum())
    near = slice(max(k - 1, 0), k + 3)
    basis = CubicSpline(kelvin[near], np.eye(len(kelvin[near])))
    root = brentq(lambda t: basis(t) @ gap[near], kelvin[k], kelvin[k + 1])
    # Tempering correlates the temperatures, so their weighted sum is analysed as one series.
    noise = math.hypot(
        *(estimate(np.einsum("str,t->sr", s[:, near], basis(root))).error for s in (small, large))
    )
    # Noise can steepen the gap between two close temperatures; the wider chord guards against that.
    slopes = [
        (gap[i] - gap[j]) / (kelvin[j] - kelvin[i])
        for i, j in [(k, k + 1), (near.start, min(k + 2, len(gap) - 1))]
    ]
    chord_root = kelvin[k] + gap[k] / slopes[0]
    slope = min(value for value in slopes if value > 0)
    return Crossing(float(root), float(np.hypot(noise / slope, root - chord_root)))


def critical_temperature(
    temperatures_K: FloatArray, sizes: list[int], binders: list[FloatArray]
) -> tuple[Crossing, list[Crossing]]:
    """The crossing of the largest size with the one nearest to half of it, and with each of the others."""
    crossings = [crossing(temperatures_K, binder, binders[-1]) for binder in binders[:-1]]
    chosen = crossings[int(np.abs(np.log(2 * np.array(sizes[:-1]) / sizes[-1])).argmin())]
    if np.isnan(chosen.temperature_K):
        message = (
            "The Binder cumulants do not clearly cross, so there is no critical temperature. "
            "Give temperatures on both sides of it, more sweeps or sizes further apart; "
            'for an antiferromagnet, give order="sublattice"'
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    elif abs(crossings[-1].temperature_K - chosen.temperature_K) > _SIGNIFICANT * crossings[-1].error_K:
        listed = ", ".join(f"{found.temperature_K:.5g} K" for found in crossings)
        message = f"The crossing of the Binder cumulants still moves with size ({listed}). Use larger sizes"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return chosen, crossings
