"""A grid says where each spin lies in an array of shape (rows, 3, WIDTH).

All lanes of a row have the same neighbours, so one instruction serves them all. The lanes are either
replicas of the whole lattice, or, in a *folded* grid, the same place in distant blocks of one lattice. A
block is surrounded by ghost rows, which copy the edges of the blocks beside it.

A kernel goes through the rows that are no ghosts in a fixed order, and each step of that is a *visit*. Rows
whose neighbours lie at the same offsets are of one *kind*.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.engine.lanes import (
    WIDTH,
    Mask,
    Triple,
    Words,
    aligned_zeros,
    as_numbers,
    inlined,
    kernel,
    load_words,
    permute,
    store_where,
)

_EMPTY = -1
_PINNED = np.int32(-(2**31))
_GHOST_COST = 0.25  # of copying a row, relative to updating one that has no neighbours
_CACHE_BYTES = 7e5  # for the rows that a column of cells reads
_LONGEST_RUN = 48  # cells that are visited in the order of memory
_SMALLEST_SLAB = 128  # rows; less is not worth a thread


class Rows(NamedTuple):
    """These are the rows that are no ghosts, in the order in which kernels visit them."""

    row: IntArray  # (visits,) int32
    kind: IntArray  # (visits,) uint32: rows of one kind have their neighbours at the same offsets
    site: IntArray  # (visits, WIDTH) int32: with the top bit set if pinned, and −1 in a lane that owns none
    ghost_start: IntArray  # (visits + 1,) uint64: each visit's range in `ghosts`
    ghosts: IntArray  # (copies, 2) int32: the row to copy to, and the row of `lane_sources` to do it with
    lane_sources: IntArray  # (maps, WIDTH) int32: the lane to copy from, or −1


class Links(NamedTuple):
    """Links list the terms by kind of row: kind k has the entries `start[k]` … `start[k + 1] − 1`."""

    start: IntArray  # (kinds + 1,) uint64
    offsets: IntArray  # (entries, partners) int32: the partners' rows, relative to the row itself
    term: IntArray  # (entries,) uint32


class _Axis:
    """An axis is one lattice direction, cut into `folds` blocks; terms extend over `reach` cells."""

    def __init__(self, length: int, periodic: bool, reach: int, folds: int) -> None:
        self.length, self.periodic, self.reach, self.folds = length, periodic, reach, folds
        self.block = -(-length // folds)
        self.margin = reach if folds > 1 else 0
        self.padded = self.block + 2 * self.margin
        self.shortfall = folds * self.block - length  # cells that the last block lacks

    @property
    def separates_lanes(self) -> bool:
        """Tell whether no term holds two spins of one row."""
        return self.folds == 1 or self.block - self.shortfall > self.reach

    def cells(self) -> IntArray:
        """Return the cell at each (position, block), or −1 beyond the lattice."""
        cells = np.arange(self.block)[:, None] + self.block * np.arange(self.folds)
        return np.where(cells < self.length, cells, -1)

    def classes(self) -> tuple[IntArray, IntArray]:
        """Return one example of each class of positions that see the boundary alike, and each one's class."""
        position = np.arange(self.block)
        inner = (self.folds > 1) | ((position >= self.reach) & (position < self.length - self.reach))
        return np.unique(np.where(inner, self.reach, position), return_inverse=True)

    def steps(self, offsets: IntArray) -> tuple[IntArray, BoolArray]:
        """Return each class's steps in the block for `offsets` (terms, partners), and which terms fit."""
        origin = self.classes()[0][:, None, None]
        target = origin + offsets
        if self.folds == 1 and self.periodic:
            target %= self.length
        inside: BoolArray = (self.folds > 1) | ((target >= 0) & (target < self.length))
        return target - origin, np.all(inside, axis=2)

    def copies(self) -> tuple[IntArray, IntArray, IntArray]:
        """Return (source, target) positions, and the block that each target block reads, or −1.

        The first `block` of them say that a position holds its own cells.
        """
        found: dict[tuple[int, int], IntArray] = {}
        edges = [*range(-self.margin, 0), *range(self.block - self.shortfall, self.block + self.margin)]
        for target, fold in product(edges, range(self.folds)):
            cell = fold * self.block + target
            inside = 0 <= cell < self.length
            if not (inside and 0 <= target < self.block) and (inside or self.periodic):
                source_fold, source = divmod(cell % self.length, self.block)
                found.setdefault((source, target), np.full(self.folds, -1))[fold] = source_fold
        own = np.where(self.cells() >= 0, np.arange(self.folds), -1)
        source, target = np.array([*((p, p) for p in range(self.block)), *found]).T
        return source, target, np.vstack([own, *found.values()])


