"""This reads JuKKR's Jij.atomNNNNN files, with the inputcard for the lattice."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, split_lines, table, whole
from spinkkr.core.units import BOHR_A
from spinkkr.spinmodels.formats.readers.bonds import BondList, cells_reached, paired, require_few_bonds
from spinkkr.spinmodels.formats.readers.reading import (
    MOST_SITES,
    Found,
    Reading,
    checked_cell,
    existing,
    files_in,
    following,
)
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway
from spinkkr.spinmodels.tables import scalar_tensors

_NAME = re.compile(r"jij\.atom\d+", re.IGNORECASE)
_CENTRE = re.compile(r"IT\s*=\s*(\d{1,7})\s+on\s+site", re.IGNORECASE)
_MOMENT = re.compile(r"Atom\s*(\d{1,7}) charge in wigner.*\n\s*spin moment in wigner seitz \w+ =(.*)")
_OUTPUTS = ("output.000.txt", "out_kkr")


class _CardCrystal(NamedTuple):
    """This is an inputcard's crystal, in lattice constants, with a position and a share for each type."""

    constant_A: float
    cell: FloatArray
    is_film: bool
    positions: FloatArray
    concentrations: FloatArray
    rounding: Rounding


def read(reading: Reading) -> Found:
    """Return the model of all Jij.atom files in the folder."""
    folder = reading.path.parent
    crystal = _Inputcard(reading.named("inputcard", reading.path), reading).crystal()
    paths = [file for file in files_in(folder) if _NAME.fullmatch(file.name)]
    if _NAME.fullmatch(reading.path.name) is None:
        raise InputError(str(reading.path), "its partners cannot be found", "Keep the names Jij.atomNNNNN")
    centres, lines, rows = zip(*(_rows(path, len(crystal.positions), reading) for path in paths), strict=True)
    every = [line for part in lines for line in part]
    i = np.repeat(centres, list(map(len, lines)))
    j, vectors, tensors = map(np.concatenate, zip(*rows, strict=True))
    listed = np.unique(centres)
    for row in np.flatnonzero(~np.isin(j, listed))[:1]:
        cause = f"Jij.atom{j[row] + 1:05} of this partner is missing"
        raise every[row].error(cause, "Put it beside this file")
    translations = vectors - crystal.positions[j] + crystal.positions[i]
    cells = cells_reached(translations, crystal.cell, 1e-4, every, "the inputcard")
    faults = crystal.is_film & (cells[:, 2] != 0)
    refuse_rows(faults, every, "this bond leaves the film", "Check the inputcard")
    bonds = BondList(np.searchsorted(listed, i), np.searchsorted(listed, j), cells, tensors, every)
    pairs = paired(bonds, reading)
    if not _is_along_z(folder, listed, reading):
        pairs = reading.without_axes(pairs, reading.path)
    reading.partial_tensors(
        pairs, "one run gives only D_z and the xy block of each tensor. J_zz was set to J"
    )
    moments = reading.moments(_moments(folder, listed, reading), len(listed), f"Put {_OUTPUTS[0]} beside it")
    options = {"cell_A": crystal.constant_A * crystal.cell, "periodic": [True, True, not crystal.is_film]}
    positions, labels = crystal.constant_A * crystal.positions[listed], [f"IT={it + 1}" for it in listed]
    return Found(
        positions, moments, pairs, [], options, crystal.concentrations[listed], labels, crystal.rounding
    )


class _Inputcard:
    """In an inputcard, a value follows its keyword and an equals sign, or stands in the column below it."""

    def __init__(self, path: Path, reading: Reading) -> None:
        rows = enumerate(reading.text(path).replace("\N{MINUS SIGN}", "-").expandtabs().split("\n"), 1)
        self._path = path
        self._lines = [
            Line(path, number, row.partition("#")[0]) for number, row in rows if row.partition("#")[0].strip()
        ]

    def find(self, key: str, count: int = 1) -> list[Line]:
        pattern = re.compile(rf"(?<![\w<]){key}(?![\w>])(\s*=)?", re.IGNORECASE)
        for index, line in enumerate(self._lines):
            if (found := pattern.search(line.text)) and found[1] and count == 1:
                return [line.part(line.text[found.end() :])]
            if found:
                # The values begin with the first word that reaches under the keyword.
                start = found.start() if line.text[: found.start()].strip() else 0
                rows = following(self._lines, index, count, key)
                return [row.part(row.text[row.text.rfind(" ", 0, start + 1) + 1 :]) for row in rows]
        return []

    def require(self, key: str, count: int = 1) -> list[Line]:
        if not (lines := self.find(f"<{key}>", count) or self.find(key, count)):
            raise InputError(str(self._path), f"{key} is missing", "Use the whole inputcard of the run")
        return lines

    def is_on(self, key: str) -> bool:
        return any(line.text.lower().lstrip(".").startswith("t") for line in self.find(key))

    def crystal(self) -> _CardCrystal:
        (line,) = self.require("ALATBASIS")
        constant = BOHR_A * line.numbers(1, "the lattice constant", more=True)[0]
        is_film = self.is_on("INTERFACE")
        rank, cell = 2 if is_film else 3, np.eye(3)
        rows = self.require("BRAVAIS", rank)
        cell[:rank, :rank] = table(rows, rank, "a lattice vector", more=True)
        (sites,) = self.require("NAEZ")[0].integers(1, "NAEZ", 1, MOST_SITES, more=True)
        basis = self.require("RBASIS", sites)
        places = table(basis, 3, "a position", more=True)
        for scale in self.find("BASISCALE"):
            places *= scale.numbers(3, "three factors", more=True)
        if is_fractional := not self.is_on("CARTESIAN"):
            places = places @ cell
        rounding = Rounding(
            constant * np.pad(leeway(rows, rank), (0, 3 - rank)),
            leeway(basis, 3) * (1 if is_fractional else constant),
            is_fractional,
        )
        if is_film:
            cell[2, 2] = np.ptp(places[:, 2]) + 1  # it repeats nothing
        checked_cell(cell, rows[0])
        checked_cell(max(constant, 0) * cell, line)
        counts = [row.integers(1, "NATYP", 1, MOST_SITES, more=True)[0] for row in self.find("NATYP")]
        if (types := max([sites, *counts])) == sites and not self.find("<SITE>"):
            return _CardCrystal(constant, cell, is_film, places, np.ones(sites), rounding)
        rows = self.require("SITE", types)
        site = whole(table(rows, 1, "a site", more=True)[:, 0], rows, "a site", 1, sites) - 1
        rows = self.require("CPA-CONC", types)
        shares = table(rows, 1, "a concentration", more=True)[:, 0]
        total = np.bincount(site, shares)[site]
        faults = (shares < 0) | (total > 1 + 1e-3)
        refuse_rows(faults, rows, "the site is overfilled", "Check the concentrations")
        return _CardCrystal(constant, cell, is_film, places[site], shares / np.maximum(total, 1), rounding)


