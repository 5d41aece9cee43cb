"""The table [model]."""

import os
from pathlib import Path
from typing import Annotated, Any

import h5py
import numpy as np
from pydantic import Field

from spinkkr._job import terms
from spinkkr._job.schema import (
    Count,
    Index,
    Matrix,
    NonNegative,
    NotEmpty,
    Positive,
    Seed,
    Table,
    Three,
    Vector,
    within,
)
from spinkkr._tasks.memory import require_memory
from spinkkr.core.arrays import IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.store import read_tree
from spinkkr.spinmodels import SpinModel, random_alloy, remove_sites
from spinkkr.spinmodels.checks import site_indices

# The keys that apply to a model wherever it comes from.
OPTIONS = ("supercell", "periodic", "field_T", "dipolar", "pinned")


class SiteTable(Table):
    position_A: Vector
    moment_muB: Positive
    concentration: Annotated[NonNegative, Field(le=1)] = 1.0


class ModelTable(Table):
    file: str | None = None
    cell_A: Matrix | None = None
    sites: Annotated[list[SiteTable], NotEmpty] | None = None

    pairs: list[terms.Pair] | None = None
    anisotropy: list[terms.Anisotropy] | None = None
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

    vacancies: list[Index] | None = None
    alloy_seed: Seed = 0

    @property
    def options(self) -> dict[str, Any]:
        return self.given(*OPTIONS)

    def refuse_all_but(self, keys: tuple[str, ...], cause: str, remedy: str) -> None:
        self.refuse([key for key in ModelTable.model_fields if key not in keys], cause, remedy)

    def build(self, folder: Path) -> SpinModel:
        """`folder` is where `file` is looked for."""
        if self.file is not None:
            self.refuse_all_but(
                ("file", "vacancies", *OPTIONS), "the file already gives the model", "Remove this or file"
            )
            with within("file", ": "):
                model = _stored_model(folder / self.file)
            return model.replace(**self.options)
        if self.sites is None:
            raise InputError("sites", "it is missing", "Give sites, or the file of a stored model")
        parts = []
        for key, rows in self.given().items():
            for index, row in enumerate(rows if isinstance(rows, list) else ()):
                if isinstance(row, terms.Term):
                    with within(f"{key}[{index}]", ": "):
                        parts.append(row.build(len(self.sites), has_cell=self.cell_A is not None))
        positions, moments = zip(*((site.position_A, site.moment_muB) for site in self.sites), strict=True)
        return SpinModel(positions, moments, parts, cell_A=self.cell_A, **self.options)

    def with_disorder(self, model: SpinModel) -> tuple[SpinModel, IntArray | None]:
        """`model` as an alloy or with vacancies, and then the listed site that each spin is a copy of."""
        shares = [site.concentration for site in self.sites or ()]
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
    remedy = "Name the results.h5 of a job that gave or mapped a model, relative to the job file"
    if not os.path.exists(path):
        raise InputError(str(path), "there is no such file", remedy)
    if not h5py.is_hdf5(path):
        raise InputError(str(path), "reading other codes' model files is not available yet", remedy)
    if "model" not in (tree := read_tree(path)):
        raise InputError(str(path), "it holds no spin model", remedy)
    return SpinModel.from_tree(tree["model"])
