"""`read_model` finds out which code wrote a file, and hands it to that code's reader."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import check_choice
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.text import decode, read_bytes
from spinkkr.spinmodels.formats.conventions import CONVENTIONS
from spinkkr.spinmodels.formats.readers import akaikkr, jukkr, spirit, sprkkr, tb2j, uppasd, vampire
from spinkkr.spinmodels.formats.readers.reading import EXCHANGE_PARTS, Reading, files_in
from spinkkr.spinmodels.model import SpinModel

_READERS = {
    "tb2j": tb2j,
    "uppasd": uppasd,
    "vampire": vampire,
    "spirit": spirit,
    "sprkkr": sprkkr,
    "jukkr": jukkr,
    "akaikkr": akaikkr,
}
# How some line of each code's main file begins, in lower case and with single spaces.
_MARKS = {
    "tb2j": r"cell \(angstrom\)|j_iso:",
    "sprkkr": r"(it iq|iq it) j[tq] j[tq] n1 ",
    "jukkr": r"# ?off-diagonal exchange",
    "akaikkr": r"primitive translation vectors|index site comp",
    "vampire": r"(material|create|dimensions)(\[\d+\])? ?:",
    "spirit": r"(hamiltonian|bravais_\w+|n_basis_cells)\b",
    "uppasd": r"(simid|ncell|posfile|momfile)\b",
}
# Files that cannot stand alone, with the cause and the remedy.
_PARTS = {
    r"# coupling between": (
        "JuKKR's impurity couplings have an unconfirmed unit and sign, and positions and moments are missing",
        "Name a Jij.atom file of the host program",
    ),
    r"# oommf": ("an OVF file holds spins, not a model", "Name a model, and give this file as its spins"),
    r"i (j da|k kx|kx ky)": (
        "it is a table of Spirit, for which the lattice and the moments are missing",
        "Name the .cfg file that refers to it",
    ),
}
_MAIN_NAMES = r"exchange\.out|inpsd\.dat|input|.*\.(cfg|ucf)|.*j_?ij\.dat|jij\.atom\d+|out_j.*"
_REMEDY = (
    "Name TB2J's exchange.out, UppASD's inpsd.dat, VAMPIRE's input or .ucf, Spirit's .cfg, "
    "SPR-KKR's Jij.dat, a Jij.atom of JuKKR, or the log of AkaiKKR"
)


@dataclass(frozen=True, kw_only=True)
class ImportedModel:
    """This is a model from another code's files, with what there is to tell about it.

    Attributes
    ----------
    model
        The model, in the convention and the units of spinkkr.
    concentrations
        It is None but for an alloy, whose `model` holds each species as a site. Give both to `random_alloy`.
    format, files
        The name of the code, and the files that were read.
    notes, warnings
        The convention and what else was assumed, and each reason to doubt the model.
    """

    model: SpinModel
    concentrations: FloatArray | None
    format: str
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_model(
    path: str | os.PathLike[str],
    *,
    exchange: str | None = None,
    flip_dm: bool | None = None,
    moments_muB: ArrayLike | None = None,
    drop_unsupported: bool = False,
) -> ImportedModel:
    """Read the spin model in another code's files, and convert it to the convention of spinkkr.

    It knows TB2J, UppASD, VAMPIRE, Spirit, SPR-KKR, JuKKR and AkaiKKR, and tells them apart by their text.

    Parameters
    ----------
    path
        The main file, or the folder that holds it.
    exchange
        What to keep of each pair: "isotropic", "isotropic+dm" or the whole "tensor".
    flip_dm
        Whether to reverse the Dzyaloshinskii–Moriya vectors. None does not, and warns where their sign is in
        doubt.
    moments_muB
        One for each site, in place of the file's. They are signed as in the reference state.
    drop_unsupported
        Whether a term that cannot be read gives a warning in place of an `InputError`.
    """
    imported = load(
        path, exchange=exchange, flip_dm=flip_dm, moments_muB=moments_muB, drop_unsupported=drop_unsupported
    )
    alloy = f"{path} is an alloy, with every species in the model. Draw one realisation with random_alloy."
    warn_of(imported.warnings if imported.concentrations is None else (*imported.warnings, alloy))
    return imported


def load(
    path: str | os.PathLike[str],
    *,
    exchange: str | None = None,
    flip_dm: bool | None = None,
    moments_muB: ArrayLike | None = None,
    drop_unsupported: bool = False,
) -> ImportedModel:
    """Do what `read_model` does, but leave the warnings to the caller."""
    if exchange is not None:
        check_choice(exchange, EXCHANGE_PARTS, "exchange")
    path = expanded(path)
    path = _main_file(path) if os.path.isdir(path) else path
    name = _format_of(path)
    reading = Reading(
        path=path,
        convention=CONVENTIONS[name],
        flip_dm=flip_dm,
        drop_unsupported=drop_unsupported,
        exchange=exchange,
        moments_muB=moments_muB,
        notes=[f"{path} was read in the {CONVENTIONS[name]}"],
    )
    model, concentrations = reading.finish(_READERS[name].read(reading))
    told = {"notes": tuple(reading.notes), "warnings": tuple(reading.doubts)}
    return ImportedModel(
        model=model, concentrations=concentrations, format=name, files=tuple(reading.files), **told
    )


def _main_file(folder: Path) -> Path:
    files = [file for file in files_in(folder) if re.fullmatch(_MAIN_NAMES, file.name.lower())]
    names = [file.name.lower() for file in files]
    if "input" in names:
        files = [file for file in files if file.suffix.lower() != ".ucf"]
    if len(files) == 1 or (files and all(name.startswith("jij.atom") for name in names)):
        return files[0]
    listed = ", ".join(file.name for file in files[:10])
    cause = f"it holds several models: {listed}" if files else "it holds no model"
    raise InputError(str(folder), cause, _REMEDY)


def _format_of(path: Path) -> str:
    if not os.path.isfile(path):
        raise InputError(str(path), "there is no such file", _REMEDY)
    data = read_bytes(path, _REMEDY)
    # A binary OVF file is no text, but deserves its own message.
    text = "# oommf" if data[:7].lower() == b"# oommf" else decode(data, str(path), _REMEDY)
    if path.suffix.lower() == ".ucf":
        return "vampire"
    # Long tables may stand before or after the lines that tell.
    sample = text if len(text) < 2 * 10**6 else f"{text[: 10**6]}\n{text[-(10**6) :]}"
    sample = "\n".join(" ".join(line.split()) for line in sample.lower().split("\n"))
    for name, mark in _MARKS.items():
        if re.search(f"^(?:{mark})", sample, re.MULTILINE):
            return name
    for mark, (cause, remedy) in _PARTS.items():
        if re.search(f"^{mark}", sample, re.MULTILINE):
            raise InputError(str(path), cause, remedy)
    raise InputError(str(path), "it is not the main file of a model in a known format", _REMEDY)
