"""This reads Spirit's input.cfg, with its tables in it or in files of their own."""

import re

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.text import table
from spinkkr.spinmodels.formats.readers.bonds import (
    BondList,
    added,
    apart_from_sites,
    cell_offsets,
    shells,
    summed,
)
from spinkkr.spinmodels.formats.readers.keywords import Keywords
from spinkkr.spinmodels.formats.readers.reading import (
    MOST_CELLS,
    MOST_SITES,
    Found,
    Reading,
    checked_cell,
    following,
)
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway
from spinkkr.spinmodels.formats.readers.spirit_anisotropy import anisotropy, biaxial
from spinkkr.spinmodels.formats.readers.spirit_input import SpiritInput, normal
from spinkkr.spinmodels.tables import Terms, dm_tensor, scalar_tensors

_HEIGHT = 0.75**0.5
_LATTICES = {
    "sc": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "fcc": [[0.5, 0, 0.5], [0.5, 0.5, 0], [0, 0.5, 0.5]],
    "bcc": [[0.5, 0.5, -0.5], [-0.5, 0.5, -0.5], [0.5, -0.5, -0.5]],
    "hex2d": [[_HEIGHT, -0.5, 0], [_HEIGHT, 0.5, 0], [0, 0, 1]],
    "hex2d60": [[_HEIGHT, -0.5, 0], [_HEIGHT, 0.5, 0], [0, 0, 1]],
    "hex2d120": [[0.5, -_HEIGHT, 0], [0.5, _HEIGHT, 0], [0, 0, 1]],
}
_MOST_SHELLS = 100
_OLD_KEYS = ("basis_from_config", "translation_vectors", "external_field_file")
_UNSUPPORTED = (
    *("atom_types", "n_defects", "defects_from_file", "n_pinned", "pinned_from_file", "dd_radius"),
    *(f"pin_n{axis}{side}" for axis in "abc" for side in ("", "_left", "_right")),
)
_SETTINGS = ("llg_", "mc_", "gneb_", "mmf_", "ema_", "log_", "save_", "output_", "ddi_")
# What a term of a later version would be called.
_TERM_LIKE = re.compile(r"n_.*|.*_file|.*(anisotrop|interaction|exchange|field|dmi).*")
_AXES = ("da", "db", "dc")


def read(reading: Reading) -> Found:
    """Return the model of the .cfg file, with its supercell and its field."""
    source = SpiritInput(reading)
    keys = source.keys
    for key in _OLD_KEYS:
        if (line := keys.get(key)) is not None:
            cause = f"{key} belongs to Spirit 1, whose geometry {line.text[:80]} is not read".replace(
                "  ", " "
            )
            raise line.error(cause, "Give bravais_vectors, basis and n_basis_cells, as for Spirit 2")
    for key in _UNSUPPORTED:
        if (line := keys.get(key)) is not None and line.leading_numbers()[0][:1] != [0]:
            reading.unsupported(line.place, f"{key} changes the model in a way that is not read")
    kind = keys.choice("hamiltonian", ("heisenberg_pairs", "heisenberg_neighbours"), "heisenberg_neighbours")
    cell, fractions, rounding = _geometry(source)
    count = len(fractions)
    sizes = keys.get("n_basis_cells")
    supercell = np.array(
        [100, 100, 1] if sizes is None else sizes.integers(3, "a number of cells", 1, MOST_CELLS)
    )
    periodic = np.array(keys.numbers("boundary_conditions", 0, 0, 0)) != 0

    pair_keys = ("n_interaction_pairs", "interaction_pairs_file")
    shell_keys = ("n_shells_exchange", "n_shells_dmi")
    for key in shell_keys if kind == "heisenberg_pairs" else pair_keys:
        if keys.word(key, "0") != "0":
            reading.doubt(keys.require(key).place, f"{key} has no effect with hamiltonian {kind}")
    if kind == "heisenberg_pairs":
        pairs, *others = _pairs(source, count)
    else:
        pairs, others = _shells(source, cell, fractions, supercell), []
    others += [*anisotropy(source, cell, count), *biaxial(source, cell, count), *_quadruplets(source, count)]
    if any((periodic & (np.abs(part.cells) > supercell)).any() for part in (pairs, *others)):
        message = "some bonds are longer than the periodic box. Spirit drops them, but here they wrap around"
        reading.doubt(reading.path, message)

    field = keys.numbers("external_field_magnitude", 0)[0] * normal(keys, "external_field")
    if dipolar := keys.choice("ddi_method", ("none", "fft", "fmm", "cutoff"), "none") != "none":
        message = "dipoles are summed exactly here, with no cut-off and all periodic images"
        reading.doubt(keys.require("ddi_method").place, message)
    moments = reading.moments(_moments(keys, count, reading), count)
    for key, line in keys.rest().items():
        is_set = line.leading_numbers()[0] != [0] and key != "n_gaussians"
        if is_set and _TERM_LIKE.fullmatch(key) and not key.startswith(_SETTINGS):
            message = f"{key[:60]} is not known, to Spirit 2.2 or here, and was left out"
            reading.doubt(line.place, f"{message}. If it is a term of the model, add that in the job")
    keys.report_rest(_SETTINGS, ("jij", "dij", "dm_chirality", "pinning_cell"))
    options = {
        "cell_A": cell,
        "supercell": supercell,
        "periodic": periodic,
        "field_T": field,
        "dipolar": dipolar,
    }
    return Found(fractions @ cell, moments, pairs, others, options, rounding=rounding)


