"""Which of very many spins to draw."""

import numpy as np
from scipy.spatial import KDTree

from spinkkr.core.arrays import FloatArray, IntArray

_USUAL_SPACING_A = 2.5
_PROBED = 500


def nearest(points: FloatArray, centre: FloatArray, most: int) -> IntArray:
    """Return the indices of up to `most` points in a cube about `centre`."""
    offsets = np.abs(points - centre).max(axis=1).round(6)
    if len(points) <= most:
        return np.arange(len(points))
    inside = np.flatnonzero(offsets < np.partition(offsets, most)[most])
    return inside if len(inside) else np.argpartition(offsets, most)[:most]


def spacing_of(points: FloatArray) -> float:
    """Return the usual distance to the nearest neighbour."""
    distinct = np.unique(points[nearest(points, points[len(points) // 2], _PROBED)].round(3), axis=0)
    if len(distinct) < 2:
        return _USUAL_SPACING_A
    return float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))


def thinned(points: FloatArray, most: int) -> tuple[IntArray, FloatArray, float]:
    """Choose one point in each box of a grid. Return them, the middle of each box's points, and the pitch.

    The choice is random, since every second spin of an antiferromagnet would look ferromagnetic.
    """
    spacing = spacing_of(points)
    if len(points) <= most:
        return np.arange(len(points)), points, spacing
    offsets, stride = points - points.min(axis=0) + 0.25 * spacing, 1
    extents = offsets.max(axis=0)
    while (shape := extents // (stride * spacing) + 1).prod() > most:
        stride += 1 + stride // 16
    boxes = np.ravel_multi_index(tuple((offsets // (stride * spacing)).astype(int).T), shape.astype(int))
    counts, order = np.bincount(boxes), np.random.default_rng(0).permutation(len(points))
    chosen, filled = np.zeros(len(counts), int), counts > 0
    chosen[boxes[order]] = order
    sums = np.column_stack([np.bincount(boxes, column) for column in points.T])
    return chosen[filled], sums[filled] / counts[filled, None], stride * spacing
