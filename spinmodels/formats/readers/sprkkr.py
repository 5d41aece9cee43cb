"""This reads SPR-KKR's tables of J_ij and D_ij, with the potential file for the lattice and the moments."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, table, whole
from spinkkr.core.units import BOHR_A
from spinkkr.spinmodels.formats.conventions import UNITS_MEV
from spinkkr.spinmodels.formats.readers.bonds import BondList, added, cells_reached, paired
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
from spinkkr.spinmodels.tables import dm_tensor, scalar_tensors

_GEOMETRY = ("it", "iq", "jt", "jq", "n1", "n2", "n3", "drx", "dry", "drz", "dr")
_COLUMN = re.compile(r"([^\s\[]+)(?:\s*\[(\w+)\])?")
_NAME = re.compile(r"(.*?)(XCPLTEN_|DMIVEC_)?(?:JJij|J_?ij|Dij(?:_[xyz])?)\.dat", re.IGNORECASE)
_UNITS = {unit.lower(): meV for unit, meV in UNITS_MEV.items()}
_WHOLE = "Use the whole potential file"


class _PotCrystal(NamedTuple):
    """This is the crystal of a potential file, in lattice constants.

    There is one site for each type on each of SPR-KKR's sites.
    """

    path: Path
    constant_A: float
    cell: FloatArray
    positions: FloatArray
    site_of: dict[tuple[int, int], int]  # by (IQ, IT)
    concentrations: FloatArray
    moments: FloatArray | None
    is_along_z: bool
    rounding: Rounding


def read(reading: Reading) -> Found:
    """Return the model of the table of J_ij, with the tables of D_ij that lie beside it."""
    main, dm_files = _tables(reading.path)
    crystal = _potential(_potential_file(main, reading), reading)
    bonds, columns = _bonds(main, crystal, reading)
    if "j_xx" in columns:
        xx, yy, xy, yx = _take(columns, ("j_xx", "j_yy", "j_xy", "j_yx"), main)
        tensors, zero = np.zeros((len(xx), 3, 3)), 0 * xx
        tensors[:, :2, :2] = np.stack([xx, (xy + yx) / 2, (xy + yx) / 2, yy], axis=1).reshape(-1, 2, 2)
        tensors[:, 2, 2] = (xx + yy) / 2
        if not dm_files:
            tensors += dm_tensor(np.stack([zero, zero, (xy - yx) / 2], axis=1))
    else:
        tensors = scalar_tensors(_take(columns, ("j_ij",), main)[0])
    parts = [paired(bonds._replace(tensors=tensors), reading)]
    lacking = "J_zz, J_xz and J_yz" if dm_files else "J_zz, J_xz, J_yz and, without the Dij file, D_x and D_y"
    reading.partial_tensors(parts[0], f"it lacks {lacking}. J_zz was set to the mean of J_xx and J_yy")
    noise = 1e-4 * np.abs(tensors).max()
    for axis, path in enumerate(dm_files):
        more, columns = _bonds(path, crystal, reading)
        if len(more.i) != len(bonds.i):
            cause = f"it has not as many bonds as {main.name}"
            raise InputError(str(path), cause, "Use whole files of one run")
        if len(dm_files) == 1:
            vectors = np.stack(_take(columns, ("dx_ij", "dy_ij", "dz_ij"), path), axis=1)
        else:
            vectors = np.outer(next(iter(columns.values())), np.eye(3)[axis])
        parts.append(paired(more._replace(tensors=dm_tensor(vectors)), reading, resolution=noise))
    pairs = added(parts)
    if not crystal.is_along_z:
        pairs = reading.without_axes(pairs, crystal.path)

    listed = np.unique([bonds.i, bonds.j])
    labels = [f"IQ={iq} IT={it}" for iq, it in crystal.site_of]
    for site in np.setdiff1d(listed, bonds.i)[:1]:
        cause = f"the bonds from {labels[site]} are missing, perhaps because it is equivalent to another site"
        raise InputError(str(main), cause, "Let SPR-KKR list them for every site")
    if len(listed) < len(labels):
        names = ", ".join(labels[site] for site in np.setdiff1d(range(len(labels)), listed)[:8])
        reading.doubt(main, f"it has no bond of {names}, which was left out")
    found = None if crystal.moments is None else crystal.moments[listed]
    moments = reading.moments(found, len(listed), f"Use a {crystal.path.name} with the section MOMENTS")
    return Found(
        crystal.constant_A * crystal.positions[listed],
        moments,
        replace(pairs, sites=np.searchsorted(listed, pairs.sites)),
        options={"cell_A": crystal.constant_A * crystal.cell},
        concentrations=crystal.concentrations[listed],
        labels=[labels[site] for site in listed],
        rounding=crystal.rounding,
    )


def _tables(path: Path) -> tuple[Path, list[Path]]:
    """Return the file of J, and none, one or three of D."""
    if (name := _NAME.fullmatch(path.name)) is None:
        return path, []

    def beside(*endings: str) -> Path | None:
        return next(filter(None, (existing(path.with_name(f"{name[1]}{end}.dat")) for end in endings)), None)

    is_dm = "dij" in path.name[len(name[1]) :].lower()
    if (main := beside("XCPLTEN_Jij", "JJij", "Jij", "J_ij") if is_dm else path) is None:
        raise InputError(str(path), "it holds only DM vectors", "Put the Jij file of the same run beside it")
    if vectors := path if is_dm and name[2] else beside("XCPLTEN_Dij", "DMIVEC_Dij", "Dij"):
        return main, [vectors]
    components = [file for axis in "xyz" if (file := beside(f"Dij_{axis}"))]
    if len(components) in (1, 2):
        cause = "not all of Dij_x, Dij_y and Dij_z are there"
        raise InputError(str(components[0]), cause, "Put all beside it")
    return main, components


def _potential_file(main: Path, reading: Reading) -> Path:
    """Return the converged potential of the same data set, or else the only one."""
    files = [file for file in files_in(main.parent) if re.search(r"\.pot(_new|_out)?$", file.name.lower())]
    files = [file for file in files if main.name.startswith(f"{file.stem}_")] or files
    files = [file for file in files if not file.name.lower().endswith(".pot")] or files
    if len(files) != 1:
        cause = f"the lattice is in the potential file, and {len(files)} of them lie beside it"
        raise InputError(str(main), cause, "Put the one .pot or .pot_new file of the run beside it")
    reading.notes.append(f"The lattice and the spin moments are from {files[0].name}")
    return files[0]


def _potential(path: Path, reading: Reading) -> _PotCrystal:
    lines = reading.lines(path)
    first: dict[str, int] = {}
    for index, line in enumerate(lines):
        words = line.text.upper().split()
        first.setdefault(words[0], index)
        first.setdefault(" ".join(words[:2]), index)

    def find(*keys: str) -> int:
        if not (found := [first[key] for key in keys if key in first]):
            raise InputError(str(path), f"{keys[0]} is missing", _WHOLE)
        return found[0]

    def value(key: str) -> Line:
        line = lines[find(key)]
        return line.part(line.text[len(key) :])

    sites, types = (value(key).integers(1, key, 1, MOST_SITES)[0] for key in ("NQ", "NT"))
    if "SYSDIM" in first and "3D" not in value("SYSDIM").text.upper():
        raise value("SYSDIM").error("a layered system is not read", "Use a three-dimensional supercell")
    constant = BOHR_A * value("ALAT").numbers(1, "the lattice constant")[0]
    vectors = [value(f"A({n})") for n in (1, 2, 3)]
    cell = checked_cell(table(vectors, 3, "a lattice vector"), vectors[0])
    checked_cell(max(constant, 0) * cell, value("ALAT"))
    rows = following(lines, find("IQ QBAS(X)", "IQ QX"), sites, "positions")
    places = table(rows, 4, "a site and its position")[:, 1:]
    if "BASSCALE" in first:
        places *= value("BASSCALE").numbers(3, "three factors")
    if is_fractional := value("CARTESIAN").text.upper().lstrip(".").startswith("F"):
        places = places @ cell
    off = leeway(rows, 3, skip=1) * (1 if is_fractional else constant)
    rounding = Rounding(constant * leeway(vectors, 3), off, is_fractional)
    site_of: dict[tuple[int, int], int] = {}
    shares: list[float] = []
    for iq, line in enumerate(following(lines, find("IQ IREFQ"), sites, "occupations"), 1):
        count = line.integers(4, "a number of the occupation", 1, MOST_SITES, more=True)[3]
        row = np.array(line.numbers(4 + 2 * count, "each type with its concentration")[4:])
        if row[1::2].min() < 0 or row[1::2].sum() > 1 + 1e-3:
            raise line.error("the concentrations do not fit one site", "Make them add up to 1")
        for it in whole(row[None, ::2], [line], "a type", 1, types)[0].tolist():
            if (iq, it) in site_of:
                raise line.error("a type is listed twice", _WHOLE)
            site_of[iq, it] = len(site_of)
        shares += list(row[1::2] / max(row[1::2].sum(), 1))
    moments = None
    if "MOMENTS QEL" in first:
        rows = following(lines, find("MOMENTS QEL"), 1, "moments")
        rest = [line for line in lines[find("MOMENTS QEL") :] if line.leading_numbers()[0]]
        spin = table(following([rows[0], *rest], 0, types, "moments"), 5, "QEL, NOS, SPN, ORB and HFI")[:, 2]
        moments = spin[[it - 1 for _, it in site_of]]
    is_along_z = True
    if "IQ MTET_Q" in first:
        rows = following(lines, find("IQ MTET_Q"), sites, "directions")
        angles = table(rows, 3, "a site and two angles", more=True)[:, 1:]
        cause, remedy = "the moments are not collinear", "Compute the couplings in a collinear state"
        refuse_rows(np.abs(angles - angles[0]) > 1e-6, rows, cause, remedy)
        is_along_z = not angles.any()
    positions = places[[iq - 1 for iq, _ in site_of]]
    return _PotCrystal(
        path, constant, cell, positions, site_of, np.array(shares), moments, is_along_z, rounding
    )


def _bonds(path: Path, crystal: _PotCrystal, reading: Reading) -> tuple[BondList, dict[str, FloatArray]]:
    """Return bonds still without tensors, and each column of values in meV."""
    lines = reading.lines(path)
    start = next(
        (n for n, line in enumerate(lines) if {"it", "jt", "drx"} <= set(line.text.lower().split())), None
    )
    if start is None or not (rows := lines[start + 1 :]):
        cause = "it has no table headed by IT IQ JT JQ"
        raise InputError(str(path), cause, "Use the file as SPR-KKR wrote it")
    heading = _COLUMN.findall(lines[start].text.lower())
    names = [name for name, _ in heading]
    units = [unit for _, unit in heading[len(_GEOMETRY) :]]
    if sorted(names[: len(_GEOMETRY)]) != sorted(_GEOMETRY) or not units or set(units) - _UNITS.keys():
        cause = "these columns or their units are not known"
        raise lines[start].error(cause, "Use the file as SPR-KKR wrote it")
    values = table(rows, len(names), f"a number for each of the {len(names)} columns")
    columns: dict[str, FloatArray] = {}
    for index, (name, unit) in enumerate(heading[len(_GEOMETRY) :], len(_GEOMETRY)):
        if name not in columns or unit == "mev":
            columns[name] = values[:, index] * _UNITS[unit] / reading.convention.unit_meV
    indices = values[:, [names.index(name) for name in ("iq", "it", "jq", "jt")]]
    ends = whole(indices, rows, "an index", 1, MOST_SITES).reshape(-1, 2)
    sites = np.array([crystal.site_of.get((iq, it), -1) for iq, it in ends.tolist()]).reshape(-1, 2)
    remedy = f"Check that {crystal.path.name} is of the same run"
    refuse_rows(sites < 0, rows, "this type is not on this site", remedy)
    i, j = sites.T
    vectors = values[:, [names.index(name) for name in ("drx", "dry", "drz")]]
    translations = vectors - crystal.positions[j] + crystal.positions[i]
    cells = cells_reached(translations, crystal.cell, 2e-3, rows, crystal.path.name)
    # Old versions list each site with itself.
    real = np.flatnonzero(np.abs(vectors).max(axis=1) > 2e-3)
    if not len(real):
        raise rows[0].error("there is no bond", "Use the whole file")
    bonds = BondList(i, j, cells, np.zeros((len(i), 3, 3)), rows).take(real)
    return bonds, {name: column[real] for name, column in columns.items()}


def _take(columns: dict[str, FloatArray], names: Sequence[str], path: Path) -> list[FloatArray]:
    if set(columns) != set(names):
        cause = f"it has the columns {', '.join(columns)[:200]} where {', '.join(names)} should be"
        raise InputError(str(path), cause, "Name the Jij file of the run")
    return [columns[name] for name in names]