def _cheapest_axes(
    shape: IntArray, periodic: BoolArray, reach: IntArray, fold: bool, row_cost: float
) -> list[_Axis]:
    def cost(axes: list[_Axis]) -> float:
        visits = np.prod([axis.block for axis in axes])
        return row_cost * visits + _GHOST_COST * (np.prod([axis.padded for axis in axes]) - visits)

    choices = (
        [_Axis(int(shape[a]), bool(periodic[a]), int(reach[a]), folds[a]) for a in range(3)]
        for folds in product(range(1, WIDTH + 1 if fold else 2), repeat=3)
        if folds[0] * folds[1] * folds[2] <= WIDTH
    )
    return min((axes for axes in choices if all(axis.separates_lanes for axis in axes)), key=cost)


def _outer(parts: list[IntArray]) -> list[IntArray]:
    """Return three arrays, shaped so that their first indices broadcast to three separate ones."""
    return [parts[0][:, None, None], parts[1][None, :, None], parts[2][None, None, :]]


def _combine_lanes(parts: list[IntArray], strides: IntArray) -> IntArray:
    """Return Σ part·stride over every triple of positions and of blocks, as (triples, WIDTH), or −1."""
    shape = [len(part) for part in parts]
    combined = np.full((*shape, WIDTH), _EMPTY, dtype=np.int32)
    for lane, folds in enumerate(product(*(range(part.shape[1]) for part in parts))):
        a, b, c = _outer([part[:, fold] for part, fold in zip(parts, folds, strict=True)])
        total = a * strides[0] + b * strides[1] + c * strides[2]
        combined[..., lane] = np.where((a < 0) | (b < 0) | (c < 0), _EMPTY, total)
    return combined.reshape(-1, WIDTH)


