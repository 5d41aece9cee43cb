"""Every kind of term is kept in one kind of table, `Terms`. Helpers for its tensors stand beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import frozen

# The 43 monomials sx^p sy^q sz^r of fourth and sixth order.
POWERS = frozen(
    [powers for order in (4, 6) for powers in product(range(7), repeat=3) if sum(powers) == order]
)

# For each kind: the number of sites in a row, and the shape of its values.
KINDS: dict[str, tuple[int, tuple[int, ...]]] = {
    "fields": (1, (3,)),
    "onsite": (1, (3, 3)),
    "polynomials": (1, (len(POWERS),)),
    "pairs": (2, (3, 3)),
    "triplets": (3, ()),
    "quartets": (4, (2, 3, 3)),
}

# The orders of a row's sites in which it can be written as a row of the same kind.
_ORDERS: dict[str, list[tuple[int, ...]]] = {
    "fields": [(0,)],
    "onsite": [(0,)],
    "polynomials": [(0,)],
    "pairs": [(0, 1), (1, 0)],
    "triplets": list(permutations(range(3))),
    "quartets": [order for order in permutations(range(4)) if order[0] // 2 == order[1] // 2],
}

# A row's sites and cells in a standard order, which all its spellings and translations share.
Key = tuple[int, ...]

LEVI_CIVITA = frozen(np.cross(np.eye(3)[:, None], np.eye(3)[None]))


def dm_tensor(vectors: FloatArray) -> FloatArray:
    """Return for each vector D the antisymmetric A with a·A·b = D·(a × b)."""
    return np.einsum("abc,...c->...ab", LEVI_CIVITA, vectors)


def dm_vector(tensors: FloatArray) -> FloatArray:
    """Return the D of each tensor's antisymmetric part. This is the inverse of `dm_tensor`."""
    return 0.5 * np.einsum("abc,...ab->...c", LEVI_CIVITA, tensors)


def scalar_tensors(values: FloatArray) -> FloatArray:
    """Return each of the numbers times the unit 3×3."""
    return values[:, None, None] * np.eye(3)


def isotropic_exchange(tensors: FloatArray) -> FloatArray:
    """Return the J of each pair tensor, which is a third of its trace."""
    return np.einsum("taa->t", tensors) / 3


def are_isotropic(tensors: FloatArray) -> BoolArray:
    """Tell for each tensor whether it is exactly a number times the unit."""
    return (tensors == scalar_tensors(tensors[:, 0, 0])).all(axis=(1, 2))


def pair_sense(i: IntArray, j: IntArray, cells: IntArray) -> IntArray:
    """Return the +1 or −1 that turns both spellings of a pair into one, or 0 for a site with itself."""
    sense = np.sign(j - i)
    for offset in cells.T:
        sense = np.where(sense == 0, np.sign(offset), sense)
    return sense


def sums_by(groups: IntArray, values: FloatArray, count: int) -> FloatArray:
    """Return the sum of the rows of `values` in each of `count` groups, from the group of each row."""
    total = np.zeros((count, *values.shape[1:]))
    np.add.at(total, groups, values)
    return total


def axis_product(axes: list[FloatArray]) -> FloatArray:
    """Return the product of s·axis over four or six axes, as coefficients of `POWERS`."""
    cube = np.zeros((7, 7, 7))
    cube[0, 0, 0] = 1.0
    for axis in axes:
        cube = np.sum([axis[x] * np.roll(cube, 1, axis=x) for x in range(3)], axis=0)
    return cube[tuple(POWERS.T)]


