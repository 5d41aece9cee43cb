"""This module tells whether TB2J's tensors come from one spin-orbit run or from several that were merged.

One run turns the spins only across their own direction. The entries along that direction are printed all the
same, and J_ani has one there that is as large as J itself, although it is no anisotropy.
"""

import re
from collections.abc import Sequence

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.text import Line
from spinkkr.spinmodels.formats.readers.reading import Reading

# The excess of J_ani along the moments, as a share of J. It is 1 or 2 for one run, and 0.01 for merged ones.
SINGLE_SHARE = 0.5
_MERGED_SHARE = 0.1
_PRINTED_MEV = 1e-3


def excess_along(tensors: FloatArray, ends: IntArray, moments: FloatArray) -> FloatArray:
    """Return for each bond the entry of its tensor along the moments, less the mean of those across them."""
    lengths = np.linalg.norm(moments, axis=1, keepdims=True)
    first, second = (moments / np.where(lengths > 0, lengths, 1))[ends.T]
    symmetric = (tensors + tensors.swapaxes(1, 2)) / 2
    along = np.einsum("na,nab,nb->n", first, symmetric, second)
    return (3 * along - np.trace(tensors, axis1=1, axis2=2) * (first * second).sum(axis=1)) / 2


def meaningful_parts(
    J: FloatArray,
    dm: FloatArray,
    anisotropic: FloatArray,
    ends: IntArray,
    moments: FloatArray,
    information: Sequence[Line],
    reading: Reading,
) -> tuple[FloatArray, FloatArray]:
    """Return DMI and J_ani of each bond, without what the calculation could not give."""
    if reading.exchange == "isotropic" or not (dm.any() or anisotropic.any()):
        return dm, anisotropic
    excess = excess_along(anisotropic, ends, moments)
    share = float(np.linalg.norm(excess)) / max(float(np.linalg.norm(J)), _PRINTED_MEV)
    is_merged = _as_stated(information)
    if is_merged is None:
        is_merged = _as_it_looks(anisotropic, share)
        if is_merged:
            reading.notes.append(
                f"It is taken as merged: along the moments, J_ani stands out by {share:.1%} of J"
            )
    if reading.exchange == "tensor":
        reading.notes.append("J_ani and DMI are taken as printed")
        if is_merged is False:
            reading.doubt(
                reading.path,
                "it seems to be a single run, whose DMI and J_ani mean nothing along the moments. Taken as "
                f"printed, they give an anisotropy of {abs(excess.sum()) / len(moments):.3g} meV a spin. "
                "Leave exchange unset, or merge three runs with TB2J_merge.py",
            )
    if is_merged or reading.exchange == "tensor":
        return dm, anisotropic
    if is_merged is None and reading.exchange is None and anisotropic.any():
        raise InputError(
            str(reading.path),
            f"it does not say whether it is merged, and J_ani does not tell: along the moments it stands out "
            f"by {share:.0%} of J",
            'Set exchange (--exchange) to "tensor" if TB2J_merge.py wrote it, and else to "isotropic+dm"',
        )
    return _across_moments(dm, anisotropic, moments, reading, is_certain=is_merged is not None)


def _as_stated(information: Sequence[Line]) -> bool | None:
    """Tell whether the file says that it is merged, or return None if it does not say.

    Old versions say that they merged, and new ones record the command. Those between do neither.
    """
    texts = [line.text.lower() for line in information]
    # Single runs recommend the merging command in the middle of a line.
    if any(re.match(r"merged\s|\S*tb2j_merge", text) for text in texts):
        return True
    return False if any(re.match(r"\S*\w2j\.py(\s|$)", text) for text in texts) else None


def _as_it_looks(anisotropic: FloatArray, share: float) -> bool | None:
    if not anisotropic.any():
        return None
    # Only the merging of recent versions takes the trace out of J_ani.
    if np.abs(np.trace(anisotropic, axis1=1, axis2=2)).max() < 2 * _PRINTED_MEV or share < _MERGED_SHARE:
        return True
    return False if share > SINGLE_SHARE else None


def _across_moments(
    dm: FloatArray, anisotropic: FloatArray, moments: FloatArray, reading: Reading, *, is_certain: bool
) -> tuple[FloatArray, FloatArray]:
    weights, axes = np.linalg.eigh(moments.T @ moments)
    is_collinear = weights[1] < 1e-3 * weights[2]
    lost = "their components along the moments" if is_collinear else "both, as the moments are not collinear"
    reading.doubt(
        reading.path,
        f"it is {'not' if is_certain else 'taken as not'} merged from three directions, so DMI and J_ani are "
        f"incomplete. Left out: {lost}. Merge three runs with TB2J_merge.py, or set exchange (--exchange) to "
        '"isotropic", or to "tensor" if it is merged after all',
    )
    if not is_collinear:
        return 0 * dm, 0 * anisotropic
    along = np.outer(axes[:, 2], axes[:, 2])
    across = np.eye(3) - along
    block = across @ anisotropic @ across
    # A zero along the moments would turn the mean of the block into an anisotropy that was never computed.
    return dm @ across, block + np.trace(block, axis1=1, axis2=2)[:, None, None] / 2 * along
