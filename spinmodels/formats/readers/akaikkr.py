"""This reads the log of an AkaiKKR run with go=j, which lists one bond of each symmetry-equivalent set."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, table, whole
from spinkkr.core.units import BOHR_A, BOLTZMANN_MEV_PER_K
from spinkkr.spinmodels.formats.conventions import UNITS_MEV
from spinkkr.spinmodels.formats.readers.bonds import BondList, cells_reached, groups, summed
from spinkkr.spinmodels.formats.readers.reading import Found, Reading, checked_cell, following
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway
from spinkkr.spinmodels.symmetry import Symmetry
from spinkkr.spinmodels.tables import Terms, scalar_tensors
from spinkkr.spinmodels.terms import exchange
from spinkkr.spinmodels.validation import coinciding_sites

_WHOLE = "Use the whole log of one run with go=j"
_MOST_SITES, _MOST_SHELLS = 1000, 10**5


def read(reading: Reading) -> Found:
    """Return the model in the log, with each listed bond spread over its orbit."""
    lines = [line.part(" ".join(line.text.lower().split())) for line in reading.lines(reading.path)]
    ends = [index for index, line in enumerate(lines) if line.text.startswith("tc (in mean")]
    starts = [index for index, line in enumerate(lines) if line.text == "j_ij"]
    if len(starts) != 1 or len(ends) != 1 or ends[0] < starts[0]:
        raise InputError(str(reading.path), "it has not exactly one table from J_ij to Tc", _WHOLE)
    head = lines[: starts[0]]
    constant, cell, cell_leeway = _lattice(head, reading)
    species = _species(head, reading)
    atoms = list(_matches(head, r"position ?=(.*?)type ?= ?(\S+)"))
    if not 0 < len(atoms) <= _MOST_SITES:
        raise InputError(str(reading.path), f"it lists no atom, or over {_MOST_SITES}", _WHOLE)
    printed = [line.part(found[1]) for line, found in atoms]
    places = table(printed, 3, "a position")
    types = [found[2] for _, found in atoms]
    faults = np.array([name not in species for name in types])
    refuse_rows(faults, [a[0] for a in atoms], "this type is not known", _WHOLE)
    for _, second in coinciding_sites(places, cell):
        raise atoms[second][0].error("another atom lies in the same place", _WHOLE)
    counts = np.array([len(species[name]) for name in types])
    shares, moments = np.array([entry for name in types for entry in species[name]]).T

    rows = [line for line in lines[starts[0] + 1 : ends[0]] if re.match(r"\d+ ", line.text)]
    if not 0 < len(rows) <= _MOST_SHELLS:
        raise lines[starts[0]].error(f"no shell follows, or over {_MOST_SHELLS}", _WHOLE)
    pairs = summed(_bonds(rows, places, cell, types, counts, reading), reading.convention.pair_meV)
    _check_mean_field(pairs, shares, lines[ends[0]], reading)
    labels = [
        f"{name}/{part + 1}" for name, count in zip(types, counts, strict=True) for part in range(count)
    ]
    positions, options = constant * np.repeat(places, counts, axis=0), {"cell_A": constant * cell}
    rounding = Rounding(constant * cell_leeway, constant * leeway(printed, 3))
    moments = reading.moments(moments, len(moments))
    return Found(positions, moments, pairs, [], options, shares, labels, rounding)


def _matches(lines: Sequence[Line], pattern: str) -> Iterator[tuple[Line, re.Match[str]]]:
    return ((line, found) for line in lines if (found := re.match(pattern, line.text)))


def _lattice(lines: list[Line], reading: Reading) -> tuple[float, FloatArray, FloatArray]:
    """Return the lattice constant in Å, and in units of it the vectors and how far they may be off."""
    constants = list(_matches(lines, r"bravais ?=.*? a ?= ?(\S+)"))
    headings = list(_matches(lines, "primitive transl"))
    if len(constants) != 1 or len(headings) != 1:
        cause = "the lattice constant or the primitive vectors are missing"
        raise InputError(str(reading.path), cause, _WHOLE)
    line, found = constants[0]
    constant = BOHR_A * line.part(found[1]).numbers(1, "the lattice constant")[0]
    rows = following(lines, lines.index(headings[0][0]), 3, "vectors")
    rows = [row.part(row.text.partition("(")[2].rstrip(")")) for row in rows]
    cell = table(rows, 3, "a lattice vector")
    checked_cell(max(constant, 0) * checked_cell(cell, rows[0]), line)
    return constant, cell, leeway(rows, 3)


def _species(lines: Sequence[Line], reading: Reading) -> dict[str, list[tuple[float, float]]]:
    """Return the concentration and the moment of each component, by type."""
    shares: dict[str, list[float]] = {}
    moments: dict[str, list[float]] = {}
    current: list[float] = []
    for line in lines:
        if found := re.match(r"type ?= ?(\S+)", line.text):
            current = shares.setdefault(found[1], [])
        elif found := re.match(r"\*+ type-(\S+)", line.text):
            current = moments.setdefault(found[1], [])
        elif found := re.match(r"component ?=.*conc ?= ?(\S+)|spin moment ?= ?(\S+)", line.text):
            current += line.part(found[1] or found[2]).numbers(1, "a number")
    species = {}
    for name, parts in shares.items():
        # Long names are cut short where the moments are printed.
        own = moments.get(name) or next((m for short, m in moments.items() if name.startswith(short)), [])
        if len(own) != len(parts) or not parts or min(parts) < 0 or abs(sum(parts) - 1) > 1e-2:
            cause = f"the moments or components of type {name[:40]} are missing"
            raise InputError(str(reading.path), cause, _WHOLE)
        species[name] = [(share / sum(parts), moment) for share, moment in zip(parts, own, strict=True)]
    return species


def _bonds(
    lines: Sequence[Line],
    places: FloatArray,
    cell: FloatArray,
    types: list[str],
    counts: IntArray,
    reading: Reading,
) -> BondList:
    """Return each pair of components once."""
    rows = table(
        lines, 12, "an index, two sites, two components, a cell, a distance, J twice and a multiplicity"
    )
    refuse_rows(~np.isin(np.diff(rows[:, 0], prepend=0), (0, 1)), lines, "a shell is missing above", _WHOLE)
    ends = whole(rows[:, 1:3], lines, "a site", 1, len(places)) - 1
    parts = whole(rows[:, 3:5], lines, "a component", 1, counts.max()) - 1
    refuse_rows(parts >= counts[ends], lines, "this site has no such component", _WHOLE)
    cells = cells_reached(rows[:, 5:8], cell, 2e-3, lines, "the lattice above")
    distances = np.linalg.norm(places[ends[:, 1]] - places[ends[:, 0]] + cells @ cell, axis=1)
    wrong = (np.abs(distances - rows[:, 8]) > 2e-3) | (distances < 2e-3)
    refuse_rows(wrong, lines, "the distance does not fit the sites and the cell", _WHOLE)
    wrong = np.abs(rows[:, 9] * UNITS_MEV["Ry"] - rows[:, 10]) > 0.01 + 1e-4 * np.abs(rows[:, 10])
    refuse_rows(wrong, lines, "the two columns of J disagree", "Give both the same value")
    try:
        symmetry = Symmetry(places, cell_A=cell, species=types)
    except InputError as error:
        raise InputError(str(reading.path), error.cause, _WHOLE) from None
    first, found = counts.cumsum() - counts, []
    orbits: dict[tuple[int, ...], Terms] = {}
    for row, ((i, j), (a, b), line) in enumerate(zip(ends.tolist(), parts.tolist(), lines, strict=True)):
        if (key := (i, j, *cells[row])) not in orbits:
            orbits[key] = symmetry.orbit(exchange(i, j, cell=cells[row]))
        orbit, alike = orbits[key], types[i] == types[j]
        if (implied := len(orbit) * (1 + alike) / types.count(types[i])) != rows[row, 11]:
            cause = f"the crystal's symmetry gives this shell {implied:g} bonds, not {rows[row, 11]:g}"
            raise line.error(cause, "Give inequivalent atoms different types")
        # Two components of one type are listed in one order only.
        for own, other in {(a, b), (b, a)} if alike else {(a, b)}:
            sites = first[orbit.sites] + [own, other]
            found.append(np.column_stack([sites, orbit.cells[:, 1], np.full(len(orbit), row)]))
    every = np.concatenate(found)
    group, kept = groups(*every[:, :5].T)
    values, sources = rows[every[:, 5], 10], [lines[row] for row in every[:, 5]]
    faults = np.abs(values - values[kept[group]]) > 1e-5
    refuse_rows(faults, sources, "an earlier shell has these bonds", _WHOLE)
    return BondList(every[:, 0], every[:, 1], every[:, 2:5], scalar_tensors(values), sources).take(kept)


def _check_mean_field(pairs: Terms, shares: FloatArray, line: Line, reading: Reading) -> None:
    """Check the whole table against the mean-field temperature that the log prints."""
    printed = line.part(line.text.partition("=")[2].rstrip("k")).numbers(1, "the temperature")[0]
    total = np.zeros((len(shares), len(shares)))
    np.add.at(total, tuple(pairs.sites.T), -pairs.values[:, 0, 0])
    weighted = (total + total.T) * np.sqrt(np.outer(shares, shares))
    ours = np.linalg.eigvalsh(weighted)[-1] / (3 * BOLTZMANN_MEV_PER_K)
    if abs(max(ours, 0) - max(printed, 0)) > 0.005 + 2e-5 * abs(printed):
        message = f"the couplings as read give {ours:.3f} K, so some may be missing or changed"
        reading.doubt(line.place, message)
    else:
        reading.notes.append(f"The couplings as read give the printed mean-field Tc of {printed:g} K")
