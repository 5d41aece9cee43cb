"""The symmetry operations of a CIF: those that it lists, and those of the space group that it names."""

import re
import reprlib
import warnings
from dataclasses import dataclass
from functools import cache

import gemmi
import numpy as np
import spglib

from spinkkr.abinitio.structure_files.cif.block import Block, number_in
from spinkkr.core.arrays import FloatArray

_LISTED = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_MAGNETIC = "_space_group_symop_magn_operation_xyz", "_magnetic_space_group_symop_operation_xyz"
_CENTRINGS = "_space_group_symop_magn_centering_xyz"
_TIME_REVERSAL = "_magnetic_space_group_symop_operation_timereversal"
_HALL = "_space_group_name_hall", "_symmetry_space_group_name_hall"
_SYMBOL = "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full"
_NUMBER = "_space_group_it_number", "_symmetry_int_tables_number"
_SETTING = "_space_group_it_coordinate_system_code", "_symmetry_space_group_setting"

_TERM = re.compile(r"([-+]?)([0-9./]*)\*?([a-z]?)(?:/([1-9][0-9]?))?")
_MOST_OPERATIONS = 20_000
_SHIFT_GRID, _ROUNDED_SHIFT = 24, 1e-3
_LIST_THEM = "List the operations under _space_group_symop_operation_xyz"


@dataclass(frozen=True)
class Group:
    """This holds operations x → R x + t on fractional coordinates.

    Those whose sign is −1 also reverse time.
    """

    name: str
    tag: str | None  # where the file gives it
    rotations: FloatArray
    shifts: FloatArray
    time_signs: FloatArray
    is_magnetic: bool = False

    def keys(self) -> list[tuple[int, ...]]:
        """Return keys that are equal for operations that differ by a lattice vector."""
        shifts = np.rint(self.shifts * 5040) % 5040
        parts = np.column_stack([self.rotations.reshape(-1, 9) * 5040, shifts, self.time_signs])
        return list(map(tuple, np.rint(parts).astype(int).tolist()))

    def distinct(self) -> "Group":
        """Return each operation once, in the order given."""
        kept = sorted(np.unique(self.keys(), axis=0, return_index=True)[1])
        parts = self.rotations[kept], self.shifts[kept], self.time_signs[kept]
        return Group(self.name, self.tag, *parts, self.is_magnetic)


_IDENTITY = Group("P 1", None, np.eye(3)[None], np.zeros((1, 3)), np.ones(1))


def possible_groups(block: Block) -> tuple[Group | None, list[Group]]:
    """Return the operations that are listed, and each setting of the named group that may be meant instead.

    A list that is only a part of the named group may have been cut short, so that group is returned as well.
    """
    if tag := block.find(*_MAGNETIC):
        return _magnetic_group(block, tag), []
    if (tag := block.find(*_LISTED)) is None:
        return None, _named_groups(block, is_needed=True) or [_IDENTITY]
    listed = _listed(block, tag, is_magnetic=False).distinct()
    own = set(listed.keys())
    return listed, [group for group in _named_groups(block, is_needed=False) if own < set(group.keys())]


def affine_map(text: str, letters: str) -> tuple[FloatArray, FloatArray] | None:
    """Return the matrix and the shift in a text such as "-y,x-y,z+1/3", or None if it is no such text.

    Gemmi's own parser holds only multiples of 1/24, which the cells of magnetic structures exceed.
    """
    rows = "".join(text.lower().split()).split(",")
    matrix = np.zeros((3, 4))
    if len(rows) != 3 or not all(rows):
        return None
    for index, row in enumerate(rows):
        for term in filter(None, re.split(r"(?=[-+])", row)):
            found = _TERM.fullmatch(term)
            if found is None or not (found[2] or found[3]) or found[3] not in letters:
                return None
            if (size := number_in(found[2] or "1")) is None:
                return None
            column = letters.index(found[3]) if found[3] else 3
            matrix[index, column] += (-size if found[1] == "-" else size) / int(found[4] or 1)
    return matrix[:, :3], matrix[:, 3]


def _listed(block: Block, tag: str, *, is_magnetic: bool) -> Group:
    texts, rows = block.column(tag), []
    if len(texts) > _MOST_OPERATIONS:
        raise block.error(tag, f"{len(texts)} operations are listed", "Give a smaller cell")
    signs = block.column(_TIME_REVERSAL if tag == _MAGNETIC[1] else None, len(texts))
    for text, sign in zip(texts, signs, strict=True):
        spatial = text or "?"
        if is_magnetic and sign is None:
            spatial, _, sign = spatial.rpartition(",")
        found, time = affine_map(spatial, "xyz"), number_in((sign or "").strip()) if is_magnetic else 1.0
        if found is None or time not in (1, -1) or abs(abs(np.linalg.det(found[0])) - 1) > 1e-3:
            example = "-y,x-y,z+1/3,-1, whose last entry is -1 with time reversal and else +1"
            remedy = f"Write it as in {example if is_magnetic else '-y,x-y,z+1/3'}"
            raise block.error(tag, f"{reprlib.repr(text)} is not a symmetry operation", remedy)
        rows.append((*found, time))
    rotations, shifts, times = map(np.array, zip(*rows, strict=True))
    exact = np.rint(shifts * _SHIFT_GRID) / _SHIFT_GRID  # 0.3333 stands for 1/3
    shifts = np.where(np.abs(shifts - exact) < _ROUNDED_SHIFT, exact, shifts)
    return Group("the listed operations", tag, rotations, shifts, times, is_magnetic)


