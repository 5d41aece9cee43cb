"""Second derivatives ∂²E/∂s_i∂s_j of the short-ranged terms, as 3×3 blocks that add up."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.spinmodels.layout import Instances, Stencil
from spinkkr.spinmodels.tables import dm_tensor

# Sites i, sites j, and a 3×3 for each.
Blocks = tuple[IntArray, IntArray, FloatArray]


def onsite_blocks(stencil: Stencil, spins: FloatArray) -> FloatArray:
    """The on-site terms, one 3×3 for each site."""
    basis = np.arange(len(spins)) % len(stencil.onsite_meV)
    blocks = 2 * stencil.onsite_meV[basis]
    unit = np.eye(3, dtype=int)
    for powers, coefficients in zip(stencil.powers, stencil.polynomial_meV.T, strict=True):
        for a, b in np.ndindex(3, 3):
            if factor := powers[a] * (powers - unit[a])[b]:
                monomial = np.prod(spins ** (powers - unit[a] - unit[b]), axis=1)
                blocks[:, a, b] += factor * coefficients[basis] * monomial
    return blocks


def multi_spin_blocks(triplets: Instances, quartets: Instances, spins: FloatArray) -> Iterator[Blocks]:
    """One block for each two slots of a term; its transpose, with i and j swapped, is implied."""
    if len(triplets.row):
        chi = triplets.values[triplets.row, None, None]
        for slot in range(3):
            i, j, k = np.roll(triplets.sites, slot, axis=1).T
            yield i, j, chi * dm_tensor(spins[k])
    if len(quartets.row):
        sites = quartets.sites.reshape(-1, 2, 2)
        factors = quartets.values[quartets.row]
        # slopes[end][t, f] is the derivative of factor f by the spin at that end of it.
        slopes = [
            np.einsum("tfab,tfb->tfa", factors, spins[sites[..., 1]]),
            np.einsum("tfab,tfa->tfb", factors, spins[sites[..., 0]]),
        ]
        values = np.einsum("tfa,tfa->tf", slopes[0], spins[sites[..., 0]])
        for f in range(2):
            yield sites[:, f, 0], sites[:, f, 1], values[:, 1 - f, None, None] * factors[:, f]
        for a, b in np.ndindex(2, 2):
            yield sites[:, 0, a], sites[:, 1, b], slopes[a][:, 0, :, None] * slopes[b][:, 1, None, :]


def in_tangent_planes(blocks: Blocks, frames: FloatArray) -> sparse.csr_array:
    """The blocks between the tangent vectors `frames`, as a sparse (2n, 2n) matrix."""
    i, j, tensors = blocks
    values = frames[i] @ tensors @ frames[j].swapaxes(1, 2)
    rows, columns = np.broadcast_arrays(2 * i[:, None, None] + [[0], [1]], 2 * j[:, None, None] + [[0, 1]])
    size = 2 * len(frames)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))
