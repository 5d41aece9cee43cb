"""The rows of [model] that are terms of the Hamiltonian. Their keys are those of `spinmodels.terms`."""

from collections.abc import Callable
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spinkkr._job.schema import Cell, Direction, Index, Integer, Matrix, Number, Table, Three, Vector
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import terms
from spinkkr.spinmodels.tables import Terms

Four = Field(min_length=4, max_length=4)


class Term(Table):
    """One row of [model] is one term, which the function `make` builds from the row's keys."""

    make: ClassVar[Callable[..., Terms]]

    def build(self, site_count: int, *, has_cell: bool) -> Terms:
        """Make the term. The model would refuse the same faults, but could not name the row."""
        for sites in self.given("site", "i", "j", "sites").values():
            if (site := np.max(sites)) >= site_count:
                raise InputError("", f"site {site} does not exist", f"Use sites 0 to {site_count - 1}")
        if not has_cell and any(np.any(cells) for cells in self.given("cell", "cells").values()):
            raise InputError(
                "", "a model without cell_A has no other cells", "Give cell_A, or remove the cell"
            )
        return type(self).make(**self.given())


class _OnSite(Term):
    site: Index


class _OnPair(Term):
    i: Index
    j: Index
    cell: Cell | None = None


class _OnTriangle(Term):
    sites: Annotated[list[Index], Three]
    cells: Annotated[list[Cell], Three] | None = None


class PairTable(_OnPair):
    make = terms.exchange
    J_meV: Number | None = None
    D_meV: Vector | None = None
    tensor_meV: Matrix | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if not self.given("J_meV", "D_meV", "tensor_meV"):
            raise InputError("", "the pair has no coupling", "Give J_meV, D_meV or tensor_meV")
        if self.tensor_meV is not None:
            # A summary lists all three, and a row copied from it would count its couplings twice.
            self.refuse(
                ["J_meV", "D_meV"], "tensor_meV already holds it", "Give J_meV and D_meV, or the tensor"
            )
        return self


class AnisotropyTable(_OnSite):
    make = terms.uniaxial_anisotropy
    axis: Direction
    K_meV: Number
    order: Integer | None = None


class CubicAnisotropy(_OnSite):
    make = terms.cubic_anisotropy
    K1_meV: Number
    K2_meV: Number | None = None
    axes: Matrix | None = None


class Biquadratic(_OnPair):
    make = terms.biquadratic
    B_meV: Number


class ChiralBiquadratic(_OnPair):
    make = terms.chiral_biquadratic
    C_meV: Vector


class ThreeSpin(_OnTriangle):
    make = terms.three_spin
    Y_meV: Number


class ScalarChirality(_OnTriangle):
    make = terms.scalar_chirality
    chi_meV: Number


class FourSpin(Term):
    make = terms.four_spin
    sites: Annotated[list[Index], Four]
    cells: Annotated[list[Cell], Four] | None = None
    K_meV: Number
