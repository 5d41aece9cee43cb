"""To be written, a model's terms are taken apart into those that other codes know."""

import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.formats.anisotropy import FOURTH_POWERS, MIXED_SQUARES, THREE_SQUARES
from spinkkr.spinmodels.formats.conversion import Conversion
from spinkkr.spinmodels.formats.readers.bonds import added
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.tables import Terms, dm_tensor, dm_vector, isotropic_exchange, scalar_tensors, sums_by

_MARGIN_A = 10.0


@dataclass(kw_only=True)
class Writing(Conversion):
    """A writing holds the model as the other code will get it, and what had to be left out."""

    model: SpinModel
    constant_meV: float = 0.0  # what the other code's energy of one cell lacks

    def lose(self, what: str, other_remedy: str = "") -> None:
        """Refuse a term that the code cannot be given, unless the user has agreed to drop it."""
        self.unsupported(self.path, f"{self.convention.title} cannot be given {what}", other_remedy)

    def matters(self, values_meV: FloatArray) -> BoolArray:
        """Tell which values are more than rounding beside the model's largest coupling."""
        scale = max(np.abs(table.values).max(initial=0) for table in self.model.terms.values())
        return np.abs(values_meV) > 1e-12 * scale

    def prepare(self) -> None:
        """Give a cluster a cell, and tell of what no code can be given."""
        model = self.model
        if model.terms["fields"].values.any():
            self.lose("the local fields")
        if model.terms["triplets"].values.any():
            self.lose("the scalar chirality")
        if len(model.pinned):
            self.lose("the pinning of sites")
        pairs = model.terms["pairs"]
        pairs = replace(pairs, values=self.with_dm_sign(pairs.values, "flip-dm-out"))
        changes: dict[str, Any] = {"terms": (model.terms | {"pairs": pairs}).values(), "pinned": ()}
        if model.cell_A is None:
            changes |= {
                "cell_A": np.diag(np.ptp(model.basis_positions_A, axis=0) + _MARGIN_A),
                "periodic": [False] * 3,
            }
        self.model = model.replace(**changes)
        reach, ends = self.reach(), np.sort(pairs.sites, axis=1)
        # A drawn alloy is one cell too, but so large that no two bonds join the same sites.
        overlap = (ends[:, 0] == ends[:, 1]).any() or len(np.unique(ends, axis=0)) < len(ends)
        has_open_bonds = reach[~np.array(model.periodic)].any()
        is_cramped = model.site_count == model.basis_count and (overlap or has_open_bonds)
        if is_cramped or (reach * np.array(model.periodic) > model.supercell).any():
            self.doubt(
                self.path,
                f"bonds reach beyond the supercell {list(model.supercell)}, which other codes treat "
                "differently. Give a larger supercell (--supercell)",
            )

    @property
    def cell_A(self) -> FloatArray:
        assert self.model.cell_A is not None
        return self.model.cell_A

    @property
    def fractions(self) -> FloatArray:
        return self.model.basis_positions_A @ np.linalg.inv(self.cell_A)

    def reach(self) -> FloatArray:
        """Return how many cells the terms span along each lattice vector."""
        return np.max(
            [np.abs(table.cells).max(axis=(0, 1), initial=0) for table in self.model.terms.values()], axis=0
        )

    def move_into_cell(self, directions: BoolArray) -> None:
        """Put every site inside the first cell along `directions`, before the other code does it."""
        model, fractions, cell = self.model, self.fractions, self.cell_A.copy()
        outside = directions & ((fractions < -1e-12) | (fractions > 1 - 1e-4)).any(axis=0)
        if not outside.any():
            return
        fractions = fractions - outside * fractions.min(axis=0)
        for axis in np.flatnonzero(outside & (fractions.max(axis=0) > 1 - 1e-4) & ~np.array(model.periodic)):
            if model.supercell[axis] > 1 or self.reach()[axis]:
                cause = f"the sites spread over more than a cell along the open lattice vector {axis}"
                raise InputError(str(self.path), cause, "Put them into one cell")
            stretch = np.ceil(fractions[:, axis].max()) + 1  # this vector repeats nothing
            cell[axis] *= stretch
            fractions[:, axis] /= stretch
        shifts = (outside * np.floor(fractions + 1e-4)).astype(np.int64)
        terms = []
        for table in model.terms.values():
            cells = table.cells + shifts[table.sites]
            terms.append(replace(table, cells=cells - cells[:, :1]))
        self.model = model.replace(positions_A=(fractions - shifts) @ cell, cell_A=cell, terms=terms)
        renumbered = ", and some count to another cell" if shifts.any() else ""
        self.notes.append(f"The sites were moved into the first cell{renumbered}")

    def cubic(self) -> tuple[FloatArray, FloatArray]:
        """Return each site's coefficients of x⁴ + y⁴ + z⁴ and of x²y²z², in meV."""
        table = self.model.terms["polynomials"]
        total = sums_by(table.sites[:, 0], table.values, self.model.basis_count)
        forms = np.array([FOURTH_POWERS, MIXED_SQUARES, THREE_SQUARES])
        shares = total @ forms.T / forms.sum(axis=1)
        if (other := self.matters(total - shares @ forms).any(axis=1)).any():
            self.lose("an anisotropy of fourth or sixth order that is not cubic along x, y and z")
            shares[other] = 0
        self.constant_meV += shares[:, 1].sum() / 2
        return shares[:, 0] - shares[:, 1] / 2, shares[:, 2]

    def products(self, *, only_squares: bool) -> tuple[Terms, FloatArray]:
        """Return the terms Q (a·b)(c·d), or only Q (a·b)², and each Q in the code's convention."""
        table = self.model.terms["quartets"]
        scalars = table.values[:, :, 0, 0]
        rest = np.abs(table.values - scalars[..., None, None] * np.eye(3)).max(axis=(2, 3), initial=0)
        fits = (rest <= 1e-12 * np.abs(scalars)).all(axis=1)
        if only_squares:
            ends = np.concatenate([table.sites[..., None], table.cells], axis=2)
            first, second = ends[:, :2], ends[:, 2:]
            fits &= (first == second).all(axis=(1, 2)) | (first == second[:, ::-1]).all(axis=(1, 2))
            fits &= (ends[:, 0] != ends[:, 1]).any(axis=1)
        if not fits.all():
            self.lose(
                "multi-spin terms but the biquadratic one" if only_squares else "chiral multi-spin terms"
            )
        kept = Terms("quartets", table.sites[fits], table.cells[fits], table.values[fits])
        return kept, scalars[fits].prod(axis=1) / self.convention.pair_meV

    def biquadratic(self) -> Terms:
        """Return the terms B (a·b)² as pairs whose tensor is B times the unit, in meV, each once."""
        table, strengths = self.products(only_squares=True)
        tensors = scalar_tensors(self.convention.pair_meV * strengths)
        return added([Terms("pairs", table.sites[:, :2], table.cells[:, :2], tensors)])

    def both_directions(self, pairs: Terms) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return sites, cells and tensors in the code's convention, of each pair from both ends."""
        sites = np.vstack([pairs.sites, pairs.sites[:, ::-1]])
        cells = np.vstack([pairs.cells[:, 1], -pairs.cells[:, 1]])
        tensors = np.vstack([pairs.values, pairs.values.swapaxes(1, 2)]) / self.convention.pair_meV
        order = np.argsort(sites[:, 0], kind="stable")
        return sites[order], cells[order], tensors[order]


def exchange_parts(tensors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return J, the vector D and the symmetric traceless rest of each pair tensor."""
    J, D = isotropic_exchange(tensors), dm_vector(tensors)
    return J, D, tensors - scalar_tensors(J) - dm_tensor(D)


def rows(*columns: Any) -> str:
    """Return lines of numbers, from arrays that have one row each for every line."""
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns) + 0.0, fmt="%.15g")  # adding 0 removes the sign of −0
    return text.getvalue()


def words(values: Any, separator: str = " ") -> str:
    """Return numbers as the text of one line, with 15 digits."""
    return separator.join(f"{value + 0.0:.15g}" for value in np.ravel(values))
