"""From the sites and the symmetry of a CIF to every atom of its cell, checked against what the file says."""

import reprlib
from collections import Counter
from pathlib import Path

import numpy as np
from ase.geometry import cellpar_to_cell

from spinkkr.abinitio.atom.elements import EMPTY_SPHERE
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.abinitio.structure_files.cif.block import Block, structure_block
from spinkkr.abinitio.structure_files.cif.moments import (
    check_propagation,
    listed_moments,
    refuse_modulation,
)
from spinkkr.abinitio.structure_files.cif.sites import FORMULA, AtomRow, listed_sites, stated_formula
from spinkkr.abinitio.structure_files.cif.symmetry import Group, possible_groups
from spinkkr.abinitio.structure_files.structure import (
    GIVE_SPINS,
    MOST_ATOMS,
    Structure,
    alloy_error,
    check_cell,
    check_count,
)
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError

# No two whole atoms are this close, so images that are stand for one atom whose position was rounded.
_SAME_SITE_A = 0.15
_METRIC_TOLERANCE = 5e-3
_FORMULA_TOLERANCE = 0.02
_ROUNDED_MOMENT_MUB, _ROUNDED_MOMENT_SHARE = 0.02, 0.03
_FORMULA_UNITS = "_cell_formula_units_z"


def read_cif(text: str, path: Path, choice: str | int | None, *, with_moments: bool) -> Structure:
    """Return the structure in the `text` of the file `path`, from the block that `choice` names or numbers.

    Where the file leaves the setting of its space group open, each is tried. The one that agrees with the
    cell, the formula and the multiplicities is taken; if several do and they differ, the file is refused.
    """
    block = structure_block(text, path, choice)
    refuse_modulation(block)
    cell = _cell(block)
    sites = listed_sites(block, cell)
    check_count(min(len(sites), 1), str(path))
    listed, named = possible_groups(block)
    moments = listed_moments(block, sites, cell) if with_moments else np.zeros((len(sites), 3))
    if with_moments and listed is not None and listed.is_magnetic and not moments.any():
        remedy = f"Add the loop of _atom_site_moment, or {GIVE_SPINS}"
        raise block.error(listed.tag, "there are magnetic operations, but no moments", remedy)

    groups = named if listed is None else [listed, *named]
    fitting = [group for group in groups if _fits(group, cell)]
    if not fitting:
        cause = f"the lengths and angles of the cell lack the symmetry of {groups[0].name}"
        raise block.error(groups[0].tag, cause, "Correct the cell, or give the group that a strain has left")
    if moments.any():
        check_propagation(block, fitting[0])
    found: list[tuple[Group, Structure]] = []
    faults = []
    for group in fitting:
        try:
            found.append((group, _expanded(block, cell, sites, moments, group, is_listed=group is listed)))
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    return _only_crystal(block, found, listed)


def _only_crystal(block: Block, found: list[tuple[Group, Structure]], listed: Group | None) -> Structure:
    (group, structure), *others = found
    differing = [(other, each) for other, each in others if not _same_crystal(structure, each)]
    # A list is whole if some setting of the named group adds nothing to it.
    if not differing or (group is listed and len(differing) < len(others)):
        return structure
    options = ", ".join(
        f"{_formula(each.symbols)} by {other.name}" for other, each in [found[0], *differing[:3]]
    )
    if group is listed:
        cause = f"the listed operations are only a part of the named group: the cell holds {options}"
        raise block.error(group.tag, cause, "List all the operations, or remove the list or the name")
    cause = f"the settings of the space group give different crystals: {options}"
    remedy = f"Write the one that is meant as _space_group_name_H-M_alt '{differing[0][0].name}' or the like"
    raise block.error(group.tag, cause, remedy)


def _cell(block: Block) -> FloatArray:
    lengths = [block.numbers(f"_cell_length_{axis}", 1)[0] for axis in "abc"]
    angles = [block.numbers(f"_cell_angle_{name}", 1)[0] for name in ("alpha", "beta", "gamma")]
    cosines = np.cos(np.radians(angles))
    has_volume = 1 - cosines @ cosines + 2 * cosines.prod() > 1e-6
    if min(lengths) <= 0 or not 0 < min(angles) <= max(angles) < 180 or not has_volume:
        cause = "the lengths and angles make no cell"
        raise block.error("_cell_length_a", cause, "Give lengths in Å and angles in degrees")
    cell = cellpar_to_cell([*lengths, *angles])
    check_cell(cell, block.place("_cell_length_a"))
    return cell