def _rows(
    path: Path, types: int, reading: Reading
) -> tuple[int, Sequence[Line], tuple[IntArray, FloatArray, FloatArray]]:
    """Return the central type, and of each bond the line, the partner's type, the vector and the tensor."""
    text = reading.text(path)
    lines = split_lines(text, path, "#&")
    if (centre := _CENTRE.search(text)) is None or not 1 <= int(centre[1]) <= types or not lines:
        cause = "its couplings, or a heading with a type of the inputcard, are missing"
        raise InputError(str(path), cause, "Use the whole file")
    if len(lines[0].leading_numbers()[0]) > 4:
        rows = table(lines, 10, "the distance, J, D, S, A, the vector and two indices")
        distances, (J, D, S, A), vectors, partners = rows[:, 0], rows[:, 1:5].T, rows[:, 5:8], rows[:, 8]
        tensors = scalar_tensors(J)
        tensors[:, :2, :2] += np.stack([S, A + D, A - D, -S], axis=1).reshape(-1, 2, 2)
    else:
        rows = table(lines, 4, "the distance, J, the partner and the shell")
        shells = _shells(reading.named("shells.dat", path), reading)
        numbers = whole(rows[:, 3], lines, "a shell of shells.dat", 1, len(shells))
        members = [shells[number - 1] for number in numbers]
        require_few_bonds(sum(map(len, members)), path)
        source = np.repeat(np.arange(len(lines)), list(map(len, members)))
        vectors, lines = np.concatenate(members), [lines[row] for row in source]
        distances, tensors, partners = rows[source, 0], scalar_tensors(rows[source, 1]), rows[source, 2]
    wrong = np.abs(np.linalg.norm(vectors, axis=1) - distances) > 1e-4
    cause = "the distance does not fit the bond's vector"
    refuse_rows(wrong, lines, cause, "Use the unchanged files of one run")
    return int(centre[1]) - 1, lines, (whole(partners, lines, "a type", 1, types) - 1, vectors, tensors)


def _shells(path: Path, reading: Reading) -> list[FloatArray]:
    """Return the distinct bond vectors of each shell."""
    lines = reading.lines(path) or [Line(path, 1, "")]
    index, shells = 0, []
    for _ in range(lines[0].integers(1, "the number of shells", 1, MOST_SITES, more=True)[0]):
        (head,) = following(lines, index, 1, "shells")
        count = head.integers(2, "a shell and its size", 1, MOST_SITES, more=True)[1]
        rows = table(following(lines, index + 1, count, "pairs"), 10, "four indices and two positions")
        shells.append(np.unique(np.round(rows[:, 7:] - rows[:, 4:7], 5), axis=0))
        index += 1 + count
    return shells


def _is_along_z(folder: Path, listed: IntArray, reading: Reading) -> bool:
    if (path := existing(folder / "nonco_angle.dat")) is None:
        return True
    lines = following([Line(path, 1, ""), *reading.lines(path)], 0, listed.max() + 1, "angles")
    lines = [lines[kind] for kind in listed]
    angles = table(lines, 2, "two angles", more=True)
    cause, remedy = "the moments point different ways", "Compute the couplings with one axis for all"
    refuse_rows(np.abs(angles - angles[0]) > 1e-6, lines, cause, remedy)
    return not angles.any()


def _moments(folder: Path, listed: IntArray, reading: Reading) -> list[float] | None:
    """Return the spin moments of the last iteration, if an output file has them and the user gave none."""
    for path in filter(None, (existing(folder / name) for name in _OUTPUTS)):
        if reading.moments_muB is None:
            text = reading.text(path)
            last = {int(found[1]) - 1: found for found in _MOMENT.finditer(text)}
            if last.keys() >= set(listed.tolist()):
                reading.notes.append(f"The spin moments are from {path.name}")
                lines = (
                    Line(path, text.count("\n", 0, last[n].end()) + 1, last[n][2]) for n in listed.tolist()
                )
                return [line.numbers(1, "a moment")[0] for line in lines]
    return None
