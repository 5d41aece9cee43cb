"""The terms that a fit may use, in families that rotations and the symmetry keep apart."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy import linalg, sparse

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.spins import tangent_frames
from spinkkr.mapping.invariance import SpinOperation
from spinkkr.spinmodels.tables import KINDS, LEVI_CIVITA, POWERS, Terms, dm_tensor

Sites = tuple[int, ...]

_SCALAR = np.eye(3)[None]
_CHIRAL = dm_tensor(np.eye(3))
_TRACELESS = linalg.null_space(np.concatenate([_SCALAR, _CHIRAL]).reshape(4, 9)).T.reshape(5, 3, 3)
_STEP = 1e-30  # the complex step of a derivative, which is exact for polynomials


@dataclass(frozen=True, eq=False)
class Family:
    """A family allows any combination of `basis` on each row of `sites`.

    A quartet's second factor is s_k·s_l.
    """

    kind: str
    sites: IntArray
    basis: FloatArray

    @property
    def is_isotropic(self) -> bool:
        return len(self.basis) == 1

    def terms(self, coefficients: FloatArray) -> Terms:
        """Return the terms that coefficients of shape (rows, basis) stand for."""
        return _table(self.kind, self.sites, np.tensordot(coefficients, self.basis, 1))

    def invariants(self, group: Sequence[SpinOperation]) -> sparse.csr_array:
        """Return columns of coefficients that span what the group allows; each holds one orbit."""
        size, spelled = len(self.basis), self._spellings()
        matrices = [self._representation(operation) for operation in group]
        blocks = []
        seen: set[int] = set()
        for row, sites in enumerate(self.sites):
            if row in seen:
                continue
            images: dict[int, list[FloatArray]] = {}
            for operation, matrix in zip(group, matrices, strict=True):
                image, sign = spelled[tuple(operation.sites[sites].tolist())]
                images.setdefault(image, []).append(sign * matrix)
            seen |= images.keys()
            # The mean over the operations that keep the term in place projects on what is allowed.
            vectors, values, _ = np.linalg.svd(np.mean(images[row], axis=0))
            allowed = vectors[:, values > 0.5]
            block = np.zeros((len(self.sites), *allowed.shape))
            for image, onto in images.items():
                block[image] = np.mean(onto, axis=0) @ allowed
            blocks.append(sparse.csc_array(block.reshape(len(self.sites) * size, -1)))
        return sparse.hstack(blocks, format="csr")

    def responses(self, spins: FloatArray) -> sparse.csr_array:
        """Return for each coefficient a column of the energy and its 2n slopes along `tangent_frames`."""
        sites = np.repeat(self.sites, len(self.basis), axis=0)
        table = _table(self.kind, sites, np.concatenate([self.basis] * len(self.sites)))
        width, frames = sites.shape[1], tangent_frames(spins)[sites]
        moved = spins[sites] + 1j * _STEP * np.einsum("sw,twax->satwx", np.eye(width), frames)
        energies = table.energies(moved).reshape(2 * width, -1)
        slots = (1 + 2 * sites.T[:, None] + np.arange(2)[:, None]).reshape(2 * width, -1)
        values = np.vstack([energies[0].real, energies.imag / _STEP])
        rows, columns = np.vstack([0 * slots[0], slots]), np.indices(values.shape)[1]
        return sparse.csr_array(
            (values.ravel(), (rows.ravel(), columns.ravel())), shape=(1 + 2 * len(spins), len(sites))
        )

    def _representation(self, operation: SpinOperation) -> FloatArray:
        kind = "pairs" if self.kind == "quartets" else self.kind
        sites = np.zeros((len(self.basis), KINDS[kind][0]), int)
        turned = _table(kind, sites, self.basis).rotated(operation.rotation).values
        old, new = (each.reshape(len(each), -1).T for each in (self.basis, turned))
        return np.linalg.lstsq(old, new)[0] * (operation.sense if kind in ("fields", "triplets") else 1)

    def _spellings(self) -> dict[Sites, tuple[int, float]]:
        """Return the row, and the sign, of every order in which a row's sites can be written."""
        swapped = -1.0 if self.basis is _CHIRAL else 1.0
        orders: Mapping[Sites, float] = {(0,): 1.0}
        if self.kind == "pairs":
            orders = {(0, 1): 1.0, (1, 0): swapped}
        elif self.kind == "triplets":
            orders = {order: LEVI_CIVITA[order] for order in permutations(range(3))}
        elif self.kind == "quartets":
            orders = {(0, 1, 2, 3): 1.0, (0, 1, 3, 2): 1.0, (1, 0, 2, 3): swapped, (1, 0, 3, 2): swapped}
            if self.is_isotropic:
                orders |= {order[2:] + order[:2]: 1.0 for order in orders}
        return {
            tuple(sites[slot] for slot in order): (row, sign)
            for row, sites in enumerate(self.sites.tolist())
            for order, sign in orders.items()
        }


