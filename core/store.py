"""HDF5 files that are written whole, carry a format version and are found by what they depend on."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spinkkr.core.errors import InputError

FORMAT_VERSION = 1
Tree = dict[str, Any]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path that replaces `path` once the block has ended without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_tree(path: Path, tree: Mapping[str, Any]) -> None:
    """Store nested dictionaries of arrays, numbers and strings. Entries that are None are left out."""
    with replacing(path) as temporary, h5py.File(temporary, "w", track_order=True) as file:
        file.attrs["format"] = FORMAT_VERSION
        _write_group(file, tree)


def read_tree(path: Path) -> Tree:
    """The inverse of `write_tree`; lists of numbers come back as arrays."""
    try:
        with h5py.File(path, "r") as file:
            version = file.attrs.get("format")
            if version is None:
                raise InputError(str(path), "it was not written by spinkkr", "Name a file that spinkkr wrote")
            if version > FORMAT_VERSION:
                raise InputError(
                    str(path), f"its format {version} is newer than {FORMAT_VERSION}", "Upgrade spinkkr"
                )
            return _read_group(file)
    except OSError as error:
        raise InputError(
            str(path), f"it cannot be read as HDF5 ({error})", "Check the path, or remove the file and rerun"
        ) from error


def _write_group(group: Any, tree: Mapping[str, Any]) -> None:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            _write_group(group.create_group(key, track_order=True), value)
        elif value is not None:
            array = np.asarray(value)
            group[key] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


def _read_group(group: Any) -> Tree:
    tree: Tree = {}
    for key, item in group.items():
        if isinstance(item, h5py.Group):
            tree[key] = _read_group(item)
        elif h5py.check_string_dtype(item.dtype):
            text = item.asstr()[()]
            tree[key] = text if isinstance(text, str) else text.tolist()
        else:
            tree[key] = item[()] if item.shape else item[()].item()
    return tree


def fingerprint(inputs: Any) -> str:
    """A short hash of nested dictionaries, lists, arrays, numbers and strings."""
    text = json.dumps(inputs, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class StageStore:
    """A folder of stages, each under the hash of its inputs. Without a folder nothing is kept."""

    def __init__(self, folder: str | Path | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def load(self, name: str) -> Tree | None:
        if self.folder is None or not (path := self.folder / f"{name}.h5").exists():
            return None
        return read_tree(path)

    def save(self, name: str, tree: Mapping[str, Any]) -> None:
        if self.folder is not None:
            write_tree(self.folder / f"{name}.h5", tree)
