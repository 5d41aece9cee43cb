"""Refusing an argument of the wrong kind by its name, before it fails somewhere deep inside."""

import os
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from spinkkr.core.errors import InputError

Kind = TypeVar("Kind")


def require_kind(value: Any, kind: type[Kind], place: str, remedy: str) -> Kind:
    if not isinstance(value, kind):
        raise InputError(place, f"it is {_described(value)}, where a {kind.__name__} is needed", remedy)
    return value


def require_list(value: Any, place: str, remedy: str) -> None:
    """Any collection will do, but no text."""
    is_scalar = isinstance(value, np.ndarray) and not value.ndim
    if is_scalar or isinstance(value, str | bytes | Mapping) or not isinstance(value, Collection):
        raise InputError(place, f"it is {_described(value)}, where a list is needed", remedy)


def require_store(store: Any) -> None:
    if not isinstance(store, str | os.PathLike | None):
        raise InputError("store", f"it is {_described(store)}", "Give the path of a folder, or None")


def array_of(value: Any) -> np.ndarray:
    """Return `value` as an array for the caller to judge; a ragged list gives an empty one."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.zeros(0)


def _described(value: Any) -> str:
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    return repr(value) if isinstance(value, str | int | float | None) else f"of type {type(value).__name__}"
