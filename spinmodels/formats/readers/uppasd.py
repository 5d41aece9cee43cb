"""This reads UppASD's inpsd.dat and the files that it names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, table, whole
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.spinmodels.formats.anisotropy import MIXED_SQUARES, THREE_SQUARES
from spinkkr.spinmodels.formats.readers.bonds import (
    BondList,
    added,
    apart_from_sites,
    groups,
    paired,
    squared,
)
from spinkkr.spinmodels.formats.readers.keywords import Keywords
from spinkkr.spinmodels.formats.readers.reading import (
    MOST_CELLS,
    MOST_SITES,
    ONE_G_FACTOR,
    Found,
    Reading,
    checked_cell,
    following,
    uniaxial_terms,
)
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway
from spinkkr.spinmodels.formats.readers.uppasd_bonds import (
    DM,
    OFF_DIAGONAL,
    SCALAR,
    TENSOR,
    UppasdCell,
    folding,
    point_group,
    read_bonds,
)
from spinkkr.spinmodels.tables import Terms, site_terms
from spinkkr.spinmodels.validation import coinciding_sites

_COMMENTS = "#%!"
_OFF = ("", "n", "no", "f", "false", ".false.", ".f.", "0")
_MOST_SPECIES = 100
# Files of further terms, and switches that change the Hamiltonian.
_UNSUPPORTED = (
    *("chir", "fourx", "ring", "biqdm", "ea_model", "rdm_model", "random_anisotropy", "exc_inter"),
    *("do_cluster", "demag", "ind_mom_flag", "do_fixed_mom", "locfield", "siteatomfield", "do_ld"),
    *("do_efield", "do_ewald", "mompar", "multiscale"),
)
_OTHER_LAYOUTS = ("positions", "moments", "do_lsf", "do_read_elk")
# A script has yet to fill these in where they hold a word.
_SETTINGS = ("temp", "ip_temp", "damping", "timestep", "nstep", "mcnstep", "ip_mcnstep")
# Names that users and the manual give to keywords, and that UppASD passes over.
_MISNOMERS = {"jfile": "exchange", "dmfile": "dm", "kfile": "anisotropy", "do_tensor": "do_jtensor"}
# Its own keywords that resemble those of the model.
_LOOKALIKES = (
    *("anisotropy_clus", "exchange_clus", "exchangedlm", "efield", "ip_hfield", "jscale", "ll_scale"),
    *("kmc_posfile", "metatype", "momfile_f", "momfile_i", "phondosfile", "phonfile"),
)


def read(reading: Reading) -> Found:
    """Return the model of inpsd.dat, with its supercell and its field."""
    keys = Keywords(_entries(reading), reading, last_wins=True)
    _check_switches(keys, reading)
    boundaries = keys.get("bc")
    flags = ["0"] * 3 if boundaries is None else boundaries.text.lower().replace(",", " ").split()[:3]
    if boundaries is not None and (len(flags) < 3 or set(flags) - {"p", "0", "o", "f"}):
        raise boundaries.error("BC cannot be read", "Give P or 0 for each of the three directions")
    periodic = np.array(flags) == "p"
    lattice, places, concentrations, rounding = _lattice(keys, periodic, reading)
    supercell = np.array(keys.require("ncell").integers(3, "a number of cells", 1, MOST_CELLS, more=True))

    lines = _listed(keys, "momfile", reading, default="momfile")
    rows = reading.sites_table(lines, 6, "site, species, moment and direction")
    moments = np.zeros(len(places))
    moments[_sites_named(rows, lines, lattice, with_species=True, count=len(places))] = rows[:, 2]
    if _is_on(keys, "set_landeg"):
        factors = table(lines, 7, "site, species, moment, direction and g-factor", more=True)[:, 6]
        for row in np.flatnonzero(np.abs(factors - 2) > 0.01)[:1]:
            message = f"the g-factor {factors[row]:g} is not read, which changes precession and magnons"
            reading.doubt(lines[row].place, f"{message}. {ONE_G_FACTOR}")

    pairs, others = _couplings(keys, lattice, reading)
    for part in (pairs, *others):
        if part.kind != "onsite":
            _check_small_box(part, supercell, periodic, keys, reading)
    others += _anisotropy(keys, lattice, len(places), reading)

    field = np.array(keys.numbers("hfield", 0, 0, 0))
    if _is_on(keys, "aunits"):
        unit = reading.convention.unit_meV
        field *= unit / BOHR_MAGNETON_MEV_PER_T
        kelvin = unit / BOLTZMANN_MEV_PER_K
        message = f"aunits Y leaves energies without a unit. Read as mRy, temp 1 is {kelvin:.5g} K"
        reading.doubt(keys.require("aunits").place, message)
    scale = 1e10 * keys.numbers("alat", 1)[0]
    if scale == 1e10:
        message = "without alat (in m), lengths were read as Å. Wave vectors and dipoles depend on it"
        reading.doubt(reading.path, message)
        scale = 1.0
    elif not 1e-3 < scale < 1e6:
        raise keys.require("alat").error(f"a length of {scale:g} Å is not plausible", "Give alat in metres")
    if dipolar := _is_on(keys, "do_dip"):
        message = "dipoles are summed exactly here, with all periodic images"
        reading.doubt(keys.require("do_dip").place, message)
    keys.report_rest((), _LOOKALIKES)
    options = {"cell_A": scale * lattice.cell, "supercell": supercell, "periodic": periodic}
    options |= {"field_T": field, "dipolar": dipolar}
    moments = reading.moments(moments, len(places))
    rounding = Rounding(
        scale * rounding.cell_A, rounding.positions * (1 if lattice.is_direct else scale), lattice.is_direct
    )
    positions = scale * lattice.places[places]
    return Found(positions, moments, pairs, others, options, concentrations, rounding=rounding)


def _entries(reading: Reading) -> Iterator[tuple[str, Line]]:
    lines = [line for line in reading.lines(reading.path, _COMMENTS) if line.text[0] not in "*="]
    for index, line in enumerate(lines):
        key = line.text.split()[0]
        if key[0].isalpha():
            value = line.text[len(key) :]
            if key.lower() == "cell":
                # Fortran reads on over line ends, and skips the rest of the last line.
                for row in lines[index + 1 : index + 4]:
                    if len(line.part(value).leading_numbers()[0]) < 9:
                        value += f" {row.text}"
            elif key.lower() in ("ncell", "bc", "hfield") and not value:
                value = following(lines, index, 1, key)[0].text
            yield key, line.part(value)


def _is_on(keys: Keywords, key: str) -> bool:
    return keys.word(key) not in _OFF


def _is_true(keys: Keywords, key: str, reading: Reading, *, default: bool) -> bool:
    """Return a logical value of Fortran. UppASD keeps its default where it finds Y, N or a number."""
    if (line := keys.get(key)) is None:
        return default
    if (letter := keys.word(key).lstrip(".")[:1]) in ("t", "f"):
        return letter == "t"
    reading.doubt(line.place, f"{key} takes T or F, so this has no effect, in UppASD or here")
    return default


def _check_switches(keys: Keywords, reading: Reading) -> None:
    if keys.word("simid") == "unamed" and not keys.require("cell").leading_numbers()[0]:
        cause = "it is TB2J's export, which lacks the cell, and which UppASD cannot run either"
        raise InputError(str(reading.path), cause, "Name the exchange.out of the same run")
    for key, line in keys.rest().items():
        if key in _SETTINGS and not line.leading_numbers()[0]:
            cause = f"{key} is {line.text.split()[0][:40] if line.text else 'empty'}, so this is a template"
            raise line.error(cause, "Put numbers in place of its placeholders")
        if key in _MISNOMERS:
            raise line.error(f"UppASD passes over {key}", f"Write {_MISNOMERS[key]}, or remove the line")
        if key in _OTHER_LAYOUTS and _is_on(keys, key):
            raise line.error(f"{key} cannot be read", "Use a plain posfile and momfile")
        if key in _UNSUPPORTED and _is_on(keys, key):
            reading.unsupported(line.place, f"{key} changes the model in a way that is not read")


def _listed(keys: Keywords, key: str, reading: Reading, default: str = "") -> list[Line]:
    """Return the lines of the file that `key` names."""
    line = keys.get(key) if default else keys.require(key)
    name = default if line is None else "".join(line.text.split()[:1]).strip("\"'")
    path = reading.named(name, reading.path if line is None else line.place)
    if not (lines := reading.lines(path, _COMMENTS)):
        raise InputError(str(path), "it is empty", f"Fill it, or remove {key} from {reading.path.name}")
    return lines


def _lattice(
    keys: Keywords, periodic: FloatArray, reading: Reading
) -> tuple[UppasdCell, IntArray, FloatArray, Rounding]:
    """Return the cell, the place and the concentration of each site, and the rounding in the cell's units."""
    line = keys.require("cell")
    vectors = np.reshape(line.numbers(9, "three lattice vectors", more=True), (3, 3))
    (factor,) = keys.numbers("scalefac", 1)
    cell = checked_cell(factor * vectors, line)
    is_alloy = keys.choice("do_ralloy", ("0", "1"), "0") == "1"
    is_direct = keys.choice("posfiletype", ("c", "d"), "c") == "d"
    lines = _listed(keys, "posfile", reading, default="posfile")
    what = "site, type, species, concentration, and x y z" if is_alloy else "site, type, and x y z"
    rows = reading.sites_table(lines, 7 if is_alloy else 5, what)
    place = whole(rows[:, 0], lines, "a site", 1, min(len(lines), MOST_SITES)) - 1
    kind = whole(rows[:, 1], lines, "a type", 1, MOST_SITES)
    species = whole(rows[:, 2], lines, "a species", 1, _MOST_SPECIES) - 1 if is_alloy else 0 * place
    shares = rows[:, 3] if is_alloy else np.ones(len(lines))
    total = np.bincount(place, shares)[place]
    faults = (shares < 0) | (total > 1 + 1e-9)
    refuse_rows(faults, lines, "the site is filled more than once", "List each once")
    site, first = groups(place, species)
    refuse_rows(first[site] != np.arange(len(lines)), lines, "this species is listed twice", "Keep one")
    if len(np.unique(place)) <= place.max():
        raise lines[place.argmax()].error("a site with a lower number is missing", "Number the sites from 1")
    written, types = np.zeros((place.max() + 1, 3)), np.zeros(place.max() + 1, dtype=np.int64)
    positions = rows[:, -3:] @ cell if is_direct else rows[:, -3:]
    written[place], types[place] = positions, kind
    differs = (written[place] != positions).any(axis=1) | (types[place] != kind)
    refuse_rows(differs, lines, "the species of this site differ in type or position", "Give them the same")
    for pair in coinciding_sites(written, cell)[:1]:
        cause = f"site {pair[0] + 1} lies in the same place"
        raise lines[(place == pair[1]).argmax()].error(cause, "Move it; an alloy needs do_ralloy 1")
    site_at = np.full((len(written), species.max() + 1), -1)
    site_at[place, species] = site
    # Only along an open direction does it matter which cell a site is counted to.
    places = written - (folding(written, cell) * ~periodic) @ cell
    maptype = int(keys.choice("maptype", ("1", "2", "3"), "1"))
    adds_repeats = _is_true(keys, "map_multiple", reading, default=False)
    lattice = UppasdCell(cell, places, written, types, site_at, is_alloy, is_direct, maptype, adds_repeats)
    rounding = Rounding(abs(factor) * leeway([line], 9).reshape(3, 3), leeway(lines, 3, rows.shape[1] - 3))
    return lattice, place[first], shares[first], rounding