def _fits(group: Group, cell: FloatArray) -> bool:
    """Tell whether every rotation keeps the lengths and angles of the cell."""
    metric, lengths = cell @ cell.T, np.linalg.norm(cell, axis=1)
    changes = group.rotations.swapaxes(1, 2) @ metric @ group.rotations - metric
    return bool(np.abs(changes / np.outer(lengths, lengths)).max() < _METRIC_TOLERANCE)


def _expanded(
    block: Block,
    cell: FloatArray,
    sites: list[AtomRow],
    moments: FloatArray,
    group: Group,
    *,
    is_listed: bool,
) -> Structure:
    """Return every atom of the cell: the images of the first site, then those of the second, and so on."""
    fractions, vectors, owners, sizes = np.zeros((0, 3)), np.zeros((0, 3)), list[AtomRow](), []
    for site, moment in zip(sites, moments, strict=True):
        images, turned = _orbit(block, cell, site, moment, group)
        sizes.append(len(images))
        # Some programs list the images of a site as well as the operations that make them.
        twins = np.flatnonzero(_distances(fractions - images[0], cell) < _SAME_SITE_A)
        if len(twins):
            twin = owners[twins[0]]
            names = f"{reprlib.repr(twin.label)} and {reprlib.repr(site.label)}"
            if twin.symbol != site.symbol:
                raise alloy_error(block.place("_atom_site_label"), f"{names} share a site")
            if not _same_moment(vectors[twins[0]], turned[0]):
                cause = f"{names} are the same atom by {group.name}, but their moments differ"
                raise block.error(group.tag, cause, "Give the operations of the magnetic group")
            continue
        fractions, vectors = np.vstack([fractions, images]), np.vstack([vectors, turned])
        owners += [site] * len(images)
        if len(owners) > MOST_ATOMS:
            raise _too_many(block)
    symbols = [site.symbol for site in owners]
    _check_multiplicities(block, sites, sizes, group, is_listed)
    _check_formula(block, symbols, group)
    vectors[np.abs(vectors) < 1e-12] = 0
    return Structure(cell, fractions @ cell, symbols, vectors if vectors.any() else np.zeros(len(symbols)))


def _too_many(block: Block) -> InputError:
    return block.error(None, f"the cell has more than {MOST_ATOMS} atoms", "Give a smaller cell")


def _distances(offsets: FloatArray, cell: FloatArray) -> FloatArray:
    """Return the lengths of short offsets in fractional coordinates, whatever cell they reach into."""
    return np.linalg.norm((offsets - np.rint(offsets)) @ cell, axis=-1)


def _orbit(
    block: Block, cell: FloatArray, site: AtomRow, moment: FloatArray, group: Group
) -> tuple[FloatArray, FloatArray]:
    """Return the distinct images of a site and of its moment."""
    # The mean of the images that nearly coincide is the special position that the file has rounded.
    offsets = group.rotations @ site.fractions + group.shifts - site.fractions
    stays = _distances(offsets, cell) < _SAME_SITE_A
    correction = (offsets - np.rint(offsets))[stays].sum(axis=0) / max(stays.sum(), 1)
    images = group.rotations @ (site.fractions + correction) + group.shifts
    images -= np.floor(images + 1e-9)

    leaders: list[int] = []
    left = np.ones(len(images), bool)
    while left.any():
        leaders.append(int(left.argmax()))
        same = _distances(images - images[leaders[-1]], cell) < _SAME_SITE_A
        if same.sum() != stays.sum():  # in a group, every image is reached equally often
            cause = f"{group.name} do not act on {reprlib.repr(site.label)} as a group does"
            raise block.error(group.tag, cause, "List every operation, and give the position more digits")
        if len(leaders) > MOST_ATOMS:
            raise _too_many(block)
        left &= ~same

    if not moment.any():
        return images[leaders], np.zeros((len(leaders), 3))
    if not group.is_magnetic:
        if len(leaders) > 1:
            cause = f"{group.name} cannot tell the moments of the images of {reprlib.repr(site.label)}"
            remedy = f"List operations with time reversal or every atom in P 1, or {GIVE_SPINS}"
            raise block.error(group.tag, cause, remedy)
        return images[leaders], moment[None]
    # A moment is an axial vector that time reversal turns round: m → θ det(R) R m.
    signs = group.time_signs * np.sign(np.linalg.det(group.rotations))
    on_moments = signs[:, None, None] * (cell.T @ group.rotations @ np.linalg.inv(cell.T))
    allowed = (on_moments[stays] @ moment).mean(axis=0)
    if not _same_moment(moment, allowed):
        cause = f"the symmetry of site {reprlib.repr(site.label)} does not allow its moment"
        raise block.error(group.tag, cause, "Correct the moment, or the time reversal of the operations")
    return images[leaders], on_moments[leaders] @ allowed


