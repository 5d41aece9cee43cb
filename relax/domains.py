"""This module finds and checks the uniform states on either side of a wall, or around a skyrmion."""

import warnings
from itertools import product

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import for_message, rotate
from spinkkr.relax.result import Relaxation
from spinkkr.relax.settling import curvature_at, settle
from spinkkr.relax.trust_region import MAX_ITERATIONS, TOLERANCE_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.scale import energy_scale_meV, tolerance_factor
from spinkkr.spinmodels.textures.order import tiled
from spinkkr.spinmodels.waves.stability import Wave, softest_wave

# The axes, face diagonals and body diagonals, with z first.
_DIRECTIONS = np.array(sorted(product([0, 1, -1], repeat=3), key=np.count_nonzero)[1:], dtype=float)
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
_LEAST_COLLINEAR = 0.9
_UNSTABLE_MEV = 1e-5
_WHOLE_ZONE_UP_TO_SITES = 100
_LARGEST_PROBE_SITES = 5000
NOT_COLLINEAR = "Textures need a stable collinear order that repeats within two cells; check it with ordering"


def easy_direction(energy: Energy, signs: FloatArray) -> FloatArray:
    """Return the lowest of 26 directions for the rigid collinear order. Of equals, z comes first."""
    energies = np.array([energy.energy(np.outer(signs, direction)) for direction in _DIRECTIONS])
    return _DIRECTIONS[np.argmax(energies <= energies.min() + 1e-12 * np.abs(energies).max())]


def order_direction(energy: Energy, signs: FloatArray, spins: FloatArray, place: str) -> FloatArray:
    """Return the direction of a nearly collinear state."""
    mean = (signs * energy.moments_muB) @ spins / energy.moments_muB.sum()
    if np.linalg.norm(mean) < _LEAST_COLLINEAR:
        raise InputError(place, "the uniform state relaxes to one that is not collinear", NOT_COLLINEAR)
    return mean / np.linalg.norm(mean)


def uniform_state(energy: Energy, spins: FloatArray, pinned: IntArray, *, check: bool) -> Relaxation:
    """Return `spins` relaxed, as edges and fields cant them. With `check`, it also leaves a saddle."""
    tolerance = TOLERANCE_MEV * tolerance_factor(energy)
    state = settle(energy, spins, pinned, tolerance, MAX_ITERATIONS, curvature=check)
    if not state.converged:
        raise ConvergenceError("The uniform state did not converge, so there is nothing to compare with.")
    return state


def nearest_domain(cell: SpinModel, signs: FloatArray, direction: FloatArray, place: str) -> FloatArray:
    """Return the spins of one periodic `cell` at the minimum nearest to `direction`."""
    spins = uniform_state(cell, np.outer(signs, direction), np.zeros(0, dtype=int), check=True).spins
    order_direction(cell, signs, spins, place)
    return spins


def check_domain_is_stable(cell: SpinModel, spins: FloatArray, place: str, *, is_endless: bool) -> None:
    """Refuse `spins` of one periodic `cell` on which a wave grows.

    A long wave only gives a warning unless the domain `is_endless`, since a sample may be too small for it.
    """
    wave = _growing_wave(cell, spins)
    if wave is None and cell.site_count <= _WHOLE_ZONE_UP_TO_SITES:
        return
    if wave is not None and is_endless:
        raise InputError(place, f"the uniform state is unstable: {wave}", NOT_COLLINEAR)
    # Six cells hold the periods 2, 3 and 6.
    repeats = 6 if cell.site_count * 6 ** sum(cell.periodic) <= _LARGEST_PROBE_SITES else 2
    probe = cell.replace(supercell=np.where(cell.periodic, repeats, 1) * cell.supercell)
    curvature = curvature_at(probe, tiled(spins.reshape(*cell.supercell, -1, 3), probe))[0]
    if curvature < -_UNSTABLE_MEV * tolerance_factor(cell):
        cause = f"the uniform state is unstable, with a Hessian eigenvalue of {curvature:.3g} meV"
        raise InputError(place, cause, NOT_COLLINEAR)
    if wave is not None:
        message = (
            f"The uniform state is unstable against a long wave: {wave}. So the result belongs to this "
            "sample only; in a large one it takes a stronger easy axis to keep the state uniform."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def _growing_wave(cell: SpinModel, spins: FloatArray) -> Wave | None:
    """Return the softest wave of the zone if it is unstable. A cell of many sites is not searched."""
    if cell.site_count > _WHOLE_ZONE_UP_TO_SITES:
        return None
    wave = softest_wave(as_one_cell(cell), spins)
    return wave if wave.curvature_meV < -_UNSTABLE_MEV * tolerance_factor(cell) else None


def refuse_free_rotation(
    cell: SpinModel, signs: FloatArray, left: FloatArray, right: FloatArray, allowed: float
) -> None:
    """Refuse domains that turn into each other over a barrier below `allowed` times the energy scale."""
    energies = np.array([cell.energy(np.outer(signs, each)) for each in _DIRECTIONS]) / cell.site_count
    flat = allowed * energy_scale_meV(cell)
    if np.ptp(energies) <= flat:
        cause = "the model has hardly any anisotropy, so nothing confines a wall"
        remedy = "Add an anisotropy, or give length_A for a twist between held ends"
        raise InputError("length_A", cause, remedy)
    # The hard axis of the second-order tensor that fits these energies best.
    products = (_DIRECTIONS[:, :, None] * _DIRECTIONS[:, None]).reshape(-1, 9)
    hard = np.linalg.eigh(np.linalg.lstsq(products, energies)[0].reshape(3, 3))[1][:, -1]
    hard *= np.sign(hard[np.abs(hard).argmax()])
    around = [rotate(np.outer(signs, left), hard, angle) for angle in np.linspace(0, np.pi, 25)]
    in_plane = np.array([cell.energy(spins) for spins in around]) / cell.site_count
    if np.ptp(in_plane) <= flat and max(abs(left @ hard), abs(right @ hard)) < 1e-2:
        cost = cell.energy(np.outer(signs, hard)) / cell.site_count - in_plane[0]
        cause = (
            f"the model has an easy plane, normal to {for_message(hard)} and {cost:.3g} meV "
            "a site below that axis, in which the spins turn freely, so nothing confines a wall"
        )
        if (wave := _growing_wave(cell, np.outer(signs, left))) is not None:
            cause += f". Nor are there domains, since they wind up into a spiral: {wave}"
            remedy = "Find that spiral with an ordering step. Walls need an easy axis: add one to the model"
            raise InputError("left", cause, remedy)
        upright = np.cross(hard, left)
        remedy = (
            "Add an anisotropy within the plane, or give length_A for a twist between held ends. The "
            f"unstable wall through the hard axis needs plane = {for_message(upright)} "
            f"and left = {for_message(left)}"
        )
        raise InputError("length_A", cause, remedy)
