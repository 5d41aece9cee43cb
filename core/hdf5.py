"""Nested dictionaries are stored as HDF5 files, which are written whole and carry a format version and a
seal.

The seal is the hash of the rest of the file. It stands in the first block, which HDF5 leaves to its users and
skips. It is checked before HDF5 sees the file, since that library can hang on a damaged one.
"""

import errno
import hashlib
import io
import math
import os
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spinkkr.core import interrupts
from spinkkr.core.errors import InputError
from spinkkr.core.files import replacing
from spinkkr.core.machine import memory_limits

FORMAT_VERSION = 1
Tree = dict[str, Any]

_SEAL_BYTES = 512
_SEAL_START = b"spinkkr sha256 "
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_DEEPEST = 32
# Nothing is compressed here, but a user may have repacked a file that has no seal.
_MOST_COMPRESSION, _ALWAYS_ALLOWED_BYTES = 100, 64e6
_FILTERS = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_LZF


class _PatientFile(io.FileIO):
    """This file keeps a failure to write until HDF5 has closed it. Told at once, the library crashes."""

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


def write_tree(path: Path, tree: Mapping[str, Any]) -> None:
    """Store nested dictionaries of arrays, numbers and strings. Entries that are None are left out."""
    # An interrupt inside one of HDF5's calls of the file would be a failure to write.
    with interrupts.held(), replacing(path) as temporary, _PatientFile(temporary, "w+") as raw:
        try:
            with h5py.File(raw, "w", track_order=True, userblock_size=_SEAL_BYTES) as file:
                # The mark tells a file that has lost its first block from one that never had a seal.
                file.attrs.update(format=FORMAT_VERSION, sealed=1)
                _write_group(file, tree)
            seal = _seal(raw)
            raw.seek(0)
            raw.write(seal)
        finally:
            if raw.error is not None:
                raise raw.error


def _write_group(group: Any, tree: Mapping[str, Any]) -> None:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            _write_group(group.create_group(key, track_order=True), value)
        elif value is not None:
            array = np.asarray(value)
            group[key] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


def _seal(file: Any) -> bytes:
    file.seek(_SEAL_BYTES)
    return _SEAL_START + f"{hashlib.file_digest(file, 'sha256').hexdigest()}\n".encode()


def is_stored_tree(path: Path) -> bool:
    """Tell whether `path` is meant as an HDF5 file. Its name counts too, since damage may hide the rest."""
    return os.path.isfile(path) and (path.suffix == ".h5" or h5py.is_hdf5(path))


def has_seal(path: Path) -> bool:
    """Tell whether a file that `read_tree` has taken is known to be as it was written."""
    with path.open("rb") as file:
        return file.read(len(_SEAL_START)) == _SEAL_START


def damaged(path: Path, sign: str) -> InputError:
    """Return the error for a damaged file. `sign` says how the damage showed."""
    return InputError(str(path), f"it is damaged ({sign})", "Restore it from a copy, or run its job again")


def read_tree(path: Path) -> Tree:
    """Return the tree that `write_tree` has stored. Lists of numbers come back as arrays."""
    try:
        # Given a name instead of a file, HDF5 would lock it, which some network file systems cannot do.
        with path.open("rb") as raw:
            is_sealed = _check_bytes(path, raw)
            with interrupts.held():
                return _read_file(path, raw, is_sealed=is_sealed)
    except OSError as error:
        cause = f"it cannot be read ({error.strerror or error})"
        raise InputError(str(path), cause, "Check the path, its permissions and its disk") from None


def _check_bytes(path: Path, raw: io.BufferedReader) -> bool:
    """Refuse a file that HDF5 should not see, and tell whether it has a seal."""
    start = raw.read(2 * _SEAL_BYTES)
    if start.startswith(_HDF5_SIGNATURE):
        raw.seek(0)
        if not _heaps_are_whole(raw.read()):
            raise damaged(path, "its texts are broken")
        return False
    if not start.startswith(_SEAL_START) and not start.startswith(_HDF5_SIGNATURE, _SEAL_BYTES):
        cause = "it cannot be read as HDF5, so it is damaged or of another kind"
        raise InputError(str(path), cause, "Name a file that spinkkr wrote, or restore it from a copy")
    if not start.startswith(_seal(raw)):
        raise damaged(path, "it has changed since it was written")
    return True


