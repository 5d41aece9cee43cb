"""One system sampled at a set of temperatures, from its start to its averages."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_count
from spinkkr.core.energy import Energy
from spinkkr.core.engine.philox import derived_key
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo import averages
from spinkkr.montecarlo.chains import Chains, Start
from spinkkr.montecarlo.ensemble import Ensemble, Observables
from spinkkr.montecarlo.options import check_memory
from spinkkr.montecarlo.order import OrderParameter
from spinkkr.montecarlo.result import ThermalResult
from spinkkr.montecarlo.samplers import make_chains
from spinkkr.montecarlo.series import Series
from spinkkr.montecarlo.start import melting_K, spin_count
from spinkkr.montecarlo.surrogate import equilibrated_ensemble
from spinkkr.spinmodels import SpinModel

_LONGEST_SCHEDULE = 20_000  # rows; a longer equilibration holds each for several sweeps


@dataclass(frozen=True)
class ScanPlan:
    """It holds what all lattices or fields of one scan have in common."""

    sampler: str
    sweeps: int
    equilibration_sweeps: int
    replicas: int
    seed: int
    observables: Observables
    observe_every: int
    surrogate: SpinModel | None
    order: OrderParameter = field(default_factory=lambda: OrderParameter("total"))
    tempering: bool = False
    most_sweeps: int = 0
    """A run that is not equilibrated is repeated with twice the sweeps, as long as they stay within these."""

    def __post_init__(self) -> None:
        if not hasattr(self.observables, "items") or not all(map(callable, self.observables.values())):
            raise InputError(
                "observables", "these are not named functions", "Give {name: function of the spins}"
            )
        if self.observables and self.sweeps < 2 * positive_count(self.observe_every, "observe_every"):
            raise InputError(
                "observe_every", "it leaves fewer than two observations", "Lower it, or raise sweeps"
            )

    def chains(self, energy: Energy, count: int, start: Start, key: int) -> Chains:
        """Return chains that record this plan's order parameter."""
        patterns = self.order.weights_on(energy) if isinstance(energy, SpinModel) else None
        proposes = energy is self.surrogate
        return make_chains(energy, count, start, self.sampler, key, proposes=proposes, patterns=patterns)


class Sampled(NamedTuple):
    """It holds the averages, the measurements behind them, and where each chain has ended."""

    result: ThermalResult
    series: Series
    ends: Start


def sample(
    energy: Energy, kelvin: FloatArray, start: Start, plan: ScanPlan, index: int, where: str, *, cool: bool
) -> Sampled:
    """Equilibrate and measure one system. `index` keys its random numbers, and `where` names it."""
    kT, count = BOLTZMANN_MEV_PER_K * kelvin, spin_count(energy)
    check_memory(energy, len(kT) * plan.replicas, plan.sweeps)
    chain_options = len(kT) * plan.replicas, start, derived_key(plan.seed, index, 1)
    tempering_key = derived_key(plan.seed, index, 2) if plan.tempering and len(kT) > 1 else None
    hold = max(1, -(-plan.equilibration_sweeps // _LONGEST_SCHEDULE))
    schedule = np.tile(kT, (-(-plan.equilibration_sweeps // hold), 1))
    if cool:
        hot = np.maximum(kT, BOLTZMANN_MEV_PER_K * melting_K(energy))
        schedule[: len(schedule) // 2] = np.geomspace(hot, kT, len(schedule) // 2)
    before, sweeps, label = hold * len(schedule), plan.sweeps, f"Monte Carlo, {where}{count} spins"
    with progress_bar(label, before + sweeps) as advance:
        ensemble = equilibrated_ensemble(
            energy,
            plan.surrogate,
            lambda source: plan.chains(source, *chain_options),
            lambda chains: Ensemble(chains, kT, plan.replicas, tempering_key, plan.order),
            schedule,
            advance,
            key=derived_key(plan.seed, index, 3),
            may_drop_surrogate=plan.sampler == "auto",
            hold=hold,
        )
        series = ensemble.measure(sweeps, plan.observables, plan.observe_every, advance)
    samples, doubts = averages.diagnose(series, ensemble.surrogate_acceptance)
    while any(doubts) and 2 * sweeps <= plan.most_sweeps:
        before, sweeps = before + sweeps, 2 * sweeps
        with progress_bar(f"{label}, for longer", sweeps) as advance:
            series = ensemble.measure(sweeps, plan.observables, plan.observe_every, advance)
        samples, doubts = averages.diagnose(series, ensemble.surrogate_acceptance)
    chains = ensemble.chains
    result = ThermalResult(
        temperatures_K=kelvin,
        **averages.averages(series, kT, chains.saturation_muB, count),
        equilibrated=averages.equilibrated([f"{where}{t:g} K" for t in kelvin], doubts),
        independent_samples=samples,
        spins=np.array([chains.spins(chain) for chain in ensemble.chain_at[:, 0]]),
        sweeps=sweeps,
        equilibration_sweeps=before,
        replicas=plan.replicas,
        seed=plan.seed,
        surrogate_acceptance=ensemble.surrogate_acceptance,
    )
    return Sampled(result, series, chains.spins)
