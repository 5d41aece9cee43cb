"""An ASE `Atoms` as a part of a job: plain data that can be hashed, stored, and run again."""

from typing import Annotated, Any, Self

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from pydantic import model_validator

from spinkkr._job.schema import Matrix, NotEmpty, Number, Other, Table, Usual, Vector, other_if
from spinkkr.abinitio.structure_files.structure import moment_arrays, site_shares
from spinkkr.core.errors import InputError

_Moment = Annotated[Annotated[Number, Usual] | Annotated[Vector, Other], other_if(list)]


def atoms_record(atoms: Atoms) -> dict[str, Any]:
    """Return all that the structure reader would look at, as plain data."""
    return {
        "symbols": atoms.get_chemical_symbols(),
        "cell_A": atoms.cell[:],
        "positions_A": atoms.positions,
        "moments_muB": moment_arrays(atoms),
        "occupancies": site_shares(atoms),
    }


class AtomsTable(Table):
    """This table holds what `atoms_record` gives."""

    symbols: Annotated[list[str], NotEmpty]
    cell_A: Matrix
    positions_A: list[Vector]
    moments_muB: dict[str, list[_Moment]] | None = None  # by the name of ASE's array
    occupancies: list[dict[str, Number]] | None = None

    @model_validator(mode="after")
    def _makes_atoms(self) -> Self:
        for symbol in sorted(set(self.symbols) - atomic_numbers.keys()):
            raise InputError("symbols", f"{symbol!r} is not an element", "Give ASE's symbols")
        if len(self.positions_A) != len(self.symbols):
            raise InputError("positions_A", "they do not match the symbols", "Give one for each atom")
        atoms = Atoms(self.symbols, info=self.moments_muB)
        for name in sorted(atoms.info.keys() - moment_arrays(atoms).keys()):
            remedy = "Give magmoms, with a number or a vector for each atom"
            raise InputError("moments_muB", f"{name!r} does not list the atoms' moments", remedy)
        for name, moments in atoms.info.items():
            if len(set(map(np.shape, moments))) > 1:
                raise InputError("moments_muB", f"{name!r} mixes numbers and vectors", "Give one kind")
        return self

    def build(self) -> Atoms:
        info = {"occupancy": dict(enumerate(self.occupancies or ())), **(self.moments_muB or {})}
        return Atoms(self.symbols, self.positions_A, cell=self.cell_A, pbc=True, info=info)