def _heaps_are_whole(data: bytes) -> bool:
    """Tell whether each object in the heaps of texts has a usable size. HDF5 never gets past one of zero."""
    for heap in re.finditer(re.escape(_HEAP_SIGNATURE), data):
        at = heap.end() + 8
        end = heap.start() + int.from_bytes(data[heap.end() : at], "little")
        if end > len(data):
            return False
        while at + 16 <= end:
            index, size = struct.unpack_from("<H6xQ", data, at)
            step = 16 + (size + 7) // 8 * 8 if index else size  # object 0 is the free space
            if step < 16 or (at := at + step) > end:
                return False
    return True


def _read_file(path: Path, raw: io.BufferedReader, *, is_sealed: bool) -> Tree:
    try:
        with h5py.File(raw, "r") as file:
            if not isinstance(version := file.attrs.get("format"), np.integer):
                cause = "it was not written by spinkkr, or is damaged"
                raise InputError(str(path), cause, "Name a file that spinkkr wrote")
            if version > FORMAT_VERSION:
                cause = f"its format {version} is newer than {FORMAT_VERSION}"
                raise InputError(str(path), cause, "Upgrade spinkkr")
            if "sealed" in file.attrs and not is_sealed:
                raise damaged(path, "its seal has been lost")
            return _Reader(path, raw).group(file, 0)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py has no class of its own for a broken file
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk has failed, and not the file
        raise damaged(
            path, f"HDF5 says: {error.args[0] if isinstance(error, KeyError) else error}"
        ) from error


class _Reader:
    """The reader takes only what `write_tree` could have written, so a small file cannot fill the memory."""

    def __init__(self, path: Path, raw: io.BufferedReader) -> None:
        self._path, self._raw, self._declared_bytes = path, raw, 0.0
        self._allowed_bytes = _MOST_COMPRESSION * os.fstat(raw.fileno()).st_size + _ALWAYS_ALLOWED_BYTES
        self._groups: set[Any] = set()

    def group(self, group: Any, depth: int) -> Tree:
        if depth > _DEEPEST or group.id in self._groups:
            raise damaged(self._path, f"the group {group.name} is nested too deeply, or occurs twice")
        self._groups.add(group.id)
        tree: Tree = {}
        for key in group:
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                raise damaged(self._path, f"{key!r} is a link")
            item = group[key]
            tree[key] = self.group(item, depth + 1) if isinstance(item, h5py.Group) else self._values(item)
        return tree

    def _values(self, dataset: Any) -> Any:
        is_text, layout = h5py.check_string_dtype(dataset.dtype), dataset.id.get_create_plist()
        if dataset.external or dataset.is_virtual:
            raise damaged(self._path, f"{dataset.name} lies in another file")
        has_plain_filters = all(layout.get_filter(k)[0] in _FILTERS for k in range(layout.get_nfilters()))
        if not (is_text or dataset.dtype.kind in "biufc") or dataset.shape is None or not has_plain_filters:
            raise damaged(self._path, f"{dataset.name} holds neither plain numbers nor text")
        # An empty array of many rows is large too, once it is a list.
        count = max(math.prod(filter(None, shape)) for shape in (dataset.shape, dataset.chunks or ()))
        self._declare(dataset, count * dataset.dtype.itemsize)
        if is_text and is_text.length is None and dataset.size:
            self._declare(dataset, self._text_bytes(dataset))
        if is_text:
            text = dataset.asstr()[()]
            return text if isinstance(text, str) else text.tolist()
        return dataset[()] if dataset.shape else dataset[()].item()

    def _text_bytes(self, dataset: Any) -> float:
        """Return the bytes that the texts declare, which HDF5 allocates on trust.

        Each text is stored as 16 bytes that begin with its length.
        """
        if (offset := dataset.id.get_offset()) is None:
            raise damaged(self._path, f"the texts of {dataset.name} are not stored in one piece")
        self._raw.seek(offset)
        return float(np.frombuffer(self._raw.read(16 * dataset.size), "<u4")[::4].sum(dtype=float))

    def _declare(self, dataset: Any, size_bytes: float) -> None:
        self._declared_bytes += size_bytes
        if self._declared_bytes > self._allowed_bytes:
            raise damaged(self._path, f"{dataset.name} declares far more than the file holds")
        if self._declared_bytes > min(memory_limits().values()):
            raise InputError(str(self._path), "it is larger than the memory", "Read parts of it with h5py")
