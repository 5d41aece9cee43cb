"""POSCAR and CONTCAR, as versions 4 to 6 of VASP read them."""

import os
import re
import reprlib
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np

from spinkkr.abinitio.structure_files.structure import (
    Structure,
    check_cell,
    check_count,
    symbol_in_file,
)
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, decode, read_bytes, split_lines, table

# A symbol, and then perhaps a number, the kind of potential (Fe_pv) and its hash (Fe_pv/3c5f0a).
_NAME = re.compile(r"([A-Za-z]{1,3})[0-9]*(?:_[\w+-]*)?(?:/\w*)?")
_SPIN_SUFFIX = re.compile(r"_(up|dn|dw|down)(?![a-z])", re.IGNORECASE)
_NAME_THEM = 'Put their symbols, as in "Fe Co", on a line of their own above the numbers of atoms'


def looks_like_poscar(text: str, path: Path) -> bool:
    """Tell whether a comment is followed by one scale, three vectors and, further on, the kind of
    coordinates.
    """
    try:
        lines = _comment_and_lines(text[:2000], path)[1][:8]
        counts = [len(line.leading_numbers()[0]) for line in lines[:4]]
    except InputError:
        return False
    has_mode = any(re.match(r"dir|cart|[dck]$", line.text.lower()) for line in lines[5:])
    return counts in ([1, 3, 3, 3], [3, 3, 3, 3]) and has_mode


def read_poscar(text: str, path: Path, *, with_moments: bool) -> Structure:
    """Return the structure in the `text` of the file `path`. The format has no place for moments."""
    comment, lines = _comment_and_lines(text, path)
    rest = iter(lines)

    def take(what: str) -> Line:
        if (line := next(rest, None)) is None:
            raise InputError(str(path), f"the text ends before {what}", "Give the whole POSCAR")
        return line

    scale_line = take("the scale")
    vectors = np.array([_three(take("the cell"), "a lattice vector") for _ in range(3)])
    check_cell(vectors, str(path))
    scale = _scale(scale_line, vectors)
    cell = vectors * scale
    check_cell(cell, str(path))

    line = take("the numbers of atoms")
    names, line = (None, line) if line.leading_numbers()[0] else (line, take("the numbers of atoms"))
    counts = line.integers(max(len(line.leading_numbers()[0]), 1), "a number of atoms", 0, 10**6, more=True)
    check_count(sum(counts), line.place)

    mode = take('"Direct" or "Cartesian"')
    if is_selective := mode.text[0] in "sS":
        mode = take('"Direct" or "Cartesian"')
    if mode.text[0] not in "dDfFcCkK":
        raise mode.error(
            f"{reprlib.repr(mode.text)} is no kind of coordinates", 'Write "Direct" or "Cartesian"'
        )
    rows = [take(f"the position of atom {index + 1} of {sum(counts)}") for index in range(sum(counts))]
    coordinates = table(rows, 3, "three coordinates", more=True)
    _refuse_uncounted([mode, *rows], next(rest, None), line)
    positions = coordinates * scale if mode.text[0] in "cCkK" else coordinates @ cell

    if names is None:
        kinds = _kinds_named_elsewhere(comment, rows, 6 if is_selective else 3, counts, line)
    else:
        kinds = _kinds(names, len(counts), with_moments)
    return Structure(cell, positions, np.repeat(kinds, counts).tolist(), np.zeros(len(rows)))


def _comment_and_lines(text: str, path: Path) -> tuple[str, list[Line]]:
    """The comment is the first line, and may be empty or look like anything."""
    lines = [line for line in split_lines(text, path, "#!") if line.number > 1]
    comment = text.partition("\n")[0].strip()
    if lines and not comment and not re.match(r"[-+]?[0-9.]+([eEdD][-+]?[0-9]+)?(\s|$)", lines[0].text):
        return lines[0].text, lines[1:]
    return comment, lines


def _three(line: Line, what: str) -> list[float]:
    return line.numbers(3, f"the three components of {what}", more=len(line.leading_numbers()[0]) == 3)


def _scale(line: Line, vectors: FloatArray) -> FloatArray:
    """Return the factors on x, y and z. One negative number is the volume of the cell."""
    count = 3 if len(line.leading_numbers()[0]) > 1 else 1
    what = "one scale, or one for each of x, y and z"
    factors = np.array(line.numbers(count, what, more=len(line.leading_numbers()[0]) == count))
    if count == 1 and factors[0] < 0:
        return np.cbrt(-factors / abs(np.linalg.det(vectors)))
    if not (factors > 0).all():
        raise line.error("a scale is not positive", "Give positive factors, or minus the volume in Å³")
    return factors


def _refuse_uncounted(read: list[Line], following: Line | None, counts: Line) -> None:
    """Velocities may follow the positions, but only after an empty line, and never among them."""
    if following is None or len(following.leading_numbers()[0]) < 3:
        return
    steps = np.diff([line.number for line in (*read, following)])
    if steps[-1] <= steps[:-1].max():
        cause = f"{len(read) - 1} atoms are counted, but another number of positions follows"
        raise counts.error(cause, "Correct the numbers of atoms, and leave no empty line among the positions")


def _symbol(word: str) -> str | None:
    return symbol_in_file(found[1]) if (found := _NAME.fullmatch(word)) else None


def _kinds(names: Line, count: int, with_moments: bool) -> list[str]:
    words = names.text.replace(",", " ").split()
    symbols = list(takewhile(bool, map(_symbol, words)))
    if len(symbols) < min(count, len(words)):
        raise names.error(f"{reprlib.repr(words[len(symbols)])} is not an element", _NAME_THEM)
    if len(symbols) != count:
        raise names.error(f"{len(symbols)} elements are named and {count} counted", "Give a count for each")
    if with_moments and _SPIN_SUFFIX.search(names.text):
        cause = "the names hint at a magnetic order, which a POSCAR cannot hold"
        raise names.error(cause, "Give the sign of each atom in bulk.spins")
    return [str(symbol) for symbol in symbols]


def _kinds_named_elsewhere(
    comment: str, rows: list[Line], column: int, counts: list[int], place: Line
) -> list[str]:
    """VASP 4 names no elements. They count if a POTCAR, each row, or a comment of bare symbols lists them."""
    after_rows = [_symbol("".join(row.text.split()[column : column + 1])) for row in rows]
    groups = np.split(np.array(after_rows, object), np.cumsum(counts)[:-1])
    sources = {
        "the POTCAR": _potcar_symbols(place.path.with_name("POTCAR")),
        "the rows": [symbol for group in groups for symbol, _ in groupby(group)],
        # A comment is prose, in which "B2", "in" and "as" are no elements.
        "the comment": [word if symbol_in_file(word) == word else None for word in comment.split()],
    }
    usable = {name: each for name, each in sources.items() if len(each) == len(counts) and all(each)}
    if not usable:
        raise place.error("the elements are not named", _NAME_THEM)
    if len(set(map(tuple, usable.values()))) > 1:
        raise place.error(f"{' and '.join(usable)} name different elements", _NAME_THEM)
    return [str(symbol) for symbol in next(iter(usable.values()))]


def _potcar_symbols(path: Path) -> list[str | None]:
    if not os.path.isfile(path):
        return []
    text = decode(read_bytes(path, _NAME_THEM), str(path), _NAME_THEM)
    return [_symbol(name) for name in re.findall(r"TITEL *= *\S+ +(\S+)", text)]
