"""The search for the critical temperature, at which the Binder cumulants of two lattices cross.

The cumulants are no guide from afar, because they agree on both sides. The transition is therefore bracketed
by how the order parameter falls with size: m² ∝ n^−x for n spins, where x rises from 0 in the ordered phase
to 1 in the disordered one. Chains then run in a narrow window there, and reweighting gives each cumulant as
a smooth curve. The window moves until it holds the crossing, and runs on until that is known well enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from spinkkr.core.arrays import FloatArray
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.averages import mean_and_error
from spinkkr.montecarlo.premises import Obstacle, Premises, partner_of
from spinkkr.montecarlo.reweighting import Reweighted
from spinkkr.montecarlo.statistics import estimate, unsettled
from spinkkr.montecarlo.window import POINTS, TemperatureWindow

# x at the transition is (d − 2 + η) / d, where η is 1/4 for an Ising film and about 0.04 in any crystal.
_CRITICAL_FALL = {2: 0.125, 3: 0.345}
_SIGNIFICANT = 3.5  # standard errors
_MOST_LADDERS, _MOST_MOVES = 6, 10
# In widths, which are the relative change of temperature that shifts the energy by its standard deviation.
_SAMPLED, _TRUSTED, _REWEIGHTED, _MOVE = 1.5, 2.0, 2.6, 3.0
_WIDEST = 0.05


class Crossing(NamedTuple):
    """This is where two cumulants cross. NaN says that they do not."""

    temperature_K: float = math.nan
    error_K: float = math.nan


_NONE = Crossing()


class FirstLook(NamedTuple):
    """It holds what short runs have shown at some temperatures."""

    kelvin: FloatArray
    squares: FloatArray  # ⟨m²⟩ of each size, shape (sizes, temperatures); NaN where it was not sampled
    energy_spread_meV: FloatArray  # the standard deviation of the largest lattice's energy


class Effort(NamedTuple):
    """It holds the first and the most sweeps of a window, and the relative error at which it stops."""

    first_sweeps: int
    most_sweeps: int
    precision: float


@dataclass(frozen=True)
class Verdict:
    """A search ends with this. It has both a crossing and an obstacle if the precision was not reached."""

    crossing: Crossing = _NONE
    obstacle: Obstacle | None = None
    others: tuple[Crossing, ...] = ()
    """These are the crossings of each smaller size with the largest."""
    kelvin: FloatArray | None = None
    binders: tuple[FloatArray, ...] = ()
    """For each size, the series of its cumulant at `kelvin`."""


@dataclass(frozen=True)
class Search:
    """The search calls `window(kelvin, replicas, indices)` to start chains on the lattices `indices`."""

    sizes: list[int]
    dimension: int
    premises: Premises
    effort: Effort
    window: Callable[[FloatArray, int, list[int]], TemperatureWindow]

    def run(self, given: FirstLook) -> Verdict:
        """Search within or just beside the temperatures that the user has `given`."""
        if (obstacle := self.premises.obstacle or self._outside(given)) is not None:
            return Verdict(obstacle=obstacle)
        centre, width = self._bracket(given)
        for _ in range(_MOST_MOVES):
            kelvin = centre * (1 + width * np.linspace(-_SAMPLED, _SAMPLED, POINTS))
            outcome, centre = self._refine(kelvin, centre, width)
            if outcome is not None:
                return outcome
        reason = (
            f"the Binder cumulants do not cross near {centre:.4g} K, where order sets in. Give larger sizes"
        )
        return Verdict(obstacle=Obstacle(reason, False))

    def _falls(self, survey: FirstLook) -> FloatArray:
        """Return by how much the exponent x exceeds its critical value at each temperature."""
        partner = partner_of(self.sizes)
        growth = self.dimension * math.log(self.sizes[-1] / self.sizes[partner])
        return np.log(survey.squares[partner] / survey.squares[-1]) / growth - _CRITICAL_FALL[self.dimension]

    def _outside(self, given: FirstLook) -> Obstacle | None:
        """Return the reason to stop if all given temperatures lie well on one side."""
        falls, critical = self._falls(given), _CRITICAL_FALL[self.dimension]
        is_cold = falls[given.kelvin.argmax()] < -critical / 2
        if not is_cold and falls.min() < (1 - critical) / 2:
            return None
        if self.premises.hidden_order:
            name = self.premises.order.name
            return Obstacle(f'order = "{name}" cannot see the order of this model. Leave order out', False)
        side = f"ordered even at {given.kelvin.max():g} K. Give higher temperatures"
        if not is_cold:
            side = f"disordered even at {given.kelvin.min():g} K. Give lower temperatures"
        if (estimates := self.premises.estimates_K) is not None:
            side += f"; the RPA and mean-field theory give {estimates[0]:.3g} and {estimates[1]:.3g} K"
        if not is_cold and estimates is not None and given.kelvin.min() < estimates[0] / 2:
            return Obstacle(f"the expected order does not appear, and the lattices are {side}", False)
        return Obstacle(f"it lies outside the given range, since the lattices are {side}", True)

    def _bracket(self, survey: FirstLook) -> tuple[float, float]:
        """Return the temperature at which x is critical, and the width there."""
        for ladder in range(_MOST_LADDERS + 1):
            rising = np.argsort(survey.kelvin)
            kelvin, falls = survey.kelvin[rising], self._falls(survey)[rising]
            widths = BOLTZMANN_MEV_PER_K * kelvin / np.maximum(survey.energy_spread_meV[rising], 1e-300)
            # The hottest ordered point counts, because a cold lattice may be caught in domains.
            below = int(np.flatnonzero(falls < 0).max(initial=-1))
            if below in (-1, len(kelvin) - 1):
                return float(kelvin[max(below, 0)]), min(float(widths[max(below, 0)]), _WIDEST)
            (cold, hot), width = kelvin[below : below + 2], min(*widths[below : below + 2], _WIDEST)
            if hot - cold < _MOVE * width * hot or ladder == _MOST_LADDERS:
                break
            if ladder == 0 and (estimates := self.premises.estimates_K) is not None:
                narrower = max(cold, 0.8 * estimates[0]), min(hot, 1.05 * estimates[1])
                cold, hot = narrower if narrower[0] < narrower[1] else (cold, hot)
            window = self.window(np.linspace(cold, hot, POINTS + 2)[1:-1], 1, [partner_of(self.sizes), -1])
            window.run_until(self.effort.first_sweeps // 3)
            squares = np.full((len(self.sizes), POINTS), np.nan)
            squares[[partner_of(self.sizes), -1]] = [each.mean(axis=(0, 2)) for _, each in window.samples()]
            more = FirstLook(window.kelvin, squares, window.samples()[-1][0].std(axis=(0, 2)))
            survey = FirstLook(*(np.concatenate(both, axis=-1) for both in zip(survey, more, strict=True)))
        return float(np.interp(0, falls[below : below + 2], kelvin[below : below + 2])), float(width)

    def _refine(self, kelvin: FloatArray, centre: float, width: float) -> tuple[Verdict | None, float]:
        """Return the verdict of one window, or else the temperature to which it should move."""
        window, sweeps = self.window(kelvin, 2, list(range(len(self.sizes)))), self.effort.first_sweeps
        partner, span, precision = partner_of(self.sizes), centre * width, self.effort.precision
        if self.premises.doubt(centre):
            # A warning will say that the sizes shift the crossing by much more than this.
            precision = max(precision, self.premises.shift(centre) / 8)
        while True:
            window.run_until(sweeps)
            curves = [Reweighted(BOLTZMANN_MEV_PER_K * kelvin, *samples) for samples in window.samples()]
            gap = Gap(curves[partner], curves[-1], centre, span)
            found = gap.crossing()
            if (moved := gap.better_centre(found)) is not None:
                return None, moved
            # The error falls as the root of the sweeps.
            shortfall = (found.error_K / (precision * found.temperature_K)) ** 2
            doubt = _first_doubt(window, self.sizes)
            if (shortfall <= 1 and not doubt) or sweeps >= self.effort.most_sweeps:
                break
            if not doubt and sweeps * shortfall > 4 * self.effort.most_sweeps:
                break
            growth = 2 if math.isnan(shortfall) else np.clip(1.3 * shortfall, 2 if doubt else 1.3, 8)
            sweeps = min(int(growth * sweeps), self.effort.most_sweeps)
        others = [Gap(curve, curves[-1], centre, span).crossing(beyond=True) for curve in curves[:-1]]
        binders = tuple(curve.binder(BOLTZMANN_MEV_PER_K * kelvin) for curve in curves)
        outcome = Verdict(found, None, tuple(others), kelvin, binders)
        if doubt:
            reason = f"near {centre:.4g} K {doubt} after {sweeps} sweeps, as at a transition of first order"
            obstacle = Obstacle(f"{reason}. Raise sweeps, or give smaller sizes", False)
            return replace(outcome, crossing=Crossing(), others=(), obstacle=obstacle), centre
        if math.isnan(shortfall):
            reason = f"the Binder cumulants do not clearly cross near {centre:.4g} K after {sweeps} sweeps"
            return replace(outcome, obstacle=Obstacle(f"{reason}. Give sizes further apart", False)), centre
        if shortfall > 1:
            needed = math.ceil(1.5 * shortfall * sweeps / self.effort.most_sweeps)
            reason = (
                f"its error is {found.error_K / found.temperature_K:.2g} of its value, and precision is "
                f"{precision:g}. Raise precision to that, or give larger sizes or {needed} times the sweeps"
            )
            return replace(outcome, obstacle=Obstacle(reason, False)), centre
        return outcome, centre


def _first_doubt(window: TemperatureWindow, sizes: list[int]) -> str:
    for size, samples in zip(sizes, window.samples(), strict=True):
        for name, values in zip(("energy", "order"), samples, strict=True):
            for column in values.swapaxes(0, 1):
                if reason := unsettled(column):
                    return f"the {name} of L = {size} {reason}"
    return ""


class Gap:
    """This is the larger lattice's cumulant less the smaller one's near `centre_K`; a width is `span_K`."""

    def __init__(self, small: Reweighted, large: Reweighted, centre_K: float, span_K: float) -> None:
        self._small, self._large, self._centre, self._span = small, large, centre_K, span_K
        self._kelvin = centre_K + span_K * np.linspace(-_REWEIGHTED, _REWEIGHTED, 27)
        self._values, self._errors = mean_and_error(self._series(self._kelvin))

    def _series(self, kelvin: FloatArray) -> FloatArray:
        kT = BOLTZMANN_MEV_PER_K * kelvin
        return self._large.binder(kT) - self._small.binder(kT)

    def crossing(self, *, beyond: bool = False) -> Crossing:
        """Find where the gap falls through zero, if its slope there stands out from the noise.

        With `beyond`, a gap that keeps its sign is followed in a straight line from the centre.
        """
        root, steps = self._centre, np.flatnonzero((self._values[:-1] > 0) & (self._values[1:] <= 0))
        if len(steps):
            step = steps[np.diff(self._values)[steps].argmin()]
            root = brentq(lambda t: self._series(np.array([t])).mean(), *self._kelvin[step : step + 2])
        elif not beyond:
            return _NONE
        before, at, after = self._series(root + self._span * np.array([-0.1, 0, 0.1])).swapaxes(0, 1)
        slope = estimate((before - after) / (0.2 * self._span))
        if slope.mean < _SIGNIFICANT * slope.error:
            return Crossing()
        rest = float(at.mean()) / slope.mean
        return Crossing(
            float(root) + rest, estimate(at + rest * (after - before) / (0.2 * self._span)).error / slope.mean
        )

    def better_centre(self, found: Crossing) -> float | None:
        """Say where to sample instead if the crossing clearly lies at this window's edge or beyond."""
        if not math.isnan(found.temperature_K):
            is_far = abs(found.temperature_K - self._centre) > _TRUSTED * self._span
            return found.temperature_K if is_far and found.error_K < self._span else None
        scores = self._values / np.maximum(self._errors, 1e-15)
        inner = np.abs(self._kelvin - self._centre) <= _TRUSTED * self._span
        is_cold, is_hot = scores[inner].max() > _SIGNIFICANT, scores[inner].min() < -_SIGNIFICANT
        if is_cold and scores[inner][-1] > 1:
            return self._centre + _MOVE * self._span
        if is_hot and scores[inner][0] < -1:
            return self._centre - _MOVE * self._span
        return None


def drift(outcome: Verdict, sizes: list[int], precision: float) -> str | None:
    """Return a warning's text if other sizes move the crossing by more than noise and `precision` allow."""
    chosen = outcome.crossing
    # A smaller size is expected to differ more from the crossing than that differs from the limit.
    allowed = [precision * (1 if index > partner_of(sizes) else 2) for index in range(len(outcome.others))]
    if not any(
        abs(other.temperature_K - chosen.temperature_K)
        > _SIGNIFICANT * other.error_K + share * chosen.temperature_K
        for other, share in zip(outcome.others, allowed, strict=True)
    ):
        return None
    listed = ", ".join(f"{other.temperature_K:.5g} K" for other in outcome.others if other.error_K > 0)
    return f"The crossing of the Binder cumulants still moves with size ({listed}). Give larger sizes"