def _magnetic_group(block: Block, tag: str) -> Group:
    """Return each listed operation, followed by each centring."""
    own = _listed(block, tag, is_magnetic=True)
    centring = _listed(block, _CENTRINGS, is_magnetic=True) if block.find(_CENTRINGS) else _IDENTITY
    if len(own.shifts) * len(centring.shifts) > _MOST_OPERATIONS:
        raise block.error(tag, "the operations and centrings are too many", "Give a smaller cell")
    rotations = (centring.rotations[:, None] @ own.rotations).reshape(-1, 3, 3)
    shifts = (own.shifts @ centring.rotations.swapaxes(1, 2) + centring.shifts[:, None]).reshape(-1, 3)
    signs = np.outer(centring.time_signs, own.time_signs).ravel()
    return Group(own.name, tag, rotations, shifts, signs, True).distinct()


def _named_groups(block: Block, *, is_needed: bool) -> list[Group]:
    """Return every setting that the file's names leave open.

    If the group `is_needed`, a faulty name is refused.
    """
    hall_tag, symbol_tag, number_tag = (block.find(*tags) for tags in (_HALL, _SYMBOL, _NUMBER))
    hall, symbol, number = (block.text(tag) for tag in (hall_tag, symbol_tag, number_tag))
    settings = _settings_of_symbol(symbol) if symbol else []
    if hall and (operations := _hall_operations(hall)) is not None:
        known = gemmi.find_spacegroup_by_ops(operations)
        if known is None:
            return [_group_of(operations, f"the Hall symbol {hall!r}", hall_tag)]
        if is_needed and settings and known.number != settings[0].number:
            cause = f"{hall!r} and {symbol!r} are different space groups"
            raise block.error(hall_tag, cause, "Remove the one that is wrong")
        settings = [known]
    if number and (numbered := [each for each in gemmi.spacegroup_table_itb() if str(each.number) == number]):
        if is_needed and settings and settings[0].number != numbered[0].number:
            cause = f"{settings[0].hm} is space group {settings[0].number}, not {number}"
            raise block.error(number_tag, cause, "Remove the name or the number, whichever is wrong")
        # A symbol that is not understood may name a centring, or a shift as in (a,b,c+1/4), of its own.
        if not settings and "," not in (symbol or ""):
            settings = [each for each in numbered if not symbol or each.hm[0] == symbol[0].upper()]
    tag = symbol_tag or hall_tag or number_tag
    if is_needed and not settings:
        if tag is not None:
            raise block.error(tag, f"{reprlib.repr(block.text(tag))} is no known space group", _LIST_THEM)
        for magnetic in filter(re.compile(r"_(bns|og)(_|$)").search, block.tags):
            remedy = "List them under _space_group_symop_magn_operation.xyz"
            raise block.error(magnetic, "a magnetic group is named without its operations", remedy)
    code = (block.text(block.find(*_SETTING)) or " ")[0].upper()
    settings = [each for each in settings if each.ext == code] or settings
    return [_in_order_of_ase(_group_of(each.operations(), each.xhm(), tag), each) for each in settings]


def _hall_operations(symbol: str) -> gemmi.GroupOps | None:
    try:
        return gemmi.symops_from_hall(symbol.replace("_", " "))
    except (RuntimeError, ValueError):
        return None


def _settings_of_symbol(symbol: str) -> list[gemmi.SpaceGroup]:
    """Return both origins, or both kinds of axes, unless the symbol ends in its choice."""
    text = re.sub(r"\(?origin *(?:choice)? *([12])\)?$", r":\1", symbol.strip(), flags=re.IGNORECASE)
    text = re.sub(r"[_()]", "", text).upper()
    # The ICSD writes S for the first origin, Z for the second, and H, HR or R for the axes.
    found = re.fullmatch(r"(.{2,}?) *(?:: *([12HR])|([SZ])|(H)R?|(R))", text)
    name, choice = (found[1], found[found.lastindex or 0]) if found else (text, "")
    choice = {"S": "1", "Z": "2"}.get(choice, choice)
    if name.isdecimal():
        named = [each for each in gemmi.spacegroup_table_itb() if str(each.number) == name]
    else:
        group = gemmi.find_spacegroup_by_name(name) or _full_symbols().get(name.replace(" ", ""))
        named = [each for each in gemmi.spacegroup_table() if group and each.hm == group.hm]
    return [each for each in named if each.ext == choice] or named


@cache
def _full_symbols() -> dict[str, gemmi.SpaceGroup]:
    """Return the groups by symbols such as P 4/m 2/m 2/m, which gemmi does not know, in capitals and
    unspaced.
    """
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        kinds = [spglib.get_spacegroup_type(number) for number in range(1, 531)]
    return {
        re.sub("[_ ]", "", kind.international_full).upper(): gemmi.find_spacegroup_by_ops(operations)
        for kind in kinds
        if (operations := _hall_operations(kind.hall_symbol)) is not None
    }


def _group_of(operations: gemmi.GroupOps, name: str, tag: str | None) -> Group:
    matrices = np.array([each.float_seitz() for each in operations])
    return Group(name, tag, matrices[:, :3, :3], matrices[:, :3, 3], np.ones(len(matrices)))


def _in_order_of_ase(group: Group, setting: gemmi.SpaceGroup) -> Group:
    """The atoms then come in the order that ASE gives them, which `spins` and `termination` refer to."""
    from ase.spacegroup import Spacegroup  # slow to import

    if not 1 <= setting.number <= 230:
        return group
    symmetry = Spacegroup(setting.number, 2 if setting.ext in "2R" else 1).get_symop()
    rotations, shifts = (np.array(part, float) for part in zip(*symmetry, strict=True))
    ordered = Group(group.name, group.tag, rotations, shifts, np.ones(len(shifts)))
    return ordered if sorted(ordered.keys()) == sorted(group.keys()) else group
