"""The table [model]."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from spinkkr._job import terms
from spinkkr._job.memory import require_memory
from spinkkr._job.schema import (
    Count,
    Index,
    Matrix,
    NonNegative,
    NotEmpty,
    Number,
    Positive,
    Seed,
    Table,
    Three,
    Vector,
    within,
)
from spinkkr.core.arrays import IntArray
from spinkkr.core.checks import site_indices
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.hdf5 import is_stored_tree
from spinkkr.core.progress import announce
from spinkkr.core.store import read_tree
from spinkkr.spinmodels import SpinModel, random_alloy, remove_sites
from spinkkr.spinmodels.formats.load import ImportedModel, load
from spinkkr.spinmodels.spin_lengths import for_unit_spins
from spinkkr.spinmodels.tables import Terms

# The keys that apply to a model wherever it comes from.
OPTIONS = ("supercell", "periodic", "field_T", "dipolar", "pinned")
_READING = ("exchange", "flip_dm", "moments_muB", "drop_unsupported")


class SiteTable(Table):
    position_A: Vector
    moment_muB: Positive
    concentration: Annotated[NonNegative, Field(le=1)] = 1.0
    spin_length: Annotated[Positive, Field(le=1e6)] | None = None


class ModelTable(Table):
    file: str | None = None
    exchange: Literal["isotropic", "isotropic+dm", "tensor"] | None = None
    flip_dm: bool | None = None
    moments_muB: list[Number] | None = None
    drop_unsupported: bool | None = None
    _imported: ImportedModel | None = PrivateAttr(None)

    cell_A: Matrix | None = None
    sites: Annotated[list[SiteTable], NotEmpty] | None = None

    pairs: list[terms.PairTable] | None = None
    anisotropy: list[terms.AnisotropyTable] | None = None
    cubic_anisotropy: list[terms.CubicAnisotropy] | None = None
    biquadratic: list[terms.Biquadratic] | None = None
    chiral_biquadratic: list[terms.ChiralBiquadratic] | None = None
    three_spin: list[terms.ThreeSpin] | None = None
    four_spin: list[terms.FourSpin] | None = None
    scalar_chirality: list[terms.ScalarChirality] | None = None

    supercell: Annotated[list[Count], Three] | None = None
    periodic: Annotated[list[bool], Three] | None = None
    field_T: Vector | None = None
    dipolar: bool | None = None
    pinned: list[Index] | None = None

    elements: Annotated[list[str], NotEmpty] | None = None

    vacancies: list[Index] | None = None
    alloy_seed: Seed = 0

    @property
    def options(self) -> dict[str, Any]:
        return self.given(*OPTIONS)

    @property
    def imported(self) -> ImportedModel | None:
        """Tell which files of another code the model was built from, and what was assumed."""
        return self._imported

    def build(self, folder: Path) -> SpinModel:
        """Make the model, without its disorder. The key `file` is looked for in `folder`."""
        self.refuse(["elements"], "it chooses the spins of a crystal or film, and there is no [bulk]")
        if self.file is not None:
            self.refuse(["sites", "cell_A"], "the file already gives the model", "Remove this or file")
            model = self._from_file(folder / expanded(self.file))
            parts = self._terms(model.basis_count, has_cell=model.cell_A is not None)
            return model.replace(terms=[*model.terms.values(), *parts], **self.options)
        self.refuse(_READING, "it applies to another code's file, and none is named")
        if self.sites is None:
            raise InputError("sites", "it is missing", "Give sites, or the file of a stored model")
        parts = self._terms(len(self.sites), has_cell=self.cell_A is not None)
        lengths = [site.spin_length for site in self.sites]
        if any(lengths):
            if None in lengths:
                place = f"sites[{lengths.index(None)}].spin_length"
                raise InputError(place, "it is missing, though other sites have one", "Give one for each")
            parts = [for_unit_spins(part, np.array(lengths)) for part in parts]
        positions, moments = zip(*((site.position_A, site.moment_muB) for site in self.sites), strict=True)
        return SpinModel(positions, moments, parts, cell_A=self.cell_A, **self.options)

    def _terms(self, site_count: int, *, has_cell: bool) -> list[Terms]:
        parts = []
        for key, rows in self.given().items():
            for index, row in enumerate(rows if isinstance(rows, list) else ()):
                if isinstance(row, terms.Term):
                    with within(f"{key}[{index}]", ": "):
                        parts.append(row.build(site_count, has_cell=has_cell))
        return parts

    def _from_file(self, path: Path) -> SpinModel:
        if os.path.isfile(path / "results.h5"):
            path = path / "results.h5"
        if is_stored_tree(path):
            self.refuse(_READING, "it applies to another code's file, not to a stored model")
            with within("file", ": "):
                return _stored_model(path)
        with within("file", ": "):
            self._imported = imported = load(path, **self.given(*_READING))
        for note in imported.notes:
            announce(note)
        warn_of(imported.warnings)
        return imported.model

    def with_disorder(self, model: SpinModel) -> tuple[SpinModel, IntArray | None]:
        """Return `model` as an alloy or with vacancies, and the listed site that each spin is a copy of."""
        shares = [site.concentration for site in self.sites or ()]
        if self._imported is not None and self._imported.concentrations is not None:
            shares = self._imported.concentrations.tolist()
        is_alloy = any(share < 1 for share in shares)
        if not is_alloy:
            self.refuse(["alloy_seed"], "no site has a concentration below 1")
            if not self.vacancies:
                return model, None
        require_memory(model, configurations=10, hessians=2, key="supercell")  # every bond is then stored
        if is_alloy:
            self.refuse(["vacancies"], "an alloy's vacancies are what its concentrations leave to 1")
            if model.site_count == model.basis_count:
                raise InputError(
                    "supercell", "one cell cannot hold a random alloy", "Give a supercell of many"
                )
            return random_alloy(model, shares, seed=self.alloy_seed)
        vacant = site_indices(self.vacancies or [], model.site_count, "vacancies")
        if len(vacant) == model.site_count:
            raise InputError("vacancies", "no site is left", "Keep at least one")
        return remove_sites(model, vacant), np.delete(np.arange(model.site_count) % model.basis_count, vacant)


def _stored_model(path: Path) -> SpinModel:
    if "model" not in (tree := read_tree(path)):
        remedy = "Name the results.h5 of a job that gave or mapped a model"
        raise InputError(str(path), "it holds no spin model", remedy)
    return SpinModel.from_tree(tree["model"])