def families(bonded: BoolArray, order: int) -> list[Family]:
    """Return second-order terms on all sites and pairs; higher ones along the closed walks over `bonded`.

    A walk i-j-i-j gives the biquadratic terms, i-j-k-j the three-spin terms and i-j-k-l the four-spin terms.
    Each comes with its parts of first order in the spin-orbit coupling.
    """
    count = len(bonded)
    sites, pairs = [(i,) for i in range(count)], list(combinations(range(count), 2))
    bonds, far = ([pair for pair in pairs if bonded[pair] == near] for near in (True, False))
    listed: list[tuple[str, Iterable[Sites], FloatArray]] = [
        ("fields", sites, np.eye(3)),
        ("onsite", sites, _TRACELESS),
        *(("pairs", rows, basis) for rows in (bonds, far) for basis in (_SCALAR, _CHIRAL, _TRACELESS)),
    ]
    if order == 4:
        around = [np.flatnonzero(row).tolist() for row in bonded]
        paths = [(i, j, j, k) for j in range(count) for i, k in combinations(around[j], 2)]
        rings = {
            tuple(sorted((i, j, k, l)))
            for i, k in pairs
            for j, l in combinations(np.flatnonzero(bonded[i] & bonded[k]).tolist(), 2)
        }
        products = [
            each for i, j, k, l in sorted(rings) for each in ((i, j, k, l), (i, k, j, l), (i, l, j, k))
        ]
        listed += [
            ("polynomials", sites, _quartic_harmonics()),
            ("triplets", sorted({tuple(sorted(set(path))) for path in paths}), np.ones(1)),
            *(("quartets", [bond * 2 for bond in bonds], basis) for basis in (_SCALAR, _CHIRAL)),
        ]
        for rows4 in (paths, products):
            both_ways = [*rows4, *(row[2:] + row[:2] for row in rows4)]
            listed += [("quartets", rows4, _SCALAR), ("quartets", both_ways, _CHIRAL)]
    return [Family(kind, np.array(rows), basis) for kind, rows, basis in listed if rows]


def joined(parts: Sequence[Terms]) -> list[Terms]:
    """Return one table for each kind, in which the rows on the same sites are added up."""
    tables = []
    for kind in KINDS:
        table = Terms.join(kind, parts)
        values = table.values[:, 0] if kind == "quartets" else table.values
        sites, row = np.unique(table.sites, axis=0, return_inverse=True)
        sums = np.zeros((len(sites), *values.shape[1:]))
        np.add.at(sums, row.ravel(), values)
        tables.append(_table(kind, sites, sums))
    return tables


def _table(kind: str, sites: IntArray, values: FloatArray) -> Terms:
    if kind == "quartets":
        values = np.stack([values, np.broadcast_to(np.eye(3), values.shape)], axis=1)
    return Terms(kind, sites, np.zeros((*sites.shape, 3), int), values)


def _quartic_harmonics() -> FloatArray:
    """Return the nine quartics without a Laplacian, as coefficients of `POWERS`: no part of them is a K."""
    quartic = np.flatnonzero(POWERS.sum(axis=1) == 4)
    laplacian = np.zeros((5, 5, 5, len(quartic)))
    for column, powers in enumerate(POWERS[quartic]):
        for axis in np.flatnonzero(powers >= 2):
            lowered = powers - 2 * (np.arange(3) == axis)
            laplacian[(*lowered, column)] += powers[axis] * (powers[axis] - 1)
    return linalg.null_space(laplacian.reshape(-1, len(quartic))).T @ np.eye(len(POWERS))[quartic]
