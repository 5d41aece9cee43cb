"""Minimum-energy paths are found by the geodesic nudged elastic band (GNEB) with a climbing image."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checkpoint import resumable
from spinkkr.core.checks import checked_seed, positive_count
from spinkkr.core.doubts import warn_of
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import move_along, random_spins
from spinkkr.core.store import Tree
from spinkkr.relax.landscape import Landscape, Point, torque_tolerance
from spinkkr.relax.quadratic import quadratic_model
from spinkkr.relax.vectors import cross, largest_length, turn

FORCE_TOLERANCE_MEV = 1e-5
MAX_ANGLE = 0.1
NOISE_ANGLE = 0.02


@dataclass(frozen=True, eq=False)
class MinimumEnergyPath:
    """A path is a chain of configurations, its images, that leads from one minimum to another.

    Attributes
    ----------
    converged, iterations
        Whether the criteria of `gneb` were met, and how many steps were taken.
    spins
        The images with both ends, of shape (images, n, 3).
    distances_rad, energies_meV
        The geodesic length from the start to each image, and the total energy of each.
    saddle, barrier_meV
        The index of the highest image, and its energy above the first.
    saddle_hessian_meV
        The two lowest curvatures there. At a transition state only the first is negative.
    max_force_meV
        The largest force that is left on a spin of any image.
    """

    converged: bool
    iterations: int
    spins: FloatArray = field(repr=False)
    distances_rad: FloatArray = field(repr=False)
    energies_meV: FloatArray = field(repr=False)
    saddle: int
    barrier_meV: float
    saddle_hessian_meV: tuple[float, float]
    max_force_meV: float


def gneb(
    energy: Energy,
    initial: ArrayLike,
    final: ArrayLike,
    *,
    via: Sequence[ArrayLike] = (),
    images: int = 12,
    tolerance_meV: float | None = None,
    max_iterations: int = 20_000,
    seed: int = 0,
    pinned: ArrayLike = (),
) -> MinimumEnergyPath:
    """Find the minimum-energy path between two minima that lies nearest to a first guess, and its barrier.

    This is the geodesic nudged elastic band. Each image feels the part of −∇E across the path and springs
    along it, while the highest climbs to the saddle. It has converged if the forces are within the tolerance
    and the highest point is an image on a first-order saddle. Otherwise it warns.

    Parameters
    ----------
    energy
        A spin model, a band energy or any other `Energy`.
    initial, final
        The two ends, each of shape (n, 3). They stay fixed, so relax them first.
    via
        Configurations between them. The first guess follows great circles from each to the next.
    images
        The number of images, with both ends.
    tolerance_meV
        The largest force that may be left on a spin. It is by default 1e-5 meV, and follows the scale of the
        energy as that of `newton` does.
    max_iterations
        The number of steps after which it gives up.
    seed
        It fixes the little noise in the first guess, without which symmetry could hold that on a ridge.
    pinned
        Sites that keep their direction, beside those that the energy pins itself.
    """
    landscape = Landscape(energy, pinned)
    tolerance = torque_tolerance(energy, tolerance_meV, FORCE_TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    if (count := positive_count(images, "images")) < 3:
        raise InputError("images", f"{count} images leave none between the ends", "Give 3 or more")
    ends = landscape.start(initial, "initial"), landscape.start(final, "final")
    stops = [landscape.start(spins, f"via[{index}]").spins for index, spins in enumerate(via)]
    stops = [ends[0].spins, *stops, ends[1].spins]
    if any(not np.allclose(stop[~landscape.free], stops[0][~landscape.free], atol=1e-6) for stop in stops):
        raise InputError("pinned", "a pinned spin changes along the path", "Give it one direction throughout")
    guess = _first_guess(stops, count, landscape, np.random.default_rng(checked_seed(seed)))
    for name, end in zip(("initial", "final"), ends, strict=True):
        if end.torque > 100 * tolerance:
            cause = f"The {name} state has a torque of {end.torque:.2g} meV, so it is no minimum"
            warn_of([f"{cause}. Relax it first."])

    band = _ElasticBand(landscape, ends, guess)
    iterations, force = _relax(band, tolerance, limit)
    energies = band.energies()
    top = int(energies.argmax())
    modes = quadratic_model(landscape.hessian(band.points[top].spins)).modes()
    first, second = (value for value, _ in islice(modes, 2))
    spins = np.array([point.spins for point in band.points])
    links = _rotations(spins[:-1], spins[1:])
    barrier = float(energies[top] - energies[0])
    flat = 10 * tolerance
    doubt = None
    if force > tolerance:
        doubt = f"after {iterations} iterations the largest force is {force:.2g} meV. Raise max_iterations"
    elif _hides_higher_point(band.points, links, first, flat):
        doubt = "the highest point of the path lies between two images. Use more images"
    elif 0 < top < count - 1 and (first > flat or second < -flat):
        doubt = f"the top is no first-order saddle, with curvatures of {first:.2g} and {second:.2g} meV"
        doubt += ". Use more images, a smaller tolerance_meV, or a guess in via that avoids this top"
    if doubt:
        warn_of([f"GNEB did not converge: {doubt}."])
    distances = np.append(0, np.linalg.norm(links, axis=(1, 2)).cumsum())
    return MinimumEnergyPath(
        not doubt, iterations, spins, distances, energies, top, barrier, (first, second), force
    )


def _hides_higher_point(points: list[Point], links: FloatArray, lowest_curvature: float, flat: float) -> bool:
    """Tell whether the path must rise above its highest image, which has this lowest curvature."""
    energies = np.array([point.energy for point in points])
    top = int(energies.argmax())
    if np.ptp(energies) < flat:
        return False
    if top in (0, len(points) - 1) and points[top].torque < 10 * flat and lowest_curvature > -flat:
        return True  # no path leaves a minimum downhill
    torques = [cross(point.spins, point.gradient) for point in points]
    for index, link in enumerate(links):
        if top not in (index, index + 1):
            slopes = [np.vdot(torque, link) for torque in torques[index : index + 2]]
            between = CubicHermiteSpline([0, 1], energies[index : index + 2], slopes)(np.linspace(0, 1, 21))
            if between.max() > energies[top] + 0.01 * np.ptp(energies):
                return True
    return False


def _rotations(start: FloatArray, end: FloatArray) -> FloatArray:
    """Return the rotation vector that takes each spin from `start` to `end` along a great circle."""
    axes = cross(start.reshape(-1, 3), end.reshape(-1, 3)).reshape(start.shape)
    sines = np.sqrt(np.einsum("...x,...x->...", axes, axes))
    angles = np.arctan2(sines, np.einsum("...x,...x->...", start, end))
    return axes * (angles / np.maximum(sines, 1e-300))[..., None]


def _first_guess(
    stops: list[FloatArray], count: int, landscape: Landscape, rng: np.random.Generator
) -> FloatArray:
    """Return the images between the ends, evenly spaced."""
    common_axis = random_spins(1, rng)
    legs = []
    for start, end in pairwise(stops):
        rotations = _rotations(start, end)
        # Any great circle reverses a spin. One axis for all keeps parallel spins parallel.
        reversing = np.linalg.norm(start + end, axis=1) < 1e-4
        axes = common_axis - (start[reversing] @ common_axis.T) * start[reversing]
        rotations[reversing] = np.pi * axes / np.linalg.norm(axes, axis=1, keepdims=True)
        legs.append(rotations * landscape.free[:, None])
    marks = np.cumsum([0, *(np.linalg.norm(leg) for leg in legs)])
    if marks[-1] < 1e-5:
        raise InputError("final", "it is the same as the initial state", "Give two different minima")
    guess = []
    for distance in np.linspace(0, marks[-1], count)[1:-1]:
        leg = int(np.searchsorted(marks, distance)) - 1
        spins = turn(stops[leg], legs[leg] * (distance - marks[leg]) / (marks[leg + 1] - marks[leg]))
        noise = NOISE_ANGLE * largest_length(legs[leg]) / np.pi * cross(spins, rng.normal(size=spins.shape))
        guess.append(move_along(spins, noise * landscape.free[:, None]))
    return np.array(guess)


class _ElasticBand:
    """A band holds the images and their forces. Moves, tangents and forces are rotation vectors."""

    def __init__(self, landscape: Landscape, ends: tuple[Point, Point], inner: FloatArray) -> None:
        self.landscape = landscape
        self.points = [ends[0], *landscape.at_each(inner), ends[1]]
        self.stiffness = max(map(self._largest_curvature, (*ends, self.points[len(self.points) // 2])))

    def energies(self) -> FloatArray:
        return np.array([point.energy for point in self.points])

    def move(self, rotations: FloatArray) -> None:
        moved = (turn(point.spins, step) for point, step in zip(self.points[1:-1], rotations, strict=True))
        self.points[1:-1] = self.landscape.at_each(moved)

    def forces(self, climbing: bool) -> FloatArray:
        """Return the forces on the inner images: the true force across the path, and springs along it."""
        spins, energies = np.array([point.spins for point in self.points]), self.energies()
        links = _rotations(spins[:-1], spins[1:])
        lengths = np.sqrt(np.einsum("inx,inx->i", links, links))
        forces = np.empty_like(links[1:])
        for index, point in enumerate(self.points[1:-1]):
            behind, ahead = _tangent_weights(energies[index : index + 3], self.landscape.resolution(point))
            tangent = behind * links[index] + ahead * links[index + 1]
            tangent /= max(np.sqrt(np.vdot(tangent, tangent)), 1e-300)
            force = cross(point.gradient, point.spins)
            along = np.vdot(force, tangent)
            if climbing and index + 1 == energies.argmax():
                forces[index] = force - 2 * along * tangent
            else:
                spring = 0.05 * self.stiffness * (lengths[index + 1] - lengths[index])
                forces[index] = force + (spring - along) * tangent
        return forces

    def _largest_curvature(self, point: Point) -> float:
        """Estimate the largest curvature by the power method on differences of the gradient."""
        vector = np.random.default_rng(0).normal(size=point.spins.shape) * self.landscape.free[:, None]
        size = 0.0
        for _ in range(12):
            vector = cross(point.spins, cross(vector, point.spins))
            if not vector.any():
                break
            displaced = self.landscape.at(move_along(point.spins, 1e-3 * vector / np.linalg.norm(vector)))
            vector = (displaced.gradient - point.gradient) / 1e-3
            size = float(np.linalg.norm(vector))
        return max(size, 1e-12 * self.landscape.tolerance_factor)


def _tangent_weights(energies: FloatArray, resolution: float) -> tuple[float, float]:
    """Return the weights of the links behind and ahead: the uphill one on a slope, or else a blend."""
    before, here, after = energies.tolist()
    if (after - here) * (here - before) > resolution**2:
        return (0.0, 1.0) if after > before else (1.0, 0.0)
    small, large = sorted((abs(after - here) + resolution, abs(before - here) + resolution))
    return (small, large) if after > before else (large, small)


def _relax(band: _ElasticBand, tolerance: float, max_iterations: int) -> tuple[int, float]:
    """Relax the band with inertia (FIRE), which needs forces only: those of a band have no potential.

    Return the number of iterations and the largest force that is left.
    """
    longest = 1 / np.sqrt(band.stiffness)
    time_step, steering, downhill = 0.3 * longest, 0.1, 0
    forces = band.forces(climbing=False)
    velocity = np.zeros_like(forces)
    # The highest image starts to climb once the band has found its valley.
    climb_below, climbing = max(0.02 * largest_length(forces.reshape(-1, 3)), tolerance), False
    iteration = 0

    def inputs() -> list[object]:
        path = [point.spins for point in band.points]
        return ["gneb", band.landscape.signature(band.points[1]), path, tolerance, max_iterations]

    def state() -> Tree:
        return {
            "inner": [point.spins for point in band.points[1:-1]],
            "velocity": velocity,
            "controls": [time_step, steering],
            "counts": [iteration, downhill, climbing],
        }

    with progress_bar("GNEB") as advance, resumable(inputs, state) as loop:
        if (saved := loop.saved) is not None:
            band.points[1:-1], velocity = band.landscape.at_each(saved["inner"]), saved["velocity"]
            time_step, steering = saved["controls"]
            iteration, downhill, climbing = saved["counts"].tolist()
            forces = band.forces(climbing)
        while True:
            if not climbing and (largest_length(forces.reshape(-1, 3)) <= climb_below or iteration == 500):
                climbing, forces = True, band.forces(climbing=True)
            largest = largest_length(forces.reshape(-1, 3))
            if largest <= tolerance or iteration == max_iterations:
                break
            if np.vdot(velocity, forces) >= 0:
                speed = np.sqrt(np.vdot(velocity, velocity) / np.vdot(forces, forces))
                velocity = (1 - steering) * velocity + steering * speed * forces
                downhill += 1
                if downhill > 5:
                    time_step, steering = min(1.1 * time_step, longest), 0.99 * steering
            else:
                velocity[:] = 0.0
                time_step, steering, downhill = max(time_step / 2, 0.01 * longest), 0.1, 0
            velocity += time_step * forces
            for image, point in zip(velocity, band.points[1:-1], strict=True):
                image[:] = cross(point.spins, cross(image, point.spins))
            velocity *= MAX_ANGLE / max(MAX_ANGLE, time_step * largest_length(velocity.reshape(-1, 3)))
            band.move(time_step * velocity)
            forces = band.forces(climbing)
            iteration += 1
            advance(status=f"force {largest:.1e} meV")
            loop.passed()
    return iteration, largest
