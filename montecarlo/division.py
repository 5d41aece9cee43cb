"""Which rank sweeps what. The random numbers belong to the sites, so the division changes no result."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.engine.team import run_teams
from spinkkr.montecarlo.moves import SweepBatch
from spinkkr.spinmodels.packed.couplings import Couplings
from spinkkr.spinmodels.packed.grid import Grid
from spinkkr.spinmodels.packed.split import RankSplit, part_count

Sweep = Callable[[int, SweepBatch, IntArray, int], None]  # of an array, by one member of a team of threads


class ByArrays:
    """Each rank takes whole arrays of chains. With `shares_arrays`, its threads share the slabs of each."""

    def __init__(self, arrays: int, *, shares_arrays: bool = True) -> None:
        rank, self._size = ranks.place()
        self._shares_arrays = shares_arrays
        self._own = range(rank, arrays, self._size)

    def run(
        self, sweep: Sweep, batch_of: Callable[[int], SweepBatch], record: FloatArray, rows: float
    ) -> None:
        """Fill the `record` of all arrays. `rows` is the work on one, as `run_teams` counts it."""

        def work(team: int, board: IntArray, first_chunk: int) -> None:
            sweep(self._own[team], batch_of(self._own[team]), board, first_chunk)

        chunks = max(1, record.shape[2] // 2) if self._shares_arrays else 1
        run_teams(work, len(self._own), chunks, len(self._own) * rows)
        self.complete(record)

    def complete(self, arrays: FloatArray) -> None:
        """Bring `arrays` up to date on every rank."""
        if self._size > 1:
            for rank, share in enumerate(ranks.gather("chains", arrays[self._own.start :: self._size])):
                arrays[rank :: self._size] = share


class BySlabs:
    """Several ranks share each array. They exchange their borders after the even slabs and after the odd."""

    def __init__(self, grid: Grid, terms: Couplings, slabs: IntArray, spins: FloatArray, parts: int) -> None:
        self._spins, self._cuts = spins, np.arange(parts + 1) * (len(slabs) // 2) // parts * 2
        self._split = RankSplit(grid, slabs[self._cuts], len(spins), terms)
        self.complete = self._split.complete

    def run(
        self, sweep: Sweep, batch_of: Callable[[int], SweepBatch], record: FloatArray, rows: float
    ) -> None:
        split, array = self._split, min(self._split.array, len(record) - 1)
        batch, own = batch_of(array), range(0) if split.is_idle else self._slabs_of(split.part)
        passes = len(batch.kT_meV), len(batch.moves), 2
        rows_in_pass = rows / (math.prod(passes) * (len(self._cuts) - 1))

        def pass_over(row: int, index: int, slabs: range, team: int, board: IntArray, first: int) -> None:
            slab = slabs[team]
            sums = batch.record[row : row + 1, slab : slab + 1]
            sums[:, :, 1:] = 0  # the kernel takes a single move for a sweep, and measures after it
            single = batch._replace(
                moves=batch.moves[index : index + 1],
                first_pass=batch.first_pass + row * len(batch.moves) + index,
                kT_meV=batch.kT_meV[row : row + 1],
                slabs=batch.slabs[slab : slab + 2],
                record=sums,
            )
            sweep(array, single, board, first)

        for row, index, colour in np.ndindex(passes):
            run_teams(partial(pass_over, row, index, own[colour::2]), len(own) // 2, 1, rows_in_pass)
            split.exchange(self._spins[array])
        for rank, share in enumerate(ranks.gather("slabs", record[array][:, own])):
            other, part = divmod(rank, len(self._cuts) - 1)
            if other < len(record):
                record[other][:, self._slabs_of(part)] = share

    def _slabs_of(self, part: int) -> range:
        return range(self._cuts[part], self._cuts[part + 1])


def divide(grid: Grid, terms: Couplings, slabs: IntArray, spins: FloatArray) -> ByArrays | BySlabs:
    """An array is split only if there are ranks to spare, since that costs an exchange at every pass."""
    parts = part_count(grid, len(slabs) // 2, ranks.place()[1] // len(spins))
    return ByArrays(len(spins)) if parts == 1 else BySlabs(grid, terms, slabs, spins, parts)
