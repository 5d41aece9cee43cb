"""This reads TB2J's exchange.out."""

import re
from collections.abc import Container, Sequence

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line, refuse_rows, table
from spinkkr.spinmodels.formats.readers.bonds import BondList, cell_offsets, paired
from spinkkr.spinmodels.formats.readers.reading import Found, Reading, checked_cell, direction, following
from spinkkr.spinmodels.formats.readers.rounding import Rounding, leeway
from spinkkr.spinmodels.formats.readers.tb2j_runs import meaningful_parts
from spinkkr.spinmodels.tables import dm_tensor, scalar_tensors, site_terms

_HEADING = re.compile(
    r"(information|cell|atoms|single\s+ion\s+anisotropy|orbitals|exchange)"
    r"(\s*\(\w+\)|\s+used\s+in\s+decomposition)?\s*:",
    re.IGNORECASE,
)
_BOND = re.compile(r"(\w+)\s+(\w+)\s*\(([^()]*)\)([^()]*)\(([^()]*)\)([^()]*)")
_FIELD = re.compile(r"(?:\[\w+!\]\s*)?([^:\[]+):(.*)")
_COMBINED = re.compile(r"combined\s+j\s+tensor[^:]*:", re.IGNORECASE)
# Other ways to split the same energy, derivatives, and the shares of orbitals.
_NO_TERM = re.compile(
    r"jprime|d2?j/dx2?|dmi2.*|\w+_njt|orbital contributions.*|isotropic j|(dmi|jani) [xyz]+"
)
_MATRIX_ROW = re.compile(r"[-+.0-9eE\s\[\]]+")
_BRACKETS = str.maketrans("()[]", "    ")
_ANISOTROPIES = (
    "single ion anisotropy (mev)",
    "single ion anisotropy",
)  # as k1 with an axis, and as a tensor


def read(reading: Reading) -> Found:
    """Return the model of the atoms that have a bond or an anisotropy."""
    sections = _sections(reading)
    rows = following(sections["cell"], 0, 3, "lattice vectors")
    cell = checked_cell(table(rows, 3, "a lattice vector"), rows[0])
    atoms = _atoms(sections["atoms"])
    heads, ends, numbers, dm, anisotropic = _blocks(sections["exchange"], reading)
    onsite = [entry for name in _ANISOTROPIES for entry in _anisotropy(sections.get(name, []), atoms).items()]
    for (first, second), head in zip(ends, heads, strict=True):
        if first not in atoms or second not in atoms:
            raise head.error("it names an atom that is not listed", "Use the file as TB2J wrote it")
    magnetic = {label for pair in ends for label in pair} | {label for label, _ in onsite}
    number = {label: site for site, label in enumerate(label for label in atoms if label in magnetic)}
    positions, moments = (np.array([atoms[label][part] for label in number]) for part in (0, 1))

    i, j = np.array([[number[label] for label in pair] for pair in ends]).T
    cells = cell_offsets(numbers[:, :3], heads)
    # Old files round the cell to three decimals.
    slack = 2e-3 + 5e-4 * np.abs(cells).sum(axis=1, keepdims=True)
    missed = np.abs(positions[j] - positions[i] + cells @ cell - numbers[:, 4:7]) > slack
    refuse_rows(missed, heads, "the vector does not fit R, the cell and the atoms", "Use an unchanged file")

    information = sections.get("information", [])
    dm, anisotropic = meaningful_parts(
        numbers[:, 3], dm, anisotropic, np.column_stack([i, j]), moments, information, reading
    )
    if reading.exchange in ("isotropic", "isotropic+dm"):
        anisotropic = 0 * anisotropic  # J_ani has a trace, which a user who asks for J_iso does not want
    tensors = scalar_tensors(numbers[:, 3]) + dm_tensor(dm) + anisotropic
    pairs = paired(BondList(i, j, cells, tensors, heads), reading, resolution=1.1e-3)
    scale = reading.convention.uniaxial * reading.convention.unit_meV
    others = [site_terms("onsite", [number[label]], [scale * tensor]) for label, tensor in onsite]
    lengths = reading.moments(np.linalg.norm(moments, axis=1), len(number))
    printed = [line for label, line in map(_labelled, sections["atoms"][1:]) if label in number]
    rounding = Rounding(leeway(rows, 3), leeway(printed, 3))
    labels = [label.capitalize() for label in number]
    return Found(positions, lengths, pairs, others, {"cell_A": cell}, labels=labels, rounding=rounding)


def _sections(reading: Reading) -> dict[str, list[Line]]:
    """Return the sections by name, each beginning with its heading. The rules between them are left out."""
    sections: dict[str, list[Line]] = {}
    current: list[Line] = []
    for line in reading.lines(reading.path):
        if heading := _HEADING.fullmatch(line.text):
            name = " ".join(heading[1].lower().split())
            if name == _ANISOTROPIES[1] and heading[2]:
                name = _ANISOTROPIES[0]
            if name in sections:
                raise line.error(f"there is a second section {heading[1]}", "Keep one result in a file")
            current = sections[name] = []
        if line.text.strip("=-"):
            current.append(line)
    for name in ("cell", "atoms", "exchange"):
        if name not in sections:
            cause = f"the section {name.title()} is missing"
            raise InputError(str(reading.path), cause, "Use the whole file")
    return sections


def _labelled(line: Line) -> tuple[str, Line]:
    label = line.text.split()[0]
    return label.lower(), line.part(line.text[len(label) :].translate(_BRACKETS))


