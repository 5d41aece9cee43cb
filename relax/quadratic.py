"""Steps follow from the quadratic model g·v + v·H·v/2, by diagonalising H or by iterating with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, optimize

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import ConvergenceError

_NOT_FINITE = "The Hessian is not finite, so the stability of the state is unknown."


class DenseQuadratic:
    """This model has a Hessian that is small enough to diagonalise."""

    def __init__(self, hessian: FloatArray) -> None:
        if not np.isfinite(hessian).all():
            raise ConvergenceError(_NOT_FINITE)
        self.hessian = hessian
        self._values, self._vectors = linalg.eigh(hessian)

    def modes(self) -> Iterator[tuple[float, FloatArray]]:
        """Return eigenvalues with their unit eigenvectors, from the lowest up."""
        return zip(self._values.tolist(), self._vectors.T, strict=True)

    def step(
        self, gradient: FloatArray, radius: float, flat: float, negligible: float, escape: bool
    ) -> FloatArray:
        """Return the lowest point of the model within `radius`.

        Curvatures within ±`flat` count as `flat`. A part of the gradient of length `negligible` may be left
        standing: divided by a soft curvature, its noise would throw the step out of the valley.
        Without `escape`, negative curvatures count as positive.
        """
        is_unstable = escape & (self._values < -flat)
        values = np.where(is_unstable, self._values, np.maximum(np.abs(self._values), flat))
        slopes = gradient @ self._vectors
        slopes[(np.cumsum(slopes**2) < negligible**2) & (values > 0)] = 0.0
        gaps = values - min(values.min(), 0.0)

        def excess(log_shift: float) -> float:
            return float(np.linalg.norm(slopes / (gaps + np.exp(log_shift)))) - radius

        least = np.log(1e-9 * flat)
        if excess(least) > 0:
            log_shift = optimize.brentq(excess, least, np.log(2 * np.linalg.norm(slopes) / radius), xtol=1e-4)
            return self._vectors @ (-slopes / (gaps + np.exp(log_shift)))
        step = -slopes / (gaps + np.exp(least))
        if values[0] < 0:
            # On a saddle the gradient shows no way down; the unstable mode takes the rest of the radius.
            step[0] = np.copysign(np.sqrt(max(radius**2 - step[1:] @ step[1:], 0.0)), step[0])
        return self._vectors @ step

    def stationary_step(self, gradient: FloatArray, flat: float) -> FloatArray:
        """Return the step to the stationary point of the model, in the modes curved by more than ±`flat`."""
        curved = np.abs(self._values) > flat
        return self._vectors[:, curved] @ (-(gradient @ self._vectors[:, curved]) / self._values[curved])

    def damped_step(self, gradient: FloatArray, damping: float) -> FloatArray:
        """Return a Newton step in the modes that are stiffer than `damping`."""
        return self._vectors @ (-(gradient @ self._vectors) / (np.abs(self._values) + damping))


class KrylovQuadratic:
    """This model knows its Hessian only by products with vectors. Its methods are as in `DenseQuadratic`."""

    def __init__(self, hessian: Any) -> None:
        self.hessian = hessian
        self._size = hessian.shape[0]
        self._modes: list[tuple[float, FloatArray]] = []
        self._largest = 0.0

    def modes(self) -> Iterator[tuple[float, FloatArray]]:
        for index in range(self._size):
            if index == len(self._modes):
                self._modes.append(self._next_mode())
            yield self._modes[index]

    def step(
        self, gradient: FloatArray, radius: float, flat: float, negligible: float, escape: bool
    ) -> FloatArray:
        length = float(np.linalg.norm(gradient))
        return self._conjugate_gradients(gradient, radius, flat, max(negligible, 1e-2 * length))

    def damped_step(self, gradient: FloatArray, damping: float) -> FloatArray:
        length = float(np.linalg.norm(gradient))
        return self._conjugate_gradients(gradient, length / damping, damping, 3e-2 * length)

    def _conjugate_gradients(
        self, gradient: FloatArray, radius: float, shift: float, residue: float
    ) -> FloatArray:
        """Solve (H + shift) v = −g by Steihaug's iteration. Negative curvature sends it to the boundary."""
        step, residual, direction = np.zeros(self._size), -gradient, -gradient
        square = residual @ residual
        for _ in range(2 * self._size):
            if square <= residue**2:
                break
            image = self.hessian @ direction + shift * direction
            curvature = direction @ image
            if not np.isfinite(curvature):
                raise ConvergenceError(_NOT_FINITE)
            a, b, c = direction @ direction, step @ direction, step @ step - radius**2
            to_boundary = (np.sqrt(b * b - a * c) - b) / a
            if curvature * to_boundary <= square:
                return step + to_boundary * direction
            step += square / curvature * direction
            residual = residual - square / curvature * image
            square, previous = residual @ residual, square
            direction = residual + square / previous * direction
        return step

    def _next_mode(self) -> tuple[float, FloatArray]:
        """Return the lowest mode not yet found, by two passes of Lanczos' recurrence.

        ARPACK's restarts stall on the dense spectrum of long spin waves; the plain recurrence does not.
        """
        diagonal, off_diagonal, next_check = [], [], 10
        lift = 2 * self._largest
        for _, alpha, beta in self._lanczos(lift):
            if not np.isfinite(beta):
                raise ConvergenceError(_NOT_FINITE)
            diagonal.append(alpha)
            off_diagonal.append(beta)
            self._largest = max(self._largest, min(abs(alpha) + 2 * beta, lift or np.inf))
            if len(diagonal) < next_check and beta > 1e-9 * self._largest:
                continue
            next_check += 10 + next_check // 20
            values, weights = linalg.eigh_tridiagonal(
                diagonal, off_diagonal[:-1], select="i", select_range=(0, 0)
            )
            if beta * abs(weights[-1, 0]) <= 1e-8 * self._largest:
                break
            if len(diagonal) > 20 * self._size:
                raise ConvergenceError("The lowest eigenvalue of the Hessian did not converge.")
        mode = np.zeros(self._size)
        for weight, (vector, _, _) in zip(weights[:, 0], self._lanczos(lift), strict=False):
            mode += weight * vector
        return float(values[0]), mode / np.linalg.norm(mode)

    def _lanczos(self, lift: float) -> Iterator[tuple[FloatArray, float, float]]:
        """Yield each Lanczos vector with its α and β, after raising the modes already found by `lift`."""
        vector = np.random.default_rng(len(self._modes)).normal(size=self._size)
        vector /= np.linalg.norm(vector)
        previous, beta = vector, 0.0
        while True:
            image = self.hessian @ vector - beta * previous
            for _, mode in self._modes:
                image += lift * (mode @ vector) * mode
            alpha = float(vector @ image)
            image -= alpha * vector
            beta = float(np.linalg.norm(image))
            yield vector, alpha, beta
            previous, vector = vector, image / beta


Quadratic = DenseQuadratic | KrylovQuadratic


def quadratic_model(hessian: Any) -> Quadratic:
    """Return the solver that suits an array or a `LinearOperator`."""
    return DenseQuadratic(hessian) if isinstance(hessian, np.ndarray) else KrylovQuadratic(hessian)
