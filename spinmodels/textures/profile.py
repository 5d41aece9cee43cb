"""The shape of a wall is measured from the spins of any cluster or lattice."""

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
    """A profile holds the layer averages of a domain wall, and the fits to them.

    Below, u is the direction of left − right, and x the distance along the normal from the origin. If there
    is no wall, the fitted numbers are NaN.

    Attributes
    ----------
    distances_A, directions
        The x of each layer of sites, and the mean direction of its spins.
    angles_deg
        The mean over each layer of the angle θ out of the plane normal to u, which runs from 90° to −90°.
    centre_A, width_A
        The x0 and the Δ of the fit s·u = −tanh((x − x0)/Δ).
    angle_width_A
        The d_w of the second fit θ = −(π/2) tanh(2 (x − x0)/d_w).
    fit_error
        The largest deviation of s·u from the first fit.
    through
        The direction of the spins at the centre.
    rotation_axis
        The direction about which the spins turn right-handedly as x grows.
    tilt_deg
        The angle between that axis and the normal: 0° for a Bloch (helical) wall, and 90° for a Néel
        (cycloidal) one.
    type
        It is "bloch" or "neel" within 5°, or else "mixed"; "abrupt" within one bond, and "none" without a
        wall.
    chirality
        It is "right" if a Néel part turns about z × normal (↑→↓), or else a Bloch part about the normal;
        "left" if it turns the other way, and "none" if it does neither.
    """

    distances_A: FloatArray = field(repr=False)
    directions: FloatArray = field(repr=False)
    angles_deg: FloatArray = field(repr=False)
    centre_A: float
    width_A: float
    angle_width_A: float
    fit_error: float
    through: FloatArray
    rotation_axis: FloatArray
    tilt_deg: float
    type: str
    chirality: str


def layers(distances_A: FloatArray, weights: FloatArray) -> tuple[FloatArray, sparse.csr_array]:
    """Return the distance of each layer, and the matrix that averages over its sites."""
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
    """Average the spins over each layer across a wall, and fit the shapes of `WallProfile` to them.

    Every layer has the same weight. Between domains that are not opposite, both fits end at the domains'
    values.

    Parameters
    ----------
    positions_A, spins
        The position and the direction of each site, both of shape (n, 3). For an antiferromagnet give the
        staggered spins, in which one sublattice is reversed.
    normal
        The direction across the wall.
    left, right
        The directions of the domains from which and to which the normal points. By default `right` is the
        reverse of `left`.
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
    """Return the direction of left − right."""
    if np.linalg.norm(left - right) < 1e-2:
        raise InputError("right", "it is the same domain as left", "Give two different directions")
    return (left - right) / np.linalg.norm(left - right)


def fit_step(x: FloatArray, values: FloatArray) -> tuple[float, float, float]:
    """Return the centre, the width and the largest error of the fit −tanh((x − centre)/width)."""
    centre = x[0] + np.trapezoid((1 + values) / 2, x)
    width = max(np.trapezoid(np.clip(1 - values**2, 0, 1), x) / 2, np.diff(x).min() / 10)
    found, errors = fitted(lambda p: values + np.tanh((x - centre - p[0] * width) / (p[1] * width)), [0, 1])
    return float(centre + found[0] * width), float(found[1] * width), float(np.abs(errors).max())


def fitted(errors: Callable[[FloatArray], FloatArray], guess: list[float]) -> tuple[FloatArray, FloatArray]:
    """Minimise the squared `errors` over a shift, a width and any further parameters, each of order one.

    Return the parameters and the errors that are left.
    """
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
