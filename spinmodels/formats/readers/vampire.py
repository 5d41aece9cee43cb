"""This reads VAMPIRE's input, with its material file and its unit cell."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, JOULE_MEV
from spinkkr.spinmodels.formats.anisotropy import FOURTH_POWERS, THREE_SQUARES
from spinkkr.spinmodels.formats.conventions import UNITS_MEV
from spinkkr.spinmodels.formats.readers.bonds import BondList, apart_from_sites, paired, squared
from spinkkr.spinmodels.formats.readers.keywords import Keywords
from spinkkr.spinmodels.formats.readers.reading import (
    MOST_CELLS,
    ONE_G_FACTOR,
    Found,
    Reading,
    direction,
    existing,
    files_in,
)
from spinkkr.spinmodels.formats.readers.tb2j_runs import SINGLE_SHARE, excess_along
from spinkkr.spinmodels.formats.readers.vampire_cell import (
    CRYSTALS,
    MOST_MATERIALS,
    UnitCell,
    crystal,
    read_unit_cell,
)
from spinkkr.spinmodels.tables import Terms, site_terms

_ENTRY = re.compile(r"([a-z][-\w\[\]]*:[-\w\[\]]+)(?:=(.*))?", re.IGNORECASE)
_SYNONYMS = {
    "second-order-uniaxial-anisotropy-constant": "uniaxial-anisotropy-constant",
    "fourth-order-cubic-anisotropy-constant": "cubic-anisotropy-constant",
    "exchange-matrix-1st-nn": "exchange-matrix",
}
# Each in VAMPIRE's own unit, which is also that of a bare number.
_LENGTHS = {"": 1, "a": 1, "nm": 10, "um": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
_FIELDS = {"": 1, "t": 1, "mt": 1e-3, "ut": 1e-6, "oe": 1e-4, "koe": 0.1}
_MUB = BOHR_MAGNETON_MEV_PER_T / JOULE_MEV
_MOMENTS = {"": 1, "j/t": 1, "mub": _MUB}
_ENERGIES = {"": 1, "j/atom": 1, "zj": 1e-21, "erg": 1e-7}
_ENERGIES |= {unit.lower().replace("ry", "ryd"): meV / JOULE_MEV for unit, meV in UNITS_MEV.items()}

# Any other key is taken to change the model. VAMPIRE itself refuses those that it does not know.
_NO_TERM = re.compile(
    r"(sim|output|screen|config|montecarlo|gpu|cells|grain):.*|create:(full|.*-seed)|dimensions:(particle|macro).*"
    r"|dipole:(?!solver).*|material\[\d+\]:(material-(name|element)|damping-constant"
    r"|initial-spin-direction|constrain.*|(m..imum-)?temperature)"
)
# Terms among the settings of a run.
_SIM_TERM = re.compile(
    r"sim:(demagnetisation-factor|enable-(dipole-fields|surface-anisotropy)|vcma.*|voltage.*)"
)
_NEUTRAL = {"minimum-height": 0, "maximum-height": 1, "density": 1, "interaction-range": 1}


def read(reading: Reading) -> Found:
    """Return the model of the input, the material file and the unit cell, whichever of them was named."""
    settings, cell_file, material_file = _files(reading)
    cell = _crystal(settings, reading) if cell_file is None else read_unit_cell(cell_file, reading)
    keys = Keywords(_entries(material_file, reading), reading, last_wins=True)
    materials = _materials(keys, cell, material_file, reading)

    bonds = _scaled(cell.bonds, materials, keys, settings, reading) if cell.is_normalised else cell.bonds
    # Half of a pair's energy is counted from each end, and a spin with itself has only one.
    bonds, onsite = apart_from_sites(bonds, reading, reading.convention.pair_meV / 2)
    others = [onsite, *_anisotropy(keys, materials, reading, is_legacy=cell.is_legacy)]
    if cell.biquadratic is not None:
        others.append(squared(paired(cell.biquadratic, reading)))
    if cell_file is not None and "size (angstrom)" in " ".join(reading.text(cell_file)[:200].lower().split()):
        _check_export_of_tb2j(cell_file, cell, materials, keys, reading)
    for material in sorted(set(materials)):
        if _values(keys, key := f"material[{material}]:relative-gamma", {"": 1}, [1])[0] != 1:
            message = f"relative-gamma is not read, which changes precession and magnons. {ONE_G_FACTOR}"
            reading.doubt(keys.require(key).place, message)

    moments = {
        m: _values(keys, f"material[{m}]:atomic-spin-moment", _MOMENTS, [np.nan])[0] for m in set(materials)
    }
    found = np.array([moments[material] for material in materials]) / _MUB
    if (wrong := (found > 1e9) | (found < 0)).any():
        line = keys.require(f"material[{materials[wrong.argmax()]}]:atomic-spin-moment")
        raise line.error("this moment is negative, or lacks its unit", "Give it as in 2.2 !muB")
    missing = f"Give each material in {material_file.name} an atomic-spin-moment"
    lengths = reading.moments(None if np.isnan(found).any() else found, len(found), missing)

    options = {"cell_A": cell.cell_A}
    if settings is not None:
        options |= _system(settings, cell, reading)
        _refuse_rest(settings, reading)
    _refuse_rest(keys, reading, used=set(materials))
    positions = cell.fractions @ cell.cell_A
    return Found(positions, lengths, paired(bonds, reading), others, options, rounding=cell.rounding)


def _check_export_of_tb2j(
    path: Path, cell: UnitCell, materials: list[int], keys: Keywords, reading: Reading
) -> None:
    """Tell of the faults that TB2J hands on in its export, and that only its exchange.out lets one mend."""
    remedy = "They were read as they stand; read exchange.out instead"
    if cell.is_legacy:
        message = "this is an export of an old TB2J, whose couplings are too weak by a factor of 2"
        reading.doubt(path, f"{message}. {remedy}")
    starts = [keys.get(f"material[{material}]:initial-spin-direction") for material in materials]
    vectors = [[] if line is None else line.leading_numbers()[0] for line in starts]
    if any(len(vector) != 3 for vector in vectors):
        return
    tensors = cell.bonds.tensors
    excess = excess_along(tensors, np.column_stack([cell.bonds.i, cell.bonds.j]), np.array(vectors))
    across = np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2))[:, 1] / 2  # two of the three are about J
    if np.linalg.norm(excess) > SINGLE_SHARE * np.linalg.norm(across):
        message = (
            "this seems to be TB2J's export of a single run, whose tensors mean nothing along the moments"
        )
        reading.doubt(path, f"{message}. {remedy}")


def _entries(path: Path, reading: Reading) -> Iterator[tuple[str, Line]]:
    for line in reading.lines(path):
        if (entry := _ENTRY.fullmatch("".join(line.text.split()))) is None:
            raise line.error(
                "this is not a setting of VAMPIRE", "Write group:key = value, or begin it with #"
            )
        group, _, key = entry[1].lower().partition(":")
        name, bracket, index = key.partition("[")
        yield f"{group}:{_SYNONYMS.get(name, name)}{bracket}{index}", line.part(entry[2] or "")


def _files(reading: Reading) -> tuple[Keywords | None, Path | None, Path]:
    """Return the settings of `input`, the unit cell file and the material file, whichever was named."""
    path, suffix = reading.path, reading.path.suffix.lower()
    main = existing(path.with_name("input")) if suffix in (".ucf", ".mat") else path
    if main is not None:
        settings = Keywords(_entries(main, reading), reading, last_wins=True)
        lines = settings.get("material:unit-cell-file"), settings.get("material:file")
        names = [None if line is None else line.text.strip("\"'") for line in lines]
        if main == path or path.name.lower() in [Path(name).name.lower() for name in names if name]:
            if names[1] is None:
                raise InputError(str(main), "material:file is missing", "Add it")
            cell_file = None if names[0] is None else reading.named(names[0], lines[0] and lines[0].place)
            return settings, cell_file, reading.named(names[1], lines[1] and lines[1].place)
        reading.files.remove(main)
    wanted = ".mat" if suffix == ".ucf" else ".ucf"
    beside = [file for file in files_in(path.parent) if file.suffix.lower() == wanted]
    beside = [file for file in beside if file.stem == path.stem] or beside
    if len(beside) != 1:
        cause = f"no input file names it, and {len(beside)} {wanted} files lie beside it"
        raise InputError(str(path), cause, f"Put the input, or its one {wanted} file, beside it")
    reading.notes.append(f"No input file names it, so it is taken with {beside[0].name} as one periodic cell")
    return (None, path, beside[0]) if suffix == ".ucf" else (None, beside[0], path)


def _values(keys: Keywords, key: str, units: Mapping[str, float], default: list[float]) -> FloatArray:
    """Return as many numbers as `default` has, in VAMPIRE's own unit."""
    if (line := keys.get(key)) is None:
        return np.array(default, dtype=float)
    text, _, unit = line.text.partition("!")
    if unit.lower() not in units:
        remedy = f"Use one of {', '.join(filter(None, units))}"
        raise line.error(f"the unit {unit[:20]!r} is not known here", remedy)
    what = (
        f"{len(default)} numbers with commas between" if default[1:] else "one number, with a decimal point"
    )
    return units[unit.lower()] * np.array(line.part(text).numbers(len(default), what))


