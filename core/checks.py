"""Users' numbers are turned into read-only arrays, or refused with the place, the cause and the remedy."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError

Shape = tuple[int | None, ...]


def frozen(array: ArrayLike, dtype: Any = None) -> FloatArray:
    """Return `array` made contiguous and read-only, without a copy where none is needed."""
    result = np.asarray(array, dtype=dtype, order="C")
    result.flags.writeable = False
    return result


def real_array(value: ArrayLike, shape: Shape, place: str) -> FloatArray:
    """Return a read-only copy of finite numbers. None in `shape` stands for any length."""
    lengths = " × ".join("n" if length is None else str(length) for length in shape)
    remedy = f"Give {lengths} real numbers" if shape else "Give one real number"
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(place, "the rows differ in length", remedy) from None
    if given.dtype.kind not in "iuf":
        raise InputError(place, "this is not made of real numbers", remedy)
    if given.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, given.shape, strict=True)):
        raise InputError(place, f"the shape is {given.shape}", remedy)
    if not (finite := np.isfinite(given)).all():
        where = np.unravel_index(finite.argmin(), given.shape)
        index = "".join(f"[{k}]" for k in where)
        raise InputError(f"{place}{index}", f"{given[where]} is not a finite number", "Correct the value")
    return frozen(given.astype(float))


def whole_array(value: ArrayLike, shape: Shape, place: str) -> IntArray:
    """Return a read-only copy of integers."""
    array = real_array(value, shape, place)
    if (bad := (array != np.rint(array)) | (np.abs(array) >= 2**31)).any():
        cause = f"{array[bad][0]:g} is not usable as an index"
        raise InputError(place, cause, "Give whole numbers below 2³¹")
    return frozen(array.astype(np.int64))


def real_number(value: float, place: str) -> float:
    """Return one finite number."""
    return float(real_array(value, (), place))


def positive_number(value: float, place: str) -> float:
    """Return one finite number above zero."""
    if (number := real_number(value, place)) <= 0:
        raise InputError(place, f"{number:g} is not positive", "Give a number above zero")
    return number


def positive_count(value: int, place: str) -> int:
    """Return one integer above zero."""
    return int(positive_number(int(whole_array(value, (), place)), place))


def checked_seed(seed: int, bits: float = math.inf) -> int:
    """Return a seed for random numbers, which is a whole number of 0 or more with at most so many `bits`."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= int(seed) < 2**bits:
        allowed = "of 0 or more" if bits == math.inf else f"from 0 to 2**{bits} - 1"
        raise InputError("seed", f"{seed!r} is not a seed", f"Give a whole number {allowed}")
    return int(seed)


def site_indices(value: ArrayLike, count: int, place: str) -> IntArray:
    """Return the sorted, distinct indices of sites that exist."""
    sites = whole_array(value, (None,), place)
    if (missing := (sites < 0) | (sites >= count)).any():
        raise InputError(place, f"site {sites[missing][0]} does not exist", f"Use sites 0 to {count - 1}")
    return frozen(np.unique(sites))


def check_choice(value: object, choices: Collection[str], place: str) -> None:
    """Refuse a word that is not among the `choices`."""
    if value not in tuple(choices):
        raise InputError(place, f"{value!r} is not known", f"Choose from {', '.join(choices)}")
