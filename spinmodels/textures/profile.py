"""The shape of a wall, from the spins of any cluster or lattice."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import least_squares

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_spins, unit_vector

SAME_LAYER_A = 5e-3
PURE_WITHIN_DEG = 5.0
_LEAST_STEP = 0.2  # how far both outer layers must lean towards their domains, if there is to be a wall


@dataclass(frozen=True, eq=False)
class WallProfile:
    """With u the direction of left − right, and x the distance along the normal from the origin."""

    distances_A: FloatArray = field(repr=False)
    """x of each layer of sites."""
    directions: FloatArray = field(repr=False)
    """The mean direction of each layer."""
    angles_deg: FloatArray = field(repr=False)
    """The mean over each layer of the angle θ out of the plane normal to u: from 90° to −90°."""
    centre_A: float
    width_A: float
    """Δ of the fit s·u = −tanh((x − centre)/Δ). It is NaN, as the rest is, if there is no wall."""
    angle_width_A: float
    """d_w of the fit θ = −(π/2) tanh(2 (x − x0)/d_w)."""
    fit_error: float
    """The largest deviation of s·u from the first fit."""
    through: FloatArray
    """The direction at the centre."""
    rotation_axis: FloatArray
    """About which the spins turn right-handedly as x grows."""
    tilt_deg: float
    """Between that axis and the normal: 0° for a Bloch (helical) wall, 90° for a Néel (cycloidal) one."""
    type: str
    """Either "bloch" or "neel" within 5°, or "mixed"; "abrupt" within one bond, and "none" without a wall."""
    chirality: str
    """It is "right" if a Néel part turns about z × normal (↑→↓), or else a Bloch part about the normal."""


def layers(distances_A: FloatArray, weights: FloatArray) -> tuple[FloatArray, sparse.csr_array]:
    """The distance of each layer, and the matrix that averages over its sites."""
    order = np.argsort(distances_A, kind="stable")
    label = np.append(0, np.cumsum(np.diff(distances_A[order]) > SAME_LAYER_A))
    shares = weights[order] / np.bincount(label, weights[order])[label]
    mean = sparse.csr_array((shares, (label, order)))
    return mean @ distances_A, mean


def wall_profile(
    positions_A: ArrayLike,
    spins: ArrayLike,
    *,
    normal: ArrayLike,
    left: ArrayLike,
    right: ArrayLike | None = None,
) -> WallProfile:
    """Average `spins` over each layer across `normal`, and fit them. Every layer has the same weight.

    `left` is the direction of the domain that `normal` points away from, and `right` by default its reverse.
    Between domains that are not opposite, both fits end at the domains' values. Of an antiferromagnet, give
    the staggered spins.
    """
    positions = real_array(positions_A, (None, 3), "positions_A")
    across, start = unit_vector(normal, "normal"), unit_vector(left, "left")
    axis = domain_axis(start, -start if right is None else unit_vector(right, "right"))
    x, mean = layers(positions @ across, np.ones(len(positions)))
    if len(x) < 3:
        raise InputError("normal", "there are fewer than three layers across it", "Give another direction")
    given = unit_spins(spins, len(positions))
    directions = mean @ given
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    along, angles = directions @ axis, mean @ np.arcsin(np.clip(given @ axis, -1, 1))
    layered = x, directions, np.degrees(angles)
    height = min(float(start @ axis), 1.0)
    if min(along[0], -along[-1]) < _LEAST_STEP * height:
        nowhere = np.full(3, np.nan)
        return WallProfile(*layered, np.nan, np.nan, np.nan, np.nan, nowhere, nowhere, np.nan, "none", "none")
    centre, width, error = fit_step(x, along / height)
    angle_width = 2 * fit_step(x, angles / np.arcsin(height))[1]
    through = np.array([np.interp(centre, x, part) for part in directions.T])
    turn = np.cross(directions[:-1], directions[1:]).sum(axis=0)
    # A wall of one bond has no width, no middle and no sense.
    if np.linalg.norm(turn) < 1e-3:
        through = turn = np.full(3, np.nan)
        width = angle_width = np.nan
    through, turn = through / np.linalg.norm(through), turn / np.linalg.norm(turn)
    return WallProfile(*layered, centre, width, angle_width, error, through, turn, *_kind(turn, across))


def domain_axis(left: FloatArray, right: FloatArray) -> FloatArray:
    """The direction of left − right."""
    if np.linalg.norm(left - right) < 1e-2:
        raise InputError("right", "it is the same domain as left", "Give two different directions")
    return (left - right) / np.linalg.norm(left - right)


def fit_step(x: FloatArray, values: FloatArray) -> tuple[float, float, float]:
    """Centre, width and largest deviation of the fit values = −tanh((x − centre)/width)."""
    centre = x[0] + np.trapezoid((1 + values) / 2, x)
    width = max(np.trapezoid(np.clip(1 - values**2, 0, 1), x) / 2, np.diff(x).min() / 10)
    found, errors = fitted(lambda p: values + np.tanh((x - centre - p[0] * width) / (p[1] * width)), [0, 1])
    return float(centre + found[0] * width), float(found[1] * width), float(np.abs(errors).max())


def fitted(errors: Callable[[FloatArray], FloatArray], guess: list[float]) -> tuple[FloatArray, FloatArray]:
    """Least squares over a shift, a width and any further parameters, each of order one."""
    lowest = np.full(len(guess), -np.inf)
    lowest[1] = 1e-3
    fit = least_squares(errors, guess, bounds=(lowest, np.inf), xtol=1e-12, ftol=1e-12, gtol=1e-12)
    return fit.x, fit.fun


def wall_type(tilt_deg: float) -> str:
    """Name a wall by the angle between its normal and the axis about which its spins turn."""
    return "bloch" if tilt_deg < PURE_WITHIN_DEG else "neel" if tilt_deg > 90 - PURE_WITHIN_DEG else "mixed"


def _kind(turn: FloatArray, normal: FloatArray) -> tuple[float, str, str]:
    if np.isnan(turn).any():
        return np.nan, "abrupt", "none"
    bloch, neel = turn @ normal, turn @ np.cross([0, 0, 1], normal)
    tilt = float(np.degrees(np.arccos(np.minimum(np.abs(bloch), 1.0))))
    senses = [part for part in (neel, bloch) if abs(part) > np.sin(np.radians(PURE_WITHIN_DEG))]
    return tilt, wall_type(tilt), "none" if not senses else "right" if senses[0] > 0 else "left"
