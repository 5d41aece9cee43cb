"""The second derivatives ∂²E/∂s_i∂s_j of the short-ranged terms come as 3×3 blocks that add up."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.spinmodels.layout import Instances, Stencil
from spinkkr.spinmodels.tables import dm_tensor

# Sites i, sites j, and a 3×3 for each.
Blocks = tuple[IntArray, IntArray, FloatArray]


def onsite_blocks(onsite_meV: FloatArray, stencil: Stencil, spins: FloatArray) -> FloatArray:
    """Return the on-site tensors and the stencil's polynomials, one 3×3 for each site."""
    basis = np.arange(len(spins)) % len(onsite_meV)
    blocks = 2 * onsite_meV[basis]
    unit = np.eye(3, dtype=int)
    for powers, coefficients in zip(stencil.powers, stencil.polynomial_meV.T, strict=True):
        for a, b in np.ndindex(3, 3):
            if factor := powers[a] * (powers - unit[a])[b]:
                monomial = np.prod(spins ** (powers - unit[a] - unit[b]), axis=1)
                blocks[:, a, b] += factor * coefficients[basis] * monomial
    return blocks


def coupling_blocks(
    kind: str, values: FloatArray, spins: FloatArray
) -> Iterator[tuple[int, int, FloatArray]]:
    """Yield each two slots of the terms with the 3×3 between them, whose transpose is implied.

    `values` has a row for each term, and `spins` has the shape (terms, slots, 3).
    """
    if kind == "pairs":
        yield 0, 1, values
    elif kind == "triplets":
        for slot in range(3):
            yield slot, (slot + 1) % 3, values[:, None, None] * dm_tensor(spins[:, slot - 1])
    else:
        # slopes[end][t, f] is the derivative of factor f by the spin at that end of it.
        slopes = [
            np.einsum("tfab,tfb->tfa", values, spins[:, 1::2]),
            np.einsum("tfab,tfa->tfb", values, spins[:, ::2]),
        ]
        factors = np.einsum("tfa,tfa->tf", slopes[0], spins[:, ::2])
        for f in range(2):
            yield 2 * f, 2 * f + 1, factors[:, 1 - f, None, None] * values[:, f]
        for a, b in np.ndindex(2, 2):
            yield a, 2 + b, slopes[a][:, 0, :, None] * slopes[b][:, 1, None, :]


def multi_spin_blocks(kind: str, terms: Instances, spins: FloatArray) -> Iterator[Blocks]:
    """Yield `coupling_blocks` of the triplets or the quartets of a supercell."""
    for a, b, blocks in coupling_blocks(kind, terms.values[terms.row], spins[terms.sites]):
        yield terms.sites[:, a], terms.sites[:, b], blocks


def in_tangent_planes(blocks: Blocks, frames: FloatArray) -> sparse.csr_array:
    """Return the blocks between the tangent vectors `frames`, as a sparse (2n, 2n) matrix."""
    i, j, tensors = blocks
    values = frames[i] @ tensors @ frames[j].swapaxes(1, 2)
    rows, columns = np.broadcast_arrays(2 * i[:, None, None] + [[0], [1]], 2 * j[:, None, None] + [[0, 1]])
    size = 2 * len(frames)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