def _atoms(lines: Sequence[Line]) -> dict[str, tuple[list[float], list[float]]]:
    """Return the position and the moment by label."""
    atoms, count = {}, 0
    for label, line in map(_labelled, lines[1:]):
        if not label.startswith(("(", "atom", "total")):
            count = count or (7 if len(line.leading_numbers()[0]) > 5 else 5)
            values = line.numbers(count, "a position, a charge and a moment")
            if label in atoms:
                raise line.error("this atom is listed twice", "Keep one")
            atoms[label] = values[:3], [0.0, 0.0, *values[4:]][-3:]
    return atoms


def _anisotropy(lines: Sequence[Line], atoms: Container[str]) -> dict[str, FloatArray]:
    """Return the tensor of each atom, from rows of k1 and its axis, or from three rows of a tensor."""
    tensors: dict[str, FloatArray] = {}
    rows = [line for line in lines[1:] if not line.text.lower().startswith(("(k1", "atom", "a_"))]
    index = 0
    while index < len(rows):
        label, line = _labelled(rows[index])
        if label not in atoms or label in tensors:
            raise line.error("this is not the anisotropy of a further atom", "Use the file as TB2J wrote it")
        if len(line.leading_numbers()[0]) == 4:
            strength, *vector = line.numbers(4, "k1 and its axis")
            axis = direction(vector, line) if strength else np.zeros(3)
            tensors[label], index = strength * np.outer(axis, axis), index + 1
        else:
            rest = following(rows, index, 2, "the tensor")
            tensors[label], index = table([line, *rest], 3, "a row of the tensor"), index + 3
    return tensors


def _blocks(
    lines: Sequence[Line], reading: Reading
) -> tuple[list[Line], list[tuple[str, str]], FloatArray, FloatArray, FloatArray]:
    """Return for each bond its first line, its atoms, R with J_iso and the vector, DMI, and J_ani."""
    heads, ends, numbers = [], [], []
    fields: list[dict[str, list[float]]] = []
    for index, line in enumerate(lines[1:], 1):
        if _MATRIX_ROW.fullmatch(line.text) or line.text.lower().split()[:2] == ["i", "j"]:
            continue
        if bond := _BOND.fullmatch(line.text):
            heads.append(line)
            ends.append((bond[1].lower(), bond[2].lower()))
            rest = line.part(" ".join(bond.groups()[2:]).replace(",", ", "))
            numbers.append(rest.numbers(8, "R, J_iso, the vector and the distance"))
            fields.append({})
        elif _COMBINED.fullmatch(line.text) and fields:
            if "the combined tensor" in fields[-1]:
                cause = "this bond has a second combined tensor"
                raise line.error(cause, "Check that no line is missing above")
            fields[-1]["the combined tensor"] = _matrix(lines, index, "the combined tensor")
        elif (found := _FIELD.fullmatch(line.text)) and fields:
            name, value = " ".join(found[1].lower().split()), line.part(found[2].translate(_BRACKETS))
            if name in fields[-1]:
                raise line.error(f"this bond has a second {found[1]}", "Check that no line is missing above")
            if name == "j_ani":
                fields[-1][name] = _matrix(lines, index, "J_ani")
            elif name in ("j_iso", "dmi"):
                fields[-1][name] = value.numbers(3 if name == "dmi" else 1, f"the value of {found[1]}")
            elif not _NO_TERM.fullmatch(name):
                reading.unsupported(reading.path, f"the field {found[1][:40]!r} of a bond is not known")
        else:
            raise line.error("this is neither a bond nor one of its fields", "Use the file as TB2J wrote it")
    if not heads:
        raise lines[0].error("no bond follows", "Use the whole file")
    names = {name for block in fields for name in block}
    if "the combined tensor" in names:
        # TB2J leaves out those that a bond has not, and the sum tells of a lost one.
        names -= {"dmi", "j_ani"}
    for head, row, block in zip(heads, numbers, fields, strict=True):
        if missing := names - block.keys():
            raise head.error(f"this bond lacks {min(missing)}, which others have", "Use the whole file")
        if abs(block.get("j_iso", row[3:4])[0] - row[3]) > 2e-4:
            raise head.error("the line below gives another J_iso", "Give both lines the same value")
    dm = np.array([block.get("dmi", [0.0] * 3) for block in fields])
    anisotropic = np.reshape([block.get("j_ani", [0.0] * 9) for block in fields], (-1, 3, 3))
    columns = np.array(numbers)
    if "the combined tensor" in names:
        combined = np.reshape([block["the combined tensor"] for block in fields], (-1, 3, 3))
        # The two tensors have three decimals, and J_iso and DMI four.
        differs = np.abs(scalar_tensors(columns[:, 3]) + dm_tensor(dm) + anisotropic - combined) > 1.2e-3
        cause = "its combined tensor is not the sum of J_iso, DMI and J_ani"
        refuse_rows(differs, heads, cause, "Use the file as TB2J wrote it, or change both alike")
    return heads, ends, columns, dm, anisotropic


def _matrix(lines: Sequence[Line], index: int, name: str) -> list[float]:
    """Return the three rows after `lines[index]`.

    The brackets tell whether they are the first, second and third.
    """
    rows = following(lines, index, 3, name)
    for row, brackets in zip(rows, ("[[]", "[]", "[]]"), strict=True):
        if re.sub(r"[^\[\]]", "", row.text) != brackets:
            raise row.error(f"a row of {name} is missing or repeated", "Use the file as TB2J wrote it")
    bare = [row.part(row.text.translate(_BRACKETS)) for row in rows]
    return table(bare, 3, f"a row of {name}").ravel().tolist()