@dataclass(frozen=True, eq=False)
class Terms:
    """A table holds terms of one kind, one in each row, and each of them is repeated in every cell.

    Make one with the functions of `spinmodels.terms`, and read those of a model from `SpinModel.terms`. The
    `kind` is one of the six below.

    Row t couples the basis sites `sites[t, :]` in the cells `cells[t, :, :]`; the first is (0, 0, 0).
    With a, b, c, d those spins and v = `values[t]`, its energy in meV is

    ============= ==============================================
    fields        v·a
    onsite        a·v·a
    polynomials   Σ_m v[m] ax^p ay^q az^r, (p, q, r) = POWERS[m]
    pairs         a·v·b
    triplets      v a·(b × c)
    quartets      (a·v[0]·b)(c·v[1]·d), where sites may repeat
    ============= ==============================================
    """

    kind: str
    sites: IntArray
    cells: IntArray
    values: FloatArray
    # What to call the term in a message, the name under which it may be given only once, and its rows.
    _place: str = ""
    _once_as: str = ""
    _rows_each: int = 1

    def __post_init__(self) -> None:
        for name, dtype in (("sites", np.int64), ("cells", np.int64), ("values", float)):
            object.__setattr__(self, name, frozen(getattr(self, name), dtype))

    def __len__(self) -> int:
        return len(self.sites)

    def spellings(self, row: int) -> dict[tuple[int, ...], Key]:
        """Return the sites and cells of `row`, in each order in which it can be written."""
        sites, cells = self.sites[row], self.cells[row]
        return {
            order: (*sites[list(order)].tolist(), *(cells[list(order)] - cells[order[0]]).ravel().tolist())
            for order in _ORDERS[self.kind]
        }

    def key(self) -> Key:
        """Return what tells a single term from others of its kind, however it was spelt.

        It is taken from the last row, which in a four-spin ring holds the diagonals.
        """
        return min(self.spellings(-1).values())

    def split(self) -> list["Terms"]:
        """Return a table for each single term. A four-spin ring keeps its three rows together."""
        parts = (slice(start, start + self._rows_each) for start in range(0, len(self), self._rows_each))
        return [
            replace(self, sites=self.sites[rows], cells=self.cells[rows], values=self.values[rows])
            for rows in parts
        ]

    def like(self, parts: Sequence["Terms"]) -> "Terms":
        """Return the tables `parts` joined into one, which messages call by the name of this one."""
        joined = Terms.join(self.kind, parts)
        return replace(self, sites=joined.sites, cells=joined.cells, values=joined.values)

    def energies(self, spins: FloatArray) -> FloatArray:
        """Return each row's energy in meV from the `spins` of its sites, of shape (..., rows, sites, 3)."""
        s = np.moveaxis(spins, -2, 0)
        if self.kind == "fields":
            return (self.values * s[0]).sum(axis=-1)
        if self.kind == "polynomials":
            return (self.values * np.prod(s[0][..., None, :] ** POWERS, axis=-1)).sum(axis=-1)
        if self.kind == "triplets":
            return self.values * (s[0] * np.cross(s[1], s[2])).sum(axis=-1)
        form = "...ta,tab,...tb->...t"
        if self.kind == "quartets":
            first = np.einsum(form, s[0], self.values[:, 0], s[1])
            return first * np.einsum(form, s[2], self.values[:, 1], s[3])
        return np.einsum(form, s[0], self.values, s[-1])

    def rotated(self, rotation: FloatArray) -> "Terms":
        """Return the terms that have the same energy once every spin is turned by the proper `rotation`."""
        if self.kind == "fields":
            return replace(self, values=self.values @ rotation.T)
        if self.kind == "polynomials":
            images = [axis_product(list(np.repeat(rotation.T, powers, axis=0))) for powers in POWERS]
            return replace(self, values=self.values @ np.array(images))
        return self if self.kind == "triplets" else replace(self, values=rotation @ self.values @ rotation.T)

    @staticmethod
    def join(kind: str, parts: Sequence["Terms"]) -> "Terms":
        """Return one table with the rows of all `parts` that are of this `kind`, in order."""
        width, shape = KINDS[kind]
        chosen = [part for part in parts if part.kind == kind]
        if len(chosen) == 1:
            return Terms(kind, chosen[0].sites, chosen[0].cells, chosen[0].values)
        return Terms(
            kind,
            np.concatenate([np.zeros((0, width), np.int64), *(part.sites for part in chosen)]),
            np.concatenate([np.zeros((0, width, 3), np.int64), *(part.cells for part in chosen)]),
            np.concatenate([np.zeros((0, *shape)), *(part.values for part in chosen)]),
        )


def site_terms(kind: str, sites: ArrayLike, values: ArrayLike) -> Terms:
    """Return terms of one spin each, whose `kind` is "fields", "onsite" or "polynomials"."""
    column = np.reshape(sites, (-1, 1))
    return Terms(kind, column, np.zeros((len(column), 1, 3)), np.asarray(values))
