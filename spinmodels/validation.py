"""A model is checked as a whole here: its geometry, and that its terms name real sites, each once."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import frozen, real_array, whole_array
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.layout import sort_rows
from spinkkr.spinmodels.tables import KINDS, Terms, pair_sense


def checked_lattice(
    cell_A: ArrayLike | None, supercell: ArrayLike, periodic: ArrayLike | None, basis_count: int
) -> tuple[FloatArray | None, IntArray, BoolArray]:
    """Return the cell, the supercell and the periodic flags."""
    shape = whole_array(supercell, (3,), "supercell")
    if (shape < 1).any():
        raise InputError("supercell", f"{shape.tolist()} holds no cell", "Give three numbers of 1 or more")
    if basis_count * shape.prod(dtype=float) >= 2**31:
        raise InputError("supercell", f"{shape.tolist()} holds more than 2³¹ sites", "Use fewer cells")
    flags = np.array([cell_A is not None] * 3 if periodic is None else periodic)
    if flags.shape != (3,) or flags.dtype != bool:
        remedy = "Give true or false for each direction"
        raise InputError("periodic", f"{periodic!r} is not three flags", remedy)
    if cell_A is None:
        if flags.any() or (shape > 1).any():
            place = "periodic" if flags.any() else "supercell"
            raise InputError(place, "a cluster has no cell to repeat", f"Give cell_A, or leave {place} out")
        return None, shape, frozen(flags)
    cell = real_array(cell_A, (3, 3), "cell_A")
    if abs(np.linalg.det(cell)) <= 1e-8 * np.linalg.norm(cell, axis=1).prod():
        remedy = "Give three independent vectors, for a film or a chain too"
        raise InputError("cell_A", "the cell has no volume", remedy)
    return cell, shape, frozen(flags)


def coinciding_sites(positions_A: FloatArray, cell_A: FloatArray | None) -> list[tuple[int, int]]:
    """Return each pair of sites i < j that lie in one place, or a lattice vector apart."""
    if cell_A is None:
        return sorted(KDTree(positions_A).query_pairs(1e-5))
    # The second modulo catches −1e-17, which the first turns into 1.
    return sorted(KDTree(positions_A @ np.linalg.inv(cell_A) % 1 % 1, boxsize=1).query_pairs(1e-6))


def check_sites_apart(positions_A: FloatArray, cell_A: FloatArray | None) -> None:
    """Refuse two sites in one place, where point dipoles have no finite energy."""
    for i, j in coinciding_sites(positions_A, cell_A):
        remedy = "Move or remove one; for an alloy, switch the dipoles on after random_alloy"
        raise InputError("positions_A", f"sites {i} and {j} lie in the same place", remedy)


def checked_terms(terms: Sequence[Terms], basis_count: int, has_cell: bool) -> dict[str, Terms]:
    """Return one table for each kind, or refuse a term that is repeated or names a site that is missing."""
    seen: set[Hashable] = set()
    for index, part in enumerate(terms):
        if not isinstance(part, Terms):
            raise InputError(f"terms[{index}]", "this is not a term", "Make it with spinkkr.spinmodels.terms")
        for term in part.split() if part._once_as else ():
            if (identity := (term._once_as, term.key())) in seen:
                remedy = "Give it once, in any one order of its sites"
                raise InputError(term._place, "it is given twice", remedy)
            seen.add(identity)
    tables = {kind: Terms.join(kind, terms) for kind in KINDS}
    for table in tables.values():
        missing = (table.sites < 0) | (table.sites >= basis_count)
        if missing.any():
            cause = f"site {table.sites[missing][0]} does not exist"
            _refuse(table, missing, cause, f"Use sites 0 to {basis_count - 1}")
        _refuse(table, ~np.isfinite(table.values), "a coupling is not a finite number", "Correct the value")
        if not has_cell:
            _refuse(
                table, table.cells != 0, "a cluster has no other cells", "Give cell_A, or leave the cell out"
            )
    _check_pairs(tables["pairs"])
    return tables


def _check_pairs(pairs: Terms) -> None:
    (i, j), cells = pairs.sites.T, pairs.cells[:, 1].T
    sense = pair_sense(i, j, cells.T)
    _refuse(
        pairs, sense == 0, "it couples a site to itself", "Give the other site's cell, or use an anisotropy"
    )
    order, is_first = sort_rows([np.minimum(i, j), np.maximum(i, j), *(sense * cells)])
    if not is_first.all():
        second = is_first.argmin()
        cause = f"this pair is given twice, first as {_describe(pairs, order[second - 1])}"
        remedy = "Give each pair once: (i, j, cell) and (j, i, −cell) are the same pair"
        raise InputError(_describe(pairs, order[second]), cause, remedy)


def _refuse(table: Terms, faults: BoolArray, cause: str, remedy: str) -> None:
    if faults.any():
        raise InputError(_describe(table, np.nonzero(faults)[0][0]), cause, remedy)


def _describe(table: Terms, row: int) -> str:
    sites = table.sites[row].tolist()
    if table.kind == "pairs":
        return f"pairs[{row}] (i = {sites[0]}, j = {sites[1]}, cell = {table.cells[row, 1].tolist()})"
    return f"the term on site {sites[0]}" if len(sites) == 1 else f"the term on sites {sites}"