def _axis(keys: Keywords, key: str) -> FloatArray:
    line = keys.get(key)
    return (
        np.array([0.0, 0.0, 1.0]) if line is None else direction(_values(keys, key, {"": 1}, [0, 0, 1]), line)
    )


def _is_on(keys: Keywords, key: str) -> bool:
    return keys.choice(key, ("true", "false", ""), "false") != "false"


def _lengths(settings: Keywords, key: str, default: float) -> FloatArray:
    (common,) = _values(settings, key, _LENGTHS, [default])
    return np.array([_values(settings, f"{key}-{axis}", _LENGTHS, [common])[0] for axis in "xyz"])


def _crystal(settings: Keywords | None, reading: Reading) -> UnitCell:
    assert settings is not None
    name = settings.choice("create:crystal-structure", CRYSTALS, "sc")
    size = _lengths(settings, "dimensions:unit-cell-size", 3.54)
    by_sublattice = "create:crystal-sublattice-materials"
    line = settings.require("material:file")
    reading.notes.append(f"The lattice is VAMPIRE's own {name}, with nearest neighbours")
    return crystal(name, size * (size > 0), by_sublattice=_is_on(settings, by_sublattice), line=line)


def _materials(keys: Keywords, cell: UnitCell, path: Path, reading: Reading) -> list[int]:
    """Return the material of each atom, from 1."""
    line = keys.get("material:num-materials")
    count = 1 if line is None else line.integers(1, "the number of materials", 1, MOST_MATERIALS)[0]
    lines = {m: keys.get(f"material[{m}]:unit-cell-category") for m in range(1, count + 1)}
    category = {
        m: 1 if at is None else at.integers(1, "a category", 1, MOST_MATERIALS)[0] for m, at in lines.items()
    }
    if cell.categories.any() and not any(lines.values()):
        message = "no material has a unit-cell-category, so they were matched to the atoms by their numbers"
        reading.doubt(
            path, f"{message}. VAMPIRE 5 and later would leave out all atoms but those of the first"
        )
        category = {m: m for m in category}
    chosen = {}
    for kind in np.unique(cell.categories).tolist():
        if len(fitting := [m for m in category if category[m] == kind + 1]) != 1:
            cause = f"{len(fitting)} materials have the unit-cell-category {kind + 1}"
            raise InputError(str(path), cause, "Give each category one; layers and alloys are not read")
        chosen[kind] = fitting[0]
    return [chosen[kind] for kind in cell.categories.tolist()]


