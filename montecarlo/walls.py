"""A wall's free energy and width against temperature.

The sample is closed to a ring, whose seam is twisted from 0° to 180°. That makes a wall, and the free energy
is the reversible work: the integral of the mean torque on the seam. So each temperature stands alone, and
the noise is that of one layer, not of the whole sample's energy. Turning a pinned end would not do: a warm
wall is repelled by it, and comes loose with a jump.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.engine.philox import chosen_seed, derived_key
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import unit_vector
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.averages import mean_and_error
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.montecarlo.options import check_memory, checked_sweeps, checked_temperatures, count_from
from spinkkr.montecarlo.samplers import make_chains
from spinkkr.montecarlo.statistics import unsettled
from spinkkr.spinmodels.textures.planes import Seam
from spinkkr.spinmodels.textures.profile import fitted, layers
from spinkkr.spinmodels.textures.sample import Sample
from spinkkr.spinmodels.textures.wall import DomainWall, densities, pinned_sample

_SWEEPS_PER_OBSERVATION = 4
_REPLICAS = 8  # for the width, whose error is their scatter
_CELLS_ACROSS = 8
_STEP = 1e-4  # rad


@dataclass(frozen=True, eq=False)
class ThermalWall:
    """The arrays have one entry for each temperature, and each `*_error*` is one standard error.

    They follow `temperatures_K`. `free_energy_meV_per_nm` is for the length of a wall in a film, and
    `free_energy_mJ_per_m2` for its area. The ring has the shape `supercell`, and made so many `sweeps` at
    each twist of `angles_deg`. `equilibrated` and `seed` are as in `ThermalResult`.
    """

    temperatures_K: FloatArray
    free_energy_meV: FloatArray
    """Above the uniform state, for the cross-section that was sampled."""
    free_energy_error_meV: FloatArray
    free_energy_meV_per_nm: FloatArray
    free_energy_error_meV_per_nm: FloatArray
    free_energy_mJ_per_m2: FloatArray
    free_energy_error_mJ_per_m2: FloatArray
    width_A: FloatArray
    """Δ of m tanh(x/Δ), fitted to the layers' means about the wall's own centre; NaN in too much noise."""
    width_error_A: FloatArray
    magnetization: FloatArray
    """m of that fit."""
    magnetization_error: FloatArray
    equilibrated: BoolArray
    zero_temperature_meV: float
    """The energy of the relaxed wall, for the same cross-section."""
    supercell: tuple[int, int, int]
    sweeps: int
    seed: int
    angles_deg: FloatArray = field(repr=False)
    torque_meV: FloatArray = field(repr=False)
    """dF/dθ at each temperature and angle of the twist."""


def thermal_wall(
    wall: DomainWall,
    temperatures_K: ArrayLike,
    *,
    cells_across: int | None = None,
    angles: int = 8,
    sweeps: int = 2000,
    equilibration_sweeps: int | None = None,
    seed: int | None = None,
) -> ThermalWall:
    """Return the free energy and the width of a 180° wall at each temperature.

    A ring of the lattice is twisted by θ at a seam, and the free energy is ∫ ⟨∂E/∂θ⟩ dθ from 0 to π.

    Parameters
    ----------
    wall
        A relaxed wall in a perfect lattice.
    temperatures_K
        Each is sampled at every angle.
    cells_across
        A flat wall gets so many periodic cells along each direction in which it extends; by default 8.
    angles
        The number of twists at which the torque is measured.
    sweeps, equilibration_sweeps, seed
        These are as in `temperature_scan`, and hold at each angle.
    """
    sample, seam = ring_of(wall, cells_across)
    kelvin, seed = checked_temperatures(temperatures_K), chosen_seed(seed)
    nodes, weights = legendre.leggauss(count := count_from(angles, 4, "angles"))
    sweeps, equilibration = checked_sweeps(seam.ring, sweeps, equilibration_sweeps)
    count_from(sweeps, 4 * _SWEEPS_PER_OBSERVATION, "sweeps")
    check_memory(seam.ring, len(kelvin) * _REPLICAS, sweeps)
    twist = _Twist(wall, sample, seam)
    # The angles crowd towards 180°, where the wall comes off the seam and the torque falls to zero.
    rest = (1 - nodes) / 2
    radians, weights = np.pi * (1 - rest**2), np.pi * rest * weights
    kT, (x, mean) = BOLTZMANN_MEV_PER_K * kelvin, layers(sample.distances_A, np.ones(len(sample.signs)))

    def series(index: int, angle: float, replicas: int, measure: Callable[[FloatArray], Any]) -> FloatArray:
        model, start = seam.closed(twist.matrix(angle)), twist.seed(angle)
        chains = make_chains(model, len(kT) * replicas, lambda _: start, "auto", derived_key(seed, index))
        ensemble = Ensemble(chains, kT, replicas)
        ensemble.equilibrate(np.broadcast_to(kT, (equilibration, len(kT))), advance)
        return ensemble.measure(sweeps, {"it": measure}, _SWEEPS_PER_OBSERVATION, advance).observed["it"].mean

    with progress_bar("Wall at temperature", (count + 1) * (equilibration + sweeps)) as advance:
        replicas = max(2, _REPLICAS // len(kT))
        torques = [series(k, angle, replicas, twist.torque(angle)) for k, angle in enumerate(radians)]
        profiles = series(count, np.pi, _REPLICAS, lambda spins: mean @ (sample.signs * (spins @ wall.left)))

    torque, error = np.transpose([mean_and_error(each) for each in torques], (1, 2, 0))
    free, variance = torque @ weights, error**2 @ weights**2
    # What the last Legendre term holds beyond noise stands for the error of the quadrature.
    last = weights * legendre.legvander(nodes, count - 1)[:, -1]
    free_error = np.sqrt(variance + np.clip((torque @ last) ** 2 - error**2 @ last**2, 0, None))
    fits = np.array([_width(x, twist.length_A, each, wall.width_A) for each in profiles.swapaxes(0, 1)])
    equilibrated = np.array([not any(unsettled(each[:, t]) for each in torques) for t in range(len(kT))])
    _warn(kelvin[~equilibrated], "the torque is not equilibrated. Raise sweeps and equilibration_sweeps")
    _warn(kelvin[np.isnan(fits[:, 0])], "the wall is lost in the noise or fills the ring, so it has no width")
    per_length, per_area = densities(sample)
    return ThermalWall(
        temperatures_K=kelvin,
        free_energy_meV=free,
        free_energy_error_meV=free_error,
        free_energy_meV_per_nm=free * per_length,
        free_energy_error_meV_per_nm=free_error * per_length,
        free_energy_mJ_per_m2=free * per_area,
        free_energy_error_mJ_per_m2=free_error * per_area,
        width_A=fits[:, 0],
        width_error_A=fits[:, 1],
        magnetization=fits[:, 2],
        magnetization_error=fits[:, 3],
        equilibrated=equilibrated,
        zero_temperature_meV=wall.energy_meV / sample.copies,
        supercell=seam.ring.supercell,
        sweeps=sweeps,
        seed=seed,
        angles_deg=np.degrees(radians),
        torque_meV=torque,
    )


def ring_of(wall: DomainWall, cells_across: int | None) -> tuple[Sample, Seam]:
    sample = pinned_sample(wall)
    if sample.cell is None or sample.axis is None:
        cause = "a wall is sampled on a perfect lattice, of which just one vector crosses it"
        raise InputError("model", cause, "Make the wall flat, or use thermal on the wall's spins")
    if sample.is_flat:
        cells = _CELLS_ACROSS if cells_across is None else count_from(cells_across, 1, "cells_across")
        sample = sample.resized(np.where(sample.model.periodic, cells, sample.model.supercell))
    elif cells_across is not None:
        raise InputError("cells_across", "the wall lies on the model's own sites", "Remove it, or set flat")
    assert sample.axis is not None
    seam = Seam(sample.model, sample.axis, "model")
    if np.linalg.norm(wall.left + wall.right) > 1e-3:
        raise InputError("right", "the domains are not opposite", "Give a wall of 180°")
    return sample, seam


class _Twist:
    """These twists lead from the plain ring to one with this wall, in its plane and with its sense."""

    def __init__(self, wall: DomainWall, sample: Sample, seam: Seam) -> None:
        assert seam.ring.cell_A is not None and sample.axis is not None
        self._wall, self._sample, self._seam = wall, sample, seam
        length = seam.ring.supercell[sample.axis] * seam.ring.cell_A[sample.axis] @ sample.normal
        self.length_A, self._sense = abs(length), np.sign(length)
        self._axis = unit_vector(np.cross(wall.left, wall.profile.through), "wall")

    def matrix(self, angle: float) -> FloatArray:
        """Return a rotation in the wall's plane. The part along its axis goes from 1 to −1 meanwhile."""
        return np.cos(angle) * np.eye(3) + np.sin(self._sense * angle) * np.cross(np.eye(3), self._axis)

    def seed(self, angle: float) -> FloatArray:
        """Return a wall's tail on either side of the seam, each holding half of the twist."""
        x, width = self._sample.distances_A, self._wall.width_A
        offsets = x - (x.min() + x.max()) / 2
        decays = np.exp((np.array([offsets, -offsets]) - self.length_A / 2) / width)
        tails = 2 * np.arctan(np.tan(angle / 4) * decays)
        turn = (tails[0] - tails[1])[:, None]
        order = np.cos(turn) * self._wall.left + np.sin(turn) * np.cross(self._axis, self._wall.left)
        return self._sample.signs[:, None] * order

    def torque(self, angle: float) -> Callable[[FloatArray], float]:
        """Return the function that gives ∂E/∂angle of a configuration, by a central difference."""
        ahead, behind = (self._seam.crossing_terms(self.matrix(angle + h)) for h in (_STEP, -_STEP))
        pairs = replace(ahead[0], values=ahead[0].values - behind[0].values)
        parts = [(1, pairs)] + [(1, ahead[1]), (-1, behind[1])] * bool(len(ahead[1]))
        return lambda spins: sum(sign * t.energies(spins[t.sites]).sum() for sign, t in parts) / (2 * _STEP)


