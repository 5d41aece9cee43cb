"""The states on which a cluster's model is judged: a lower one nearby, and thermal ones."""

import numpy as np
from scipy.spatial.transform import Rotation

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.spins import move_along, tangent_frames
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import dense_hessian

# For each spin. States closer than this, a quarter of a kelvin, count as equally low.
NOTABLE_MEV = 0.02
_DESCENT_STEPS, _HALVINGS, _LONGEST_STEP_RAD = 10, 5, 0.5
_SWEEPS_BETWEEN_SAMPLES = 10


def free_sites(energy: Energy) -> BoolArray:
    return ~np.isin(np.arange(len(energy.moments_muB)), pinned_sites(energy))


def rigid_turns(spins: FloatArray) -> FloatArray:
    """Return `spins` under the twelve rotations of a tetrahedron, which exchange the axes and the
    chiralities.
    """
    return spins @ Rotation.create_group("T").as_matrix()


def lower_state(energy: Energy, spins: FloatArray) -> FloatArray:
    """Return the minimum next to `spins`, or a notably lower one that a rigid turn or one reversed spin leads
    to.
    """
    nearest, free = descended(energy, spins), free_sites(energy)
    rivals = [
        nearest * np.where(np.arange(len(spins)) == site, -1, 1)[:, None] for site in np.flatnonzero(free)
    ]
    if free.all():
        rivals += list(rigid_turns(nearest))
    energies = np.array([energy.energy(rival) for rival in rivals])
    if energies.min() < energy.energy(nearest) - NOTABLE_MEV * len(spins):
        nearest = descended(energy, rivals[energies.argmin()])
    if not free.all():
        return nearest
    # A rigid turn that gains nothing is undone. The small unit matrix settles the angle about a common axis.
    back = Rotation.align_vectors(
        np.vstack([spins, 1e-2 * np.eye(3)]), np.vstack([nearest, 1e-2 * np.eye(3)])
    )[0]
    is_as_low = energy.energy(back.apply(nearest)) < energy.energy(nearest) + NOTABLE_MEV * len(spins)
    return back.apply(nearest) if is_as_low else nearest


def descended(energy: Energy, spins: FloatArray, notable_meV: float = NOTABLE_MEV) -> FloatArray:
    """Take a few Newton steps, in those modes alone along which each spin may gain `notable_meV`.

    A full minimiser would also drift along flat modes, by angles that mean nothing.
    """
    free = free_sites(energy)
    moving, radian = np.repeat(free, 2), np.sqrt(len(spins))  # the step that turns every spin by a radian
    value = energy.energy(spins)
    for _ in range(_DESCENT_STEPS):
        frames = tangent_frames(spins)
        curvatures, modes = np.linalg.eigh(dense_hessian(energy, spins)[np.ix_(moving, moving)])
        slopes = np.einsum("iax,ix->ia", frames, energy.gradient(spins)).ravel()[moving] @ modes
        at_stake = np.abs(slopes) * radian + (-curvatures).clip(0) * radian**2 / 2
        longest = _LONGEST_STEP_RAD * radian
        lengths = np.where(curvatures > 0, np.abs(slopes) / curvatures.clip(1e-12), longest).clip(max=longest)
        lengths[at_stake < notable_meV * len(spins)] = 0.0
        if not lengths.any():
            break
        step = np.zeros(len(moving))
        step[moving] = modes @ np.copysign(lengths, -slopes)
        tangents = np.einsum("ia,iax->ix", step.reshape(-1, 2), frames)
        trials = (_moved(spins, tangents / 2**halving, bool(free.all())) for halving in range(_HALVINGS))
        lower = next(((found, trial) for trial in trials if (found := energy.energy(trial)) < value), None)
        if lower is None:
            break
        value, spins = lower
    return spins


def _moved(spins: FloatArray, tangents: FloatArray, may_turn_as_one: bool) -> FloatArray:
    """The rigid part of a move is made exactly. Along great circles it would strain the strong exchange."""
    if not may_turn_as_one:
        return move_along(spins, tangents)
    inertia = len(spins) * np.eye(3) - spins.T @ spins
    turn = np.linalg.pinv(inertia, rtol=1e-2) @ np.cross(spins, tangents).sum(axis=0)
    return Rotation.from_rotvec(turn).apply(move_along(spins, tangents - np.cross(turn, spins)))


def thermal_states(model: SpinModel, start: FloatArray, thermal_meV: float, count: int) -> FloatArray:
    """Return `count` configurations of a short Metropolis chain, with a rigid turn after each sweep."""
    rng, free = np.random.default_rng(0), np.flatnonzero(free_sites(model))
    spins, width, found = start, 0.3, []
    for sweep in range(-2 * _SWEEPS_BETWEEN_SAMPLES, count * _SWEEPS_BETWEEN_SAMPLES):
        walker, accepted = model.walker(spins), 0
        for site in free.tolist():
            trial = walker.spins[site] + width * rng.normal(size=3)
            if walker.propose(site, trial / np.linalg.norm(trial)) < thermal_meV * rng.exponential():
                walker.accept()
                accepted += 1
        spins = walker.spins.copy()
        if sweep < 0:
            width = min(width * 2 ** (2 * accepted / len(free) - 1), 3.0)
        if len(free) == len(spins):
            turned = Rotation.from_rotvec(rng.uniform() * rng.normal(size=3)).apply(spins)
            if model.energy(turned) - model.energy(spins) < thermal_meV * rng.exponential():
                spins = turned
        if sweep >= 0 and (sweep + 1) % _SWEEPS_BETWEEN_SAMPLES == 0:
            found.append(spins)
    return np.array(found)