def _scaled(
    bonds: BondList, materials: list[int], keys: Keywords, settings: Keywords | None, reading: Reading
) -> BondList:
    """Return normalised bonds times the exchange-matrix of their materials."""
    for row in np.nonzero(bonds.tensors * (1 - np.eye(3)))[0][:1]:
        message = "as in VAMPIRE, the off-diagonal entries of normalised tensors were left out"
        reading.doubt(
            bonds.lines[row].place, f"{message}. To keep them, give absolute values under tensorial"
        )
    constants: dict[tuple[int, int], FloatArray] = {}
    ends = [(materials[i], materials[j]) for i, j in zip(bonds.i.tolist(), bonds.j.tolist(), strict=True)]
    for a, b in set(ends):
        line = keys.get(key := f"material[{a}]:exchange-matrix[{b}]")
        width = 3 if line is not None and line.text.count(",") == 2 else 1
        constants[a, b] = np.broadcast_to(_values(keys, key, _ENERGIES, [0] * width), 3)
    factor = 1 if settings is None else _ab_initio_factor(settings, reading)
    scale = factor * np.reshape([constants[pair] for pair in ends], (-1, 3, 1))
    lines = [
        keys.get(f"material[{a}]:exchange-matrix[{b}]") or line
        for (a, b), line in zip(ends, bonds.lines, strict=True)
    ]
    return bonds._replace(tensors=scale * bonds.tensors * np.eye(3), lines=lines)


def _ab_initio_factor(settings: Keywords, reading: Reading) -> int:
    """Return 2 if VAMPIRE doubles the constants. It does so on the line that names their file."""
    if not _is_on(settings, "exchange:ab-initio"):
        return 1
    if (line := settings.require("exchange:ab-initio")).number < settings.require("material:file").number:
        return 2
    reading.doubt(line.place, "after material:file this has no effect, in VAMPIRE or here. Move it above")
    return 1