def _sites_named(
    rows: FloatArray, lines: Sequence[Line], lattice: UppasdCell, *, with_species: bool, count: int | None
) -> IntArray:
    """Return the site of each line. None may come twice, and all `count` must come."""
    place = whole(rows[:, 0], lines, "a site", 1, len(lattice.site_at)) - 1
    species = whole(rows[:, 1], lines, "a species", 1, lattice.site_at.shape[1]) - 1 if with_species else 0
    sites = lattice.site_at[place, species]
    refuse_rows(sites < 0, lines, "this site has no such species", "Check it against the positions")
    group, first = groups(sites)
    refuse_rows(first[group] != np.arange(len(sites)), lines, "this site is listed twice", "Keep one")
    if count is not None and len(sites) < count:
        cause = f"it lists {len(sites)} of {count} sites"
        raise InputError(str(lines[0].path), cause, "Give a line for each")
    return sites


def _couplings(keys: Keywords, lattice: UppasdCell, reading: Reading) -> tuple[Terms, list[Terms]]:
    """Return the pairs, and beside them the terms of a spin with itself and the biquadratic ones."""
    sym = keys.choice("sym", ("0", "1", "2", "3", "4", "5"), "0")
    if sym in "45":
        lists = int(lattice.types.max()) if sym == "5" else 1
        operations = _own_operations(keys.require("sym"), lists, reading)
    else:
        operations = point_group(sym)[None]
    as_tensor = _is_on(keys, "do_jtensor")
    has_nine = as_tensor & (not _is_true(keys, "calc_jtensor", reading, default=True))
    parts, others = [], []

    def add(bonds: BondList, scale: float) -> None:
        # A spin with itself is no pair that the sum over i and j could count twice.
        bonds, onsite = apart_from_sites(bonds, reading, scale * reading.convention.pair_meV / 2)
        terms = paired(bonds, reading)
        parts.append(replace(terms, values=scale * terms.values))
        others.append(onsite)

    lines = _listed(keys, "exchange", reading)
    if not has_nine and not lattice.is_alloy and len(lines[0].leading_numbers()[0]) >= 14:
        message = "it has the columns of a tensor, but only the first is read, as by UppASD"
        reading.doubt(lines[0].path, f"{message}. For all, set do_jtensor 1 and calc_jtensor F")
    if (scale := keys.numbers("jij_scale", 1)[0]) != 1 and as_tensor:
        reading.doubt(keys.require("jij_scale").place, "UppASD does not scale tensors, so this was ignored")
    rules = {"by_type": not as_tensor, "keeps_repeats": as_tensor and lattice.adds_repeats}
    bonds = read_bonds(lines, TENSOR if has_nine else SCALAR, lattice, operations, reading, **rules)
    add(bonds, 1 if as_tensor else scale)
    for key, layout in (("dm", DM), ("sa", OFF_DIAGONAL), ("pd", TENSOR)):
        scale = 1 if key == "pd" else keys.numbers(f"{key}_scale", 1)[0]
        if keys.get(key) is not None:
            add(
                read_bonds(_listed(keys, key, reading), layout, lattice, point_group("0")[None], reading),
                scale,
            )
    if keys.get("bq") is not None:
        others.append(_biquadratic(_listed(keys, "bq", reading), lattice, operations, reading))
    return added(parts), others


