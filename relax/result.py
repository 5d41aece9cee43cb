"""A minimiser returns a `Relaxation`, and warns if that has not converged."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning
from spinkkr.relax.landscape import Point


class History(NamedTuple):
    """A history holds the energy and the largest torque at the start, and after each iteration."""

    energy_meV: FloatArray
    max_torque_meV: FloatArray


@dataclass(frozen=True, eq=False)
class Relaxation:
    """This is the state in which a minimisation ended.

    Attributes
    ----------
    converged, iterations
        Whether the tolerance was reached, and how many steps were taken.
    spins, energy_meV
        The last configuration, of shape (n, 3), and its total energy.
    max_torque_meV
        The largest |s × ∂E/∂s| of a free spin.
    lowest_hessian_meV
        The lowest eigenvalue of the free spins' Hessian. It is positive at an isolated minimum, of the size
        of the torque where a symmetry leaves a zero mode, and negative at a saddle. `lbfgs` gives None.
    history
        The arrays `energy_meV` and `max_torque_meV`, at the start and after each iteration.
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
    """Return the result at `point`, from (energy, torque) at the start and after each iteration."""
    columns = History(*np.array(history).T)
    return Relaxation(converged, len(history) - 1, point.spins, point.energy, point.torque, lowest, columns)


def warn_unless_converged(result: Relaxation, method: str, max_iterations: int) -> Relaxation:
    """Return `result`, and warn the caller of a public function if it has not converged."""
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
