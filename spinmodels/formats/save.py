"""`write_model` writes a model as the input of another code."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded, replacing
from spinkkr.spinmodels.formats.conventions import CONVENTIONS
from spinkkr.spinmodels.formats.writers import spirit, uppasd, vampire
from spinkkr.spinmodels.formats.writers.writing import Writing
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.validation import coinciding_sites

WRITERS = {"uppasd": uppasd, "vampire": vampire, "spirit": spirit}
_NAMES = {"inpsd.dat": "uppasd", "input": "vampire", ".ucf": "vampire", ".cfg": "spirit"}


@dataclass(frozen=True, kw_only=True)
class ExportedModel:
    """This lists the `files` that were written, with the main one first, and `notes` on the convention."""

    files: tuple[Path, ...]
    notes: tuple[str, ...]


def write_model(
    path: str | os.PathLike[str],
    model: SpinModel,
    *,
    format: str | None = None,
    flip_dm: bool | None = None,
    drop_unsupported: bool = False,
    overwrite: bool = False,
) -> ExportedModel:
    """Write a spin model as the input of UppASD, VAMPIRE or Spirit, in that code's convention and units.

    Parameters
    ----------
    path
        The main file (inpsd.dat, input, *.ucf or *.cfg), beside which the others go; or a folder.
    model
        The model, with the supercell and the field that the other code is to use.
    format
        "uppasd", "vampire" or "spirit". It is needed for a folder.
    flip_dm
        Whether to reverse the DM vectors, for UppASD up to 6.0.2. None does not, and warns there.
    drop_unsupported
        Whether a term that the code cannot be given causes a warning in place of an `InputError`.
    overwrite
        Whether files may be replaced. Otherwise none is written if any exists.
    """
    path = expanded(path)
    named = None if os.path.isdir(path) else _NAMES.get(path.name.lower(), _NAMES.get(path.suffix.lower()))
    if (format := format or named) not in WRITERS or named not in (None, format):
        cause = f"the name is that of a file of {named}" if named else "the format is not known"
        remedy = (
            f"Name an inpsd.dat, input, .ucf or .cfg, or a folder and the format (--to): {', '.join(WRITERS)}"
        )
        raise InputError(str(path), cause, remedy)
    for i, j in coinciding_sites(model.basis_positions_A, model.cell_A):
        cause = f"sites {i} and {j} lie in the same place"
        raise InputError("model", cause, "Draw an alloy with random_alloy first")
    path = path if named else path / WRITERS[format].MAIN_FILE
    convention = CONVENTIONS[format]
    writing = Writing(
        path=path,
        convention=convention,
        flip_dm=flip_dm,
        drop_unsupported=drop_unsupported,
        model=model,
        notes=[f"{path} was written in the {convention}"],
    )
    writing.prepare()
    files = {path.with_name(name): text.encode() for name, text in WRITERS[format].write(writing).items()}
    if abs(writing.constant_meV) > 1e-12:
        writing.notes.append(f"Its energy lacks a constant of {writing.constant_meV:.12g} meV in each cell")
    write_files(files, overwrite=overwrite)
    warn_of(writing.doubts)
    return ExportedModel(files=tuple(files), notes=tuple(writing.notes))


def write_files(files: Mapping[Path, bytes], *, overwrite: bool) -> None:
    """Write `files`. None of them takes its place until all are on the disk."""
    for path in files:
        if os.path.isdir(path) or (os.path.lexists(path) and not overwrite):
            remedy = "Name another place, or set overwrite (--overwrite)"
            raise InputError(str(path), "it exists already", remedy)
    try:
        with ExitStack() as stack:
            for path, data in files.items():
                stack.enter_context(replacing(path)).write_bytes(data)
    except OSError as error:
        remedy = "Name a folder that you may write to, on a disk with free space"
        raise InputError(str(path), f"it cannot be written ({error.strerror or error})", remedy) from None
