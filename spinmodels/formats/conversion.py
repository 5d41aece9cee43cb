"""Reading and writing share the user's switches, and what there is to tell afterwards."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.formats.conventions import Convention
from spinkkr.spinmodels.tables import dm_vector


@dataclass(kw_only=True)
class Conversion:
    """A conversion of one file gathers `notes` on what was assumed, and the `doubts` that become warnings."""

    path: Path
    convention: Convention
    flip_dm: bool | None
    drop_unsupported: bool
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def doubt(self, place: object, message: str) -> None:
        """Record a reason to doubt the result, once."""
        if (text := f"{place}: {message}.") not in self.doubts:
            self.doubts.append(text)

    def unsupported(self, place: object, cause: str, other_remedy: str = "") -> None:
        """Refuse a part of the model that cannot be carried, unless the user has agreed to drop it."""
        if not self.drop_unsupported:
            remedy = "Set drop_unsupported (--drop-unsupported) to go on without it"
            raise InputError(str(place), cause, f"{remedy}, or {other_remedy}" if other_remedy else remedy)
        self.doubt(place, f"{cause}, so it was dropped")

    def with_dm_sign(self, tensors: FloatArray, option: str) -> FloatArray:
        """Return pair tensors with the chosen sign of D. `option` is the command's name for `flip_dm`."""
        has_dm = np.abs(dm_vector(tensors)).max(initial=0) > 1e-9 * np.abs(tensors).max(initial=0)
        if self.flip_dm is None and has_dm and self.convention.dm_doubt:
            remedy = f"Set flip_dm to true (--{option}) to reverse them, or to false (--no-{option}) to agree"
            self.doubt(self.path, f"{self.convention.dm_doubt}. {remedy}")
        if not self.flip_dm:
            return tensors
        self.notes.append("The DM vectors are reversed, as asked")
        return tensors.swapaxes(1, 2)
