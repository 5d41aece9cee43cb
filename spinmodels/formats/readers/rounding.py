"""This module finds the symmetric cell and positions that a file's rounded numbers stand for.

A bcc cell printed to three decimals is triclinic to any routine that names the points of its zone.
"""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import spglib
from scipy.linalg import orth
from scipy.optimize import lsq_linear
from scipy.spatial import KDTree

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.text import Line

_NUMBER = re.compile(r"(?=\.?\d)\d*(?:\.(\d*))?(?:[eEdD]([-+]?\d{1,3}))?")
_MOST_PLACES = 200
_NEGLIGIBLE_A = 1e-7


class Rounding(NamedTuple):
    """This says how far the printed numbers may be from the true ones."""

    cell_A: FloatArray  # for each entry
    positions: FloatArray  # in any order; in Å, or in fractions of the lattice vectors
    is_fractional: bool = False


def leeway(lines: Sequence[Line], count: int, skip: int = 0) -> FloatArray:
    """Return how far each of `count` numbers on each line may be off, after the first `skip`.

    Numbers with up to two decimals are taken as meant. Three decimals are taken as rounded, so that 4.000 and
    4.001 stay apart. Longer numbers may also have been cut off, as in 0.66666.
    """
    found = np.zeros((len(lines), count))
    for row, line in enumerate(lines):
        for column, (digits, exponent) in enumerate(_NUMBER.findall(line.text)[skip : skip + count]):
            if (decimals := len(digits) - int(exponent or 0)) >= 3:
                found[row, column] = (0.4999 if decimals == 3 else 0.9999) * 10.0**-decimals
    return found


def restored(
    cell_A: FloatArray, positions_A: FloatArray, rounding: Rounding
) -> tuple[FloatArray, FloatArray]:
    """Return the most symmetric cell and positions that print as these do."""
    cell = _symmetric_cell(cell_A, rounding.cell_A * (cell_A != 0))
    if rounding.is_fractional:
        positions = positions_A if cell is cell_A else positions_A @ np.linalg.inv(cell_A) @ cell
        return cell, _symmetric_positions(cell, positions, 2 * _finest(rounding.positions) * cell)
    reach = _finest(rounding.positions) + _finest(rounding.cell_A)
    return cell, _symmetric_positions(cell, positions_A, 2 * reach * np.eye(3))


def _finest(limits: FloatArray) -> float:
    """Return the precision of a table, which is that of its longest number.

    The 0.125 beside a 0.333333 is not rounded.
    """
    return float(limits[limits > 0].min()) if limits.any() else 0.0


def _operations(cell: FloatArray, fractions: FloatArray, tolerance: float) -> tuple[IntArray, FloatArray]:
    """Return rotations and translations of fractional coordinates; at least the identity."""
    # spglib announces that it will raise where it now returns None.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            found = spglib.get_symmetry((cell, fractions, [1] * len(fractions)), symprec=tolerance)
        except spglib.error.SpglibError:
            found = None
    if found is None:
        return np.eye(3, dtype=np.int64)[None], np.zeros((1, 3))
    return found["rotations"].astype(np.int64), found["translations"]


def _is_worth_restoring(cell: FloatArray, reach: float) -> bool:
    """Tell whether the numbers are neither precise, nor so coarse that any symmetry would fit them."""
    return bool(_NEGLIGIBLE_A < reach < 0.02 * np.linalg.svd(cell, compute_uv=False)[-1])


def _symmetric_cell(cell: FloatArray, limits: FloatArray) -> FloatArray:
    if _is_worth_restoring(cell, limits.max()):
        for factor in (8, 4, 2, 1):
            rotations = _operations(cell, np.zeros((1, 3)), factor * limits.max())[0]
            if (fitted := _fitted_cell(cell, limits, rotations)) is not None:
                return fitted
    return cell


def _fitted_cell(cell: FloatArray, limits: FloatArray, rotations: IntArray) -> FloatArray | None:
    """Return the nearest cell within `limits` whose metric G obeys WᵀGW = G for each rotation W, if any."""
    conditions = orth(np.hstack([np.kron(turn, turn) - np.eye(9) for turn in rotations])).T
    size = np.abs(cell).max()

    def defects(trial: FloatArray) -> FloatArray:
        return conditions @ (trial @ trial.T).ravel() / size

    if np.abs(defects(cell)).max(initial=0) < 1e-12 * size:
        return cell
    free = limits > 0
    moves = np.eye(9).reshape(9, 3, 3)[free.ravel()] * limits[free, None, None]
    # A number that ends in zeros, such as 1.000 beside 0.866, is the likelier one to be exact.
    digits = np.rint(cell[free] / 10 ** np.ceil(np.log10(limits[free])))
    reluctance = np.diag(30.0 ** np.sum([digits % 10**n == 0 for n in (1, 2)], axis=0))
    weight, shares, trial = 1e7 / limits.max(), np.zeros(len(moves)), cell
    for _ in range(3):  # the conditions are quadratic in the cell
        slopes = conditions @ (moves @ trial.T + trial @ moves.swapaxes(1, 2)).reshape(-1, 9).T / size
        wanted = np.append(weight * (slopes @ shares - defects(trial)), 0 * shares)
        shares = lsq_linear(np.vstack([weight * slopes, reluctance]), wanted, (-1, 1), method="bvls").x
        trial = cell + np.tensordot(shares, moves, 1)
    return trial if np.abs(defects(trial)).max() < 1e-9 * size else None


def _symmetric_positions(cell: FloatArray, positions: FloatArray, box: FloatArray) -> FloatArray:
    """Return the positions averaged over the largest group that keeps each site within its `box`."""
    lengths = np.linalg.norm(box, axis=1)
    # The species of an alloy share a place.
    places, place_of = np.unique(positions, axis=0, return_inverse=True)
    if not 1 < len(places) <= _MOST_PLACES or not _is_worth_restoring(cell, lengths.min()):
        return positions
    fractions = places @ np.linalg.inv(cell)
    for tolerance in np.unique([4 * lengths.max(), *(lengths.min() * np.array([4, 2, 1]))])[::-1]:
        moves = _moves_to_average(cell, fractions, tolerance)[place_of.ravel()]
        if np.abs(moves @ np.linalg.inv(box)).max() <= 1:
            # The first site stays, as it is often at the origin.
            return positions if np.abs(moves).max() < 1e-12 else positions + moves - moves[0]
    return positions


def _moves_to_average(cell: FloatArray, fractions: FloatArray, tolerance: float) -> FloatArray:
    metric, moves = cell @ cell.T, []
    tree = KDTree(fractions % 1 % 1, boxsize=1)  # the second modulo catches −1e-17
    for rotation, translation in zip(*_operations(cell, fractions, tolerance), strict=True):
        if np.abs(rotation.T @ metric @ rotation - metric).max() < 1e-7 * metric.max():
            images = fractions @ rotation.T + translation
            nearest = tree.query(images % 1 % 1)[1]
            gaps = np.zeros_like(fractions)
            gaps[nearest] = (images - fractions[nearest] + 0.5) % 1 - 0.5
            # The translation is itself rounded, so only the gaps against their mean count.
            moves.append(gaps - gaps.mean(axis=0))
    return np.mean(moves, axis=0) @ cell
