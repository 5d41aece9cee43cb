"""Spins are read and written as OVF 2.0.

As in Spirit, x runs over the sites of a cell and then along the first lattice vector.
"""

import math
import os
import re
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.files import expanded
from spinkkr.core.text import Line, decode, read_bytes, split_lines
from spinkkr.spinmodels.model import SpinModel

LARGEST_BYTES = 2_000_000_000
_CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}
_BEGIN = re.compile(rb"#[ \t]*begin[ \t]*:[ \t]*data[ \t]*([^\r\n#]*)[^\r\n]*(?:\r?\n|\r)", re.IGNORECASE)
_END = re.compile(rb"#[ \t]*end[ \t]*:[ \t]*data", re.IGNORECASE)
_LENGTHS_A = {"m": 1e10, "um": 1e4, "nm": 10.0}
_REMEDY = "Name a whole OVF 2.0 file"


def mesh_nodes(model: SpinModel) -> tuple[int, int, int]:
    """Return the numbers of nodes along x, y and z of the OVF mesh of `model`."""
    return model.basis_count * model.supercell[0], model.supercell[1], model.supercell[2]


def ovf_bytes(model: SpinModel, spins: FloatArray) -> bytes:
    """Return the whole binary OVF file of `spins`."""
    nodes = np.array(mesh_nodes(model))
    cell = np.eye(3) if model.cell_A is None else model.cell_A
    steps = 1e-10 * np.linalg.norm(cell, axis=1) / [model.basis_count, 1, 1]
    header = ["OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header", "Title: spinkkr spins"]
    header += ["valuedim: 3", "valuelabels: spin_x spin_y spin_z", "valueunits: 1 1 1"]
    header += ["meshunit: m", "meshtype: rectangular"]
    mesh = {"min": 0 * steps, "max": nodes * steps, "base": steps / 2, "stepsize": steps, "nodes": nodes}
    header += [
        f"{x}{key}: {value:.15g}" for key, row in mesh.items() for x, value in zip("xyz", row, strict=True)
    ]
    header += ["End: Header", "Begin: Data Binary 8"]
    ordered = spins.reshape(*model.supercell, model.basis_count, 3).transpose(2, 1, 0, 3, 4)
    data = np.append(_CHECK_VALUES[8], ordered).astype("<f8").tobytes()
    text = "".join(f"# {line}\n" for line in header)
    return text.encode() + data + b"\n# End: Data Binary 8\n# End: Segment\n"


def read_spins(path: str | os.PathLike[str], model: SpinModel, *, segment: int | None = None) -> FloatArray:
    """Return the unit spins in an OVF 2.0 file, of shape (n, 3), in the order of a model's sites.

    Parameters
    ----------
    path
        The file, in text or in binary.
    model
        A model with the supercell of the file.
    segment
        Which configuration to take from a file of several, such as a path. It counts from 0, or from the end
        if it is negative.
    """
    path = expanded(path)
    segments = _segments(path)
    if (segment is None and len(segments) > 1) or not -len(segments) <= (segment or 0) < len(segments):
        remedy = f"Choose a segment (--segment) from 0 to {len(segments) - 1}"
        raise InputError(str(path), f"it has {len(segments)} segments", remedy)
    header, nodes, values = segments[segment or 0]
    if nodes not in (mesh_nodes(model), (model.site_count,)):
        ours, theirs = (" × ".join(map(str, shape)) for shape in (mesh_nodes(model), nodes))
        cause = f"its mesh is {theirs}, but the model's is {ours}"
        raise InputError(str(path), cause, "Give the model the supercell of the file")
    if len(nodes) == 1:
        vectors = _by_position(values, header, model, path)
    else:
        by_cell = values.reshape(*model.supercell[::-1], model.basis_count, 3)
        vectors = by_cell.transpose(2, 1, 0, 3, 4).reshape(-1, 3)
    lengths = np.linalg.norm(vectors, axis=1)
    if (empty := lengths == 0).any():
        cause = f"{empty.sum()} vectors are zero, first that of site {empty.argmax()}"
        raise InputError(str(path), cause, "Give every site a direction")
    # Vectors in A/m or μB have at most one length for each site of the cell.
    if np.ptp(lengths.reshape(-1, model.basis_count), axis=0).max() > 0.01 * lengths.max():
        message = f"{path}: the vectors differ in length, and only their directions were kept."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return vectors / lengths[:, None]


