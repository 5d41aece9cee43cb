"""L-BFGS minimises the energy on the product of the spins' spheres, from gradients alone.

A step is a rotation vector for each spin and the gradient is the torque. Both live in a fixed space, so the
memory needs no transport between tangent planes.
"""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import daxpy

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checkpoint import resumable
from spinkkr.core.checks import positive_count
from spinkkr.core.energy import Energy
from spinkkr.core.parallel import serial_blas
from spinkkr.core.progress import progress_bar
from spinkkr.relax.landscape import Landscape, Point, torque_tolerance
from spinkkr.relax.result import Relaxation, relaxation, warn_unless_converged
from spinkkr.relax.vectors import cross, largest_length, turn

TOLERANCE_MEV = 1e-6
MEMORY = 8
MAX_ANGLE = 0.6

# A step, the change of the torque over it, and their product.
Memory = deque[tuple[FloatArray, FloatArray, float]]


def lbfgs(
    energy: Energy,
    spins: ArrayLike,
    *,
    tolerance_meV: float | None = None,
    max_iterations: int = 20_000,
    pinned: ArrayLike = (),
) -> Relaxation:
    """Lower the energy by the limited-memory BFGS method, until no torque exceeds the tolerance.

    It needs no Hessian, which suits large systems, and so cannot tell a minimum from a saddle:
    `lowest_hessian_meV` is None. `newton`, started from the result, settles that.

    Parameters
    ----------
    energy, spins, max_iterations, pinned
        These are as for `newton`.
    tolerance_meV
        The largest torque that may be left. It is by default 1e-6 meV, and is scaled as that of `newton` is.
    """
    landscape = Landscape(energy, pinned)
    tolerance = torque_tolerance(energy, tolerance_meV, TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    result = run_lbfgs(landscape, landscape.start(spins), tolerance, limit)
    return warn_unless_converged(result, "L-BFGS", limit)


def run_lbfgs(landscape: Landscape, point: Point, tolerance: float, max_iterations: int) -> Relaxation:
    """Do what `lbfgs` does, on checked arguments and without the warning."""
    memory: Memory = deque(maxlen=MEMORY)
    history = [(point.energy, point.torque)]
    checkpoints = resumable(
        lambda: ["lbfgs", landscape.signature(point), tolerance, max_iterations],
        lambda: {
            "point": point._asdict(),
            "history": history,
            "memory": {str(k): dict(zip("syp", each, strict=True)) for k, each in enumerate(memory)},
        },
    )
    with serial_blas(), progress_bar("L-BFGS") as advance, checkpoints as loop:
        if (saved := loop.saved) is not None:
            point, history = Point(**saved["point"]), list(saved["history"])
            memory.extend((each["s"], each["y"], each["p"]) for each in saved["memory"].values())
        torques = cross(point.spins, point.gradient)
        while history[-1][1] > tolerance and len(history) <= max_iterations:
            found = _line_search(landscape, point, _direction(torques, memory))
            if found is None:
                if not memory:
                    break
                memory.clear()
                continue
            point, step = found
            previous, torques = torques, cross(point.spins, point.gradient)
            change = torques - previous
            if (product := float(np.vdot(step, change))) > 0:
                memory.append((step, change, product))
            else:
                memory.clear()
            history.append((point.energy, point.torque))
            advance(status=f"torque {history[-1][1]:.1e} meV")
            loop.passed()
    return relaxation(point, point.torque <= tolerance, None, history)


def _direction(torques: FloatArray, memory: Memory) -> FloatArray:
    """Return the direction of the next step, by the two-loop recursion over the remembered steps."""
    if not memory:
        return -0.2 / largest_length(torques) * torques
    direction, weights = -torques.ravel(), []
    for step, change, product in reversed(memory):
        weights.append(np.vdot(step, direction) / product)
        direction = daxpy(change.ravel(), direction, a=-weights[-1])
    _, change, product = memory[-1]
    direction *= product / np.vdot(change, change)
    for (step, change, product), weight in zip(memory, reversed(weights), strict=True):
        direction = daxpy(step.ravel(), direction, a=weight - np.vdot(change, direction) / product)
    return direction.reshape(-1, 3)


def _line_search(
    landscape: Landscape, point: Point, direction: FloatArray
) -> tuple[Point, FloatArray] | None:
    """Return the first point along `direction` that is low enough, and the rotations that lead there."""
    tangents = cross(direction, point.spins)
    tangents *= MAX_ANGLE / max(MAX_ANGLE, largest_length(tangents))
    for _ in range(30):
        slope = float(np.vdot(point.gradient, tangents))
        if slope >= 0:
            break
        step = cross(point.spins, tangents)
        trial = landscape.at(turn(point.spins, step))
        change = trial.energy - point.energy
        if max(-slope, abs(change)) < landscape.resolution(point):
            # The energies cannot tell; the slopes at both ends can, by the trapezoidal rule.
            change = (slope + float(np.vdot(trial.gradient, cross(step, trial.spins)))) / 2
        if change < 1e-4 * slope:
            return trial, step
        tangents *= max(0.1, slope / (2 * (slope - change)))
    return None
