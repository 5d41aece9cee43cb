"""The ground state, from many starts."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import checked_seed, positive_count
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.parallel import parallel_map
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import random_spins, unit_spins
from spinkkr.relax.landscape import Landscape, torque_tolerance
from spinkkr.relax.quasi_newton import run_lbfgs
from spinkkr.relax.result import Relaxation, warn_unless_converged
from spinkkr.relax.supercells import rivals_of
from spinkkr.relax.trust_region import MAX_ITERATIONS, TOLERANCE_MEV, run_newton
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor


@dataclass(frozen=True, eq=False)
class GroundStateSearch:
    """`minima` holds the distinct minima from the lowest up, and `counts` how many starts ended in each.

    `best` is the lowest of them. If a start that did not converge got lower still, it is that one instead,
    and `best.converged` is false. `unconverged` counts such starts, lower or not.
    """

    best: Relaxation
    minima: tuple[Relaxation, ...]
    counts: tuple[int, ...]
    unconverged: int


def ground_state(
    energy: Energy,
    spins: ArrayLike | None = None,
    *,
    starts: int = 16,
    seed: int = 0,
    tolerance_meV: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    pinned: ArrayLike = (),
) -> GroundStateSearch:
    """Relax `starts` configurations to minima, and list those that differ.

    The starts are `spins`, if given, then one uniform state, on a perfect lattice the best ordered state that
    fits, and random ones for the rest. Pinned spins keep their direction in `spins`.
    Minima are the same if they agree in energy and in the length of the total moment, so copies under a
    symmetry count as one. No search proves a ground state: it warns if only one random start found the best,
    and if another supercell of a perfect lattice holds a lower order. The tolerance is that of `newton`.
    """
    landscape = Landscape(energy, pinned)
    count = positive_count(starts, "starts")
    tolerance = torque_tolerance(energy, tolerance_meV, TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    seed = checked_seed(seed)
    if spins is None and not landscape.free.all():
        raise InputError("spins", "the pinned spins have no direction", "Give a starting configuration")
    guesses = [] if spins is None else [unit_spins(spins, landscape.site_count)]
    guesses.append(np.tile(random_spins(1, np.random.default_rng(seed)), (landscape.site_count, 1)))
    rivals = rivals_of(energy) if landscape.free.all() else None
    if rivals is not None and count > (spins is not None):
        guesses.insert(min(len(guesses), count - 1), rivals.fitting_start())

    def relax(index: int) -> Relaxation:
        rng = np.random.default_rng([seed, index])
        start = guesses[index] if index < len(guesses) else random_spins(landscape.site_count, rng)
        result = quench(
            energy, np.where(landscape.free[:, None], start, guesses[0]), tolerance, limit, pinned
        )
        advance()
        return result

    with progress_bar("Ground-state search", count) as advance:
        # Only a model is known to bear calls from several threads.
        results = ranks.spread(relax, range(count), parallel_map if isinstance(energy, SpinModel) else map)

    best = min(results, key=lambda result: result.energy_meV)
    margin = energy_margin(energy, best, tolerance)
    groups = _group(results, energy.moments_muB, margin)
    if groups and results[groups[0][0]].energy_meV - best.energy_meV < margin:
        best = results[groups[0][0]]
        as_low = sum(result.energy_meV - best.energy_meV < margin for result in results)
        if as_low == 1 and groups[0][0] >= len(guesses):
            warn_of_lone_minimum(count)
    warn_unless_converged(best, "The lowest start of the ground-state search", limit)
    if rivals is not None and best.converged:
        rivals.check_ground_state(best)
    minima, counts = tuple(results[group[0]] for group in groups), tuple(map(len, groups))
    return GroundStateSearch(best, minima, counts, count - sum(counts))


def quench(
    energy: Energy, spins: FloatArray, tolerance: float, max_iterations: int, pinned: ArrayLike = ()
) -> Relaxation:
    """One start of the search, on checked arguments and without a warning."""
    landscape = Landscape(energy, pinned)
    point = landscape.at(spins)
    if isinstance(energy, SpinModel) and landscape.site_count > 20:
        # Far from a minimum, a model's cheap gradients get further than its Hessians.
        rough = max(tolerance, 1e-4 * landscape.tolerance_factor)
        point = landscape.at(run_lbfgs(landscape, point, rough, 5000).spins)
    return run_newton(landscape, point, tolerance, max_iterations)


def warn_of_lone_minimum(starts: int) -> None:
    """For the caller of a search whose lowest minimum no second start has confirmed."""
    message = (
        f"Only one of {starts} starts found the lowest minimum, so a lower may exist. "
        f"Try starts = {4 * starts}; in a glass, no number is enough."
    )
    warnings.warn(message, AccuracyWarning, stacklevel=3)


def energy_margin(energy: Energy, result: Relaxation, tolerance: float) -> float:
    """A torque within tolerance can leave this much energy in a soft mode."""
    return max(tolerance, 1e-8 * tolerance_factor(energy)) * len(result.spins) + 1e-12 * abs(
        result.energy_meV
    )


def _group(results: list[Relaxation], moments: FloatArray, margin: float) -> list[list[int]]:
    """The converged results that are the same minimum, by rising energy. Each group is in order of start."""
    magnetization = [np.linalg.norm(moments @ result.spins) / moments.sum() for result in results]
    groups: list[list[int]] = []
    for index, result in enumerate(results):
        if not result.converged:
            continue
        for group in groups:
            same_energy = abs(results[group[0]].energy_meV - result.energy_meV) < margin
            if same_energy and abs(magnetization[group[0]] - magnetization[index]) < 1e-3:
                group.append(index)
                break
        else:
            groups.append([index])
    return sorted(groups, key=lambda group: results[group[0]].energy_meV)
