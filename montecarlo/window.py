"""Chains at a few close temperatures on several lattices, which run for as long as a search asks."""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.engine.lanes import WIDTH
from spinkkr.core.progress import progress_bar
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.montecarlo.series import MOST_BLOCKS

POINTS = WIDTH  # one temperature for each lane
_ADAPTING_SWEEPS = 40
_DISCARDED = 5  # the first of so many parts of a run, which therefore grows with the run
_MOST_SAMPLES = 2**16  # of a chain; a longer run keeps every second one, and so on


class TemperatureWindow:
    """It has one of `ensembles` for each lattice, all at the temperatures `kelvin`."""

    def __init__(self, kelvin: FloatArray, ensembles: list[Ensemble]) -> None:
        self.kelvin, self._ensembles, self._done, self._stride = kelvin, ensembles, 0, 1
        self._samples = [np.empty((2, 0, *ensemble.chain_at.shape)) for ensemble in ensembles]

    def run_until(self, sweeps: int) -> None:
        """Go on until every chain has made so many `sweeps` in all."""
        while sweeps > self._stride * _MOST_SAMPLES and self._stride < MOST_BLOCKS:
            self._stride, self._samples = 2 * self._stride, [samples[:, ::2] for samples in self._samples]
        label = f"Critical temperature, {self.kelvin[0]:.4g} to {self.kelvin[-1]:.4g} K"
        adapting = np.tile(BOLTZMANN_MEV_PER_K * self.kelvin, (0 if self._done else _ADAPTING_SWEEPS, 1))
        with progress_bar(label, len(self._ensembles) * (len(adapting) + sweeps - self._done)) as advance:
            for index, ensemble in enumerate(self._ensembles):
                ensemble.equilibrate(adapting, advance, adaptations=8)
                parts = [self._samples[index]]
                for first in range(self._done, sweeps, MOST_BLOCKS):
                    series = ensemble.measure(min(sweeps - first, MOST_BLOCKS), {}, 1, advance)
                    both = series.energy_meV.mean, series.order_squares.mean
                    parts.append(np.array([values[:: self._stride] for values in both]))
                self._samples[index] = np.concatenate(parts, axis=1)
        self._done = sweeps

    def samples(self) -> list[FloatArray]:
        """Return each lattice's energy and squared order, shape (2, sweeps, kT, replicas)."""
        return [samples[:, samples.shape[1] // _DISCARDED :] for samples in self._samples]
