"""`wall_barrier` finds the barrier that holds a wall at a defect or a constriction."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_number
from spinkkr.core.doubts import held_back
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.relax.band import FORCE_TOLERANCE_MEV, gneb
from spinkkr.relax.landscape import torque_tolerance
from spinkkr.relax.settling import settle
from spinkkr.relax.trust_region import MAX_ITERATIONS
from spinkkr.spinmodels.textures.wall import DomainWall, pinned_sample

_LEVEL = 1e-3  # of the path's range of energies


@dataclass(frozen=True, eq=False)
class WallBarrier:
    """This is the minimum-energy path of a wall from one place to another, with both ends.

    Attributes
    ----------
    converged
        Whether both walls and the path between them reached their tolerance.
    saddle, barrier_meV
        The index of the highest image, and its energy above the first.
    centres_A, energies_meV
        The place of the wall along its normal in each image, and the energy above the first.
    max_force_meV
        The largest force that is left on a spin of any image.
    spins
        The images, of shape (images, n, 3).
    """

    converged: bool
    barrier_meV: float
    centres_A: FloatArray = field(repr=False)
    energies_meV: FloatArray = field(repr=False)
    saddle: int
    max_force_meV: float
    spins: FloatArray = field(repr=False)


def wall_barrier(
    wall: DomainWall,
    *,
    to_A: float,
    images: int | None = None,
    tolerance_meV: float | None = None,
    max_iterations: int = 20_000,
    seed: int = 0,
) -> WallBarrier:
    """Find the minimum-energy path on which a wall leaves a defect, and the barrier on it.

    Parameters
    ----------
    wall
        What `domain_wall` returns for a model's own sites between pinned ends.
    to_A
        The place along the normal at which the path ends, where a second wall is relaxed first. It is another
        minimum, or so far from the defect that the wall rests; the barrier out of a well is then the height
        of the plain around it.
    images
        The number of images. By default there are two for each width that the wall moves, and at least 12.
    tolerance_meV, max_iterations, seed
        These are as for `gneb`.
    """
    sample, profile = pinned_sample(wall), wall.profile
    if wall.flat:
        raise InputError("flat", "a flat wall meets no defect", "Give a supercell that holds one")
    tolerance = torque_tolerance(sample.energy, tolerance_meV, FORCE_TOLERANCE_MEV)
    low, high = sample.span_A
    if not low < (target := real_number(to_A, "to_A")) < high:
        raise InputError("to_A", "it is outside the free spins", f"Give between {low:g} and {high:g}")
    path = np.array([wall.left, profile.through, wall.right])

    def guess(centre: float) -> FloatArray:
        spins = sample.seed(path, sample.progress(centre, profile.width_A))
        return np.where(sample.ends[:, None] == 0, spins, wall.spins)

    def centre_of(spins: FloatArray) -> float:
        return sample.profile(spins, wall.left, wall.right).centre_A

    final = settle(sample.energy, guess(target), sample.pinned, tolerance, MAX_ITERATIONS)
    end = centre_of(final.spins)
    if not abs(end - profile.centre_A) > 0.1 * abs(target - profile.centre_A) + 1e-3:
        cause = f"from there the wall slides back to {profile.centre_A:.4g} Å"
        raise InputError("to_A", cause, "Give a place further from the defect, by eight widths or more")
    stops = max(12, int(2 * abs(end - profile.centre_A) / profile.width_A))
    with held_back():  # the outcome is judged below
        band = gneb(
            sample.energy,
            wall.spins,
            final.spins,
            via=[guess(centre) for centre in np.linspace(profile.centre_A, end, stops)[1:-1]],
            images=stops if images is None else images,
            tolerance_meV=tolerance,
            max_iterations=max_iterations,
            seed=seed,
            pinned=sample.pinned,
        )
    energies = band.energies_meV - band.energies_meV[0]
    # A path that levels off has no saddle, and needs none.
    level = max(_LEVEL * np.ptp(energies), 10 * tolerance)
    is_level = any(energies.max() - pair.min() <= level for pair in (energies[:2], energies[-2:]))
    is_done = band.converged or (is_level and band.max_force_meV <= tolerance)
    if not (converged := bool(is_done and wall.converged and final.converged)):
        first, second = band.saddle_hessian_meV
        message = (
            f"The wall's path did not converge: the largest force is {band.max_force_meV:.2g} meV, and the "
            f"curvatures at the top are {first:.2g} and {second:.2g} meV. Raise images or max_iterations."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    centres = np.array([centre_of(spins) for spins in band.spins])
    return WallBarrier(
        converged, band.barrier_meV, centres, energies, band.saddle, band.max_force_meV, band.spins
    )