class Grid:
    """A grid is the layout of a supercell whose terms extend over `reach` cells along each lattice direction.

    With `fold`, the lanes are blocks of one lattice; otherwise every lane holds all sites.
    """

    def __init__(
        self,
        shape: IntArray,
        periodic: BoolArray,
        basis_count: int,
        reach: IntArray,
        pinned: IntArray,
        fold: bool,
        row_cost: float = 1,
    ) -> None:
        axes = _cheapest_axes(shape, periodic, reach, fold, row_cost)
        # The longest edge runs slowest, which keeps the planes in the cache small and gives the most slabs.
        self._order = np.argsort([-axis.block for axis in axes], kind="stable")
        self._axes = [axes[index] for index in self._order]
        self._basis_count, self.folded = basis_count, fold
        self.site_count = basis_count * int(shape.prod())
        padded = [axis.padded for axis in self._axes]
        self._strides = basis_count * np.array([padded[1] * padded[2], padded[2], 1])
        self.row_count = padded[0] * int(self._strides[0])

        site_strides = basis_count * np.array([shape[1] * shape[2], shape[2], 1])
        self._planes = self._slab_planes()
        tour = self._tour()
        first = _combine_lanes([axis.cells() for axis in self._axes], site_strides[self._order])[tour, None]
        if not fold:
            first[:] = first[..., :1]
        site = np.where(first < 0, _EMPTY, first + np.arange(basis_count, dtype=np.int32)[:, None])
        site = site.reshape(-1, WIDTH)
        if len(pinned):
            site[np.isin(site, pinned)] |= _PINNED
        examples, classes = zip(*(axis.classes() for axis in self._axes), strict=True)
        self._class_counts = [len(example) for example in examples]
        self.kind_count = basis_count * int(np.prod(self._class_counts))
        cell_class = np.ravel_multi_index(_outer(list(classes)), self._class_counts)
        kind = self._with_basis(basis_count * cell_class.ravel()[tour])
        row = self._with_basis(self._first_rows([np.arange(axis.block) for axis in self._axes]).ravel()[tour])
        self.rows = Rows(row.astype(np.int32), kind.astype(np.uint32), site, *self._ghosts(row))

    def _slab_planes(self) -> IntArray:
        axis, visits = self._axes[0], self._basis_count * math.prod(axis.block for axis in self._axes)
        usable = axis.block - axis.shortfall
        most = usable // max(axis.reach, 1)
        # Thick slabs read less memory twice, so there are no more than threads are likely to need.
        count = max(1, min(max(most // 4, min(most, 4)), visits // _SMALLEST_SLAB) // 4 * 4)
        return np.append(np.arange(count) * usable // count, axis.block)

    def _tour(self) -> IntArray:
        """Return the block's cells in the order of their visits: each slab by columns that fit the cache."""
        slow, middle, fast = self._axes
        cached_cells = _CACHE_BYTES / (24 * WIDTH * self._basis_count * (2 * slow.reach + 1))
        depth = min(fast.block, _LONGEST_RUN)
        breadth = max(4, int(cached_cells / (depth + 2 * fast.reach)) - 2 * middle.reach)
        slab = np.searchsorted(self._planes, np.arange(slow.block), side="right")
        a, b, c = _outer([slab, np.arange(middle.block) // breadth, np.arange(fast.block) // depth])
        return np.argsort((a * middle.block + b) * fast.block + c, axis=None, kind="stable")

    def _first_rows(self, positions: list[IntArray]) -> IntArray:
        steps = zip(positions, self._axes, self._strides, strict=True)
        a, b, c = _outer([(position + axis.margin) * stride for position, axis, stride in steps])
        return a + b + c

    def _with_basis(self, first: IntArray) -> IntArray:
        return (first[..., None] + np.arange(self._basis_count)).ravel()

    def _ghosts(self, visited: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        sources, targets, maps = zip(*(axis.copies() for axis in self._axes), strict=True)
        distinct, labels = zip(*(np.unique(m, axis=0, return_inverse=True) for m in maps), strict=True)
        folds = [axis.folds for axis in self._axes]
        lane_sources = _combine_lanes(list(distinct), np.array([folds[1] * folds[2], folds[2], 1]))
        label = np.ravel_multi_index(_outer([l.ravel() for l in labels]), [len(d) for d in distinct])
        is_ghost = np.ones(label.shape, dtype=bool)
        is_ghost[tuple(slice(axis.block) for axis in self._axes)] = False
        source = self._with_basis(self._first_rows(list(sources))[is_ghost])
        target = self._with_basis(self._first_rows(list(targets))[is_ghost])
        visit_of = np.empty(self.row_count, dtype=np.int32)
        visit_of[visited] = np.arange(len(visited))
        order = np.argsort(visit_of[source], kind="stable")
        start = np.searchsorted(visit_of[source[order]], np.arange(len(visited) + 1))
        ghosts = np.column_stack([target, label[is_ghost].repeat(self._basis_count)])[order]
        return start.astype(np.uint64), ghosts.astype(np.int32), lane_sources

    def links(self, owner: IntArray, partners: IntArray, cells: IntArray) -> Links:
        """Return terms as offsets between rows.

        Term t joins basis site `owner[t]` to `partners[t, :]`, which lie `cells[t, :, :]` further on.
        """
        order = np.argsort(owner, kind="stable").astype(np.uint32)
        owner, partners, cells = owner[order], partners[order], cells[order]
        steps, fits = zip(
            *(axis.steps(cells[..., a]) for axis, a in zip(self._axes, self._order, strict=True)), strict=True
        )
        a, b, c = _outer(
            [(step * stride).astype(np.int32) for step, stride in zip(steps, self._strides, strict=True)]
        )
        fit_a, fit_b, fit_c = _outer(list(fits))
        present = fit_a & fit_b & fit_c
        offsets = (a + b + (partners - owner[:, None]).astype(np.int32) + c)[present]
        by_class = present.reshape(self.kind_count // self._basis_count, len(owner))
        counts = [np.bincount(owner[fit], minlength=self._basis_count) for fit in by_class]
        start = np.concatenate([[0], *counts]).cumsum().astype(np.uint64)
        return Links(start, offsets, np.broadcast_to(order, present.shape)[present])

    def slabs(self) -> IntArray:
        """Return the bounds of slabs in the list of visits.

        There is one slab, or a multiple of four, and only neighbouring ones share terms.
        """
        return self._planes * (len(self.rows.row) // self._axes[0].block)

    def _lanes(self, lane: int) -> tuple[int, int]:
        return (0, WIDTH) if self.folded else (lane, lane + 1)

    def per_visit(self, vectors: FloatArray) -> FloatArray:
        """Return vectors (sites, 3) as (visits, 3, WIDTH); lanes that own no site get zero."""
        packed, visits = aligned_zeros(len(self.rows.row), 3), np.arange(len(self.rows.row), dtype=np.int32)
        _copy(visits, self.rows.site, 0, WIDTH, np.require(vectors, float, ["C", "W"]), packed, True)
        return packed

    def weights_per_visit(self, weights: FloatArray) -> FloatArray:
        """Return numbers (count, sites) as (visits, count, WIDTH). Lanes that own no site get zero."""
        packed, site = aligned_zeros(len(self.rows.row), len(weights)), self.rows.site
        for index, row in enumerate(weights):
            packed[:, index] = np.where(site == _EMPTY, 0, row[np.where(site == _EMPTY, 0, site & ~_PINNED)])
        return packed

    def pack(self, spins: FloatArray, packed: FloatArray, lane: int = 0) -> None:
        """Write one configuration (sites, 3) into `packed`: into all lanes if folded, or else into `lane`."""
        _copy(
            self.rows.row,
            self.rows.site,
            *self._lanes(lane),
            np.require(spins, float, ["C", "W"]),
            packed,
            True,
        )
        source = self.rows.row.repeat(np.diff(self.rows.ghost_start).astype(np.int64))
        target, label = self.rows.ghosts.T
        for each in range(WIDTH):
            read = self.rows.lane_sources[label, each]
            copied = read >= 0
            packed[target[copied], :, each] = packed[source[copied], :, read[copied]]

    def unpack(self, packed: FloatArray, lane: int = 0) -> FloatArray:
        """Return the configuration (sites, 3) that `pack` has written."""
        spins = np.empty((self.site_count, 3))
        _copy(self.rows.row, self.rows.site, *self._lanes(lane), spins, packed, False)
        return spins


@kernel
def _copy(
    row: IntArray, site: IntArray, first: int, stop: int, spins: FloatArray, packed: FloatArray, inwards: bool
) -> None:
    for visit in range(len(row)):
        for lane in range(first, stop):
            if site[visit, lane] != _EMPTY:
                index = site[visit, lane] & ~_PINNED
                for axis in range(3):
                    if inwards:
                        packed[row[visit], axis, lane] = spins[index, axis]
                    else:
                        spins[index, axis] = packed[row[visit], axis, lane]


@inlined
def sites_at(rows: Rows, visit: int) -> tuple[Words, Mask, Mask]:
    """Return each lane's site, whether the lane owns a site at all, and whether that is free to move."""
    site = load_words(rows.site, visit)
    number = as_numbers(site)
    return site, number < 2.0**32 - 1, number < 2.0**31


@inlined
def write(rows: Rows, spins: FloatArray, first_row: int, visit: int, owned: Mask, value: Triple) -> None:
    """Store the spins of one visit and of its ghosts, in the configuration that begins at `first_row`."""
    store_where(owned, spins, first_row + rows.row[visit], value)
    for copy in range(rows.ghost_start[visit], rows.ghost_start[visit + 1]):
        sources = load_words(rows.lane_sources, rows.ghosts[copy, 1])
        copied = permute(value, sources & (WIDTH - 1))
        store_where(as_numbers(sources) < WIDTH, spins, first_row + rows.ghosts[copy, 0], copied)
