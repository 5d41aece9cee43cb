"""Anderson's acceleration of a preconditioned fixed-point iteration."""

from collections import deque
from collections.abc import Callable

import numpy as np

from spinkkr.core.arrays import FloatArray


class Anderson:
    """This mixer takes plain steps at first, since extrapolating from far away also finds unstable fixed
    points.
    """

    def __init__(self, plain_steps: int = 4, memory: int = 16) -> None:
        self._plain_steps = plain_steps
        self._points: deque[FloatArray] = deque(maxlen=memory)
        self._residuals: deque[FloatArray] = deque(maxlen=memory)

    def restart(self, plain_steps: int = 0) -> None:
        self._plain_steps = plain_steps
        self._points.clear()
        self._residuals.clear()

    def next(
        self,
        point: FloatArray,
        residual: FloatArray,
        precondition: Callable[[FloatArray], FloatArray],
        scale: FloatArray,
    ) -> FloatArray:
        """Return the next point.

        `precondition` maps rows of residuals linearly to steps; `scale` is the metric.

        Raw residuals are kept, so the preconditioner may change from one call to the next.
        """
        if self._plain_steps:
            self.restart(self._plain_steps - 1)
        self._points.append(point)
        self._residuals.append(residual)
        steps = precondition(np.array(self._residuals))
        targets = np.array(self._points) + steps
        if len(steps) == 1:
            return targets[0]
        differences = (steps[:-1] - steps[-1]) * scale
        lengths = np.linalg.norm(differences, axis=1) + 1e-300
        shares = np.linalg.lstsq(differences.T / lengths, -steps[-1] * scale, rcond=1e-7)[0] / lengths
        return targets[-1] + shares @ (targets[:-1] - targets[-1])
