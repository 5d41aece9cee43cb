"""`SpinModel` is a spin Hamiltonian on a cluster or a lattice."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import frozen, real_array, site_indices, whole_array
from spinkkr.core.energy import Walker
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames
from spinkkr.core.store import Tree
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, CONVENTION
from spinkkr.spinmodels import layout
from spinkkr.spinmodels.model_arrays import ModelArrays, ModelWalker
from spinkkr.spinmodels.tables import KINDS, Terms, dm_vector, sums_by
from spinkkr.spinmodels.validation import check_sites_apart, checked_lattice, checked_terms

MAX_DENSE_HESSIAN_SITES = 5000


class Pair(NamedTuple):
    """One pair of the unit cell has the energy s_i·tensor·s_j, with site j in the cell `cell`.

    J is a third of the tensor's trace, and its antisymmetric part gives D·(s_i × s_j).
    """

    i: int
    j: int
    cell: tuple[int, int, int]
    distance_A: float
    J_meV: float
    D_meV: FloatArray
    tensor_meV: FloatArray


class SpinModel:
    """A spin model is a unit cell with its terms, repeated over a supercell. It is an `Energy`.

    H = Σ_pairs s_i·J_ij·s_j + Σ_i s_i·K_i·s_i − Σ_i μ_i B·s_i + higher-order terms + dipoles,
    with each pair counted once. A model never changes; `replace` derives another.

        SpinModel(positions_A, moments_muB, [terms.exchange_tensors(i, j, J), terms.onsite_tensors(K)])

    Parameters
    ----------
    positions_A, moments_muB
        Cartesian positions (b, 3) and moments (b,) of the basis sites.
    terms
        What the functions of `spinmodels.terms` return.
    cell_A
        The lattice vectors as rows, or None for a cluster.
    supercell, periodic
        Cells along each lattice vector, and which directions wrap (all, by default, if there is a cell).
    field_T
        The uniform external field.
    dipolar
        Whether the moments also interact as point dipoles.
    pinned
        Sites of the supercell that drivers hold at their starting direction. The energy ignores this.

    Attributes
    ----------
    All arrays are read-only. Site n of the supercell is basis site `n % basis_count`, and
    `spins.reshape(*supercell, basis_count, 3)` orders a configuration by cell.

    The unit cell
        `cell_A`, `basis_count`, `basis_positions_A`, `basis_moments_muB`, `onsite_meV` (b, 3, 3),
        `zeeman_meV`, `has_multi_spin_terms`, `pairs()`, and `terms`, with one table for each kind.
    The supercell
        `supercell`, `periodic`, `site_count`, `positions_A`, `moments_muB`, `field_T`, `dipolar`, `pinned`.
    """

    def __init__(
        self,
        positions_A: ArrayLike,
        moments_muB: ArrayLike,
        terms: Iterable[Terms] = (),
        *,
        cell_A: ArrayLike | None = None,
        supercell: ArrayLike = (1, 1, 1),
        periodic: ArrayLike | None = None,
        field_T: ArrayLike = (0, 0, 0),
        dipolar: bool = False,
        pinned: ArrayLike = (),
    ) -> None:
        self.basis_positions_A = real_array(positions_A, (None, 3), "positions_A")
        self.basis_count = len(self.basis_positions_A)
        if self.basis_count == 0:
            raise InputError("positions_A", "there are no sites", "Give at least one")
        self.basis_moments_muB = real_array(moments_muB, (self.basis_count,), "moments_muB")
        if self.basis_moments_muB[site := self.basis_moments_muB.argmin()] <= 0:
            remedy = "Give the length of the moment; its direction belongs to the spin"
            cause = f"{self.basis_moments_muB[site]:g} is not positive"
            raise InputError(f"moments_muB[{site}]", cause, remedy)
        self.cell_A, self._shape, self._wraps = checked_lattice(cell_A, supercell, periodic, self.basis_count)
        self.supercell: tuple[int, int, int] = tuple(self._shape.tolist())
        self.periodic: tuple[bool, bool, bool] = tuple(self._wraps.tolist())
        self.site_count = self.basis_count * int(self._shape.prod())
        parts = [terms] if isinstance(terms, Terms) else list(terms)
        self.terms = checked_terms(parts, self.basis_count, cell_A is not None)
        self.field_T = real_array(field_T, (3,), "field_T")
        if not isinstance(dipolar, bool | np.bool_):
            raise InputError("dipolar", f"{dipolar!r} is not a flag", "Give true or false")
        self.dipolar = bool(dipolar)
        if dipolar:
            check_sites_apart(self.basis_positions_A, self.cell_A)
        self.pinned = site_indices(pinned, self.site_count, "pinned")
        self._built = True

    def __setattr__(self, name: str, value: Any) -> None:
        # The arrays for kernels are built once, so a later change would be silently ignored.
        if "_built" in vars(self):
            raise AttributeError(f"A SpinModel does not change. Use model.replace({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        counts = "".join(f", {len(table)} {kind}" for kind, table in self.terms.items() if len(table))
        return f"<SpinModel: {self.basis_count} sites{counts}; supercell {self.supercell}>"

    def replace(self, **changes: Any) -> "SpinModel":
        """Return a copy in which the constructor's arguments in `changes` take new values.

        For example, `model.replace(supercell=(32, 32, 1), field_T=(0, 0, 2))`.
        """
        model = SpinModel(**{**self._arguments(), "terms": self.terms.values(), "pinned": (), **changes})
        if "pinned" in changes or not len(self.pinned):
            return model
        if (model.supercell, model.basis_count) != (self.supercell, self.basis_count):
            raise InputError("pinned", "the sites are numbered anew", "Give pinned again with the supercell")
        return model.replace(pinned=self.pinned)

    def _arguments(self) -> Tree:
        names = "cell_A", "supercell", "periodic", "field_T", "dipolar", "pinned"
        basis = {"positions_A": self.basis_positions_A, "moments_muB": self.basis_moments_muB}
        return basis | {name: getattr(self, name) for name in names}

    def to_tree(self) -> Tree:
        """Return the model as nested dictionaries of arrays, which `core.store.write_tree` can store."""
        tables = {
            kind: {"sites": table.sites, "cells": table.cells, "values": table.values}
            for kind, table in self.terms.items()
            if len(table)
        }
        return {"convention": CONVENTION, **self._arguments(), "terms": tables}

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> "SpinModel":
        """Return the model whose `to_tree` gave `tree`."""
        try:
            terms = []
            for kind, table in tree["terms"].items():
                width, shape = KINDS[kind]
                sites = whole_array(table["sites"], (None, width), f"{kind}/sites")
                cells = whole_array(table["cells"], (len(sites), width, 3), f"{kind}/cells")
                values = real_array(table["values"], (len(sites), *shape), f"{kind}/values")
                terms.append(Terms(kind, sites, cells - cells[:, :1], values))
            options = {name: tree[name] for name in ("supercell", "periodic", "field_T", "dipolar", "pinned")}
            return cls(tree["positions_A"], tree["moments_muB"], terms, cell_A=tree.get("cell_A"), **options)
        except KeyError as error:
            remedy = "Name a model that this version of spinkkr wrote"
            raise InputError("stored model", f"the entry {error} is missing or unknown", remedy) from None

    def pairs(self) -> list[Pair]:
        """List each pair of the unit cell once, in the order and the direction in which it was given."""
        table = self.terms["pairs"]
        ends = self.basis_positions_A[table.sites] + table.cells @ lattice_of(self)
        distances = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).tolist()
        rows = zip(table.sites.tolist(), table.cells[:, 1].tolist(), distances, table.values, strict=True)
        return [
            Pair(i, j, tuple(cell), distance, float(np.trace(tensor)) / 3, dm_vector(tensor), tensor)
            for (i, j), cell, distance, tensor in rows
        ]

    @cached_property
    def onsite_meV(self) -> FloatArray:
        """This is the symmetric K of s·K·s for each basis site, of shape (b, 3, 3)."""
        table = self.terms["onsite"]
        total = sums_by(table.sites[:, 0], table.values, self.basis_count)
        return frozen((total + total.swapaxes(1, 2)) / 2)

    @cached_property
    def positions_A(self) -> FloatArray:
        """These are the positions of all sites of the supercell, of shape (n, 3)."""
        origins = layout.cell_indices(self._shape) @ lattice_of(self)
        return frozen((origins[:, None] + self.basis_positions_A).reshape(-1, 3))

    @cached_property
    def moments_muB(self) -> FloatArray:
        """These are the moments of all sites of the supercell, of shape (n,)."""
        return frozen(np.tile(self.basis_moments_muB, self.site_count // self.basis_count))

    @cached_property
    def zeeman_meV(self) -> FloatArray:
        """This is −μB plus the local field, of shape (b, 3): a spin s adds s·zeeman_meV[b] to the energy."""
        total = -BOHR_MAGNETON_MEV_PER_T * np.outer(self.basis_moments_muB, self.field_T)
        np.add.at(total, self.terms["fields"].sites[:, 0], self.terms["fields"].values)
        return frozen(total)

    @property
    def has_multi_spin_terms(self) -> bool:
        """This tells whether any term is of third or fourth order in several spins."""
        return bool(len(self.terms["triplets"]) or len(self.terms["quartets"]))

    @cached_property
    def _arrays(self) -> ModelArrays:
        basis = self.basis_positions_A, self.basis_moments_muB, self.onsite_meV, self.zeeman_meV
        return ModelArrays(self.terms, self.dipolar, lattice_of(self), self._shape, self._wraps, *basis)

    def energy(self, spins: FloatArray) -> float:
        """Return the total energy in meV of `spins`, which are unit vectors of shape (n, 3)."""
        return float(self.site_energies(spins).sum())

    def site_energies(self, spins: FloatArray) -> FloatArray:
        """Return each site's share in meV of the energy of `spins`, with each term split equally."""
        return self._arrays.evaluate(self._configuration(spins))[0]

    def gradient(self, spins: FloatArray) -> FloatArray:
        """Return the part of ∂E/∂s_i that is perpendicular to s_i at `spins`, in meV and of shape (n, 3)."""
        return self.energy_and_gradient(spins)[1]

    def energy_and_gradient(self, spins: FloatArray) -> tuple[float, FloatArray]:
        """Return both `energy` and `gradient` at `spins`, for the cost of one."""
        spins = self._configuration(spins)
        energies, gradient = self._arrays.evaluate(spins)
        gradient -= np.einsum("ix,ix->i", gradient, spins)[:, None] * spins
        return float(energies.sum()), gradient

    def hessian(self, spins: FloatArray) -> Any:
        """Return the Hessian at `spins` in meV, in the tangent planes as `Energy.hessian` defines it.

        It has the shape (2n, 2n), and is a sparse array unless the model has dipoles.
        """
        if self.dipolar and self.site_count > MAX_DENSE_HESSIAN_SITES:
            cause = f"with dipoles it is dense, and {self.site_count} sites are too many"
            raise InputError("hessian", cause, "Use hessian_operator, which does not store it")
        spins = self._configuration(spins)
        hessian = self._arrays.sparse_hessian(spins)
        if self._arrays.dipoles is None:
            return hessian
        frames = tangent_frames(spins)
        rows = [
            (frames[n] @ self._arrays.dipoles.row(n) @ frames.swapaxes(1, 2)).swapaxes(0, 1)
            for n in range(len(spins))
        ]
        return hessian.toarray() + np.reshape(rows, hessian.shape)

    def hessian_operator(self, spins: FloatArray) -> LinearOperator:
        """Return `hessian` at `spins` as an operator on vectors, which applies the dipoles by FFT."""
        spins = self._configuration(spins)
        short_ranged, frames = self._arrays.sparse_hessian(spins), tangent_frames(spins)

        def product(vector: FloatArray) -> FloatArray:
            result = short_ranged @ vector.ravel()
            if self._arrays.dipoles is not None:
                field = self._arrays.dipoles.gradient(np.einsum("ia,iax->ix", vector.reshape(-1, 2), frames))
                result += np.einsum("iax,ix->ia", frames, field).ravel()
            return result

        return LinearOperator(short_ranged.shape, matvec=product, rmatvec=product, dtype=float)

    def walker(self, spins: FloatArray) -> Walker:
        """Return a `Walker`, which changes one spin at a time, starting from a copy of `spins`."""
        return ModelWalker(self._arrays, self._configuration(spins).copy())

    def _configuration(self, spins: FloatArray) -> FloatArray:
        # The kernels check no bounds, and spins of another length would give a plausible wrong energy.
        array = np.require(spins, dtype=float, requirements=["C", "W"])
        if array.shape != (self.site_count, 3):
            cause = f"the shape is {array.shape}, but there are {self.site_count} magnetic sites"
            raise InputError("spins", cause, "Give one [x, y, z] for each")
        errors = np.abs(np.einsum("ix,ix->i", array, array) - 1)
        if not errors[site := errors.argmax()] < 1e-5:
            cause = f"{array[site].tolist()} is not a unit vector"
            raise InputError(f"spins[{site}]", cause, "Normalise the spins")
        return array


