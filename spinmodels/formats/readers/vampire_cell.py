"""VAMPIRE's unit cell comes from a .ucf file, or is one of its cubic crystals."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, table, whole
from spinkkr.spinmodels.formats.readers.bonds import MOST_BONDS, BondList, cell_offsets, repeats_added, shells
from spinkkr.spinmodels.formats.readers.reading import MOST_SITES, Reading, checked_cell, following
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway

MOST_MATERIALS = 100
CRYSTALS = {
    "sc": [[0, 0, 0]],
    "bcc": [[0, 0, 0], [0.5, 0.5, 0.5]],
    "fcc": [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]],
}
_WIDTHS = {"isotropic": 1, "vectorial": 3, "tensorial": 9, "0": 1, "1": 3, "2": 9}


class UnitCell(NamedTuple):
    """A unit cell holds the atoms, the category of each, and the bonds between them."""

    size_A: FloatArray  # the box that VAMPIRE counts cells by
    cell_A: FloatArray
    fractions: FloatArray
    categories: IntArray
    bonds: BondList
    is_normalised: bool  # whether the bonds multiply the materials' constants
    biquadratic: BondList | None = None
    is_legacy: bool = False
    rounding: Rounding | None = None


def crystal(name: str, size_A: FloatArray, *, by_sublattice: bool, line: Line) -> UnitCell:
    """Return the cubic crystal `name`, with bonds of strength 1 between nearest neighbours."""
    fractions = np.array(CRYSTALS[name], dtype=float)
    half = shells(fractions, np.eye(3), np.ones(3, dtype=int), 1, line)[0]
    ends = np.append(half.i, half.j), np.append(half.j, half.i)
    bonds = BondList(
        *ends, np.vstack([half.cells, -half.cells]), np.vstack([half.tensors] * 2), [line] * len(ends[0])
    )
    categories = by_sublattice * np.arange(len(fractions))
    return UnitCell(size_A, checked_cell(np.diag(size_A), line), fractions, categories, bonds, True)


def read_unit_cell(path: Path, reading: Reading) -> UnitCell:
    """Return the cell, the atoms and the interactions of a .ucf file."""
    lines = reading.lines(path)
    if len(lines) < 7:
        raise InputError(str(path), "it ends before the interactions", "Use the whole file")
    size = np.array(lines[0].numbers(3, "the size of the cell"))
    checked_cell(np.diag(size * (size > 0)), lines[0])
    cell, cell_leeway = _lattice(size, lines[:4], reading)
    (count,) = lines[4].integers(1, "the number of atoms", 1, MOST_SITES, more=True)
    rows = following(lines, 4, count + 1, "atoms and the number of interactions")[:-1]
    atoms = reading.sites_table(rows, 4, "the number and three fractions of an atom")
    for row in np.flatnonzero(atoms[:, 0] != np.arange(count))[:1]:
        message = f"this is atom {row} whatever its number, as VAMPIRE counts the lines from 0"
        reading.doubt(rows[row].place, f"{message}. Check that the interactions count so too")
    cause = "this atom lies outside the cell"
    refuse_rows(np.abs(atoms[:, 1:] - 0.5) > 0.5, rows, cause, "Give fractions of 0 to 1")
    padded = table([row.part(f"{row.text} 0") for row in rows], 5, "a material", more=True)
    categories = whole(padded[:, 4], rows, "a material", 0, MOST_MATERIALS - 1)

    start = 5 + count
    bonds, kind, start = _interactions(lines, start, count, reading)
    biquadratic = None
    if start < len(lines):
        biquadratic, second_kind, end = _interactions(lines, start, count, reading)
        if rest := lines[end:]:
            raise rest[0].error("this line follows the last interaction", "Correct their number")
        if second_kind not in ("isotropic", "0"):
            reading.unsupported(lines[start].place, f"{second_kind} biquadratic exchange is not read")
            biquadratic = None
    is_normalised = kind.startswith("normalised")
    rounding = Rounding(cell_leeway, leeway(rows, 3, skip=1), is_fractional=True)
    return UnitCell(
        size, cell, atoms[:, 1:], categories, bonds, is_normalised, biquadratic, kind.isdigit(), rounding
    )


def _lattice(size: FloatArray, lines: Sequence[Line], reading: Reading) -> tuple[FloatArray, FloatArray]:
    """Return the cell and its leeway.

    VAMPIRE does not use the vectors, so people scale them in three ways.
    """
    vectors = table(lines[1:], 3, "a lattice vector")
    size_off, off = leeway(lines[:1], 3)[0], leeway(lines[1:], 3)
    for scale, scale_off in ((size, size_off), (size[:, None], size_off[:, None]), (1.0, 0.0)):
        cell = vectors * scale
        fits = (size == 1).all() or np.allclose(np.linalg.norm(cell, axis=1), size, rtol=1e-3)
        if fits and abs(np.linalg.det(cell)) > 1e-6 * np.linalg.norm(cell, axis=1).prod():
            return checked_cell(cell, lines[1]), off * scale + np.abs(vectors) * scale_off
    message = "the vectors do not fit the size of the cell. As in VAMPIRE, the cell is a box of that size"
    reading.doubt(lines[1].place, message)
    return np.diag(size), np.diag(size_off)


def _interactions(
    lines: Sequence[Line], start: int, sites: int, reading: Reading
) -> tuple[BondList, str, int]:
    """Return the bonds under the heading `lines[start]`, their kind, and the index of the line after them."""
    head = lines[start]
    words = head.text.lower().split()
    kind = words[-1].replace("normalized", "normalised")
    if len(words) != 2 or (width := _WIDTHS.get(kind.removeprefix("normalised-"))) is None:
        remedy = "Give their number and isotropic, vectorial or tensorial, and check the counts above"
        raise head.error("this is not the heading of the interactions", remedy)
    (count,) = head.part(words[0]).integers(1, "the number of interactions", 0, MOST_BONDS)
    rows = following(lines, start, count, "interactions")
    values = table(rows, 6 + width, f"a number, two atoms, a cell offset and {width} values", more=True)
    if longer := next((row for row in rows if len(row.text.split()) > 6 + width), None):
        message = f"as in VAMPIRE, what follows the {width} values of {kind} exchange was left out"
        reading.doubt(longer.place, f"{message}. Check the heading in line {head.number}")
    i, j = whole(values[:, 1:3], rows, "an atom", 0, sites - 1).T
    tensors = values[:, 6:].reshape(-1, 3, 3) if width == 9 else values[:, 6:, None] * np.eye(3)
    bonds = BondList(i, j, cell_offsets(values[:, 3:6], rows), tensors, rows)
    return repeats_added(bonds, reading, "in VAMPIRE"), kind, start + 1 + count
