"""Files list bonds in one direction or in both. Here they are reduced to each pair once."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, whole
from spinkkr.spinmodels.formats.readers.reading import Reading
from spinkkr.spinmodels.layout import sort_rows
from spinkkr.spinmodels.tables import Terms, pair_sense, scalar_tensors, site_terms, sums_by
from spinkkr.spinmodels.terms import exchange_tensors

MOST_BONDS = 10**7
FURTHEST_CELL = 10**6


class BondList(NamedTuple):
    """Each bond leads from site i to site j in `cells`, with the tensors in the file's own convention."""

    i: IntArray
    j: IntArray
    cells: IntArray
    tensors: FloatArray
    lines: Sequence[Line]

    def take(self, rows: IntArray) -> "BondList":
        lines = [self.lines[row] for row in rows.tolist()]
        return BondList(self.i[rows], self.j[rows], self.cells[rows], self.tensors[rows], lines)


def cell_offsets(values: FloatArray, lines: Sequence[Line]) -> IntArray:
    """Return `values` as whole cells, or refuse the line on which they are not."""
    return whole(values, lines, "a cell offset", -FURTHEST_CELL, FURTHEST_CELL)


def require_few_bonds(count: float, place: object) -> None:
    """Refuse a file that would expand to more bonds than the memory is likely to hold."""
    if count > MOST_BONDS:
        cause = f"it stands for more than {MOST_BONDS:,} bonds"
        raise InputError(str(place), cause, "Describe one cell of the lattice, or build the model in Python")


def cells_reached(
    translations: FloatArray, cell: FloatArray, tolerance: float, lines: Sequence[Line], source: object
) -> IntArray:
    """Return lattice translations, given in Cartesian coordinates, as whole cells.

    `source` gave the lattice.
    """
    cells = np.rint(translations @ np.linalg.inv(cell))
    missed = np.abs(cells @ cell - translations) > tolerance
    refuse_rows(missed, lines, "this bond reaches no atom", f"Check that {source} is of the same system")
    return cell_offsets(cells, lines)


def groups(*columns: IntArray) -> tuple[IntArray, IntArray]:
    """Return for each row the number of its group of equal rows, and the first row of each group."""
    order, is_first = sort_rows(columns)
    group = np.empty(len(order), dtype=np.int64)
    group[order] = is_first.cumsum() - 1
    return group, order[is_first]


def _turned_forward(bonds: BondList) -> tuple[BondList, BoolArray]:
    """Return both spellings of a pair as the same one, and which bonds had to be turned round for that."""
    sense = pair_sense(bonds.i, bonds.j, bonds.cells)
    refuse_rows(sense == 0, bonds.lines, "it couples a site to itself", "Check the cell of the bond")
    back = sense < 0
    tensors = np.where(back[:, None, None], bonds.tensors.swapaxes(1, 2), bonds.tensors)
    ends = np.minimum(bonds.i, bonds.j), np.maximum(bonds.i, bonds.j)
    return BondList(*ends, bonds.cells * sense[:, None], tensors, bonds.lines), back


def _without_empty_self_bonds(bonds: BondList) -> BondList:
    real = (bonds.i != bonds.j) | bonds.cells.any(axis=1) | bonds.tensors.any(axis=(1, 2))
    return bonds if real.all() else bonds.take(np.flatnonzero(real))


def apart_from_sites(bonds: BondList, reading: Reading, scale_meV: float) -> tuple[BondList, Terms]:
    """Return the bonds between two spins, and `scale_meV` times those of a spin to itself as a term."""
    is_own = (bonds.i == bonds.j) & ~bonds.cells.any(axis=1)
    own = bonds.take(np.flatnonzero(is_own))
    symmetric = (own.tensors + own.tensors.swapaxes(1, 2)) / 2
    twisted = np.abs(own.tensors - symmetric) > 1e-4 * np.abs(bonds.tensors).max(initial=0)
    for row in np.nonzero(twisted)[0][:1]:
        message = "a DM vector of a spin with itself has no energy, and was left out"
        reading.doubt(own.lines[row].place, message)
    others = bonds.take(np.flatnonzero(~is_own)) if is_own.any() else bonds
    return others, site_terms("onsite", own.i, scale_meV * symmetric)


def repeats_added(bonds: BondList, reading: Reading, rule: str) -> BondList:
    """Return each directed bond once, with the sum of its lines.

    `rule` says which code adds them, and when.
    """
    group, first = groups(bonds.i, bonds.j, *bonds.cells.T)
    if len(first) == len(group):
        return bonds
    row = (first[group] != np.arange(len(group))).argmax()
    earlier = bonds.lines[first[group[row]]].number
    reading.doubt(bonds.lines[row].place, f"this bond is given in line {earlier} too. They add up, as {rule}")
    return bonds.take(first)._replace(tensors=sums_by(group, bonds.tensors, len(first)))


def summed(bonds: BondList, scale: float = 1.0) -> Terms:
    """Return each pair once, with the sum of all its lines times `scale`."""
    bonds, _ = _turned_forward(_without_empty_self_bonds(bonds))
    pair, first = groups(bonds.i, bonds.j, *bonds.cells.T)
    total = sums_by(pair, bonds.tensors, len(first))
    return exchange_tensors(bonds.i[first], bonds.j[first], scale * total, cells=bonds.cells[first])


