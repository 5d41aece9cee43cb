"""A temperature scan on lattices of several sizes, and the search for the critical temperature after it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_number, whole_array
from spinkkr.core.doubts import warn_of
from spinkkr.core.energy import Energy
from spinkkr.core.engine.philox import derived_key
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_spins
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.averages import binder_series, mean_and_error
from spinkkr.montecarlo.critical import Crossing, Effort, FirstLook, Search, Verdict, drift
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.montecarlo.options import check_memory, checked_sweeps
from spinkkr.montecarlo.premises import Premises
from spinkkr.montecarlo.result import ThermalResult
from spinkkr.montecarlo.sampling import ScanPlan, sample
from spinkkr.montecarlo.start import starting_spins
from spinkkr.montecarlo.window import POINTS, TemperatureWindow
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.waves.zone import zone_axes

DEFAULT_PRECISION = 0.0025
_FEWEST_SWEEPS = 450  # of a window, so that its ladders have time to settle too
_BUDGET = 16  # times the sweeps of the scan


def checked_lattices(model: Energy, sizes: ArrayLike, kelvin: FloatArray) -> dict[int, SpinModel]:
    """Return the model on each of `sizes`, from the smallest up."""
    lengths = sorted(whole_array(sizes, (None,), "sizes").tolist())
    if len(set(lengths)) < max(2, len(lengths)) or lengths[0] < 2:
        raise InputError("sizes", f"{lengths} cannot cross", "Give two or more different sizes, from 2 up")
    if len(np.unique(kelvin)) < max(2, len(kelvin)):
        raise InputError(
            "temperatures_K", "with sizes, two or more are needed, each once", "Bracket the transition"
        )
    if not isinstance(model, SpinModel) or len(model.pinned):
        raise InputError("sizes", "they need a lattice model without pinned sites", "Leave sizes out")
    if not (scaled := zone_axes(model)).any():
        raise InputError("sizes", "the model has no periodic direction with couplings", "Leave sizes out")
    return {length: model.replace(supercell=np.where(scaled, length, model.supercell)) for length in lengths}


def checked_precision(precision: float | None) -> float:
    """Return the relative error at which the search stops."""
    value = DEFAULT_PRECISION if precision is None else real_number(precision, "precision")
    if not 0 < value <= 0.1:
        remedy = "Give the error as a share of the temperature, up to 0.1: 0.005 is half a per cent"
        raise InputError("precision", f"{value:g} is out of range", remedy)
    return value


def first_window_sweeps(sweeps: int) -> int:
    """Return the sweeps that a window makes before the first look at it, in a scan of `sweeps`."""
    return max(_FEWEST_SWEEPS, sweeps // 2)


def scan_sizes(
    model: SpinModel,
    lattices: dict[int, SpinModel],
    kelvin: FloatArray,
    spins: ArrayLike | None,
    plan: ScanPlan,
    premises: Premises,
    precision: float,
) -> ThermalResult:
    """Return the averages of the largest lattice, with the critical temperature or why there is none."""
    sizes, systems = list(lattices), list(lattices.values())
    if premises.obstacle is not None:
        warn_of([premises.obstacle.warning])  # before the sampling, which the user may then not want
    else:
        check_memory(systems[-1], 2 * POINTS, plan.sweeps)
    cell = None if spins is None else unit_spins(spins, model.site_count)[: model.basis_count]
    if not plan.order.fits_cell:
        cell = None  # repeating one cell would destroy the order
    coldest: list[FloatArray] = []
    binders, squares, equilibrated = [], [], np.ones(len(kelvin), dtype=bool)
    for index, (size, lattice) in enumerate(lattices.items()):
        given = None if cell is None else np.tile(cell, (lattice.site_count // model.basis_count, 1))
        if given is None and coldest and premises.has_domains:
            given = plan.order.perfected(coldest[0], systems[0], lattice)
        start = starting_spins(lattice, given, derived_key(plan.seed, index, 0))
        own = plan if size == sizes[-1] else replace(plan, observables={})
        result, series, _ = sample(lattice, kelvin, start, own, index, f"L = {size}, ", cool=given is None)
        binders.append(mean_and_error(binder_series(series.order_squares)))
        squares.append(series.order_squares.mean.mean(axis=(0, 2)))
        coldest.append(result.spins[kelvin.argmin()])
        equilibrated &= result.equilibrated
    spread = np.sqrt(series.energy_meV.squared_deviations().mean(axis=(0, 2)))
    numbers = count(len(sizes))

    def ensemble(index: int, kT: FloatArray, replicas: int) -> Ensemble:
        # One replica starts ordered and the other at random, so that they differ if there is hysteresis.
        number = next(numbers)
        melted = starting_spins(systems[index], None, derived_key(plan.seed, number, 0))
        chains = plan.chains(
            systems[index],
            len(kT) * replicas,
            lambda chain: melted(chain) if chain % replicas else coldest[index],
            derived_key(plan.seed, number, 1),
        )
        return Ensemble(chains, kT, replicas, order=plan.order)

    def window(kelvin: FloatArray, replicas: int, indices: list[int]) -> TemperatureWindow:
        return TemperatureWindow(
            kelvin, [ensemble(index, BOLTZMANN_MEV_PER_K * kelvin, replicas) for index in indices]
        )

    usual = max(plan.sweeps, checked_sweeps(systems[-1], None, None)[0])
    effort = Effort(first_window_sweeps(plan.sweeps), _BUDGET * usual, precision)
    search = Search(sizes, int(zone_axes(model).sum()), premises, effort, window)
    outcome = search.run(FirstLook(kelvin, np.array(squares), spread))
    if premises.obstacle is None:
        warn_of(_doubts(outcome, premises, sizes, precision))
    return _with_outcome(
        replace(result, equilibrated=equilibrated, order=plan.order.name), sizes, np.array(binders), outcome
    )


def _doubts(outcome: Verdict, premises: Premises, sizes: list[int], precision: float) -> Iterator[str]:
    critical, obstacle = outcome.crossing.temperature_K, outcome.obstacle
    if obstacle is not None:
        is_rough = not np.isnan(critical)
        yield (
            f"The critical temperature is not converged: {obstacle.reason}." if is_rough else obstacle.warning
        )
    if not np.isnan(critical) and (doubt := premises.doubt(critical) or drift(outcome, sizes, precision)):
        yield f"{doubt}."


def _with_outcome(
    result: ThermalResult, sizes: list[int], binders: FloatArray, outcome: Verdict
) -> ThermalResult:
    """Add the verdict to `result`. `binders` (sizes, 2, temperatures) holds cumulants and their errors."""
    kelvin, obstacle = result.temperatures_K, outcome.obstacle
    if outcome.kelvin is not None:
        kelvin = np.append(kelvin, outcome.kelvin)
        binders = np.concatenate([binders, [mean_and_error(series) for series in outcome.binders]], axis=2)
    crossings = np.array(outcome.others or [Crossing()] * (len(sizes) - 1))
    is_found = not np.isnan(outcome.crossing.temperature_K)
    return replace(
        result,
        sizes=np.array(sizes),
        binder_temperatures_K=kelvin,
        binder_by_size=binders[:, 0],
        binder_by_size_error=binders[:, 1],
        crossings_K=crossings[:, 0],
        crossings_error_K=crossings[:, 1],
        critical_temperature_K=outcome.crossing.temperature_K if is_found else None,
        critical_temperature_error_K=outcome.crossing.error_K if is_found else None,
        critical_temperature_reason=None if obstacle is None else obstacle.reason,
        search_converged=obstacle is None or obstacle.is_answer,
    )
