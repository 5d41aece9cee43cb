"""UppASD's bonds belong to a type of site, and find their partner by position."""

from collections.abc import Callable, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.text import Line, table, whole
from spinkkr.spinmodels.formats.readers.bonds import (
    BondList,
    cell_offsets,
    groups,
    repeats_added,
    require_few_bonds,
)
from spinkkr.spinmodels.formats.readers.reading import Reading
from spinkkr.spinmodels.tables import LEVI_CIVITA, dm_tensor, scalar_tensors

_TOLERANCE = 0.1  # UppASD's own, in the units of `cell`


class LineLayout(NamedTuple):
    """This says what a line of one of UppASD's files of bonds holds after its vector."""

    width: int
    names: str
    tensors: Callable[[FloatArray], FloatArray]


SCALAR = LineLayout(1, "one coupling", lambda values: scalar_tensors(values[:, 0]))
DM = LineLayout(3, "Dx Dy Dz", dm_tensor)
OFF_DIAGONAL = LineLayout(
    3, "Jyz Jzx Jxy", lambda values: np.einsum("abc,nc->nab", np.abs(LEVI_CIVITA), values)
)
TENSOR = LineLayout(9, "nine couplings", lambda values: values.reshape(-1, 3, 3))


class UppasdCell(NamedTuple):
    """This is the unit cell, in the units of the keyword `cell`.

    A place holds one site, or the species of an alloy.
    """

    cell: FloatArray
    places: FloatArray  # as the model has them
    written: FloatArray  # as in the file
    types: IntArray
    site_at: IntArray  # by place and species; −1 where there is none
    is_alloy: bool
    is_direct: bool
    maptype: int
    adds_repeats: bool  # map_multiple


def folding(positions: FloatArray, cell: FloatArray) -> FloatArray:
    """Return the cells by which UppASD moves each position into the first."""
    return np.floor(positions @ np.linalg.inv(cell) + 1e-5)


def point_group(sym: str) -> FloatArray:
    """Return the matrices of `Sym` 0 to 3, with the identity first."""
    mirrors = np.array([np.diag(signs) for signs in product((1.0, -1.0), repeat=3)])
    cube = np.array([mirror[list(order)] for order in permutations(range(3)) for mirror in mirrors])
    turn = np.array([[0.5, -(0.75**0.5), 0], [0.75**0.5, 0.5, 0], [0, 0, 1]])
    hexagon = np.concatenate([mirrors, turn @ mirrors, turn.T @ mirrors])
    return {"0": cube[:1], "1": cube, "2": cube[cube[:, 2, 2] == 1], "3": hexagon}[sym]


def read_bonds(
    lines: Sequence[Line],
    layout: LineLayout,
    lattice: UppasdCell,
    operations: FloatArray,
    reading: Reading,
    *,
    by_type: bool = False,
    keeps_repeats: bool = False,
) -> BondList:
    """Return the bonds that the lines stand for.

    `operations` has a list of matrices for each type, or one for all.

    With `by_type`, the partner must be of the type of the site named. With `keeps_repeats`, a repeated
    vector counts once more, as in a file of tensors under map_multiple.
    """
    start = 4 if lattice.is_alloy else 2
    species_columns = "two species, " if lattice.is_alloy else ""
    what = f"two sites, {species_columns}a vector and {layout.names}"
    rows = table(lines, start + 3 + layout.width, what, more=True)
    i, j = whole(rows[:, :2], lines, "a site", 1, len(lattice.places)).T - 1
    species = np.zeros((len(lines), 2), dtype=np.int64)
    if lattice.is_alloy:
        species = whole(rows[:, 2:4], lines, "a species", 1, lattice.site_at.shape[1]) - 1
    given, values = rows[:, start : start + 3], rows[:, start + 3 :]
    for row in np.nonzero((lattice.maptype > 1) & (given != np.rint(given)))[0][:1]:
        message = (
            f"maptype {lattice.maptype} counts cells, but these are not whole. As in UppASD, they were added"
        )
        reading.doubt(lines[row].place, f"{message} to the vector between the sites. Check maptype")
    vectors = _vectors(given, i, j, lattice, lattice.maptype)
    if lattice.maptype == 1:
        _check_maptype(vectors, given, i, j, lattice, lines, rows.shape[1], reading)

    # A repeated vector overwrites the earlier one.
    rounded = np.rint(vectors * 1e3).astype(np.int64)
    group, first = groups(lattice.types[i], *species.T, *rounded.T)
    last = np.zeros(len(first), dtype=np.int64)
    np.maximum.at(last, group, np.arange(len(group)))
    _tell_of_clash(values, np.arange(len(group)), last[group], lines, reading)
    listed = last[group] if keeps_repeats else last[np.argsort(first)]

    # Each line applies to every site of its type, under every operation.
    by_kind = np.argsort(lattice.types, kind="stable")
    begin, end = np.searchsorted(lattice.types[by_kind], lattice.types[i[listed]] + [[0], [1]])
    count = operations.shape[1]
    require_few_bonds(float((end - begin).sum()) * count, lines[0].path)
    entry = np.repeat(np.arange(len(listed)), end - begin)
    origin = by_kind[np.arange(len(entry)) + np.repeat(end - (end - begin).cumsum(), end - begin)]
    turns = operations[np.minimum(lattice.types[i[listed]], len(operations)) - 1]
    arms = np.einsum("noab,nb->noa", turns, vectors[listed])[entry].reshape(-1, 3)
    entry, origin = np.repeat(entry, count), np.repeat(origin, count)
    source = listed[entry]
    place, cells, found = _locate(lattice.places[origin] + arms, lattice)
    if by_type and not lattice.is_alloy:
        found &= lattice.types[place] == lattice.types[j[source]]
    _tell_of_rounding(
        lattice.places[origin[found]] + arms[found], place[found], cells[found], lattice, reading
    )
    reached, matters = found.reshape(-1, count).sum(axis=1) > 0, np.abs(values).max(axis=1) > 0
    _tell_of_lost(source[::count], origin[::count], reached, matters, lines, reading)

    ends = lattice.site_at[origin, species[source, 0]], lattice.site_at[place, species[source, 1]]
    real = np.flatnonzero(found & (ends[0] >= 0) & (ends[1] >= 0))
    entry, source, sites, partner = entry[real], source[real], ends[0][real], ends[1][real]
    offsets = cell_offsets(cells[real], [lines[row] for row in source.tolist()])

    # Where the images of two lines meet, the earlier line counts, or with map_multiple both.
    group, first = groups(sites, partner, *offsets.T, entry if lattice.adds_repeats else 0 * entry)
    _tell_of_clash(values, source, source[first[group]], lines, reading)
    chosen = [lines[row] for row in source[first].tolist()]
    bonds = BondList(
        sites[first], partner[first], offsets[first], layout.tensors(values[source[first]]), chosen
    )
    return repeats_added(bonds, reading, "in UppASD with map_multiple T")