def _warn(kelvin: FloatArray, doubt: str) -> None:
    if len(kelvin):
        warnings.warn(f"At {', '.join(f'{t:g}' for t in kelvin)} K {doubt}.", AccuracyWarning, stacklevel=3)


def _width(x: FloatArray, length: float, profiles: FloatArray, guess: float) -> FloatArray:
    """Return width and height, each with its error, from profiles (observations, replicas, layers)."""
    fits = np.array([_fit_moving_step(x, length, series, guess) for series in profiles.swapaxes(0, 1)])
    return np.column_stack([fits.mean(axis=0), fits.std(axis=0, ddof=1) / np.sqrt(len(fits))]).ravel()


def _fit_moving_step(x: FloatArray, length: float, profiles: FloatArray, width: float) -> tuple[float, float]:
    """Fit one width and height to all `profiles` of a twisted ring, each with a centre of its own."""
    # Two laps hold one step down, and the best sharp step finds it wherever it has wandered.
    sums = 2 * np.cumsum(profiles, axis=1) - profiles.sum(axis=1, keepdims=True)
    centres = np.append(x, x + length)[np.hstack([sums, -sums]).argmax(axis=1)]
    laps, offsets = np.divmod(x - centres[:, None] + length / 2, length)
    offsets, values = offsets - length / 2, profiles * (1 - 2 * (laps % 2))
    height = np.abs(values).mean()
    for _ in range(4):
        for _ in range(3):
            step = np.tanh(offsets / width)
            slope = height * (1 - step**2) / width
            move = -((values + height * step) * slope).sum(axis=1) / ((slope**2).sum(axis=1) + 1e-300)
            offsets = offsets + np.clip(move, -width, width)[:, None]
        stretch, height = _fit_binned(offsets.ravel() / width, values.ravel(), height)
        width *= stretch
    noise = np.std(values + height * np.tanh(offsets / width))
    return (width, height) if noise < 0.4 * height and 8 * width < length else (np.nan, np.nan)


def _fit_binned(offsets: FloatArray, values: FloatArray, height: float) -> FloatArray:
    """Narrow bins make the fit cheap."""
    label = np.unique(np.rint(20 * offsets), return_inverse=True)[1]
    counts = np.bincount(label)
    at, means = np.bincount(label, offsets) / counts, np.bincount(label, values) / counts
    weights = np.sqrt(counts / counts.sum())
    return fitted(lambda p: weights * (means + p[2] * np.tanh((at - p[0]) / p[1])), [0, 1, height])[0][1:]