def _geometry(source: SpiritInput) -> tuple[FloatArray, FloatArray, Rounding]:
    """Return the cell in Å, the fractions of the basis, and how both are rounded."""
    keys, reading = source.keys, source.reading
    given = [
        key for key in ("bravais_lattice", "bravais_vectors", "bravais_matrix") if keys.get(key) is not None
    ]
    line = keys.require(given[0]) if given else source.lines[0]
    if len(given) > 1:
        reading.doubt(line.place, f"{given[1]} gives a lattice too. As in Spirit, {given[0]} counts")
    if not given:
        reading.doubt(reading.path, "no lattice is given, so it is simple cubic, as in Spirit")
    vectors = np.array(_LATTICES[keys.choice("bravais_lattice", _LATTICES, "sc")], float)
    off = np.zeros((3, 3))
    if given and given[0] != "bravais_lattice":
        rows = following([line, *(row for row in source.lines if row.number > line.number)], 0, 3, "vectors")
        vectors, off = table(rows, 3, "a lattice vector"), leeway(rows, 3)
        if given[0] == "bravais_matrix":
            vectors, off = vectors.T, off.T
    (constant,) = keys.numbers("lattice_constant", 1)
    cell, off = checked_cell(constant * vectors, line), abs(constant) * off
    if (block := source.block("basis", "basis_file")) is None:
        return cell, np.zeros((1, 3)), Rounding(off, np.zeros(3))
    lines = [block[0], *block[1]]
    (count,) = following(lines, 0, 1, "the basis")[0].integers(1, "the number of atoms", 1, MOST_SITES)
    if lines[count + 2 :] and lines[count + 2].leading_numbers()[0]:
        message = f"the basis announces only {count} atoms. As in Spirit, the rest was left out"
        reading.doubt(lines[count + 2].place, f"{message}. Correct the number to read it")
    rows = following(lines, 1, count, "atoms")
    return cell, table(rows, 3, "a position"), Rounding(off, leeway(rows, 3), is_fractional=True)


def _moments(keys: Keywords, count: int, reading: Reading) -> list[float]:
    if (line := keys.get("mu_s")) is None:
        if reading.moments_muB is None:
            reading.doubt(reading.path, "mu_s is missing, so each moment is 1 μB, as in Spirit")
        return [1.0] * count
    given = max(len(line.leading_numbers()[0]), 1)
    values = line.numbers(given, f"a value of mu_s for each of the {count} atoms")
    if given != count:
        rule = "Those without were given the first" if given < count else "The rest was left out"
        listed = "one value" if given == 1 else f"{given} values"
        reading.doubt(line.place, f"mu_s has {listed} for {count} atoms. {rule}, as in Spirit")
    values = (values + values[:1] * count)[:count]
    if min(values) < 0:
        raise line.error("a moment is negative", "Give its length; the direction belongs to the spin")
    return values


