"""The terms of a `SpinModel` are listed as each spin sees them, and laid out on a `Grid`."""

from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import SpinKKRError
from spinkkr.core.spins import random_spins
from spinkkr.spinmodels.model import SpinModel, arrays_of
from spinkkr.spinmodels.packed.grid import Grid, Links
from spinkkr.spinmodels.tables import Terms, are_isotropic

_KNOWN_KINDS = {"onsite", "polynomials", "pairs", "triplets", "quartets", "fields"}
_FAINT = 1e-5  # of the stiffness; such an anisotropy refuses hardly any move
_LINKS_PER_ROW = 30  # take as long as the rest of a row's update


class Couplings(NamedTuple):
    """These arrays are what `packed.fields` reads.

    A term is listed once for each of its slots, with that slot first.
    """

    basis: IntArray  # (kinds,) uint32
    moment: FloatArray  # (basis_count,)
    zeeman: FloatArray  # (basis_count, 3)
    isotropic: Links
    exchange: FloatArray  # (entries of `isotropic`,)
    anisotropic: Links
    twins: Links  # two anisotropic bonds with one tensor, as inversion gives, share one product
    tensors: FloatArray  # (terms, 3, 3)
    has_multi_spin: bool
    triplets: Links
    chirality: FloatArray  # (terms,)
    linear_quartets: Links  # those that hold the spin once
    repeating_quartets: Links
    factors: FloatArray  # (terms, 2, 3, 3)
    is_nonlinear: bool  # whether anything below, or a repeating quartet, is present
    onsite: FloatArray  # (basis_count, 3, 3)
    powers: IntArray  # (monomials, 3)
    polynomial: FloatArray  # (basis_count, monomials)

    @property
    def row_cost(self) -> float:
        """Return roughly the time that a row takes, relative to one without neighbours."""
        entries = sum(len(links.term) for links in self if isinstance(links, Links))
        return 1 + entries / len(self.basis) / _LINKS_PER_ROW


class Star(NamedTuple):
    """A star holds terms around their first spin, in the form that `Grid.links` takes."""

    owner: IntArray
    partners: IntArray
    cells: IntArray

    def select(self, chosen: BoolArray) -> "Star":
        return Star(self.owner[chosen], self.partners[chosen], self.cells[chosen])

    def repeats_owner(self) -> BoolArray:
        """Tell for each term whether its first spin is also among its partners."""
        return ((self.partners == self.owner[:, None]) & ~self.cells.any(axis=2)).any(axis=1)


