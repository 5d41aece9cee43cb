"""`Symmetry` spreads a term over its orbit, and finds the parts of a model that the symmetry forbids."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.checks import positive_number, real_array
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.operations import cluster_operations, crystal_operations
from spinkkr.spinmodels.scale import tolerance_factor
from spinkkr.spinmodels.tables import LEVI_CIVITA, Key, Terms, dm_vector, isotropic_exchange, scalar_tensors
from spinkkr.spinmodels.terms import exchange
from spinkkr.spinmodels.validation import checked_lattice, checked_terms


class Violation(NamedTuple):
    """The 3×3 of this pair, or with j = None of this site, differs from its average over the group."""

    i: int
    j: int | None
    cell: tuple[int, ...]
    forbidden_meV: FloatArray


class Symmetry:
    """This is the space group of a crystal, or the point group of a cluster, as it acts on spins.

    Spins are axial vectors: an operation x → R·x + t takes s to det(R) R·s. `len()` gives the number of
    operations.

    Parameters
    ----------
    positions_A
        The Cartesian positions, of shape (atoms, 3). List the magnetic sites first, as in the model, and then
        any other atoms that lower the symmetry.
    cell_A
        The lattice vectors as rows, or None for a cluster.
    species
        A label for each atom. Only atoms with equal labels may be exchanged. By default all are equal.
    polar_axis
        A direction that stands for a substrate: only the operations that keep it count.
    tolerance_A
        How far an atom may lie from the image of another.
    """

    def __init__(
        self,
        positions_A: ArrayLike,
        *,
        cell_A: ArrayLike | None = None,
        species: Sequence[Hashable] | None = None,
        polar_axis: ArrayLike | None = None,
        tolerance_A: float = 1e-3,
    ) -> None:
        self._positions = real_array(positions_A, (None, 3), "positions_A")
        count = len(self._positions)
        labels: list[Hashable] = [0] * count if species is None else list(species)
        if len(labels) != count or not count:
            cause = f"there are {len(labels)} labels for {count} atoms"
            raise InputError("species", cause, "Give one for each")
        self._kinds = kinds = np.array([labels.index(label) for label in labels])
        self._cell = checked_lattice(cell_A, (1, 1, 1), None, count)[0]
        axis = None if polar_axis is None else unit_vector(polar_axis, "polar_axis")
        tolerance = positive_number(tolerance_A, "tolerance_A")
        if self._cell is None:
            operations = cluster_operations(self._positions, kinds, axis, tolerance)
        else:
            operations = crystal_operations(self._cell, self._positions, kinds, tolerance)
        self._actions = [
            self._action(rotation, translation)
            for rotation, translation in operations
            if axis is None or np.allclose(rotation @ axis, axis, atol=1e-3)
        ]

    def __len__(self) -> int:
        return len(self._actions)

    def orbit(self, term: Terms) -> Terms:
        """Return `term` with each of its copies under the group, each of them once.

        Parameters
        ----------
        term
            What a function of `spinmodels.terms` returns. It is refused if the group forbids a part of it.
        """
        checked_terms([term], len(self._positions), self._cell is not None)
        if len(term) != term._rows_each:
            return term.like([self.orbit(part) for part in term.split()])
        copies, own, in_place = {term.key(): term}, _tensors(term), []
        for image in self._images(term):
            copies.setdefault(image.key(), image)
            if image.key() == term.key():
                tensors = _tensors(image)
                in_place.append([tensors[key] for key in own])
        _refuse_forbidden(term, np.array(list(own.values())), np.mean(in_place, axis=0))
        return term.like(list(copies.values()))

    def allowed_tensors(self, i: int, j: int, *, cell: ArrayLike = (0, 0, 0)) -> FloatArray:
        """Return an orthonormal basis, of shape (k, 3, 3), of the exchange tensors that a pair may have.

        Parameters
        ----------
        i, j, cell
            The two basis sites, and the cell of site j relative to that of site i.
        """
        checked_terms([exchange(i, j, cell=cell)], len(self._positions), self._cell is not None)
        projector = []
        for unit in np.eye(9):
            pair = exchange(i, j, cell=cell, tensor_meV=unit.reshape(3, 3))
            (key,) = _tensors(pair)
            images = [tensors[key] for tensors in map(_tensors, self._images(pair)) if key in tensors]
            projector.append(_as_given(pair, np.mean(images, axis=0)).ravel())
        return linalg.orth(np.array(projector).T, rcond=0.5).T.reshape(-1, 3, 3)

    def violations(self, model: SpinModel, *, tolerance_meV: float | None = None) -> list[Violation]:
        """List the pair and on-site tensors of a model that break the symmetry, the worst first.

        A pair that the group implies and the model lacks counts as a tensor of zero.

        Parameters
        ----------
        model
            A model whose basis sites are the first atoms of this symmetry.
        tolerance_meV
            The largest forbidden entry that is let pass. It is by default 1e-6 meV, and follows the scale of
            a model that is weaker or stronger than ordinary magnets.
        """
        tolerance = 1e-6 * tolerance_factor(model)
        if tolerance_meV is not None:
            tolerance = positive_number(tolerance_meV, "tolerance_meV")
        ours, theirs = self._positions[: model.basis_count], model.basis_positions_A
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, atol=1e-3):
            raise InputError("model", "its sites are not those of this symmetry", "List them first, in order")
        found = []
        for table in (model.terms["pairs"], model.terms["onsite"]):
            excess = _tensors(table)
            for image in self._images(table):
                for key, tensor in _tensors(image).items():
                    excess[key] = excess.get(key, 0.0) - tensor / len(self)
            for key, tensor in excess.items():
                if table.kind == "pairs":
                    found.append(Violation(key[0], key[1], key[-3:], tensor))
                else:
                    # The trace of K is a constant.
                    found.append(
                        Violation(key[0], None, (0, 0, 0), tensor - np.trace(tensor) / 3 * np.eye(3))
                    )
        found.sort(key=lambda violation: -np.abs(violation.forbidden_meV).max())
        return [violation for violation in found if np.abs(violation.forbidden_meV).max() > tolerance]

    def _action(
        self, rotation: FloatArray, translation: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the operation, with the proper rotation that it applies to spins."""
        orthogonal = linalg.polar(rotation)[0]
        return rotation, translation, np.sign(np.linalg.det(rotation)) * orthogonal

    def _images(self, term: Terms) -> Iterator[Terms]:
        points = self._positions[term.sites] + (0 if self._cell is None else term.cells @ self._cell)
        for rotation, translation, spin_rotation in self._actions:
            sites, cells = self._locate(points @ rotation.T + translation, self._kinds[term.sites])
            yield Terms(term.kind, sites, cells - cells[:, :1], term.rotated(spin_rotation).values)

    def _locate(self, points: FloatArray, kinds: IntArray) -> tuple[IntArray, IntArray]:
        """Return the site and the cell of this species nearest to each point.

        In an alloy, several species share a place.
        """
        gaps = points[..., None, :] - self._positions
        cells = np.zeros_like(gaps)
        if self._cell is not None:
            cells = np.rint(gaps @ np.linalg.inv(self._cell))
            gaps -= cells @ self._cell
        distances = np.where(kinds[..., None] == self._kinds, np.linalg.norm(gaps, axis=-1), np.inf)
        sites = distances.argmin(axis=-1)
        return sites, np.take_along_axis(cells, sites[..., None, None], axis=-2)[..., 0, :].astype(np.int64)