def _pairs(source: SpiritInput, count: int) -> list[Terms]:
    """Return the pairs, and after them any term of a spin with itself."""
    if (rows := source.table("n_interaction_pairs", "interaction_pairs_file")) is None:
        return [Terms.join("pairs", [])]
    (i, j), cells = rows.sites(count, "i", "j").T, cell_offsets(rows.take(*_AXES), rows.lines)
    tensors = scalar_tensors(rows.optional("jij"))
    if any(name.startswith("dij") for name in rows.columns):
        dm = rows.take("dijx", "dijy", "dijz")
        if "dij" in rows.columns:
            lengths, size = np.linalg.norm(dm, axis=1), rows.optional("dij")
            for row in np.flatnonzero((lengths == 0) & (size != 0))[:1]:
                message = "Dij has no direction, and so no effect, in Spirit or here. Give Dijx Dijy Dijz"
                source.reading.doubt(rows.lines[row].place, message)
            dm *= (size / np.where(lengths > 0, lengths, 1))[:, None]
        tensors += dm_tensor(dm)
    source.close(rows)
    scale = source.reading.convention.pair_meV
    bonds, onsite = apart_from_sites(BondList(i, j, cells, tensors, rows.lines), source.reading, scale)
    pairs = summed(bonds, scale)
    if repeats := len(bonds.i) - len(pairs):
        message = f"{repeats} lines repeat or reverse a pair. They were added up, as in Spirit"
        source.reading.doubt(rows.head.place, f"{message}, so a pair listed from both ends counts twice")
    return [pairs, onsite]


def _shells(source: SpiritInput, cell: FloatArray, fractions: FloatArray, supercell: IntArray) -> Terms:
    keys, reading, parts = source.keys, source.reading, []
    for key, name in (("n_shells_exchange", "jij"), ("n_shells_dmi", "dij")):
        line = keys.get(key)
        if line is None and keys.get(name) is not None:
            reading.doubt(keys.require(name).place, f"{name} has no effect without {key}")
        if line is None or not (count := line.integers(1, "a number of shells", 0, _MOST_SHELLS)[0]):
            continue
        values = np.array(keys.require(name).numbers(count, f"a value for each of {count} shells", more=True))
        # Spirit looks no further than its box reaches, which is what makes the shells of a film flat.
        reach = np.minimum(count + 2, supercell - 1)
        bonds, shell, vectors = shells(fractions @ cell, cell, reach, count, line)
        tensors = scalar_tensors(values[shell])
        if name == "dij":
            chirality = int(keys.choice("dm_chirality", ("1", "-1", "2", "-2"), "1"))
            arms = np.sign(chirality) * vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
            directions = arms if abs(chirality) == 1 else np.cross(arms, [0, 0, 1])
            tensors = dm_tensor(values[shell, None] * directions)
        parts.append(summed(bonds._replace(tensors=tensors), reading.convention.pair_meV))
        if len(fractions) > 1 and not np.allclose(fractions @ cell, fractions):
            message = (
                "shells were found by true distance. Spirit 2.2 takes the fractions of a basis for lengths"
            )
            reading.doubt(reading.path, f"{message}, and may pair other atoms")
    return added(parts)


def _quadruplets(source: SpiritInput, count: int) -> list[Terms]:
    if (rows := source.table("n_interaction_quadruplets", "interaction_quadruplets_file")) is None:
        return []
    sites = rows.sites(count, *"ijkl")
    offsets = cell_offsets(rows.take(*(f"{axis}_{site}" for site in "jkl" for axis in _AXES)), rows.lines)
    cells = np.hstack([0 * offsets[:, :3], offsets]).reshape(-1, 4, 3)
    strengths = source.reading.convention.pair_meV * rows.take("q")[:, 0]
    source.close(rows)
    factors = np.stack([scalar_tensors(strengths), scalar_tensors(np.ones(len(sites)))], axis=1)
    return [Terms("quartets", sites, cells, factors)]