def _tell_of_rounding(
    points: FloatArray, place: IntArray, cells: FloatArray, lattice: UppasdCell, reading: Reading
) -> None:
    """Note the bonds that UppASD loses, since it seeks the partner only in the cell where the vector ends."""
    theirs = np.floor(points @ np.linalg.inv(lattice.cell) + 5e-5)
    note = (
        "Some rounded vectors end just outside their partner's cell. UppASD loses them, and spinkkr does not"
    )
    if (theirs != cells + folding(lattice.places, lattice.cell)[place]).any() and note not in reading.notes:
        reading.notes.append(note)


def _tell_of_lost(
    source: IntArray,
    origin: IntArray,
    reached: BoolArray,
    matters: BoolArray,
    lines: Sequence[Line],
    reading: Reading,
) -> None:
    """Tell of bonds that end on no atom, which UppASD passes over.

    The arrays have a row for each line and each site of its type.
    """
    lost = ~reached & matters[source]
    if not lost.any():
        return
    is_used = np.isin(source, source[reached])
    if len(idle := np.unique(source[lost & ~is_used])):
        cause = "this bond reaches no atom of the kind that it names"
        remedy = "Check maptype, posfiletype and the positions"
        if not (reached & matters[source]).any():
            reading.unsupported(lines[idle[0]].place, f"{cause}, nor does any other", remedy.lower())
        else:
            message = f"{cause}. As in UppASD, such lines were left out: {len(idle)} of {len(lines)}"
            reading.doubt(lines[idle[0]].place, f"{message}. {remedy}")
    for row in np.flatnonzero(lost & is_used)[:1]:
        message = (
            f"this bond holds for all sites of the same type, but reaches no atom from site {origin[row] + 1}"
        )
        reading.doubt(lines[source[row]].place, f"{message}. If the sites differ, give each its own type")


def _vectors(given: FloatArray, i: IntArray, j: IntArray, lattice: UppasdCell, maptype: int) -> FloatArray:
    if maptype == 1:
        return given @ lattice.cell if lattice.is_direct else given
    basis = lattice.written - (maptype == 2) * folding(lattice.written, lattice.cell) @ lattice.cell
    return basis[j] - basis[i] + given @ lattice.cell


def _locate(points: FloatArray, lattice: UppasdCell) -> tuple[IntArray, FloatArray, BoolArray]:
    """Return the place nearest to each point, its cell, and whether it is near enough."""
    inverse, lengths = np.linalg.inv(lattice.cell), np.linalg.norm(lattice.cell, axis=1)
    tree = KDTree(lattice.places @ inverse % 1 * lengths % lengths, boxsize=lengths)
    place = tree.query(points @ inverse % 1 * lengths)[1]
    translations = points - lattice.places[place]
    cells = np.rint(translations @ inverse)
    return place, cells, np.linalg.norm(cells @ lattice.cell - translations, axis=1) < _TOLERANCE


def _check_maptype(
    vectors: FloatArray,
    given: FloatArray,
    i: IntArray,
    j: IntArray,
    lattice: UppasdCell,
    lines: Sequence[Line],
    columns: int,
    reading: Reading,
) -> None:
    """Look for cell offsets that are read as vectors.

    They often reach atoms too, and pass as another model.
    """
    if (given != np.rint(given)).any():
        return
    ours, other = (np.linalg.norm(arms, axis=1) for arms in (vectors, _vectors(given, i, j, lattice, 2)))
    if np.allclose(ours, other, rtol=0, atol=0.01):
        return
    cause, remedy = "it seems to hold cell offsets, but maptype 1 reads vectors", "Set maptype 2 or 3"
    further = [line.leading_numbers()[0][columns : columns + 1] for line in lines]
    if all(further) and np.allclose(np.ravel(further), other, rtol=0, atol=0.01):
        raise lines[0].error(f"by its column of distances {cause}", remedy)
    if 0 < other.min() < ours.min() - 0.01:
        reading.doubt(lines[0].path, f"{cause}, none of which then reaches a nearest neighbour. {remedy}")


def _tell_of_clash(
    values: FloatArray, rows: IntArray, winners: IntArray, lines: Sequence[Line], reading: Reading
) -> None:
    differences = np.abs(values[rows] - values[winners]).max(axis=1, initial=0)
    if differences.max(initial=0) > 1e-9 * np.abs(values).max():
        worst = differences.argmax()
        winner = lines[winners[worst]].number
        message = f"line {winner} gives the same bond another value, which counts, as in UppASD"
        reading.doubt(lines[rows[worst]].place, message)
