"""The terms of a unit cell are laid out on a supercell, as the read-only arrays that compiled kernels take.

Site numbers run fastest over the basis, then over the third, second and first lattice direction:
`spins.reshape(*supercell, basis_count, 3)[c0, c1, c2, b]` is basis site b of cell (c0, c1, c2).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import frozen
from spinkkr.core.compiling import compiled
from spinkkr.spinmodels.tables import POWERS, Terms, sums_by


class Stencil(NamedTuple):
    """A stencil holds all one- and two-spin terms but the dipoles and the field, stored once per basis site.

    Basis site b of cell c has the bonds k = start[b] … start[b + 1] − 1, to basis site `site[k]` of cell
    c + `offset[k]`. Along a periodic direction that cell wraps; along an open one the bond is absent where it
    leaves the supercell. Every pair is listed from both ends, so with h = Σ_k tensor_meV[k]·s_k the energy
    of turning spin s alone is s·h + s·onsite_meV[b]·s + Σ_m polynomial_meV[b, m] sx^p sy^q sz^r,
    where (p, q, r) = powers[m].

    The supercell is taken into account: bonds that wrap onto each other are added up, a bond that wraps
    onto its own site is in `onsite_meV`, and |offset| is ≤ L/2 where periodic and < L where open.
    """

    shape: IntArray  # (3,) int64: the supercell
    periodic: BoolArray  # (3,)
    start: IntArray  # (basis_count + 1,) int64
    site: IntArray  # (bonds,) int64
    offset: IntArray  # (bonds, 3) int64
    tensor_meV: FloatArray  # (bonds, 3, 3); the first index belongs to the spin that owns the bond
    onsite_meV: FloatArray  # (basis_count, 3, 3), symmetric
    powers: IntArray  # (monomials, 3) int64; only those in use, so usually none
    polynomial_meV: FloatArray  # (basis_count, monomials)


class Graph(NamedTuple):
    """A graph is the stencil as a neighbour table. Site n has the entries k = start[n] … start[n + 1] − 1."""

    start: IntArray  # (site_count + 1,) int64
    neighbour: IntArray  # (entries,) int32; never n itself, and never twice for one n
    bond: IntArray  # (entries,) int32: the coupling is stencil.tensor_meV[bond[k]]


class Instances(NamedTuple):
    """These are every triplet or every quartet of the supercell, once each.

    Instance t couples the spins `sites[t, :]` with `values[row[t]]`, by the formula in `Terms`. A site may
    stand more than once in an instance. Those that hold site n are `member[start[n] : start[n + 1]]`,
    each listed once, so the change from turning n is the sum of their changes.
    """

    sites: IntArray  # (instances, 3 or 4) int32
    row: IntArray  # (instances,) int32
    values: FloatArray  # (rows,) for triplets, (rows, 2, 3, 3) for quartets
    start: IntArray  # (site_count + 1,) int64
    member: IntArray  # int32


def build_stencil(
    pairs: Terms, onsite_meV: FloatArray, polynomials: Terms, shape: IntArray, periodic: BoolArray
) -> Stencil:
    """Return the stencil of a supercell of `shape`. `onsite_meV` has a symmetric 3×3 for each basis site."""
    # Bond k is pair k // 2, seen from its end k % 2.
    owner, site = pairs.sites.ravel(), pairs.sites[:, ::-1].ravel()
    offset = (pairs.cells[:, ::-1] - pairs.cells).reshape(-1, 3)
    for axis in np.flatnonzero(periodic):
        offset[:, axis] = (offset[:, axis] + shape[axis] // 2) % shape[axis] - shape[axis] // 2
    own = (owner == site) & ~offset.any(axis=1)
    onsite = onsite_meV.copy()
    _add_bonds(onsite, owner[own], pairs.values, np.flatnonzero(own), 0.5)

    kept = np.flatnonzero(~own & (np.abs(offset) < shape).all(axis=1))
    order, is_first = sort_rows([column[kept] for column in (owner, *offset.T, site)])
    merged = np.zeros((is_first.sum(), 3, 3))
    _add_bonds(merged, is_first.cumsum() - 1, pairs.values, kept[order], 1.0)
    kept = kept[order[is_first]]

    used = polynomials.values.any(axis=0)
    polynomial = sums_by(polynomials.sites[:, 0], polynomials.values[:, used], len(onsite))
    start = np.searchsorted(owner[kept], np.arange(len(onsite) + 1))
    arrays = shape, periodic, start, site[kept], offset[kept], merged, onsite, POWERS[used], polynomial
    return Stencil(*map(frozen, arrays))


@compiled(nogil=True)
def _add_bonds(
    sums: FloatArray, targets: IntArray, tensors: FloatArray, bonds: IntArray, scale: float
) -> None:
    for k, bond in enumerate(bonds):
        for a, b in np.ndindex(3, 3):
            sums[targets[k], a, b] += scale * (
                tensors[bond // 2, b, a] if bond % 2 else tensors[bond // 2, a, b]
            )


def sort_rows(columns: Iterable[IntArray]) -> tuple[IntArray, BoolArray]:
    """Return the stable order that sorts the rows, and which sorted rows differ from the one before."""
    columns = [column - column.min(initial=0) for column in columns]
    is_first = np.ones(len(columns[0]), dtype=bool)
    spans = [int(column.max(initial=0)) + 1 for column in columns]
    if math.prod(spans) < 2**63:
        # One number for each row sorts several times faster.
        columns = [np.ravel_multi_index(columns, spans)]
    order = np.lexsort(columns[::-1])
    is_first[1:] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    return order, is_first


@compiled(nogil=True, inline="always")
def neighbour_of(stencil: Stencil, c0: int, c1: int, c2: int, bond: int) -> int:
    """Return the site at the far end of `bond` from the cell (c0, c1, c2), or −1 beyond an open boundary."""
    n0 = _wrapped(c0 + stencil.offset[bond, 0], stencil.shape[0], stencil.periodic[0])
    n1 = _wrapped(c1 + stencil.offset[bond, 1], stencil.shape[1], stencil.periodic[1])
    n2 = _wrapped(c2 + stencil.offset[bond, 2], stencil.shape[2], stencil.periodic[2])
    if n0 < 0 or n1 < 0 or n2 < 0:
        return -1
    cell = (n0 * stencil.shape[1] + n1) * stencil.shape[2] + n2
    return cell * (len(stencil.start) - 1) + stencil.site[bond]


@compiled(nogil=True, inline="always")
def _wrapped(index: int, length: int, periodic: bool) -> int:
    if index < 0:
        return index + length if periodic else -1
    if index >= length:
        return index - length if periodic else -1
    return index


def build_graph(stencil: Stencil) -> Graph:
    """Return the neighbour table, at 8 bytes for each bond of each site."""
    cells = int(stencil.shape.prod())
    start = np.zeros(cells * len(stencil.onsite_meV) + 1, dtype=np.int64)
    neighbour, bond = np.empty((2, cells * len(stencil.site)), dtype=np.int32)
    _fill_graph(stencil, start, neighbour, bond)
    return Graph(frozen(start), frozen(neighbour[: start[-1]]), frozen(bond[: start[-1]]))


@compiled(nogil=True)
def _fill_graph(stencil: Stencil, start: IntArray, neighbour: IntArray, bond: IntArray) -> None:
    site = entry = 0
    for c0, c1, c2 in np.ndindex(stencil.shape[0], stencil.shape[1], stencil.shape[2]):
        for basis in range(len(stencil.start) - 1):
            for k in range(stencil.start[basis], stencil.start[basis + 1]):
                other = neighbour_of(stencil, c0, c1, c2, k)
                if other >= 0:
                    neighbour[entry], bond[entry] = other, k
                    entry += 1
            site += 1
            start[site] = entry


def cell_indices(shape: IntArray) -> IntArray:
    """Return (c0, c1, c2) of every cell, in the order of the sites."""
    return np.indices(tuple(shape)).reshape(3, -1).T


def repeat_terms(
    terms: Terms, basis_count: int, shape: IntArray, periodic: BoolArray
) -> tuple[IntArray, IntArray, IntArray]:
    """Return each copy of `terms` that fits the supercell: its sites, how often each wraps, and its row."""
    most = int(shape.prod()) * len(terms)
    sites, row = np.empty((most, terms.sites.shape[1]), dtype=np.int64), np.empty(most, dtype=np.int64)
    wraps = np.empty((*sites.shape, 3), dtype=np.int64)
    count = (
        _fill_copies(
            terms.sites, terms.cells, basis_count, frozen(shape), frozen(periodic), sites, wraps, row
        )
        if most
        else 0
    )
    return sites[:count], wraps[:count], row[:count]


@compiled(nogil=True)
def _fill_copies(
    basis: IntArray,
    cells: IntArray,
    basis_count: int,
    shape: IntArray,
    periodic: BoolArray,
    sites: IntArray,
    wraps: IntArray,
    row: IntArray,
) -> int:
    count = 0
    for home in np.ndindex(shape[0], shape[1], shape[2]):
        for term in range(len(basis)):
            inside = True
            for slot in range(basis.shape[1]):
                cell = 0
                for axis in range(3):
                    turns, index = divmod(home[axis] + cells[term, slot, axis], shape[axis])
                    inside &= periodic[axis] or turns == 0
                    wraps[count, slot, axis] = turns
                    cell = cell * shape[axis] + index
                sites[count, slot] = cell * basis_count + basis[term, slot]
            row[count] = term
            count += inside
    return count


def build_instances(terms: Terms, basis_count: int, shape: IntArray, periodic: BoolArray) -> Instances:
    """Return the triplets or the quartets of the supercell."""
    sites, _, row = repeat_terms(terms, basis_count, shape, periodic)
    ordered = np.sort(sites, axis=1)
    distinct = np.diff(ordered, axis=1, prepend=-1) != 0
    holder = ordered[distinct]
    member = np.nonzero(distinct)[0][np.argsort(holder, kind="stable")]
    start = np.concatenate([[0], np.bincount(holder, minlength=basis_count * shape.prod()).cumsum()])
    return Instances(
        frozen(sites, np.int32), frozen(row, np.int32), terms.values, frozen(start), frozen(member, np.int32)
    )
