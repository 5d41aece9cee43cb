"""These functions check, draw and turn unit spins."""

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError


def unit_vector(vector: ArrayLike, place: str) -> FloatArray:
    """Return a user's direction, normalised."""
    remedy = "Give three finite numbers that are not all zero, such as [0, 0, 1]"
    try:
        array = np.array(vector, dtype=float)
    except (TypeError, ValueError):
        raise InputError(place, f"{vector!r} is not a vector", remedy) from None
    if array.shape != (3,) or not np.isfinite(array).all() or not array.any():
        raise InputError(place, f"{array.tolist()} has no direction", remedy)
    array /= np.abs(array).max()
    return array / np.linalg.norm(array)


def unit_spins(spins: ArrayLike, count: int, place: str = "spins") -> FloatArray:
    """Return a user's configuration of `count` spins, as a normalised copy."""
    remedy = "Give one [x, y, z] for each magnetic site"
    try:
        array = np.array(spins, dtype=float)
    except (TypeError, ValueError):
        raise InputError(place, "this is not a list of vectors", remedy) from None
    if array.shape != (count, 3):
        raise InputError(place, f"the shape is {array.shape}, but there are {count} magnetic sites", remedy)
    lengths = np.linalg.norm(array, axis=1)
    for site in np.flatnonzero(~np.isfinite(lengths) | (lengths == 0)):
        array[site], lengths[site] = unit_vector(array[site], f"{place}[{site}]"), 1.0
    array /= lengths[:, None]
    return array


def random_spins(count: int, rng: np.random.Generator) -> FloatArray:
    """Return `count` directions that are uniformly distributed on the sphere."""
    spins = rng.normal(size=(count, 3))
    return spins / np.linalg.norm(spins, axis=1, keepdims=True)


def tangent_frames(spins: FloatArray) -> FloatArray:
    """Return two unit vectors across each spin, of shape (n, 2, 3), such that (e1, e2, s) is right-handed.

    They are the directions to which the rows and columns of `Energy.hessian` refer.

    Parameters
    ----------
    spins
        Unit vectors, of shape (n, 3).
    """
    least_aligned = np.eye(3)[np.abs(spins).argmin(axis=1)]
    first = least_aligned - np.einsum("ix,ix->i", least_aligned, spins)[:, None] * spins
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(spins, first)], axis=1)


def move_along(spins: FloatArray, tangents: FloatArray) -> FloatArray:
    """Return each spin moved along a great circle, by the length in radians of its tangent vector."""
    angles = np.linalg.norm(tangents, axis=1, keepdims=True)
    moved = np.cos(angles) * spins + np.sinc(angles / np.pi) * tangents
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def rotate(spins: FloatArray, axis: FloatArray, angle: float) -> FloatArray:
    """Return all spins turned right-handedly about the unit vector `axis`, by `angle` in radians."""
    along = np.outer(spins @ axis, axis)
    return along + np.cos(angle) * (spins - along) + np.sin(angle) * np.cross(axis, spins)


def for_message(vector: FloatArray) -> list[float]:
    """Return the components as a message prints them: to four decimals, and without a negative zero."""
    return (vector.round(4) + 0).tolist()
