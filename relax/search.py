"""The ground state, from many starts."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import checked_seed, positive_count, real_array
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

    `best` is the lowest of them, or the best candidate where that is as low. If a start that did not converge
    got lower still, it is that one instead, and `best.converged` is false. `unconverged` counts such starts,
    lower or not.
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
    candidates: ArrayLike | None = None,
) -> GroundStateSearch:
    """Relax many configurations to minima, and list those that differ.

    Minima are the same if they agree in energy and in the length of the total moment, so copies under a
    symmetry count as one. No search proves a ground state: it warns if only one random start or candidate
    found the best, and if another supercell of a perfect lattice holds a lower order.

    Parameters
    ----------
    energy
        A `SpinModel`, a band energy or any other `Energy`.
    spins
        The first start, of shape (n, 3). Pinned spins keep their direction in it.
    starts
        How many configurations to relax: `spins`, if given, then one uniform state, on a perfect lattice the
        best ordered state that fits, and random ones for the rest.
    seed
        It fixes the random starts.
    tolerance_meV, max_iterations
        The largest torque that may remain and the limit for each start, as in `newton`.
    pinned
        The sites to hold fixed, besides those that the energy pins itself.
    candidates
        Further configurations of shape (m, n, 3), such as those of `montecarlo.anneal`. They are relaxed
        together with `spins`, and only the lowest goes on, as the first start. Among equals the earliest
        wins, so `spins` that are already a ground state are kept.
    """
    landscape = Landscape(energy, pinned)
    count, sites = positive_count(starts, "starts"), landscape.site_count
    tolerance = torque_tolerance(energy, tolerance_meV, TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    seed = checked_seed(seed)
    if spins is None and not landscape.free.all():
        raise InputError("spins", "the pinned spins have no direction", "Give a starting configuration")
    given = [] if spins is None else [unit_spins(spins, sites)]
    for k, each in enumerate(
        () if candidates is None else real_array(candidates, (None, sites, 3), "candidates")
    ):
        given.append(unit_spins(each, sites, f"candidates[{k}]"))
    guesses = [*given[:1], np.tile(random_spins(1, np.random.default_rng(seed)), (sites, 1))]
    rivals = rivals_of(energy) if landscape.free.all() else None
    if rivals is not None and count > len(given[:1]):
        guesses.insert(min(len(guesses), count - 1), rivals.fitting_start())

    def relax(start: FloatArray) -> Relaxation:
        result = _quench(
            energy, np.where(landscape.free[:, None], start, guesses[0]), tolerance, limit, pinned
        )
        advance()
        return result

    def relax_start(index: int) -> Relaxation:
        rng = np.random.default_rng([seed, index])
        return relax(guesses[index] if index < len(guesses) else random_spins(sites, rng))

    # Only a model is known to bear calls from several threads.
    each_of = parallel_map if isinstance(energy, SpinModel) else map
    entrants, leaders = [] if candidates is None else given, []
    with progress_bar("Ground-state search", count + len(entrants)) as advance:
        if entrants:
            polished = ranks.spread(relax, entrants, each_of)
            tie = 10 * _energy_margin(energy, polished[0], TOLERANCE_MEV * tolerance_factor(energy))
            leaders = _lowest(polished, tie)
            guesses[0] = leaders[0].spins
        results = ranks.spread(relax_start, range(count), each_of)
    if leaders and leaders[0].converged:
        results[0] = leaders[0]  # the same minimum, with the iterations that it really took

    best = min(results, key=lambda result: result.energy_meV)
    margin = _energy_margin(energy, best, tolerance)
    groups, is_lone = _group(results, energy.moments_muB, margin), False
    if leaders and results[0].converged and (equals := _lowest(results, tie))[0] is results[0]:
        best, is_lone = results[0], len(equals) == len(leaders) == 1 and len(groups) > 1
    elif groups and results[groups[0][0]].energy_meV - best.energy_meV < margin:
        best = results[groups[0][0]]
        is_lone = len(_lowest(results, margin)) == 1 and groups[0][0] >= len(guesses)
    if is_lone:
        message = (
            f"Only one of {count} starts found the lowest minimum, so a lower may exist. "
            f"Try starts = {4 * count}; in a glass, no number is enough."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    warn_unless_converged(best, "The lowest start of the ground-state search", limit)
    if rivals is not None and best.converged:
        rivals.check_ground_state(best)
    minima, counts = tuple(results[group[0]] for group in groups), tuple(map(len, groups))
    return GroundStateSearch(best, minima, counts, count - sum(counts))


def stationary_point(energy: Energy, found: Relaxation, tolerance_meV: float | None) -> str | None:
    """Tell whether a relaxation has ended on a "minimum" or a "saddle". None means that it cannot be told."""
    if not found.converged or found.lowest_hessian_meV is None:
        return None
    usual = TOLERANCE_MEV * tolerance_factor(energy)
    # A zero mode has a curvature of the size of the torque that remains.
    flat = 10 * max(found.max_torque_meV, min(usual, tolerance_meV or usual))
    return "saddle" if found.lowest_hessian_meV < -flat else "minimum"


def _quench(energy: Energy, spins: FloatArray, tolerance: float, limit: int, pinned: ArrayLike) -> Relaxation:
    """Relax one start of the search, on checked arguments and without a warning."""
    landscape = Landscape(energy, pinned)
    point = landscape.at(spins)
    if isinstance(energy, SpinModel) and landscape.site_count > 20:
        # Far from a minimum, a model's cheap gradients get further than its Hessians.
        rough = max(tolerance, 1e-4 * landscape.tolerance_factor)
        point = landscape.at(run_lbfgs(landscape, point, rough, 5000).spins)
    return run_newton(landscape, point, tolerance, limit)


def _energy_margin(energy: Energy, result: Relaxation, tolerance: float) -> float:
    """A torque within tolerance can leave this much energy in a soft mode."""
    per_spin = max(tolerance, 1e-8 * tolerance_factor(energy))
    return per_spin * len(result.spins) + 1e-12 * abs(result.energy_meV)


def _lowest(results: list[Relaxation], margin: float) -> list[Relaxation]:
    """Return the results that lie within `margin` of the lowest energy, in their order."""
    least = min(result.energy_meV for result in results)
    return [result for result in results if result.energy_meV - least < margin]


def _group(results: list[Relaxation], moments: FloatArray, margin: float) -> list[list[int]]:
    """Group the converged results by their minimum, from the lowest up. Each group is in order of start."""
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