class LocalTerms:
    """These are the terms of `model` before they are laid out.

    With `dipoles`, those count as ordinary pairs.
    """

    def __init__(self, model: SpinModel, *, dipoles: bool) -> None:
        if unknown := [
            kind for kind, table in model.terms.items() if len(table) and kind not in _KNOWN_KINDS
        ]:
            raise SpinKKRError(f"The compiled kernels do not know the terms {unknown}")
        self._model, stencil = model, arrays_of(model).stencil
        owner = np.repeat(np.arange(model.basis_count), np.diff(stencil.start))
        bonds = [(owner, stencil.site, stencil.offset, stencil.tensor_meV)]
        self._onsite = stencil.onsite_meV.copy()
        if dipoles and (dipolar := arrays_of(model).dipoles) is not None:
            bonds.append(_dipolar_bonds(model, dipolar.table_meV))
            self._onsite += 0.5 * np.einsum("aaxy->axy", dipolar.table_meV[0, 0, 0])
        owner, partner, cells, self._tensors = map(np.concatenate, zip(*bonds, strict=True))
        self._pairs = Star(owner, partner[:, None], cells[:, None])

        triplets, quartets = model.terms["triplets"], model.terms["quartets"]
        star = _around_each_slot(model, triplets, [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
        # A triple product that wraps onto its own spin vanishes.
        distinct = ~star.repeats_owner()
        self._triplets, self._chirality = star.select(distinct), np.tile(triplets.values, 3)[distinct]
        self._quartets = _around_each_slot(
            model, quartets, [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
        )
        values, transposed = quartets.values, quartets.values.swapaxes(2, 3)
        self._factors = np.concatenate([values, transposed, values[:, ::-1], transposed[:, ::-1]])

    def grid(self, *, fold: bool, least_reach: IntArray | int = 0) -> Grid:
        """Return a grid whose margins hold these terms, and at least `least_reach` cells."""
        model = self._model
        cells = np.concatenate(
            [star.cells.reshape(-1, 3) for star in (self._pairs, self._triplets, self._quartets)]
        )
        reach = np.maximum(np.abs(cells).max(axis=0, initial=0), least_reach)
        shape, periodic = np.array(model.supercell), np.array(model.periodic)
        row_cost = 1 + len(cells) / model.basis_count / _LINKS_PER_ROW
        return Grid(shape, periodic, model.basis_count, reach, model.pinned, fold, row_cost)

    def couplings(self, grid: Grid) -> Couplings:
        """Return the terms laid out on `grid`."""

        def links(star: Star, chosen: BoolArray) -> Links:
            found = grid.links(*star.select(chosen))
            return found._replace(term=np.flatnonzero(chosen).astype(np.uint32)[found.term])

        model, exchange = self._model, self._tensors[:, 0, 0]
        is_isotropic = are_isotropic(self._tensors)
        isotropic, repeating = links(self._pairs, is_isotropic), self._quartets.repeats_owner()
        twins, is_single = self._twins(~is_isotropic), ~is_isotropic
        is_single[twins] = False
        owner, partners, cells = self._pairs
        twinned = grid.links(owner[twins[:, 0]], partners[twins, 0], cells[twins, 0])
        return Couplings(
            basis=np.arange(grid.kind_count, dtype=np.uint32) % np.uint32(model.basis_count),
            moment=model.basis_moments_muB.copy(),
            zeeman=model.zeeman_meV.copy(),
            isotropic=isotropic,
            exchange=exchange[isotropic.term],
            anisotropic=links(self._pairs, is_single),
            twins=twinned._replace(term=twins[:, 0].astype(np.uint32)[twinned.term]),
            tensors=np.ascontiguousarray(self._tensors),
            has_multi_spin=model.has_multi_spin_terms,
            triplets=grid.links(*self._triplets),
            chirality=self._chirality,
            linear_quartets=links(self._quartets, ~repeating),
            repeating_quartets=links(self._quartets, repeating),
            factors=np.ascontiguousarray(self._factors),
            is_nonlinear=self.is_nonlinear,
            onsite=self._onsite,
            powers=arrays_of(model).stencil.powers.copy(),
            polynomial=arrays_of(model).stencil.polynomial_meV.copy(),
        )

    def _twins(self, candidates: BoolArray) -> IntArray:
        """Return bonds of one spin whose tensors are equal to rounding, in rows of two.

        No open edge may cut one.
        """
        owner, _, cells = self._pairs
        bonds = np.flatnonzero(candidates & ~(cells[:, 0] * ~np.array(self._model.periodic)).any(axis=1))
        if self._model.site_count == self._model.basis_count or self._model.dipolar or not len(bonds):
            return np.empty((0, 2), dtype=int)
        tensors = self._tensors[bonds].reshape(-1, 9)
        keys = np.column_stack([owner[bonds], (tensors / np.abs(tensors).max()).round(12)])
        group = np.unique(keys + 0.0, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(group, kind="stable")
        bonds, group = bonds[order], group[order]
        place = np.arange(len(group)) - np.searchsorted(group, group)
        second = np.flatnonzero(place % 2)
        found = np.column_stack([bonds[second - 1], bonds[second]])
        return found[np.argsort(found[:, 0])]

    @property
    def is_nonlinear(self) -> bool:
        """Tell whether the energy is more than linear in some spin."""
        return bool(self._onsite.any()) or self._has_higher_powers()

    @property
    def is_nearly_linear(self) -> bool:
        """Tell whether nothing is nonlinear but a faint anisotropy, as in a cubic crystal."""
        spread = np.ptp(np.linalg.eigvalsh(self._onsite), axis=1)
        return not self._has_higher_powers() and bool((spread <= _FAINT * self.stiffness_meV()).all())

    def _has_higher_powers(self) -> bool:
        return bool(len(arrays_of(self._model).stencil.powers) or self._quartets.repeats_owner().any())

    def stiffness_meV(self) -> FloatArray:
        """Return for each basis site a bound on its row of the Hessian in any configuration (Gershgorin)."""
        model, stencil = self._model, arrays_of(self._model).stencil
        bound = np.linalg.norm(model.zeeman_meV, axis=1) + 2 * np.ptp(
            np.linalg.eigvalsh(self._onsite), axis=1
        )
        # A term adds its size once for each partner, and once for the curvature of the sphere.
        bound += 2 * np.bincount(self._pairs.owner, _largest_gain(self._tensors), len(bound))
        np.add.at(bound, self._triplets.owner, 3 * np.abs(self._chirality))
        np.add.at(bound, self._quartets.owner, 4 * _largest_gain(self._factors).prod(axis=1))
        if len(stencil.powers):
            # Bernstein's inequality along a great circle: the curvature is at most degree² · amplitude.
            monomials = (random_spins(500, np.random.default_rng(0))[:, None] ** stencil.powers).prod(axis=2)
            amplitude = np.ptp(stencil.polynomial_meV @ monomials.T, axis=1) / 2
            bound += stencil.powers.sum(axis=1).max() ** 2 * amplitude
        return bound


def check_energy(kernel_meV: float, model_meV: float, scale_meV: float) -> None:
    """Stop if the kernels and the model itself disagree: a term would be missing from the result."""
    if not abs(kernel_meV - model_meV) <= 1e-7 * scale_meV:
        raise SpinKKRError(
            f"The compiled kernels give {kernel_meV:.10g} meV where the model gives {model_meV:.10g} meV. "
            "This is a bug in spinkkr; please report it with the model"
        )


def _largest_gain(matrices: FloatArray) -> FloatArray:
    """Return a bound on the spectral norm that is exact for exchange with a Dzyaloshinskii–Moriya vector."""
    transposed, isotropic = matrices.swapaxes(-1, -2), np.einsum("...xx", matrices) / 3
    traceless = (matrices + transposed) / 2 - isotropic[..., None, None] * np.eye(3)
    dm_squared = ((matrices - transposed) ** 2).sum(axis=(-1, -2)) / 8
    return np.sqrt(isotropic**2 + dm_squared) + np.sqrt(2 / 3 * (traceless**2).sum(axis=(-1, -2)))


def _wrapped(model: SpinModel, cells: IntArray) -> IntArray:
    shape = np.array(model.supercell)
    return np.where(model.periodic, (cells + shape // 2) % shape - shape // 2, cells)


def _around_each_slot(model: SpinModel, terms: Terms, orders: list[tuple[int, ...]]) -> Star:
    sites = np.concatenate([terms.sites[:, order] for order in orders])
    cells = np.concatenate([terms.cells[:, order] for order in orders])
    return Star(sites[:, 0], sites[:, 1:], _wrapped(model, cells[:, 1:] - cells[:, :1]))


def _dipolar_bonds(model: SpinModel, table: FloatArray) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    shape = np.array(model.supercell)
    lowest = np.where(model.periodic, -(shape // 2), 1 - shape)
    counts = np.where(model.periodic, shape, 2 * shape - 1)
    indices = np.indices((*counts, model.basis_count, model.basis_count)).reshape(5, -1).T
    cells, owner, partner = indices[:, :3] + lowest, indices[:, 3], indices[:, 4]
    other = cells.any(axis=1) | (owner != partner)
    cells, owner, partner = cells[other], owner[other], partner[other]
    return owner, partner, cells, table[(*cells.T, owner, partner)]