def _anisotropy(keys: Keywords, materials: list[int], reading: Reading, *, is_legacy: bool) -> list[Terms]:
    convention, tensors, polynomials = reading.convention, {}, {}
    for material in set(materials):
        prefix = f"material[{material}]:"
        names = (f"{prefix}{name}-anisotropy-constant" for name in ("uniaxial", "cubic", "sixth-order-cubic"))
        K, K4, K6 = (convention.unit_meV * _values(keys, name, _ENERGIES, [0])[0] for name in names)
        diagonal = _values(keys, f"{prefix}second-order-triaxial-anisotropy-vector", _ENERGIES, [0, 0, 0])
        axis = _axis(keys, f"{prefix}uniaxial-anisotropy-direction")
        tensor = K * np.outer(axis, axis) + convention.unit_meV * np.diag(diagonal)
        tensors[material] = convention.uniaxial * tensor
        polynomials[material] = (
            convention.cubic * K4 * FOURTH_POWERS + convention.cubic_sixth * K6 * THREE_SQUARES
        )
        if K < 0 and is_legacy:
            message = "this negative constant was read as a hard axis, as by VAMPIRE 6. The files are older"
            reading.doubt(
                keys.require(f"{prefix}uniaxial-anisotropy-constant").place, f"{message}, so check it"
            )
    sites = np.arange(len(materials))
    return [
        site_terms(kind, sites, [values[material] for material in materials])
        for kind, values in (("onsite", tensors), ("polynomials", polynomials))
    ]


def _system(
    settings: Keywords, cell: UnitCell, reading: Reading
) -> dict[str, IntArray | BoolArray | FloatArray]:
    line = settings.get("create:periodic-boundaries")
    axes = "" if line is None else line.text.lower().replace(",", "") or "xyz"
    if line is not None and set(axes) - set("xyz"):
        raise line.error("these directions are not known", "Give some of x,y,z")
    periodic = np.array(
        [(settings.get(f"create:periodic-boundaries-{x}") is not None) | (x in axes) for x in "xyz"]
    )
    _lengths(settings, "dimensions:unit-cell-size", 0)  # a unit cell file takes precedence over these
    settings.get("create:crystal-structure")
    settings.get("create:crystal-sublattice-materials")
    _is_on(settings, "exchange:ab-initio")
    cells = _lengths(settings, "dimensions:system-size", 100) / cell.size_A
    # Along an open direction, only the atoms inside the size exist.
    counts = np.ceil(np.where(periodic, cells, cells - cell.fractions))
    if not ((counts.max(axis=0) >= 1) & (counts.max(axis=0) <= MOST_CELLS)).all():
        raise InputError(str(reading.path), "the system size holds no cell, or too many", "Correct it")
    if (counts != counts[0]).any():
        reading.doubt(reading.path, "the system size cuts through the last cell, which was taken whole")
    strength = _values(settings, "sim:applied-field-strength", _FIELDS, [0])[0]
    for angle in ("theta", "phi"):
        if (line := settings.get(f"sim:applied-field-angle-{angle}")) is not None and strength:
            raise line.error("a field is not read from angles", "Give sim:applied-field-unit-vector")
    field = strength * _axis(settings, "sim:applied-field-unit-vector")
    if (line := settings.get("dipole:solver")) is not None:
        message = "dipoles are summed exactly here, atom by atom and with all periodic images"
        reading.doubt(line.place, message)
    supercell = counts.max(axis=0).astype(np.int64)
    return {
        "supercell": supercell,
        "periodic": periodic,
        "field_T": field,
        "dipolar": np.bool_(line is not None),
    }


def _is_neutral(name: str, line: Line) -> bool:
    """Tell whether the value, whatever its unit, is the one that changes nothing."""
    values, word = line.part(line.text.partition("!")[0]).leading_numbers()
    return not word and set(values) == {_NEUTRAL.get(name, 0)}


def _refuse_rest(keys: Keywords, reading: Reading, used: set[int] | None = None) -> None:
    for key, line in keys.rest().items():
        group, _, name = key.partition(":")
        if (
            used is not None
            and group.startswith("material[")
            and group not in {f"material[{m}]" for m in used}
        ):
            reading.doubt(line.path, f"{group[:40]} belongs to no atom of the cell, and was ignored")
        elif name.startswith("exchange-matrix["):
            if any(line.part(line.text.partition("!")[0]).leading_numbers()[0]):
                reading.doubt(line.place, f"{name[:40]} applies to no bond of the unit cell, and was ignored")
        elif (key, line.text.lower()) == ("exchange:function", "nearest-neighbour"):
            continue
        elif (_SIM_TERM.fullmatch(key) or not _NO_TERM.fullmatch(key)) and not _is_neutral(name, line):
            cause = f"{key[:80]} is misspelt, or changes the model in a way that is not read"
            reading.unsupported(line.place, cause)
    if any(key.startswith(("sim:", "output:")) for key in keys.rest()):
        reading.notes.append("The settings under sim and output are not part of the model, but for the field")
