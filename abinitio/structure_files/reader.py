"""The one way in for a structure: it finds the file, tells its format, and hands it to that reader."""

import bz2
import gzip
import io
import lzma
import os
import re
import reprlib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ase import Atoms

from spinkkr.abinitio.structure_files.cif.crystal import read_cif
from spinkkr.abinitio.structure_files.poscar import looks_like_poscar, read_poscar
from spinkkr.abinitio.structure_files.structure import (
    GIVE_SPINS,
    Structure,
    check_count,
    chosen_block,
    from_atoms,
)
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.text import decode, read_bytes, split_lines, without_controls

_LARGEST_BYTES = 50_000_000
_NAME_A_FILE = "Name a CIF, a magCIF, a POSCAR, an extended XYZ file, or another that ASE reads"
_UNPACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_CIF_TAG = re.compile(r"^[ \t]*_cell[._]length_a\b", re.IGNORECASE | re.MULTILINE)
_XYZ_HEAD = re.compile(r"\s*[0-9]+[ \t]*\n.*Lattice *=")


def read_structure(source: Any, block: str | int | None = None, *, with_moments: bool = True) -> Structure:
    """Return the crystal in a file or an ASE `Atoms`.

    `block` chooses among the structures of a file. Without `with_moments` the magnetic order is not read, and
    so cannot be refused. The place in an `InputError` is the file and its line, and is empty for an `Atoms`.
    """
    if isinstance(block, bool) or not isinstance(block, str | int | None):
        raise InputError("", f"{reprlib.repr(block)} cannot choose a block", "Give its name or its number")
    if isinstance(source, Atoms):
        _refuse_block(block, "")
        return from_atoms(source, "", with_moments=with_moments)
    if not isinstance(source, str | os.PathLike):
        raise InputError("", f"{reprlib.repr(source)} is no structure", "Give a path, or an ASE Atoms")
    path = expanded(source)
    # ASE's way to choose a structure is name@index, but a name may hold an @ of its own.
    if not os.path.exists(path) and block is None and (split := re.fullmatch(r"(.+)@(-?\d{1,9})", str(path))):
        path, block = Path(split[1]), int(split[2])
    return _read_file(path, block, with_moments)


def _read_file(path: Path, block: str | int | None, with_moments: bool) -> Structure:
    data, name = _unpacked(path)
    suffix = Path(name).suffix.lower()
    is_cif, is_xyz = suffix in (".cif", ".mcif"), suffix in (".xyz", ".extxyz")
    is_poscar = suffix in (".vasp", ".poscar") or re.search("POSCAR|CONTCAR", name.upper()) is not None
    try:
        text = decode(data, str(path), _NAME_A_FILE)
    except InputError:
        if is_cif or is_xyz or is_poscar:
            raise
        return _read_with_ase(path, block, with_moments)
    if not text.strip():
        raise InputError(str(path), "there is nothing", _NAME_A_FILE)
    if is_cif or _CIF_TAG.search(text):
        return read_cif(text, path, block, with_moments=with_moments)
    if is_xyz or _XYZ_HEAD.match(text):
        return _read_xyz(text, path, block, with_moments)
    if is_poscar or ("XDATCAR" not in name and looks_like_poscar(text, path)):
        _refuse_block(block, str(path))
        return read_poscar(text, path, with_moments=with_moments)
    return _read_with_ase(path, block, with_moments)


def _refuse_block(block: str | int | None, place: str) -> None:
    if block is not None:
        raise InputError(place, "there are no blocks to choose from", "Remove bulk.block")


def _unpacked(path: Path) -> tuple[bytes, str]:
    """Return the bytes and the name of a file, as they were before any compression."""
    too_large = "Save the one structure in a file of its own"
    data = read_bytes(path, _NAME_A_FILE, _LARGEST_BYTES, too_large)
    if (unpack := _UNPACKERS.get(path.suffix.lower())) is None:
        return data, path.name
    try:
        with unpack(io.BytesIO(data)) as file:
            data = file.read(_LARGEST_BYTES + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(str(path), f"the compression is damaged ({error})", "Copy the file again") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(str(path), f"more than {_LARGEST_BYTES // 10**6} MB are packed", too_large)
    return data, path.stem


def _read_xyz(text: str, path: Path, block: str | int | None, with_moments: bool) -> Structure:
    """ASE reads one frame, once it is known to be whole."""
    lines, frames, start = split_lines(text, path), [], 0
    while start < len(lines):
        count = lines[start].integers(1, "the number of atoms, and then as many lines", 1, 10**9)[0]
        if start + count + 2 > len(lines):
            raise lines[start].error(
                f"fewer than {count} atoms follow", 'Give a line with Lattice="...", and one for each atom'
            )
        frames.append(lines[start : start + count + 2])
        start += count + 2
    contents = [f"{len(frame) - 2} atoms" for frame in frames]
    frame = frames[chosen_block([str(number) for number in range(len(frames))], contents, block, str(path))]
    check_count(len(frame) - 2, str(path))
    header = frame[1]
    if not re.search(r"Lattice *=", header.text):
        raise header.error("the cell is missing", 'Add Lattice="ax ay az bx by bz cx cy cz", in Å')
    declared = re.search(r'Properties *= *"?([\w:.+-]+)', header.text)
    columns = sum(map(int, re.findall(r":[RISL]:([0-9]{1,4})", declared[1]))) if declared else 4
    for line in frame[2:]:
        if (found := len(line.text.partition("#")[0].split())) < columns or (
            with_moments and found > columns
        ):
            remedy = "Name every column, as in Properties=species:S:1:pos:R:3:magmoms:R:1"
            cause = f"{found} columns stand where {columns} are declared"
            raise line.error(cause, remedy if found < columns else f"{remedy}, or {GIVE_SPINS}")
    atoms = _ase_read(io.StringIO("".join(f"{line.text}\n" for line in frame)), path, format="extxyz")
    return from_atoms(atoms, str(path), with_moments=with_moments)


def _read_with_ase(path: Path, block: str | int | None, with_moments: bool) -> Structure:
    """The last structure in another code's output is its result."""
    if isinstance(block, str):
        raise InputError(str(path), "the structures have no names", "Set bulk.block to a number from 0")
    # ASE would take some relative names for addresses of databases.
    atoms = _ase_read(str(path.absolute()), path, index=block, do_not_split_by_at_sign=True)
    return from_atoms(atoms, str(path), with_moments=with_moments)


def _ase_read(source: str | io.StringIO, path: Path, **options: Any) -> Any:
    import ase.io  # slow to import, and most jobs do without it
    from ase.io.formats import UnknownFileTypeError

    try:
        return ase.io.read(source, parallel=False, **options)
    except UnknownFileTypeError:
        raise InputError(str(path), "the format is not known", _NAME_A_FILE) from None
    except Exception as error:  # ASE's readers raise every kind
        detail = without_controls(" ".join(str(error).split()))[:120] or "the file ends early"
        detail = f"it does not know {detail}" if isinstance(error, KeyError) else detail
        remedy = "Check the file against its format, or save it as a CIF or a POSCAR"
        raise InputError(str(path), f"ASE finds no structure ({detail})", remedy) from error