def arrays_of(model: SpinModel) -> ModelArrays:
    """Return the arrays from which kernels evaluate `model`. They are for this package, and not for users."""
    return model._arrays


def lattice_of(model: SpinModel) -> FloatArray:
    """Return the lattice vectors in Å as rows, which are zeros for a cluster."""
    return np.zeros((3, 3)) if model.cell_A is None else model.cell_A


def cells_spanned(model: SpinModel) -> IntArray:
    """Return for each lattice vector the largest number of cells that a term spans, and at least 1."""
    spans = [np.ptp(table.cells, axis=1).max(axis=0, initial=1) for table in model.terms.values()]
    return np.max(spans, axis=0)


def coupled_directions(model: SpinModel) -> BoolArray:
    """Tell for each lattice vector whether any term reaches along it."""
    reach = np.any([table.cells.any(axis=(0, 1)) for table in model.terms.values()], axis=0)
    return reach | (model.dipolar & np.array(model.periodic))


def require_model(model: object, place: str = "model") -> None:
    """Refuse an argument that is no `SpinModel` by its name, before it fails somewhere deep inside."""
    if not isinstance(model, SpinModel):
        remedy = "Give one; results, maps and imported files hold theirs as .model"
        raise InputError(place, f"a {type(model).__name__} is not a SpinModel", remedy)