def _tensors(term: Terms) -> dict[Key, FloatArray]:
    """Return the rows as full tensors with one index for each site, in the standard order of their sites."""
    tensors: dict[Key, FloatArray] = {}
    for row, value in enumerate(term.values):
        spellings = term.spellings(row)
        key = min(spellings.values())
        if term.kind == "onsite":
            tensor = (value + value.T) / 2
        else:
            full = {"triplets": lambda v: v * LEVI_CIVITA, "quartets": lambda v: np.multiply.outer(*v)}
            tensor = full.get(term.kind, np.asarray)(value)
            tensor = np.mean(
                [tensor.transpose(order) for order in spellings if spellings[order] == key], axis=0
            )
        tensors[key] = tensors.get(key, 0.0) + tensor
    return tensors


def _as_given(pair: Terms, tensor: FloatArray) -> FloatArray:
    """Return a tensor of the standard direction of `pair` in the direction in which that was given."""
    spellings = pair.spellings(0)
    return tensor if spellings[0, 1] <= spellings[1, 0] else tensor.T


def _refuse_forbidden(term: Terms, given: FloatArray, allowed: FloatArray) -> None:
    size = np.abs(given).max()
    if term.kind in ("pairs", "onsite"):
        # A large J must not hide a small forbidden D.
        size = np.abs(given - scalar_tensors(isotropic_exchange(given))).max() + 1e-9 * size
    if (forbidden := np.abs(given - allowed).max()) <= 1e-3 * size:
        return
    cause = f"the symmetry forbids a part of size {forbidden:.3g} meV"
    if term.kind == "pairs" and len(term) == 1:
        tensor = _as_given(term, allowed[0])
        digits = 6 - min(0, int(np.log10(np.abs(given).max())))
        D, symmetric = (np.round(part, digits) + 0.0 for part in (dm_vector(tensor), (tensor + tensor.T) / 2))
        cause += f"; it allows D = {D.tolist()} and the symmetric part {symmetric.tolist()}"
    remedy = "Correct the term, or lower the symmetry with species, further atoms or polar_axis"
    raise InputError(term._place or term.kind, cause, remedy)