def _segments(path: Path) -> list[tuple[dict[str, Line], tuple[int, ...], FloatArray]]:
    """Return the header, the numbers of nodes and the rows of each segment of the file."""
    data = read_bytes(path, _REMEDY, LARGEST_BYTES)
    if 0 in data[:4]:
        data = decode(data, str(path), _REMEDY).encode()
    if not re.search(rb"#\s*oommf:?\s*ovf\s*2", data[:1000], re.IGNORECASE):
        raise InputError(str(path), "it does not begin with # OOMMF OVF 2.0", _REMEDY)
    segments, position, lines_before, announced = [], 0, 0, None
    while begin := _BEGIN.search(data, position):
        lines = _lines(data[position : begin.end()], path, lines_before)
        header = {}
        for line in lines:
            key, _, value = line.text.partition("##")[0].lstrip("#").partition(":")
            header["".join(key.lower().split())] = line.part(value)
        announced = announced or header.get("segmentcount")
        nodes, width = _mesh(header, lines[-1])
        kind = b"".join(begin[1].lower().split())
        values, end = _values(data, begin.end(), kind, width * math.prod(nodes), lines[-1])
        segments.append((header, nodes, values.reshape(-1, width)))
        lines_before, position = lines_before + data.count(b"\n", position, end), end
    if not segments or (announced and announced.numbers(1, "the number of segments")[0] != len(segments)):
        cause = f"it has {len(segments)} blocks of data, not as many as it should"
        raise InputError(str(path), cause, _REMEDY)
    return segments


def _lines(data: bytes, path: Path, before: int, comments: str = "") -> list[Line]:
    lines = split_lines(decode(data, str(path), _REMEDY), path, comments)
    return [line._replace(number=before + line.number) for line in lines]


def _mesh(header: dict[str, Line], begin: Line) -> tuple[tuple[int, ...], int]:
    """Return the numbers of nodes, or of points, and the numbers in a row."""
    is_irregular = "meshtype" in header and header["meshtype"].text.lower() == "irregular"
    counts = []
    for key in ("valuedim", *(["pointcount"] if is_irregular else ["xnodes", "ynodes", "znodes"])):
        if key not in header:
            raise begin.error(f"the header above lacks {key}", _REMEDY)
        counts += header[key].integers(1, key, 1, 2**31 - 1)
    if counts[0] != 3:
        raise header["valuedim"].error("these values are not vectors", "Name a file of spins")
    return tuple(counts[1:]), 6 if is_irregular else 3


def _values(data: bytes, start: int, kind: bytes, count: int, begin: Line) -> tuple[FloatArray, int]:
    """Return `count` numbers, and where their block ends."""
    if kind in (b"binary4", b"binary8"):
        size = int(kind[-1:])
        stop = start + size * (count + 1)
        if (
            stop > len(data)
            or not (end := _END.search(data, stop, stop + 64))
            or data[stop : end.start()].strip()
        ):
            raise begin.error(f"the {count} binary numbers of the mesh do not follow", _REMEDY)
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(data, f"<f{size}", count + 1, start).astype(float)
        if values[0] != _CHECK_VALUES[size]:
            raise begin.error("the check value is wrong", "Copy the file again, as binary")
        values = values[1:]
    elif kind in (b"text", b"csv") and (end := _END.search(data, start)):
        numbers: list[float] = []
        for line in _lines(data[start : end.start()], begin.path, begin.number, "#"):
            row, word = line.leading_numbers()
            numbers += line.numbers(len(row), "only numbers") if word else row
        if len(numbers) != count:
            raise begin.error(f"{len(numbers)} numbers follow, but the mesh needs {count}", _REMEDY)
        values = np.array(numbers)
    else:
        raise begin.error("this block of data is of an unknown kind, or has no end", _REMEDY)
    if not (np.abs(values) < 1e100).all():
        raise begin.error("a number of this block is not finite", _REMEDY)
    return values, end.end()


def _by_position(rows: FloatArray, header: dict[str, Line], model: SpinModel, path: Path) -> FloatArray:
    """Return the vectors of an irregular mesh whose points are the model's sites, but for a shift."""
    unit = header["meshunit"].text.lower() if "meshunit" in header else ""
    points, sites = rows[:, :3] * _LENGTHS_A.get(unit, 1.0), model.positions_A
    distances, nearest = KDTree(points - points.mean(axis=0)).query(sites - sites.mean(axis=0))
    if distances.max() > 0.05 or len(np.unique(nearest)) < len(nearest):
        cause = "its points are not the sites of the model"
        raise InputError(str(path), cause, "Name a file of the same system")
    return rows[nearest, 3:]
