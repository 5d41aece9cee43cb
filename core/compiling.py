"""Numba's compiler gets a cache here that is never stale and never ends a run.

Numba's own cache watches only the file of the function itself, trusts what it reads, and raises an error
where it cannot write. Here each compiled version is one file, which is named after the hash of its
ingredients and begins with the hash of its contents. One that is missing or damaged is compiled again.
"""

import hashlib
import pickle
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from spinkkr.core.files import expanded, replacing
from spinkkr.core.ingredients import LIBRARIES, file_hash, ingredients_hash

_HASH_BYTES = 32


def compiled(*, keep: bool = True, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit(**options)`. All compiled functions of the package use it.

    With `keep` the machine code is stored for later runs. A helper that only compiled code calls needs none.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        dispatcher._cache = _Cache(dispatcher, function, keep)
        return dispatcher

    return decorate


class _Cache(NullCache):
    """Numba asks this cache before it compiles a function, by when all that the function uses is defined."""

    def __init__(self, dispatcher: Any, function: Any, keep: bool) -> None:
        self._dispatcher, self._function, self._name = dispatcher, function, function.__qualname__
        self._source = Path(function.__code__.co_filename)
        self._source_hash = file_hash(function.__code__.co_filename)
        self._keep = keep and bool(self._source_hash)
        self._stem = re.sub(r"[^\w.]", "", f"{self._source.stem}.{self._name}")
        self._ingredients = ""

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._ingredients = ingredients_hash(self._dispatcher)
        # Machine code is linked by name, so two closures of one function must not share theirs.
        self._function.__qualname__ = f"{self._name}_{self._ingredients[:12]}"
        if not self._keep:
            return None
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders(self._source.parent):
            # Even an intact file fails if, say, the class of an argument can no longer be imported.
            with suppress(Exception):
                stored = (folder / name).read_bytes()
                if stored[:_HASH_BYTES] == _seal(name, stored[_HASH_BYTES:]):
                    return CompileResult._rebuild(context, *pickle.loads(stored[_HASH_BYTES:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # An address, such as that of a function which is an argument, holds in this process alone.
        if not self._keep or result.library.has_dynamic_globals or " at 0x" in str(signature):
            return
        name, code = self._file_name(signature, result.codegen), dumps(result._reduce())
        for folder in _folders(self._source.parent):
            with suppress(OSError):
                with replacing(folder / name) as temporary:
                    temporary.write_bytes(_seal(name, code) + code)
                self._remove_outdated(folder)
                return
        _warn_once()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = [sys.version, file_hash(__file__), *(import_module(name).__version__ for name in LIBRARIES)]
        machine = codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT)
        key = ingredients_hash([self._ingredients, signature, tools, machine])
        return f"{self._stem}-{self._source_hash[:8]}-{key[:24]}.kernel"

    def _remove_outdated(self, folder: Path) -> None:
        for file in folder.glob(f"{self._stem}-*.kernel"):
            if not file.name.startswith(f"{self._stem}-{self._source_hash[:8]}-"):
                with suppress(OSError):
                    file.unlink()


def _seal(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _folders(source_folder: Path) -> list[Path]:
    """Return the cache folders that Numba would choose from.

    All are read, so that a read-only install can bring its kernels.
    """
    own = f"{source_folder.name}_{hashlib.sha256(bytes(source_folder.absolute())).hexdigest()[:20]}"
    if config.CACHE_DIR:
        return [expanded(config.CACHE_DIR) / own]
    of_user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    # Without a home folder, the path still begins with ~.
    return [source_folder / "__pycache__", *([of_user / own] if of_user.is_absolute() else [])]


@cache
def _warn_once() -> None:
    warnings.warn(
        "Compiled code cannot be stored, so every run compiles it again. Set NUMBA_CACHE_DIR to a folder "
        "that you may write to and that has room.",
        stacklevel=2,
    )
