"""What a minimiser returns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning
from spinkkr.relax.landscape import Point


class History(NamedTuple):
    """The start, and the state after each iteration."""

    energy_meV: FloatArray
    max_torque_meV: FloatArray


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The end of a minimisation.

    `energy_meV` is the total. `max_torque_meV` is the largest |s × ∂E/∂s| of a free spin.
    `lowest_hessian_meV` is the lowest eigenvalue of the free spins' Hessian: positive at an isolated minimum,
    of the size of the torque where a symmetry leaves a zero mode, negative at a saddle. `lbfgs` gives None.
    """

    converged: bool
    iterations: int
    spins: FloatArray = field(repr=False)
    energy_meV: float
    max_torque_meV: float
    lowest_hessian_meV: float | None
    history: History = field(repr=False)


def relaxation(
    point: Point, converged: bool, lowest: float | None, history: Sequence[tuple[float, float]]
) -> Relaxation:
    """The result at `point`, from (energy, torque) at the start and after each iteration."""
    columns = History(*np.array(history).T)
    return Relaxation(converged, len(history) - 1, point.spins, point.energy, point.torque, lowest, columns)


def warn_unless_converged(result: Relaxation, method: str, max_iterations: int) -> Relaxation:
    """`result`, with a warning for the caller of a public function."""
    if not result.converged:
        state = f"the largest torque is {result.max_torque_meV:.2g} meV"
        if result.lowest_hessian_meV is not None:
            state += f" and the lowest curvature {result.lowest_hessian_meV:.2g} meV"
        remedy = "Raise max_iterations"
        if result.iterations < max_iterations:
            remedy = "No step lowers the energy beyond its noise, so raise tolerance_meV"
        message = f"{method} did not converge: after {result.iterations} iterations {state}. {remedy}."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result
