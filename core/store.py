"""The results of work are stored, and found again by a hash of what they depend on."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr.core import ranks
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded, replacing
from spinkkr.core.hdf5 import FORMAT_VERSION, Tree, read_tree, write_tree

__all__ = [
    "FORMAT_VERSION",
    "StageStore",
    "Tree",
    "digest",
    "fingerprint",
    "read_tree",
    "replacing",
    "write_tree",
]


def fingerprint(inputs: Any) -> str:
    """Return a short hash of nested dictionaries, lists, arrays, numbers and strings."""
    text = json.dumps(inputs, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def digest(inputs: Any) -> str:
    """Return a hash like that of `fingerprint`, but quickly for large arrays."""

    def hashed(value: Any) -> list[Any]:
        array = np.asarray(value, order="C")
        return [
            array.dtype.str,
            array.shape,
            hashlib.sha256(array.reshape(-1).view(np.uint8).data).hexdigest(),
        ]

    return fingerprint(json.dumps(inputs, sort_keys=True, default=hashed))


class StageStore:
    """A store is a folder of what can be computed again, each under the hash of its inputs.

    Without one nothing is kept.

    Of the ranks that share the work in hand, the first reads and writes for all.
    """

    def __init__(self, folder: str | Path | None) -> None:
        self.folder = None if folder is None else expanded(folder)

    def load(self, name: str) -> Tree | None:
        """Return what was saved as `name`, or None if that file is missing or damaged."""
        if (folder := self.folder) is None:
            return None
        return ranks.from_first("load", lambda: _read_if_intact(folder / f"{name}.h5"))

    def save(self, name: str, tree: Mapping[str, Any]) -> None:
        """Store `tree` as `name`, if there is a folder."""
        if self.folder is not None and ranks.place()[0] == 0:
            # Another run that has finished the same stage may have tidied up after it.
            with suppress(FileNotFoundError):
                write_tree(self.folder / f"{name}.h5", tree)


def _read_if_intact(path: Path) -> Tree | None:
    with suppress(InputError):
        return read_tree(path)
    if os.path.exists(path):
        warnings.warn(f"{path} is damaged or unreadable, so its contents are computed again.", stacklevel=2)
    return None
