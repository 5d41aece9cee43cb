"""A film's cell is spanned by its shortest vectors, so a supercell may repeat others than were given."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spinkkr._job.electrons import Electrons
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.core.arrays import BoolArray, IntArray
from spinkkr.core.doubts import held_back


def reduced_cell_doubts(electrons: Electrons, model_options: dict[str, Any]) -> Iterator[str]:
    """Yield a warning if the vectors as given would have made another sample of spins."""
    if electrons.surface is None or not model_options.keys() & {"supercell", "periodic"}:
        return
    with held_back():  # the structure is read again, and has been warned of
        used = stack_of(electrons.bulk, electrons.surface).cell
    given, counts = np.array(electrons.surface.cell), np.array(model_options.get("supercell", [1, 1])[:2])
    is_open = ~np.array(model_options.get("periodic", [True, True])[:2])
    meant, made = counts[:, None] * given, counts[:, None] * used
    if not _is_same_sample(meant, made, is_open):
        yield (
            f"surface.cell = {given.tolist()} is spanned by its shortest vectors, {used.tolist()}, and "
            f"supercell and periodic apply to those. So the spins fill {made.tolist()}, "
            f"not {meant.tolist()}. If that is meant, give cell = {used.tolist()}. If not, choose supercell "
            "for those vectors, or give the whole magnetic cell as surface.cell."
        )


def _is_same_sample(meant: IntArray, made: IntArray, is_open: BoolArray) -> bool:
    """Tell whether the rows of both span one lattice, with any open edge along the same line."""
    mixing = made @ np.linalg.inv(meant)
    if not np.allclose(mixing, np.rint(mixing)):
        return False
    if is_open.all():  # a flake, whose edges may come in either order
        return np.count_nonzero(np.rint(mixing)) == 2
    # A strip runs along its periodic vector.
    return not np.rint(mixing)[np.ix_(~is_open, is_open)].any()
