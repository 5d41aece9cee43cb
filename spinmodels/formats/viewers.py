"""Spins are written as files that viewers such as ParaView and OVITO open."""

import os

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.spins import unit_spins
from spinkkr.spinmodels.formats.ovf import ovf_bytes
from spinkkr.spinmodels.formats.save import write_files
from spinkkr.spinmodels.formats.writers.writing import rows, words
from spinkkr.spinmodels.model import SpinModel

SUFFIXES = {".ovf": "ovf", ".omf": "ovf", ".vtk": "vtk", ".xyz": "xyz", ".extxyz": "xyz"}


def write_spins(
    path: str | os.PathLike[str], model: SpinModel, spins: ArrayLike | None = None, *, overwrite: bool = False
) -> None:
    """Write a configuration as a file for a viewer or for another code.

    Parameters
    ----------
    path
        The file, whose ending chooses OVF 2.0 (.ovf, .omf), VTK (.vtk) or extended XYZ (.xyz, .extxyz).
    model
        The model, which gives the positions and the moments.
    spins
        A direction for each site. Without them, VTK and XYZ hold only the sites and their moments.
    overwrite
        Whether a file that exists may be replaced.
    """
    path = expanded(path)
    if (kind := SUFFIXES.get(path.suffix.lower())) is None:
        remedy = f"End the name in one of {', '.join(SUFFIXES)}"
        raise InputError(str(path), "the format is not known", remedy)
    unit = None if spins is None else unit_spins(spins, model.site_count)
    if kind != "ovf":
        data = _vtk(model, unit) if kind == "vtk" else _xyz(model, unit)
    elif unit is None:
        remedy = "Give them, as from a step of a results.h5"
        raise InputError(str(path), "there are no spins to write", remedy)
    else:
        data = ovf_bytes(model, unit)
    write_files({path: data}, overwrite=overwrite)


def _vtk(model: SpinModel, spins: FloatArray | None) -> bytes:
    """Return the VTK file in its legacy format, with big-endian numbers and a vertex for each site."""
    count = model.site_count
    blocks = {
        f"POINTS {count} double": model.positions_A.astype(">f8"),
        f"VERTICES {count} {2 * count}": np.column_stack([np.ones(count), np.arange(count)]).astype(">i4"),
        f"POINT_DATA {count}\nSCALARS moment_muB double 1\nLOOKUP_TABLE default": model.moments_muB.astype(
            ">f8"
        ),
    }
    if spins is not None:
        blocks["VECTORS spin double"] = spins.astype(">f8")
    header = b"# vtk DataFile Version 3.0\nspinkkr: positions in angstrom\nBINARY\nDATASET POLYDATA\n"
    return header + b"".join(
        f"{name}\n".encode() + values.tobytes() + b"\n" for name, values in blocks.items()
    )


def _xyz(model: SpinModel, spins: FloatArray | None) -> bytes:
    """Return the extended XYZ file. A model knows no elements, so every atom is an X."""
    columns = [model.positions_A, model.moments_muB, *([] if spins is None else [spins])]
    header = "Properties=species:S:1:pos:R:3:moment_muB:R:1" + ("" if spins is None else ":spin:R:3")
    if model.cell_A is not None:
        header += f' Lattice="{words(np.array(model.supercell)[:, None] * model.cell_A)}"'
    header += f' pbc="{" ".join("T" if wraps else "F" for wraps in model.periodic)}"'
    atoms = "".join(f"X {line}" for line in rows(*columns).splitlines(keepends=True))
    return f"{model.site_count}\n{header}\n{atoms}".encode()
