"""HDF5 files that are written whole, carry a format version and are found by what they depend on."""

import hashlib
import io
import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spinkkr.core import interrupts, ranks
from spinkkr.core.errors import InputError
from spinkkr.core.files import replacing

FORMAT_VERSION = 1
Tree = dict[str, Any]

# A stage or checkpoint begins with the hash of the rest, in the block that HDF5 leaves to its users.
_SEAL_BYTES = 512
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class _PatientFile(io.FileIO):
    """Keeps a failure to write until HDF5 has closed the file. Told at once, the library crashes."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def write_tree(path: Path, tree: Mapping[str, Any], *, sealed: bool = False) -> None:
    """Store nested dictionaries of arrays, numbers and strings. Entries that are None are left out."""
    # An interrupt inside one of HDF5's calls of the file would be a failure to write.
    with interrupts.held(), replacing(path) as temporary, _PatientFile(temporary, "w+") as raw:
        try:
            with h5py.File(raw, "w", track_order=True, userblock_size=_SEAL_BYTES * sealed) as file:
                file.attrs["format"] = FORMAT_VERSION
                _write_group(file, tree)
            if sealed:
                seal = _seal(raw)
                raw.seek(0)
                raw.write(seal)
        finally:
            if raw.error is not None:
                raise raw.error


def _seal(file: io.FileIO) -> bytes:
    file.seek(_SEAL_BYTES)
    return f"spinkkr sha256 {hashlib.file_digest(file, 'sha256').hexdigest()}\n".encode()


def _is_intact(path: Path) -> bool:
    """A file without a seal counts as intact."""
    with io.FileIO(path) as file:
        return file.read(_SEAL_BYTES).startswith((_HDF5_SIGNATURE, _seal(file)))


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
    except (OSError, KeyError, RuntimeError) as error:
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


def digest(inputs: Any) -> str:
    """As `fingerprint`, but quick for large arrays."""

    def hashed(value: Any) -> list[Any]:
        array = np.asarray(value, order="C")
        return [
            array.dtype.str,
            array.shape,
            hashlib.sha256(array.reshape(-1).view(np.uint8).data).hexdigest(),
        ]

    return fingerprint(json.dumps(inputs, sort_keys=True, default=hashed))


class StageStore:
    """A folder of what can be computed again, each under the hash of its inputs. Without one nothing is kept.

    Of the ranks that share the work in hand, the first reads and writes for all.
    """

    def __init__(self, folder: str | Path | None) -> None:
        self.folder = None if folder is None else Path(folder)

    def load(self, name: str) -> Tree | None:
        """None for a file that is missing or damaged."""
        if (folder := self.folder) is None:
            return None
        return ranks.from_first("load", lambda: _read_if_intact(folder / f"{name}.h5"))

    def save(self, name: str, tree: Mapping[str, Any]) -> None:
        if self.folder is not None and ranks.place()[0] == 0:
            # Another run that has finished the same stage may have tidied up after it.
            with suppress(FileNotFoundError):
                write_tree(self.folder / f"{name}.h5", tree, sealed=True)


def _read_if_intact(path: Path) -> Tree | None:
    with suppress(OSError, InputError):
        if _is_intact(path):
            return read_tree(path)
    if os.path.exists(path):
        warnings.warn(f"{path} is damaged or unreadable, so its contents are computed again.", stacklevel=2)
    return None
