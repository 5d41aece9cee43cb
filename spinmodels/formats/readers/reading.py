"""The readers of all codes share these steps, and a record of the files that were opened."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.text import Line, decode, read_bytes, split_lines, table
from spinkkr.spinmodels.formats.conversion import Conversion
from spinkkr.spinmodels.formats.readers.rounding import Rounding, restored
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.tables import (
    Terms,
    dm_tensor,
    dm_vector,
    isotropic_exchange,
    scalar_tensors,
    site_terms,
)
from spinkkr.spinmodels.validation import checked_lattice

MOST_SITES = 10**6  # in the cell
MOST_CELLS = 2**31 - 1
EXCHANGE_PARTS = ("isotropic", "isotropic+dm", "tensor")
ONE_G_FACTOR = "A step takes one value for all spins, as g_factor or gyromagnetic_rad_per_fs_T"
_NO_MOMENT_MUB = 1e-4


@dataclass
class Found:
    """A reader returns this: a model in our units, with the moments still signed."""

    positions_A: FloatArray
    moments_muB: FloatArray
    pairs: Terms
    others: list[Terms] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # of `SpinModel`
    concentrations: FloatArray | None = None
    labels: Sequence[str] = ()
    rounding: Rounding | None = None


@dataclass(kw_only=True)
class Reading(Conversion):
    """A reading holds the user's choices, opens the files, and turns what was `Found` into a model."""

    exchange: str | None
    moments_muB: ArrayLike | None
    files: list[Path] = field(default_factory=list)
    is_our_export: bool = False  # whose short numbers are exact, not rounded

    def text(self, path: Path) -> str:
        if path not in self.files:
            self.files.append(path)
        remedy = f"Name a file of {self.convention.title}"
        text = decode(read_bytes(path, remedy), str(path), remedy)
        self.is_our_export |= "written by spinkkr" in " ".join(text[:200].lower().split())
        return text

    def lines(self, path: Path, comments: str = "#") -> list[Line]:
        return split_lines(self.text(path), path, comments)

    def named(self, name: str, place: object, *, also: Sequence[Path] = ()) -> Path:
        """Return the file that an input names, relative to its own folder or to one of `also`."""
        for folder in (self.path.parent, *also):
            if (path := existing(folder / expanded(name.replace("\\", "/")))) is not None:
                return path
        raise InputError(str(place), f"the file {name[:200]!r} is missing", f"Put it beside {self.path.name}")

    def sites_table(self, lines: Sequence[Line], count: int, what: str) -> FloatArray:
        """Return the first `count` columns of a list of sites.

        With further columns, a gap would go unnoticed.
        """
        values = table(lines, count, what, more=True)
        widths = np.array([len(line.leading_numbers()[0]) for line in lines])
        if widths.min() < widths.max():
            message = "this line has fewer numbers than others. Check that none is missing from its middle"
            self.doubt(lines[int(widths.argmin())].place, message)
        return values

    def moments(self, found: ArrayLike | None, count: int, missing: str = "") -> FloatArray:
        """Return the user's moments, or else the file's. `missing` says where they should have been."""
        if self.moments_muB is not None:
            return np.array(real_array(self.moments_muB, (count,), f"{self.path}: moments_muB"))
        if found is None:
            remedy = f"{missing}, or give the {count} moments as moments_muB (--moments-muB)"
            raise InputError(str(self.path), "the moments are missing", remedy)
        return np.array(found, dtype=float)

    def partial_tensors(self, pairs: Terms, cause: str) -> None:
        """Tell of tensors that the file gives only in part, unless the user has chosen what to keep."""
        scale = np.abs(pairs.values).max(initial=0)
        if (
            self.exchange is None
            and np.abs(pairs.values - isotropic(pairs.values)).max(initial=0) > 1e-9 * scale
        ):
            self.doubt(self.path, f'{cause}. Set exchange (--exchange) to "isotropic" to keep only J')

    def without_axes(self, pairs: Terms, place: Path) -> Terms:
        """Return only the J of `pairs`, from a KKR run whose moments do not lie along z, and tell of that."""
        self.doubt(place, "the moments are not along z, so the tensors' axes are unknown. Only J is kept")
        return replace(pairs, values=isotropic(pairs.values))

    def finish(self, found: Found) -> tuple[SpinModel, FloatArray | None]:
        """Return the model, and the concentrations if it is an alloy."""
        kept = np.abs(found.moments_muB) >= _NO_MOMENT_MUB
        if not kept.any():
            raise InputError(str(self.path), "no site has a moment", "Name the files of a magnetic system")
        labels = list(found.labels) or [f"site {site} (from 0)" for site in range(len(kept))]
        if not kept.all():
            names = ", ".join(labels[site] for site in np.flatnonzero(~kept)[:8])
            self.doubt(self.path, f"{names}: there is no moment, so the site and its couplings were left out")
        if found.labels and kept.sum() <= 24:
            names = ", ".join(f"{new} {labels[old]}" for new, old in enumerate(np.flatnonzero(kept)))
            self.notes.append(f"Sites: {names}")
        number, terms = kept.cumsum() - 1, []
        for part in (self._final_pairs(found), *found.others):
            rows = kept[part.sites].all(axis=1) & part.values.any(axis=tuple(range(1, part.values.ndim)))
            terms.append(Terms(part.kind, number[part.sites[rows]], part.cells[rows], part.values[rows]))
        found.options["cell_A"], positions = self._geometry(found, kept)
        try:
            model = SpinModel(positions, np.abs(found.moments_muB[kept]), terms, **found.options)
        except InputError as error:
            raise InputError(f"{self.path}: {error.place}", error.cause, error.remedy) from None
        if not len(model.terms["pairs"]):
            self.doubt(self.path, "no two spins are coupled by exchange")
        shares = found.concentrations
        return model, None if shares is None or (shares[kept] == 1).all() else shares[kept]

    def _geometry(self, found: Found, kept: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return the cell and the positions of the kept sites, with the symmetry that rounding broke."""
        cell, positions = found.options["cell_A"], found.positions_A[kept]
        if found.rounding is None or self.is_our_export:
            return cell, positions
        new_cell, new_positions = restored(cell, positions, found.rounding)
        if (change := max(np.abs(new_cell - cell).max(), np.abs(new_positions - positions).max())) > 1e-9:
            self.notes.append(
                f"The rounded cell and positions were given back their symmetry, by up to {change:.1g} Å"
            )
        return new_cell, new_positions

    def _final_pairs(self, found: Found) -> Terms:
        tensors = found.pairs.values
        if self.exchange in EXCHANGE_PARTS[:2]:
            tensors = isotropic(tensors) + (self.exchange != "isotropic") * dm_tensor(dm_vector(tensors))
            self.notes.append(f"Only the {self.exchange} part of the exchange is kept, as asked")
        signs = np.sign(found.moments_muB)[found.pairs.sites].prod(axis=1)
        if self.convention.signed_moments and (signs < 0).any():
            tensors = tensors * signs[:, None, None]
            self.doubt(
                self.path,
                "some moments are negative, and the couplings of antiparallel sites were reversed in sign. "
                "If the file already allows for that, give positive moments_muB (--moments-muB)",
            )
        return replace(found.pairs, values=self.with_dm_sign(tensors, "flip-dm"))


def isotropic(tensors: FloatArray) -> FloatArray:
    """Return the isotropic part of each pair tensor, as a tensor."""
    return scalar_tensors(isotropic_exchange(tensors))


def existing(path: Path) -> Path | None:
    """Return the file, also if its name differs in letter case, as Windows and macOS allow."""
    if os.path.isfile(path):
        return path
    alike = [file for file in files_in(path.parent) if file.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else None


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if os.path.isfile(file))
    except (OSError, ValueError):
        return []


def checked_cell(cell: ArrayLike, line: Line) -> FloatArray:
    """Return lattice vectors that span a volume, with lengths that no later arithmetic is thrown by."""
    lengths = np.linalg.norm(np.array(cell, dtype=float), axis=1)
    if not ((lengths > 1e-4) & (lengths < 1e9)).all():
        raise line.error("a lattice vector has no usable length", "Give three vectors of atomic size")
    try:
        checked_lattice(cell, (1, 1, 1), None, 1)
    except InputError as error:
        raise line.error(error.cause, error.remedy) from None
    return np.array(cell, dtype=float)


def following(lines: Sequence[Line], index: int, count: int, what: str) -> Sequence[Line]:
    """Return the `count` lines after `lines[index]`."""
    if len(rows := lines[index + 1 : index + 1 + count]) < count:
        cause = f"{count} lines of {what} should follow, but the file ends after {len(rows)}"
        raise lines[index].error(cause, "Use the whole file")
    return rows


def direction(vector: ArrayLike, line: Line) -> FloatArray:
    """Return the unit vector along `vector`, or refuse its `line`."""
    if not (length := np.linalg.norm(np.array(vector, dtype=float))) > 1e-100:
        raise line.error("a zero vector has no direction", "Give one such as 0 0 1")
    return np.array(vector) / length


def uniaxial_terms(sites: ArrayLike, strengths_meV: FloatArray, axes: FloatArray) -> Terms:
    """Return the anisotropies K (s·axis)² of these sites."""
    return site_terms("onsite", sites, np.einsum("n,na,nb->nab", strengths_meV, axes, axes))
