"""The one table in which every kind of term is kept."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.spinmodels.checks import frozen

# The 43 monomials sx^p sy^q sz^r of fourth and sixth order.
POWERS = frozen(
    [powers for order in (4, 6) for powers in product(range(7), repeat=3) if sum(powers) == order]
)

# For each kind: the number of sites in a row, and the shape of its values.
KINDS: dict[str, tuple[int, tuple[int, ...]]] = {
    "onsite": (1, (3, 3)),
    "polynomials": (1, (len(POWERS),)),
    "pairs": (2, (3, 3)),
    "triplets": (3, ()),
    "quartets": (4, (2, 3, 3)),
}

LEVI_CIVITA = frozen(np.cross(np.eye(3)[:, None], np.eye(3)[None]))


def dm_tensor(vectors: FloatArray) -> FloatArray:
    """The antisymmetric A with a·A·b = D·(a × b)."""
    return np.einsum("abc,...c->...ab", LEVI_CIVITA, vectors)


def dm_vector(tensors: FloatArray) -> FloatArray:
    """D of the antisymmetric part; the inverse of `dm_tensor`."""
    return 0.5 * np.einsum("abc,...ab->...c", LEVI_CIVITA, tensors)


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms of one kind, one a row, each repeated in every cell. Make them with `spinmodels.terms`.

    Row t couples the basis sites `sites[t, :]` in the cells `cells[t, :, :]`; the first is (0, 0, 0).
    With a, b, c, d those spins and v = `values[t]`, its energy in meV is

    ============= ==============================================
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
    # What to call the term in a message, and what two spellings of the same term have in common.
    _place: str = ""
    _identity: Hashable = None

    def __post_init__(self) -> None:
        for name, dtype in (("sites", np.int64), ("cells", np.int64), ("values", float)):
            object.__setattr__(self, name, frozen(getattr(self, name), dtype))

    def __len__(self) -> int:
        return len(self.sites)

    @staticmethod
    def join(kind: str, parts: Sequence["Terms"]) -> "Terms":
        """The rows of all `parts` of this kind, in order."""
        width, shape = KINDS[kind]
        chosen = [part for part in parts if part.kind == kind]
        return Terms(
            kind,
            np.concatenate([np.zeros((0, width), np.int64), *(part.sites for part in chosen)]),
            np.concatenate([np.zeros((0, width, 3), np.int64), *(part.cells for part in chosen)]),
            np.concatenate([np.zeros((0, *shape)), *(part.values for part in chosen)]),
        )