def _biquadratic(
    lines: Sequence[Line], lattice: UppasdCell, operations: FloatArray, reading: Reading
) -> Terms:
    # For this file alone, UppASD knows only maptype 2 and Cartesian vectors.
    own = lattice if lattice.maptype == 2 else lattice._replace(maptype=1, is_direct=False)
    bonds = read_bonds(lines, SCALAR, own, operations, reading)
    rows = table(lines, 6, "a bond", more=True)
    lost = (lattice.types[rows[:, 1].astype(np.int64) - 1] != 1) & (rows[:, 5] != 0)
    if lost.any() and not lattice.is_alloy:
        message = "UppASD loses a biquadratic line whose second site is not of type 1. Here it counts"
        reading.doubt(lines[lost.argmax()].place, f"{message}. With do_ralloy 1 it counts there too")
    return squared(paired(bonds, reading))


def _own_operations(line: Line, types: int, reading: Reading) -> FloatArray:
    """Return the matrices of sym.mat for each of `types`. Shorter lists are filled up with repeats."""
    lines = reading.lines(reading.named("sym.mat", line.place), _COMMENTS)
    lists, index = [], 0
    for _ in range(types):
        (head,) = following([line, *lines], index, 1, "sym.mat")
        (count,) = head.integers(1, "the number of operations", 1, 48, more=True)
        rows = following(lines, index, 3 * count, "matrices")
        matrices = table(rows, 3, "a row of a matrix", more=True).reshape(-1, 3, 3)
        skewed = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)) > 1e-2
        refuse_rows(skewed, rows[::3], "this is no rotation or reflection", "Give Cartesian matrices")
        lists.append(matrices if count > 1 else np.eye(3)[None])  # UppASD does not look at a single one
        index += 1 + 3 * count
    filled = np.array([np.resize(matrices, (max(map(len, lists)), 3, 3)) for matrices in lists])
    # Sym 5 lists each matrix by columns.
    return filled.swapaxes(2, 3) if line.text.startswith("5") else filled


