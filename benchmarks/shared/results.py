"""Compares two results entry by entry."""

import numpy as np

ABOUT_THE_RUN = {"seconds", "reused", "environment"}


def differences(first, second, place=""):
    """For each entry of two results that is not the same, its largest difference."""
    if isinstance(first, dict):
        found = dict.fromkeys((f"{place}/{key}" for key in first.keys() ^ second.keys()), np.inf)
        for key in (first.keys() & second.keys()) - ABOUT_THE_RUN:
            found |= differences(first[key], second[key], f"{place}/{key}")
        return found
    first, second = np.asarray(first), np.asarray(second)
    if np.array_equal(first, second, equal_nan=first.dtype.kind == "f"):
        return {}
    if first.dtype.kind != "f" or first.shape != second.shape or (np.isnan(first) != np.isnan(second)).any():
        return {place: np.inf}
    return {place: float(np.nanmax(np.abs(first - second)))}