def added(parts: Sequence[Terms]) -> Terms:
    """Return the sum of tables of pairs. None couples a site to itself, so no line has to be named."""
    both = Terms.join("pairs", parts)
    return summed(BondList(both.sites[:, 0], both.sites[:, 1], both.cells[:, 1], both.values, ()))


def paired(bonds: BondList, reading: Reading, *, resolution: float = 0.0) -> Terms:
    """Return each pair once and in meV, from a file that should list it from both ends.

    `resolution` is the difference that the file's rounding can cause.
    """
    bonds, back = _turned_forward(_without_empty_self_bonds(bonds))
    tensors, lines = bonds.tensors, bonds.lines
    noise = max(resolution, 1e-4 * np.abs(tensors).max(initial=0))

    spelling, kept = groups(bonds.i, bonds.j, *bonds.cells.T, back.astype(np.int64))
    if len(kept) < len(lines):
        earlier = kept[spelling]
        for row in np.flatnonzero(np.abs(tensors - tensors[earlier]).max(axis=(1, 2)) > noise)[:1]:
            cause = f"the same bond has another value in {lines[earlier[row]].place}"
            raise lines[row].error(cause, "Keep one of the two")
        row = (earlier != np.arange(len(lines))).argmax()
        reading.doubt(lines[row].place, "this bond is listed twice. Repeated bonds were counted once")

    pair, first = groups(bonds.i[kept], bonds.j[kept], *bonds.cells[kept].T)
    # `kept` is sorted, so the two directions of a pair follow each other.
    one, other = kept[first], kept[first + np.bincount(pair, minlength=len(first)) - 1]
    alone = (one == other) & (np.abs(tensors[one]).max(axis=(1, 2), initial=0) > 0)
    if alone.any() and (one != other).any():
        cause = f"this bond has no reverse, though others do ({alone.sum()} have none)"
        remedy = "List every bond from both ends, or from one end only; check that the file is whole"
        raise lines[one[alone].min()].error(cause, remedy)
    if alone.any():
        message = "each bond is listed in one direction only. Its reverse was taken to have the same strength"
        reading.doubt(lines[0].path, message)
    for sign in (1, -1):
        part = (tensors + sign * tensors.swapaxes(1, 2)) / 2
        _compare_directions(part, one, other, noise, lines, reading)
    mean = reading.convention.pair_meV * (tensors[one] + tensors[other]) / 2
    return exchange_tensors(bonds.i[one], bonds.j[one], mean, cells=bonds.cells[one])


def _compare_directions(
    part: FloatArray, one: IntArray, other: IntArray, noise: float, lines: Sequence[Line], reading: Reading
) -> None:
    """Refuse or doubt bonds whose `part` differs from that of their reverse.

    The symmetric and the DM part are judged apart, or a wrong sign of D would hide beside J.
    """
    differences = np.abs(part[one] - part[other]).max(axis=(1, 2), initial=0)
    largest = np.abs(part).max(initial=0)
    if (worst := differences.max(initial=0)) <= max(noise, 1e-3 * largest):
        return
    first, second = sorted(rows[differences.argmax()] for rows in (one, other))
    cause = (
        f"this bond differs by {worst:.3g} {reading.convention.unit} from its reverse in {lines[first].place}"
    )
    if worst > max(10 * noise, 0.2 * largest):
        raise lines[second].error(cause, "Give both directions the same J and opposite DM vectors")
    reading.doubt(lines[second].place, f"{cause}. The two directions of each pair were averaged")


def squared(pairs: Terms) -> Terms:
    """Return B (s_i·s_j)² from pairs whose tensor is B times the unit."""
    factors = np.stack([pairs.values, np.broadcast_to(np.eye(3), pairs.values.shape)], axis=1)
    return Terms("quartets", np.tile(pairs.sites, 2), np.tile(pairs.cells, (1, 2, 1)), factors)


def shells(
    positions: FloatArray, cell: FloatArray, reach: IntArray, count: int, line: Line
) -> tuple[BondList, IntArray, FloatArray]:
    """Return each pair of the nearest `count` shells within `reach` cells, with its shell and vector."""
    require_few_bonds(len(positions) ** 2 * np.prod(2.0 * reach + 1), line.place)
    offsets = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    i, j, k = np.indices((len(positions), len(positions), len(offsets))).reshape(3, -1)
    forward = (i < j) | ((i == j) & (k > len(offsets) // 2))
    i, j, cells = i[forward], j[forward], offsets[k[forward]]
    vectors = positions[j] - positions[i] + cells @ cell
    distances = np.linalg.norm(vectors, axis=1)
    refuse_rows(distances < 1e-3, [line] * len(i), "two atoms lie in one place", "Move or remove one")
    order = np.argsort(distances, kind="stable")
    shell = (np.diff(distances[order], prepend=0) > 1e-3).cumsum() - 1
    rows = order[shell < count]
    bonds = BondList(i[rows], j[rows], cells[rows], scalar_tensors(np.ones(len(rows))), [line] * len(rows))
    return bonds, shell[shell < count], vectors[rows]
