"""Anisotropy against temperature, by constrained Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.checks import real_array
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.engine.philox import chosen_seed, derived_key
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import rotate, unit_spins, unit_vector
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo import averages
from spinkkr.montecarlo.chains import Chains, is_compiled
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.montecarlo.options import check_memory, checked_sweeps, checked_temperatures, count_from
from spinkkr.montecarlo.pair_moves import PackedPairChains, WalkerPairChains
from spinkkr.montecarlo.start import spin_count
from spinkkr.montecarlo.surrogate import checked_surrogate, equilibrated_ensemble
from spinkkr.spinmodels import SpinModel

_SWEEPS_PER_TORQUE = 5


@dataclass(frozen=True, eq=False)
class AnisotropyResult:
    """The arrays have the shape (temperatures, angles), and each `*_error*` is one standard error.

    They follow `temperatures_K` and `angles_deg`. `equilibrated` and `seed` are as in `ThermalResult`.
    """

    temperatures_K: FloatArray
    angles_deg: FloatArray
    torque_meV: FloatArray
    """About the axis and per spin: minus the derivative of the free energy by the angle in radians."""
    torque_error_meV: FloatArray
    free_energy_meV: FloatArray
    """Per spin, relative to the first angle."""
    free_energy_error_meV: FloatArray
    """From noise, and from integrating over the given angles only."""
    magnetization: FloatArray
    """√⟨m²⟩, as in `ThermalResult`."""
    magnetization_error: FloatArray
    equilibrated: BoolArray
    seed: int
    surrogate_acceptance: FloatArray | None = None
    """As in `ThermalResult`."""


def anisotropy_scan(
    energy: Energy,
    temperatures_K: ArrayLike,
    *,
    spins: ArrayLike | None = None,
    axis: ArrayLike = (0, 1, 0),
    angles_deg: ArrayLike = (0, 15, 30, 45, 60, 75, 90),
    surrogate: SpinModel | None = None,
    sweeps: int | None = None,
    equilibration_sweeps: int | None = None,
    replicas: int = 1,
    seed: int | None = None,
) -> AnisotropyResult:
    """Return the torque and the free energy while the total moment is held in a direction.

    The moment's length stays free, and the free energy is F(θ) = −∫ ⟨torque⟩ dθ, in meV per spin.

    Parameters
    ----------
    energy
        Any `Energy` with two or more spins, none of them pinned.
    temperatures_K
        Each is sampled at every angle.
    spins
        The ordered state, shape (n, 3), whose total moment gives the direction at θ = 0. By default it is z.
    axis, angles_deg
        The direction is turned right-handedly about `axis` by each of the increasing angles θ.
    surrogate, sweeps, equilibration_sweeps, replicas, seed
        These are as in `temperature_scan`.
    """
    count, kelvin, seed = spin_count(energy), checked_temperatures(temperatures_K), chosen_seed(seed)
    axis, angles = unit_vector(axis, "axis"), real_array(angles_deg, (None,), "angles_deg")
    if not len(angles) or (np.diff(angles) <= 0).any():
        raise InputError("angles_deg", "they do not increase", "Give one or more, in increasing order")
    if count < 2 or len(pinned_sites(energy)):
        raise InputError(
            "energy", "the constraint needs two or more spins, none pinned", "Turn it rigidly instead"
        )
    start = np.tile([0.0, 0.0, 1.0], (count, 1)) if spins is None else unit_spins(spins, count)
    moment = np.average(start, axis=0, weights=energy.moments_muB)
    if np.linalg.norm(np.cross(moment, axis)) < 1e-6:
        cause = "their total moment vanishes or lies along the axis, so it does not turn"
        raise InputError("spins", cause, "Give spins with a moment across the axis")
    surrogate = checked_surrogate(energy, surrogate)
    sweeps, equilibration = checked_sweeps(energy, sweeps, equilibration_sweeps, surrogate)
    count_from(sweeps, 2 * _SWEEPS_PER_TORQUE, "sweeps")
    replicas, radians = count_from(replicas, 1, "replicas"), np.radians(angles)

    check_memory(energy, len(kelvin) * len(angles) * replicas, sweeps)
    # Each pair of a temperature and an angle is one point of the ensemble.
    kT = BOLTZMANN_MEV_PER_K * kelvin.repeat(len(angles))
    turns = np.tile(radians, len(kelvin)).repeat(replicas)
    axes = np.vstack([rotate(unit_vector(moment, "spins")[None], axis, turn) for turn in turns])
    arguments = axes, lambda chain: rotate(start, axis, turns[chain]), derived_key(seed)

    def chains_of(source: Energy) -> Chains:
        if isinstance(source, SpinModel) and is_compiled(source):
            return PackedPairChains(source, *arguments)
        return WalkerPairChains(source, *arguments)

    # axis · (gradient × s), with the cross product taken once.
    turning = np.cross(np.eye(3), axis) / count
    observables = {"torque": lambda spins: np.vdot(energy.gradient(spins), spins @ turning)}
    with progress_bar("Constrained Monte Carlo", equilibration + sweeps) as advance:
        ensemble = equilibrated_ensemble(
            energy,
            surrogate,
            chains_of,
            lambda chains: Ensemble(chains, kT, replicas),
            np.broadcast_to(kT, (equilibration, len(kT))),
            advance,
            key=derived_key(seed, 1),
            may_drop_surrogate=True,
        )
        series = ensemble.measure(sweeps, observables, _SWEEPS_PER_TORQUE, advance)

    shape = len(kelvin), len(angles)
    places = [f"{t:g} K and {angle:g}°" for t in kelvin for angle in angles]
    kept = ensemble.surrogate_acceptance
    equilibrated = averages.equilibrated(places, averages.diagnose(series, kept)[1])
    torque, error = np.reshape(averages.mean_and_error(series.observed["torque"].mean), (2, *shape))
    size, size_error = np.reshape(averages.root_mean(series.squares.mean), (2, *shape))
    # The next lower order of interpolation shows what the spacing of the angles costs.
    degree = min(len(angles) - 1, 5)
    fine, coarse = _integrals(radians, degree), _integrals(radians, max(degree - 2, degree // 2))
    free_error = np.sqrt(error**2 @ fine.T**2 + (torque @ (fine - coarse).T) ** 2)
    free_energy = -torque @ fine.T
    return AnisotropyResult(
        kelvin,
        angles,
        torque,
        error,
        free_energy,
        free_error,
        size,
        size_error,
        equilibrated.reshape(shape),
        seed,
        None if kept is None else kept.reshape(shape),
    )


def _integrals(points: FloatArray, degree: int) -> FloatArray:
    """Return the matrix that takes values at `points` to the integral of their spline up to each point."""
    if len(points) == 1:
        return np.zeros((1, 1))
    primitive = make_interp_spline(points, np.eye(len(points)), k=degree).antiderivative()
    return primitive(points) - primitive(points[0])
