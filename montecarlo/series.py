"""Measurements of a run, kept in a memory that does not grow with its length."""

from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.store import Tree

MOST_BLOCKS = 4096


class Blocks(NamedTuple):
    """It holds a quantity over runs of `length` measurements, as (blocks, temperatures, replicas, ...)."""

    mean: FloatArray
    spread: FloatArray
    """The variance within each block."""
    length: int

    def part(self, *index: int | slice) -> "Blocks":
        """Return the entries at `index` of the last axes."""
        return Blocks(self.mean[(..., *index)], self.spread[(..., *index)], self.length)

    def squared_deviations(self) -> FloatArray:
        """Return a series whose mean is the variance of single measurements at each temperature."""
        return self.spread + (self.mean - self.mean.mean(axis=(0, 2), keepdims=True)) ** 2


class Series(NamedTuple):
    """It holds what a run has measured. M is the total moment, and m is M over its saturated value."""

    energy_meV: Blocks
    size: Blocks  # |m|
    squares: Blocks  # m²
    order_squares: Blocks  # the square of the order parameter
    mean_sublattice_squares: Blocks
    magnetization: Blocks  # the vector m
    products: Blocks  # m_a m_b, with ab as one axis
    sublattice_squares: Blocks  # m² of each sublattice
    observed: dict[str, Blocks]


class Recorder:
    """It collects `count` measurements into blocks. The earliest, which fill no block, are left out."""

    def __init__(self, count: int) -> None:
        self._length = max(1, -(-count // MOST_BLOCKS))
        self._blocks, self._done = count // self._length, -(count % self._length)
        self._origin = self._sums = np.empty(0)

    def add(self, values: FloatArray) -> None:
        """Take the next measurements, one in each row."""
        first, self._done = self._done, self._done + len(values)
        if self._done <= 0:
            return
        if first <= 0:
            values, first = values[-first:], 0
            # Sums are taken about the first value, so that a small variance keeps its digits.
            self._origin, self._sums = values[0].copy(), np.zeros((2, self._blocks, *values.shape[1:]))
        blocks = slice(first // self._length, (self._done - 1) // self._length + 1)
        starts = np.maximum(np.arange(blocks.start, blocks.stop) * self._length - first, 0)
        deviations = values - self._origin
        self._sums[0, blocks] += np.add.reduceat(deviations, starts)
        self._sums[1, blocks] += np.add.reduceat(deviations**2, starts)

    def blocks(self) -> Blocks:
        """Return all measurements, once the last has been added."""
        shift, square = self._sums / self._length
        return Blocks(self._origin + shift, np.maximum(square - shift**2, 0), self._length)

    def state(self) -> Tree:
        """Return what a checkpoint must hold."""
        if self._done <= 0:
            return {"done": self._done}
        begun = -(-self._done // self._length)
        return {"done": self._done, "origin": self._origin, "sums": self._sums[:, :begun]}

    def restore(self, state: Tree) -> None:
        """Go on from a `state`."""
        self._done = int(state["done"])
        if self._done > 0:
            self._origin, sums = state["origin"], state["sums"]
            self._sums = np.zeros((2, self._blocks, *sums.shape[2:]))
            self._sums[:, : sums.shape[1]] = sums
