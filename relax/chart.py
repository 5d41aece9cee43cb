"""A chart gives coordinates around a configuration in which a rigid rotation of all spins is a straight line.

Exchange is stiff and anisotropy soft, so the valleys of the energy follow rigid rotations. Moving each spin
along its own great circle leaves such a valley at second order and limits a step to about (soft/stiff)^(1/3).
Here a step v is split into the rotation ω that fits it best and a rest u = v − ω × s. The spins move by u
along great circles, and are then turned by ω exactly.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.transform import Rotation

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.spins import move_along, tangent_frames
from spinkkr.relax.landscape import Point


class Chart:
    """In a chart, a step has two numbers for each free spin, along `tangent_frames`."""

    def __init__(self, point: Point, free: BoolArray) -> None:
        self._point, self._free = point, free
        self._spins = point.spins[free]
        self._frames = tangent_frames(self._spins)
        self.gradient = _components(point.gradient[free], self._frames)
        self._turns = np.cross(self._spins[:, None], self._frames).reshape(-1, 3)
        # Turning a nearly collinear state about its own axis hardly moves it, and is left out.
        self._fit = np.linalg.pinv(self._turns.T @ self._turns, rtol=1e-3, hermitian=True) @ self._turns.T

    def hessian(self, geodesic_hessian: Any) -> Any:
        """Return the Hessian in these coordinates.

        It gains g·(ω × u + ω × (ω × s)/2), which vanishes with g.
        """
        gradient = self._point.gradient[self._free]
        lever = np.cross(self._frames, gradient[:, None]).reshape(-1, 3).T
        half = lever + (gradient.T @ self._spins / 2 - lever @ self._turns) @ self._fit
        left, right = np.vstack([self._fit, half]), np.vstack([half, self._fit])
        if isinstance(geodesic_hessian, np.ndarray):
            return geodesic_hessian + left.T @ right
        return LinearOperator(
            geodesic_hessian.shape, matvec=lambda v: geodesic_hessian @ v + (right @ v) @ left, dtype=float
        )

    def spins_at(self, step: FloatArray) -> FloatArray:
        """Return the configuration that `step` leads to."""
        turn, rest = self._split(step)
        spins = self._point.spins.copy()
        spins[self._free] = move_along(self._spins, rest) @ Rotation.from_rotvec(turn).as_matrix().T
        return spins

    def gradient_at(self, step: FloatArray, point: Point) -> FloatArray:
        """Return ∂E/∂step at `step`, from the `point` that it leads to."""
        turn, rest = self._split(step)
        gradient = point.gradient[self._free]
        unturned = gradient @ Rotation.from_rotvec(turn).as_matrix()
        # The derivative of the great-circle map: whole along the path, and sin θ/θ across it.
        angles = np.linalg.norm(rest, axis=1, keepdims=True)
        heading = rest / np.where(angles > 0, angles, 1.0)
        arrival = np.cos(angles) * heading - np.sin(angles) * self._spins
        along = (unturned * arrival).sum(axis=1, keepdims=True)
        across = np.sinc(angles / np.pi) * (unturned - along * arrival)
        by_rest = _components(along * heading + across, self._frames)
        by_turn = _rotation_jacobian(turn).T @ np.cross(point.spins[self._free], gradient).sum(axis=0)
        return by_rest + (by_turn - by_rest @ self._turns) @ self._fit

    def _split(self, step: FloatArray) -> tuple[FloatArray, FloatArray]:
        turn = self._fit @ step
        return turn, np.einsum("ia,iax->ix", (step - self._turns @ turn).reshape(-1, 2), self._frames)


def _components(vectors: FloatArray, frames: FloatArray) -> FloatArray:
    return np.einsum("iax,ix->ia", frames, vectors).ravel()


def _rotation_jacobian(turn: FloatArray) -> FloatArray:
    """Return J such that a change δ of the rotation vector adds the small rotation J·δ."""
    angle = np.linalg.norm(turn)
    cross = np.cross(np.eye(3), turn)
    cubic = (1 - np.sinc(angle / np.pi)) / angle**2 if angle > 1e-4 else 1 / 6
    return np.eye(3) + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross + cubic * cross @ cross
