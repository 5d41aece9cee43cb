"""Thermal averages against temperature or field."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.checks import check_choice, positive_count, real_array
from spinkkr.core.energy import Energy, checked_energy
from spinkkr.core.engine.philox import chosen_seed, derived_key
from spinkkr.core.errors import InputError
from spinkkr.montecarlo.chains import is_compiled, is_folded, neighbour_count, sublattices
from spinkkr.montecarlo.ensemble import Observables
from spinkkr.montecarlo.options import USUAL_SWEEPS, checked_sweeps, checked_temperatures, default_replicas
from spinkkr.montecarlo.order import OrderParameter
from spinkkr.montecarlo.premises import premises
from spinkkr.montecarlo.result import ThermalResult
from spinkkr.montecarlo.sampling import ScanPlan, sample
from spinkkr.montecarlo.sizes import checked_lattices, checked_precision, scan_sizes
from spinkkr.montecarlo.start import spin_count, starting_spins
from spinkkr.montecarlo.surrogate import checked_surrogate
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import in_field

_TEMPER_UP_TO_SITES = 256  # beyond this, the energies of a usual scan's temperatures no longer overlap
_LONGEST_EXTENSION = 4  # times the default sweeps


def temperature_scan(
    energy: Energy,
    temperatures_K: ArrayLike,
    *,
    spins: ArrayLike | None = None,
    sizes: ArrayLike | None = None,
    order: str = "auto",
    sampler: str = "auto",
    surrogate: SpinModel | None = None,
    sweeps: int | None = None,
    equilibration_sweeps: int | None = None,
    replicas: int | None = None,
    tempering: bool | None = None,
    observables: Observables | None = None,
    observe_every: int = 10,
    seed: int | None = None,
    precision: float | None = None,
) -> ThermalResult:
    """Return canonical averages at each temperature. It warns, and sets `equilibrated`, where in doubt.

    Parameters
    ----------
    energy
        Any `Energy`. Its configurations are weighted by exp(−E / kT).
    temperatures_K
        One or more, in any order.
    spins
        The start of every replica. Without it they start at random and are cooled during the first half of
        the equilibration. With `sizes`, its first cell is repeated, or else left aside if the order does not
        fit one cell.
    sizes
        Two or more L, to find the critical temperature from lattices of L cells along each periodic
        direction in which the terms extend. The other results are those of the largest. The search
        samples temperatures of its own, within or just beside the range of the given ones.
    precision
        The standard error, as a share of the critical temperature, at which the search stops: 0.0025.
    order
        What the Binder cumulant is taken of: the "total" moment, or the mean m² of each "sublattice",
        which serves any order that fits the cell. With `sizes`, "auto" takes the waves that the couplings
        favour; without, it takes the total moment.
    sampler
        "metropolis", "heat-bath", "over-relaxation" (one Metropolis pass and two reflections), or "auto"
        for the best mix. An energy that is no `SpinModel` takes Metropolis trials through its walker, unless
        it has a surrogate. "recompute" is Metropolis with the whole energy computed for each trial.
    surrogate
        A spin model of the same sites that resembles the energy. It proposes whole configurations, by the
        moves of `sampler`, and each is accepted or refused so that the averages are those of the energy.
        "auto" drops a surrogate whose proposals seldom pass.
    sweeps, equilibration_sweeps
        A sweep passes over all spins once with each move of the sampler, and ends with a measurement.
        With a surrogate it is one proposal. By default 10 000 for a `SpinModel`, 600 with a surrogate and
        1500 otherwise, after a fifth as many. A lattice with more than 60 neighbours gets fewer in
        proportion, down to a tenth. Such a lattice, and any with `sizes`, doubles the default up to twice
        if it is not equilibrated.
    replicas
        Independent chains at each temperature. By default two or more, and one for large or costly systems.
    tempering
        Whether neighbouring temperatures exchange replicas. By default they do up to 256 spins.
    observables, observe_every
        Named functions of a configuration (n, 3) that return numbers, called every `observe_every` sweeps.
    seed
        It fixes the result whatever the number of threads. Without one, the result records the one drawn.
    """
    checked_energy(energy)
    kelvin = checked_temperatures(temperatures_K)
    lattices = {} if sizes is None else checked_lattices(energy, sizes, kelvin)
    largest = lattices[max(lattices)] if lattices else energy
    if tempering not in (None, True, False):
        raise InputError("tempering", f"{tempering!r} is not a flag", "Give true or false")
    if lattices and surrogate is not None:
        raise InputError("surrogate", "it has one size", "Leave out surrogate or sizes")
    if not lattices and precision is not None:
        raise InputError("precision", "it is that of the critical temperature", "Give sizes, or leave it out")
    check_choice(order, ("auto", "total", "sublattice"), "order")
    if order == "sublattice" and not sublattices(largest).any():
        remedy = (
            "Leave order out, or give a repeated cell of 2 to 32 sites that holds one period of the order"
        )
        raise InputError("order", "the model has no sublattices", remedy)
    plan = ScanPlan(
        sampler,
        *checked_sweeps(largest, sweeps, equilibration_sweeps, surrogate),
        _replica_count(largest, replicas, len(kelvin)),
        chosen_seed(seed),
        observables or {},
        observe_every,
        checked_surrogate(energy, surrogate, sampler),
        OrderParameter("total" if order == "auto" else order),
        spin_count(largest) <= _TEMPER_UP_TO_SITES if tempering is None else tempering,
    )
    if sweeps is None and surrogate is None and is_compiled(largest):
        longest = _LONGEST_EXTENSION * plan.sweeps
        plan = replace(plan, most_sweeps=longest if lattices else min(longest, USUAL_SWEEPS))
    if not lattices:
        start = starting_spins(energy, spins, derived_key(plan.seed, 0, 0))
        return sample(energy, kelvin, start, plan, 0, "", cool=spins is None).result
    assert isinstance(energy, SpinModel)
    target, known = checked_precision(precision), premises(energy, list(lattices), order)
    return scan_sizes(energy, lattices, kelvin, spins, replace(plan, order=known.order), known, target)


def field_sweep(
    model: Energy,
    fields_T: ArrayLike,
    *,
    temperature_K: float,
    spins: ArrayLike | None = None,
    sampler: str = "auto",
    surrogate: SpinModel | None = None,
    sweeps: int | None = None,
    equilibration_sweeps: int | None = None,
    replicas: int | None = None,
    observables: Observables | None = None,
    observe_every: int = 10,
    seed: int | None = None,
) -> ThermalResult:
    """Return the averages at each field in turn.

    Every replica goes on from where the last field left it, so a sweep out and back shows hysteresis.

    Parameters
    ----------
    model
        Any `Energy`.
    fields_T
        The fields in tesla, shape (points, 3). They take the place of the model's own, and a surrogate's.
    temperature_K
        It is the same at all fields.
    spins, sampler, surrogate, sweeps, equilibration_sweeps, replicas, observables, observe_every, seed
        These are as in `temperature_scan`.
    """
    checked_energy(model)
    fields, kelvin = (
        real_array(fields_T, (None, 3), "fields_T"),
        checked_temperatures([temperature_K], "temperature_K"),
    )
    if not len(fields):
        raise InputError("fields_T", "there are none", "Give at least one [Bx, By, Bz]")
    surrogate = checked_surrogate(model, surrogate, sampler)
    counts = (
        *checked_sweeps(model, sweeps, equilibration_sweeps, surrogate),
        _replica_count(model, replicas, 1),
    )
    plan = ScanPlan(sampler, *counts, chosen_seed(seed), observables or {}, observe_every, None)
    start, points = starting_spins(model, spins, derived_key(plan.seed, 0, 0)), []
    for index, field in enumerate(fields):
        cool, where = spins is None and index == 0, f"{field.tolist()} T, "
        if surrogate is not None:
            plan = replace(plan, surrogate=surrogate.replace(field_T=field))
        result, _, start = sample(in_field(model, field), kelvin, start, plan, index, where, cool=cool)
        if surrogate is not None and result.surrogate_acceptance is None:
            result = replace(result, surrogate_acceptance=np.array([np.nan]))
        points.append(vars(result))
    return replace(ThermalResult(**_joined(points)), fields_T=fields)


def _joined(points: list[Any]) -> Any:
    if isinstance(points[0], dict):
        return {name: _joined([point[name] for point in points]) for name in points[0]}
    return np.concatenate(points) if isinstance(points[0], np.ndarray) else points[0]


def _replica_count(energy: Energy, replicas: int | None, temperatures: int) -> int:
    if replicas is not None:
        return positive_count(replicas, "replicas")
    if not is_compiled(energy) or is_folded(energy):
        return 1
    return default_replicas(spin_count(energy), neighbour_count(energy), temperatures)