def _same_moment(first: FloatArray, second: FloatArray) -> bool:
    tolerance = _ROUNDED_MOMENT_MUB + _ROUNDED_MOMENT_SHARE * np.linalg.norm(first)
    return bool(np.linalg.norm(first - second) <= min(tolerance, 0.5 * np.linalg.norm(first)))


def _check_multiplicities(
    block: Block, sites: list[AtomRow], sizes: list[int], group: Group, is_listed: bool
) -> None:
    stated = [(site, size) for site, size in zip(sites, sizes, strict=True) if site.multiplicity]
    # Under the same tag, SHELXL wrote the number of operations that leave the site where it is.
    if is_listed and all(site.multiplicity == len(group.shifts) / size for site, size in stated):
        return
    # Images may be counted in another cell: by the ICSD in the hexagonal one of a rhombohedral crystal, and
    # by ISODISTORT in one that depends on the user's choice of magnetic cell.
    ratios = {(site.multiplicity or 0) / size for site, size in stated}
    if ratios == {3} or (group.is_magnetic and len(ratios) == 1):
        return
    for site, size in stated:
        if site.multiplicity != size:
            cause = f"site {reprlib.repr(site.label)} has multiplicity {site.multiplicity}"
            remedy = "Check its position, and the origin and axes of the space group"
            raise block.error("_atom_site_label", f"{cause}, but {size} by {group.name}", remedy)


def _check_formula(block: Block, symbols: list[str], group: Group) -> None:
    formula, counts = stated_formula(block), Counter(symbols)
    if EMPTY_SPHERE not in formula:
        del counts[EMPTY_SPHERE]
    if not formula or not counts:
        return
    units = counts.total() / sum(formula.values())
    held = f"the cell holds {_formula(symbols)} by {group.name}"
    remedy = "Check the sites and the space group, or correct the formula"
    for symbol in formula.keys() | counts.keys():
        if abs(units * formula.get(symbol, 0) - counts[symbol]) > _FORMULA_TOLERANCE * counts[symbol]:
            raise block.error(FORMULA, f"the formula is {block.text(FORMULA)!r}, but {held}", remedy)
    stated = block.numbers(_FORMULA_UNITS, 1, 0.0)[0]
    # The Materials Project gives the formula of the whole cell, and the Z of the reduced formula.
    if units == 1 and stated > 0 and not any(amount % stated for amount in formula.values()):
        return
    # A magnetic cell may be a multiple of the chemical cell that Z counts in.
    cells = max(round(units / stated), 1) if group.is_magnetic and stated > 0 else 1
    if stated > 0 and abs(units / (cells * stated) - 1) > _FORMULA_TOLERANCE:
        cause = f"there should be {stated:g} times {block.text(FORMULA)!r}, but {held}"
        raise block.error(_FORMULA_UNITS, cause, f"{remedy} or {block.spelling(_FORMULA_UNITS)}")


def _formula(symbols: list[str]) -> str:
    return " ".join(f"{symbol}{count}" for symbol, count in Counter(symbols).items())


def _same_crystal(first: Structure, second: Structure) -> bool:
    """Tell whether one is the other, shifted or inverted."""
    if Counter(first.symbols) != Counter(second.symbols):
        return False
    lattice, is_alike = (
        Lattice(first.cell_A, first.positions_A),
        np.equal.outer(first.symbols, second.symbols),
    )
    for positions in (second.positions_A, -second.positions_A):
        for anchor in positions[is_alike[0]]:
            offsets = first.positions_A[:, None] - (positions - anchor + first.positions_A[0])
            if (is_alike & (np.linalg.norm(lattice.wrapped(offsets), axis=2) < 1e-3)).any(axis=1).all():
                return True
    return False