def _check_small_box(
    part: Terms, supercell: IntArray, periodic: FloatArray, keys: Keywords, reading: Reading
) -> None:
    """Tell of bonds that wrap onto each other, which UppASD treats in its own way."""
    sites, cells = part.sites[:, :2], part.cells[:, 1]
    place = keys.require("ncell").place
    if supercell.prod(dtype=float) == 1 and (cells * ~periodic).any():
        reading.doubt(
            place, "in a single cell UppASD wraps bonds around open boundaries. Here they end there"
        )
    both = np.concatenate([np.hstack([sites, cells]), np.hstack([sites[:, ::-1], -cells])])
    both[:, 2:] = np.where(periodic, both[:, 2:] % supercell, both[:, 2:])
    if not _is_true(keys, "map_multiple", reading, default=False) and len(groups(*both.T)[1]) < len(both):
        message = (
            "in so small a box several bonds reach the same atom. Here they add up, as with map_multiple T"
        )
        reading.doubt(place, message)


def _anisotropy(keys: Keywords, lattice: UppasdCell, count: int, reading: Reading) -> list[Terms]:
    line, switch, two_axes = keys.get("anisotropy"), keys.get("do_anisotropy"), _is_on(keys, "mult_axis")
    if line is None or (
        switch is not None and switch.number > line.number and not _is_on(keys, "do_anisotropy")
    ):
        return []
    every = _listed(keys, "anisotropy", reading)
    if len(every) > count and not two_axes:
        remedy = "Remove it, or set mult_axis Y for two axes"
        raise every[count].error(f"there are only {count} sites", remedy)
    if two_axes and (len(every) != 2 * count or lattice.is_alloy):
        cause = "the second axes cannot be read"
        raise keys.require("mult_axis").error(cause, "Give two lines for each site")
    convention, terms = reading.convention, []
    main = np.zeros(count, dtype=np.int64)
    for second, lines in enumerate([every[:count], every[count:]][: 1 + two_axes]):
        what = f"{'site, species' if lattice.is_alloy else 'site'}, kind, K1, K2, the axis and a ratio"
        rows = reading.sites_table(lines, 8 + lattice.is_alloy, what)
        needed = None if lattice.is_alloy else count
        sites = _sites_named(rows, lines, lattice, with_species=lattice.is_alloy, count=needed)
        kind = whole(rows[:, -7], lines, "a kind of anisotropy", 0, 7)
        (K1, K2), axes = convention.unit_meV * rows[:, -6:-4].T, rows[:, -4:-1]
        refuse_rows(~np.isin(kind, (0, 1, 2, 7)), lines, "this kind is not known", "Give 0, 1, 2 or 7")
        if second:
            kind = np.where(main[sites] == 2, -1, main[sites])  # UppASD goes by the kind of the first
        main[sites] = kind
        uniaxial, lengths = np.isin(kind, (1, 7)) & (K1 != 0), np.linalg.norm(axes, axis=1)
        refuse_rows(uniaxial & (lengths < 1e-6), lines, "the axis has no direction", "Give one such as 0 0 1")
        is_mixed = (kind == -1) | ((kind == 7) & (rows[:, -1] != 0))
        disputed = (np.isin(kind, (1, 7)) & (K2 != 0)) | (is_mixed & (K1 != 0))
        if disputed.any():
            cause = "UppASD's dynamics and Monte Carlo disagree on what this line holds beyond a uniaxial K1"
            reading.unsupported(lines[disputed.argmax()].place, cause)
        unit_axes = axes[uniaxial] / lengths[uniaxial, None]
        terms.append(uniaxial_terms(sites[uniaxial], convention.uniaxial * K1[uniaxial], unit_axes))
        cubic = np.outer(-2 * convention.cubic * K1, MIXED_SQUARES)
        cubic += np.outer(convention.cubic_sixth * K2, THREE_SQUARES)
        terms.append(site_terms("polynomials", sites[kind == 2], cubic[kind == 2]))
    return terms
