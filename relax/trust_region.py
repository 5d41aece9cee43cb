"""Newton–Raphson minimises the energy on the product of the spins' spheres, within a trust region."""

from itertools import islice, takewhile

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checkpoint import resumable
from spinkkr.core.checks import positive_count
from spinkkr.core.energy import Energy
from spinkkr.core.progress import progress_bar
from spinkkr.relax.chart import Chart
from spinkkr.relax.landscape import Landscape, Point, torque_tolerance
from spinkkr.relax.quadratic import DenseQuadratic, Quadratic, quadratic_model
from spinkkr.relax.result import Relaxation, relaxation, warn_unless_converged
from spinkkr.relax.vectors import largest_length

TOLERANCE_MEV = 1e-7
MAX_ITERATIONS = 500
MAX_ANGLE = 1.0
SMALLEST_RADIUS = 1e-13
PROBE_ANGLE = 0.1
PROBED_MODES = 4
NEAR_SADDLE_ANGLE = 0.3


def newton(
    energy: Energy,
    spins: ArrayLike,
    *,
    tolerance_meV: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    pinned: ArrayLike = (),
    leave_saddles: bool = True,
) -> Relaxation:
    """Relax spins to a local minimum of any `Energy`, with one Hessian for each iteration.

    Each step v minimises the quadratic model g·v + v·H·v/2 of the energy, within a radius that follows how
    well that model has held. It has converged when no torque exceeds the tolerance, no curvature lies below
    −10 times that, and a small move along a flat mode does not lower the energy. Otherwise it warns, and
    `converged` is false. A periodic model's minimum is one within its supercell.

    Parameters
    ----------
    energy
        A spin model, a band energy or any other `Energy`.
    spins
        The start, as one direction for each site.
    tolerance_meV
        The largest torque |s × ∂E/∂s| that may be left. It is by default 1e-7 meV, and follows the scale of a
        model that is weaker or stronger than ordinary magnets.
    max_iterations
        The number of steps after which it gives up.
    pinned
        Sites that keep their direction, beside those that the energy pins itself.
    leave_saddles
        If false, only the torque counts, so that a start near a saddle point ends on it. `lowest_hessian_meV`
        then tells which it is.
    """
    landscape = Landscape(energy, pinned)
    tolerance = torque_tolerance(energy, tolerance_meV, TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    result = run_newton(landscape, landscape.start(spins), tolerance, limit, leave_saddles)
    return warn_unless_converged(result, "Newton–Raphson", limit)


def run_newton(
    landscape: Landscape, point: Point, tolerance: float, max_iterations: int, leave_saddles: bool = True
) -> Relaxation:
    """Do what `newton` does, on checked arguments and without the warning."""
    history = [(point.energy, point.torque)]
    first_radius = radius = 0.3 * np.sqrt(landscape.free.sum())
    checkpoints = resumable(
        lambda: ["newton", landscape.signature(point), tolerance, max_iterations, leave_saddles],
        lambda: {"point": point._asdict(), "radius": radius, "history": history},
    )
    with progress_bar("Newton–Raphson") as advance, checkpoints as loop:
        if (saved := loop.saved) is not None:
            point, radius, history = Point(**saved["point"]), saved["radius"], list(saved["history"])
        while True:
            here = _Neighbourhood(landscape, point, tolerance, leave_saddles)
            stationary = point.torque <= tolerance
            lower = None
            if stationary and not (leave_saddles and here.is_unstable()):
                lower = here.probe_flat_modes() if leave_saddles else None
                if lower is None:
                    return relaxation(point, True, here.lowest_curvature(), history)
            if len(history) <= max_iterations and lower is None:
                lower = None if leave_saddles else here.towards_saddle()
                if lower is None:
                    lower, radius = here.descend(first_radius if stationary else radius)
            if len(history) > max_iterations or lower is None:
                return relaxation(point, False, here.lowest_curvature(), history)
            point = lower
            history.append((point.energy, point.torque))
            advance(status=f"torque {point.torque:.1e} meV")
            loop.passed()


class _Neighbourhood:
    """A neighbourhood holds the quadratic model around one point, and takes the trial steps from it."""

    def __init__(self, landscape: Landscape, point: Point, tolerance: float, leave_saddles: bool) -> None:
        self._landscape, self._point = landscape, point
        self._tolerance, self._leave_saddles = tolerance, leave_saddles
        self._resolution = landscape.resolution(point)
        self._chart = Chart(point, landscape.free)
        self._hessian = landscape.hessian(point.spins)
        # At a stationary point the chart changes nothing, and one model serves for steps and for the report.
        self._stationary = point.torque <= tolerance
        self._model: Quadratic = quadratic_model(
            self._hessian if self._stationary else self._chart.hessian(self._hessian)
        )
        # Beside the floor of a curved valley its zero mode has a curvature of the size of the torque.
        self._flat = max(10 * tolerance, point.torque)

    def lowest_curvature(self) -> float:
        return next((self._model if self._stationary else quadratic_model(self._hessian)).modes())[0]

    def is_unstable(self) -> bool:
        return self.lowest_curvature() < -self._flat

    def probe_flat_modes(self) -> Point | None:
        """Return a lower point along a mode without curvature, as on the equator of −sz⁴, if there is one."""
        lowest = islice(self._model.modes(), PROBED_MODES)
        modes = [mode for _, mode in takewhile(lambda found: found[0] < self._flat, lowest)]
        if len(modes) > 1:
            modes.append(np.random.default_rng(0).normal(size=len(modes)) @ np.array(modes))
        for mode in modes:
            for angle in (PROBE_ANGLE, -PROBE_ANGLE):
                step = angle / _largest_angle(mode) * mode
                trial = self._landscape.at(self._chart.spins_at(step))
                # A torque or a curvature within tolerance accounts for this much.
                allowed = abs(self._chart.gradient @ step) + abs(step @ (self._model.hessian @ step))
                if trial.energy < self._point.energy - self._resolution - allowed:
                    return trial
        return None

    def towards_saddle(self) -> Point | None:
        """Return the plain Newton step, if a saddle is near.

        Descent would amplify any noise until it fell off.
        """
        flat = 10 * self._tolerance
        if not isinstance(self._model, DenseQuadratic) or next(self._model.modes())[0] > -flat:
            return None
        step = self._model.stationary_step(self._chart.gradient, flat)
        if _largest_angle(step) > NEAR_SADDLE_ANGLE:
            return None
        trial = self._landscape.at(self._chart.spins_at(step))
        return trial if trial.torque < self._point.torque / 2 else None

    def descend(self, radius: float) -> tuple[Point | None, float]:
        """Return the first trial that lowers the energy about as predicted, and the next radius."""
        while radius > SMALLEST_RADIUS:
            step = self._step(radius)
            step *= MAX_ANGLE / max(MAX_ANGLE, _largest_angle(step))
            length = float(np.linalg.norm(step))
            trial, quality = self._try(step)
            if quality < 0.25:
                radius = length / 4
            elif quality > 0.75:
                radius = max(radius, 2 * length)
            if quality > 0.05:
                return trial, radius
        return None, radius

    def _step(self, radius: float) -> FloatArray:
        gradient = self._chart.gradient
        if self._stationary:
            mode = next(self._model.modes())[1]
            return -np.copysign(radius, gradient @ mode) * mode
        return self._model.step(gradient, radius, self._flat, self._tolerance / 2, self._leave_saddles)

    def _try(self, step: FloatArray) -> tuple[Point, float]:
        """Return the point that `step` leads to, and its gain in energy over the predicted gain."""
        point, chart = self._point, self._chart
        expected_gradient = chart.gradient + self._model.hessian @ step
        predicted = (chart.gradient + expected_gradient) @ step / 2
        if predicted >= 0:
            return point, 0.0
        trial = self._landscape.at(chart.spins_at(step))
        change = self._energy_change(step, trial, predicted)
        for _ in range(4):
            if change < 0.75 * predicted and trial.torque < 2 * point.torque + self._tolerance:
                break
            bent = step + self._back_into_valley(step, chart.gradient_at(step, trial) - expected_gradient)
            corrected = self._landscape.at(chart.spins_at(bent))
            if (corrected_change := self._energy_change(bent, corrected, predicted)) >= change:
                break
            step, trial, change = bent, corrected, corrected_change
        return trial, change / predicted

    def _energy_change(self, step: FloatArray, trial: Point, predicted: float) -> float:
        change = trial.energy - self._point.energy
        if max(-predicted, abs(change)) > self._resolution:
            return change
        # The energies cannot tell; the slopes at both ends can, by the trapezoidal rule.
        return float((self._chart.gradient + self._chart.gradient_at(step, trial)) @ step) / 2

    def _back_into_valley(self, step: FloatArray, surprise: FloatArray) -> FloatArray:
        """Return a correction to a straight step, which climbs the wall of a curved valley."""
        surprise = surprise - (surprise @ step) / (step @ step) * step
        if not surprise.any():
            return surprise
        stiffness = np.linalg.norm(self._model.hessian @ surprise) / np.linalg.norm(surprise)
        correction = self._model.damped_step(surprise, 0.02 * float(stiffness) + self._flat)
        return correction * min(1.0, 0.5 * np.linalg.norm(step) / np.linalg.norm(correction))


def _largest_angle(step: FloatArray) -> float:
    return largest_length(step.reshape(-1, 2))
