"""One array of spins can be split over MPI ranks.

Each holds all of it, but keeps only its own part and that part's neighbours up to date until `complete` is
called.
"""

import numpy as np

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.engine.lanes import WIDTH, kernel, load_triple
from spinkkr.spinmodels.packed.couplings import Couplings
from spinkkr.spinmodels.packed.grid import Grid, Links, Rows, sites_at, write

_ROWS_WORTH_A_RANK = 2000  # they take about as long as one exchange


def part_count(grid: Grid, chunks: int, available_ranks: int) -> int:
    """Return the number of ranks that one array on `grid` is worth."""
    return max(1, min(available_ranks, chunks, len(grid.rows.row) // _ROWS_WORTH_A_RANK))


class RankSplit:
    """Rank r works on part `r % parts` of array `r // parts`. The parts lie between `bounds` in the visits.

    Kernels read the neighbours that `terms` and `more` name.
    """

    def __init__(self, grid: Grid, bounds: IntArray, arrays: int, terms: Couplings, *more: Links) -> None:
        self._rows, self._bounds, self._parts = grid.rows, bounds, len(bounds) - 1
        rank = ranks.place()[0]
        self.array, self.part = divmod(rank, self._parts)
        self.is_idle = self.array >= arrays
        self._needed: dict[int, IntArray] = {}
        if not self.is_idle:
            links = [each for each in (*terms, *more) if isinstance(each, Links)]
            visits = _writers_of_neighbours(grid, links, slice(*bounds[self.part : self.part + 2]))
            parts = np.searchsorted(bounds, visits, side="right") - 1
            others = set(parts.tolist()) - {self.part}
            self._needed = {rank - self.part + part: visits[parts == part] for part in others}
        self._received = {other: np.empty((len(visits), 3, WIDTH)) for other, visits in self._needed.items()}
        wishes = enumerate(ranks.gather("neighbours", self._needed))
        self._sent = {other: grid.rows.row[needed[rank]] for other, needed in wishes if rank in needed}

    def exchange(self, spins: FloatArray) -> None:
        """Swap the edges of the parts, after each rank has written its part of its own array `spins`."""
        ranks.swap({other: spins[rows] for other, rows in self._sent.items()}, self._received)
        for other, values in self._received.items():
            _write_visits(self._rows, spins, self._needed[other], values)

    def complete(self, spins: FloatArray) -> None:
        """Bring all of `spins` (arrays, rows, 3, WIDTH) up to date on every rank."""
        own = None if self.is_idle else spins[self.array, self._rows.row[self._visits(self.part)]]
        for rank, values in enumerate(ranks.gather("lattice", own)):
            if values is not None:
                array, part = divmod(rank, self._parts)
                _write_visits(self._rows, spins[array], self._visits(part), values)

    def _visits(self, part: int) -> IntArray:
        return np.arange(self._bounds[part], self._bounds[part + 1])


def _writers_of_neighbours(grid: Grid, links: list[Links], own: slice) -> IntArray:
    """Return the visits that write a row which the visits `own` read, as their own row or as a ghost."""
    rows = grid.rows
    is_read, row, kind = np.zeros(grid.row_count, dtype=bool), rows.row[own], rows.kind[own]
    for each in links:
        start = each.start.astype(np.int64)
        first, counts = start[kind], np.diff(start)[kind]
        for entry in range(counts.max()):
            has_it = counts > entry
            is_read[row[has_it, None] + each.offsets[first[has_it] + entry]] = True
    writes = is_read[rows.row]
    sources = np.arange(len(rows.row)).repeat(np.diff(rows.ghost_start).astype(np.int64))
    writes[sources[is_read[rows.ghosts[:, 0]]]] = True
    return np.flatnonzero(writes)


@kernel
def _write_visits(rows: Rows, spins: FloatArray, visits: IntArray, values: FloatArray) -> None:
    for index in range(len(visits)):
        write(rows, spins, 0, visits[index], sites_at(rows, visits[index])[1], load_triple(values, index))
