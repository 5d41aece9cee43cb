"""All that Numba builds into a compiled function goes into one hash.

Numba copies the helpers that a function calls, and the values of its global and enclosed variables, into the
machine code. They are followed here from name to name, so that the hash changes with any of them, and with
nothing else in the package.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numba import types

# Their versions stand for their code.
LIBRARIES = "llvmlite", "numba", "numpy", "scipy"


@cache
def file_hash(file: str) -> str:
    """Return the hash of a source file as it was when first asked for, or "" if there is no such file."""
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    except OSError:
        return ""


def ingredients_hash(value: Any) -> str:
    """Return the hash of a function, a constant or a type of Numba, which is the same in every process."""
    return hashlib.sha256("\0".join(_describe(value, (), {})).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Iterator[str]:
    """Yield texts that describe `value`. `names` are the attributes that the code which uses it can reach."""
    parts: Any = ()
    yield type(value).__name__
    if inspect.ismodule(value) or inspect.isclass(value) or isinstance(value, FunctionType):
        module = value.__name__ if inspect.ismodule(value) else value.__module__ or ""
        if isinstance(value, FunctionType):
            names = _names(value.__code__)
        if _is_library(module):
            yield f"{module}.{value.__name__}"
        elif (value, names) in seen:
            yield str(seen[value, names])
        else:
            seen[value, names] = len(seen)
            yield module
            describe = _function_parts if isinstance(value, FunctionType) else _namespace_parts
            parts = _own_file_hash(module), *describe(value, names)
    elif hasattr(value, "py_func"):
        parts = value.py_func, sorted(value.targetoptions.items())
    elif hasattr(value, "__wrapped__"):  # an intrinsic
        parts = (value.__wrapped__,)
    elif isinstance(value, CodeType):
        parts = value.co_qualname, value.co_code, value.co_consts, value.co_names
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, types.BaseTuple):
        # The name of a named tuple's type does not tell the order of its fields.
        parts = getattr(value, "instance_class", None), *value.types
    elif isinstance(value, tuple | list):
        parts = getattr(value, "_fields", None), *value
    elif isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    else:
        # The file of a type such as `Lanes` defines its operators, which no name leads to.
        yield f"{value!r} {_own_file_hash(type(value).__module__)}"
    for part in parts:
        yield from _describe(part, names, seen)
    yield "end"


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return tuple(dict.fromkeys((*code.co_names, *inner)))


def _function_parts(function: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    return (
        function.__code__,
        function.__defaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in names if name in function.__globals__},
    )


def _namespace_parts(namespace: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    members = vars(namespace)
    used = {name: members[name] for name in (*names, "_fields", "_field_defaults") if name in members}
    return namespace.__name__, used


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in (*LIBRARIES, *sys.stdlib_module_names)


def _own_file_hash(module: str) -> str:
    if _is_library(module):
        return ""
    return file_hash(getattr(sys.modules.get(module), "__file__", None) or "")
