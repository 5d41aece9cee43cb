"""A periodic state is tested against waves of any length, which its own supercell cannot hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.spins import for_message, tangent_frames
from spinkkr.spinmodels.curvature import coupling_blocks
from spinkkr.spinmodels.model import SpinModel, arrays_of
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.waves.zone import LatticeSum, lowest_eigenvalue, lowest_wave


class Wave(NamedTuple):
    """This is the lowest eigenvalue of a state's Hessian at one wave vector.

    Its text is a clause for messages.
    """

    curvature_meV: float
    q_per_A: FloatArray

    def __str__(self) -> str:
        return f"the curvature is {self.curvature_meV:.3g} meV at q = {for_message(self.q_per_A)} /Å"


def softest_wave(cell: SpinModel, spins: FloatArray) -> Wave:
    """Return the lowest curvature in the whole zone of a one-cell model, with its pinned sites held."""
    hessians = wave_hessians(cell, spins)
    moves = ~np.isin(np.arange(2 * len(spins)) // 2, cell.pinned)

    def of_free_spins(q: FloatArray) -> ComplexArray:
        return hessians(q)[:, moves][:, :, moves]

    q = lowest_wave(cell, of_free_spins, as_check=True)
    return Wave(lowest_eigenvalue(of_free_spins, q), q)


def wave_hessians(cell: SpinModel, spins: FloatArray) -> Callable[[FloatArray], ComplexArray]:
    """Return the function from wave vectors to a one-cell model's Hessians, of shape (waves, 2b, 2b)."""
    frames, count = tangent_frames(spins), len(spins)
    couplings = LatticeSum(cell, linearised_pairs(cell, spins), arrays_of(cell).diagonal_blocks(spins))

    def rows_in_planes(matrices: ComplexArray) -> ComplexArray:
        return (frames @ matrices.reshape(len(matrices), count, 3, -1)).reshape(len(matrices), 2 * count, -1)

    return lambda q: rows_in_planes(rows_in_planes(couplings(q)).swapaxes(1, 2)).swapaxes(1, 2)


def linearised_pairs(cell: SpinModel, spins: FloatArray) -> Terms:
    """Return pair tensors with the second derivatives between sites that all terms have at `spins`."""
    parts = []
    for kind in ("pairs", "triplets", "quartets"):
        table = cell.terms[kind]
        for a, b, blocks in coupling_blocks(kind, table.values, spins[table.sites]):
            cells = table.cells[:, [a, b]] - table.cells[:, [a]]
            parts.append(Terms("pairs", table.sites[:, [a, b]], cells, blocks))
    return Terms.join("pairs", parts)
