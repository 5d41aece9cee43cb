"""Exact sampling of a costly energy, with whole configurations proposed by a spin model.

The model runs for many sweeps under a kernel that obeys detailed balance, and the result is accepted with
min(1, exp(−[ΔE − a ΔE_model] / kT)). A poor model lowers the acceptance, but biases nothing. The model runs
at kT / a, where the factor a makes up for a model that is too stiff or too soft at that temperature.
"""

from collections.abc import Callable

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import spread_map
from spinkkr.core.progress import announce
from spinkkr.core.store import Tree
from spinkkr.montecarlo.chains import (
    Chains,
    PackedChains,
    Record,
    generator_at,
    generator_state,
    is_compiled,
    is_folded,
    moment_weights,
)
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import check_same_sites

_PASSES = 100  # over all spins, each way; enough for a small cluster to forget where it was
# Below this acceptance, single-spin trials with low-rank updates give as many independent samples.
_POOR_ACCEPTANCE = 0.1
_PROPOSALS_TO_JUDGE = 15
_FACTORS = 0.25, 4.0


def checked_surrogate(energy: Energy, surrogate: SpinModel | None, sampler: str = "auto") -> SpinModel | None:
    """Return `surrogate` with the pinned sites of the energy, or refuse it."""
    if surrogate is None:
        return None
    check_same_sites(energy, surrogate, "surrogate")
    if not is_compiled(surrogate) or is_folded(surrogate):
        cause = f"no whole configuration of {surrogate.site_count} spins would be accepted"
        raise InputError("surrogate", cause, "Leave it out")
    if sampler == "recompute":
        raise InputError("surrogate", "the sampler recompute turns single spins", "Leave one of the two out")
    return surrogate.replace(pinned=pinned_sites(energy))


class SurrogateChains:
    """A sweep is one proposal from the chains `proposer`, which sample the model."""

    longest_batch = 5

    def __init__(self, energy: Energy, proposer: PackedChains, key: int) -> None:
        self._source, self._proposer, self.key = energy, proposer, key
        self.target_acceptance = proposer.target_acceptance
        self._spins = [proposer.spins(chain) for chain in range(len(proposer.energy_meV))]
        self._energy = self._energies(self._spins)
        self._generator = np.random.default_rng(key)
        self._weights = moment_weights(energy)
        self.saturation_muB = self._weights.sum(axis=1)
        self._factors: dict[float, float] = {}  # by kT
        self._trials: list[FloatArray] | None = []  # kT, the model's energy and the true one

    def calibrate(self, kT_meV: FloatArray) -> None:
        """Fix the factor of each of these temperatures for good, by regression over the trials so far."""
        trials, self._trials = np.hstack([np.empty((3, 0)), *(self._trials or [])]), None
        for kT in kT_meV.tolist():
            model, true = trials[1:, trials[0] == kT]
            if len(model) >= _PROPOSALS_TO_JUDGE and model.std() > 1e-3 * kT:
                self._factors[kT] = float(np.clip(np.cov(model, true)[0, 1] / model.var(ddof=1), *_FACTORS))

    def run(self, kT_meV: FloatArray, width: FloatArray) -> Record:
        sweeps, count = kT_meV.shape
        energy, moments = np.empty((sweeps, count)), np.empty((sweeps, count, len(self._weights), 3))
        acceptance, kept = np.zeros(count), np.zeros(count)
        for sweep, kT in enumerate(kT_meV):
            model_before = self._proposer.energy_meV.copy()
            factor = np.array([self._factors.get(each, 1.0) for each in kT.tolist()])
            acceptance += self._proposer.run_there_and_back(kT / factor, width, _PASSES) / sweeps
            trials = [self._proposer.spins(chain) for chain in range(count)]
            found = self._energies(trials)
            if self._trials is not None:
                self._trials.append(np.array([kT, self._proposer.energy_meV, found]))
            excess = found - self._energy - factor * (self._proposer.energy_meV - model_before)
            accepted = excess < kT * self._generator.standard_exponential(count)
            for chain in range(count):
                if accepted[chain]:
                    self._spins[chain], self._energy[chain] = trials[chain], found[chain]
                else:
                    self._proposer.put(chain, self._spins[chain], model_before[chain])
            energy[sweep], moments[sweep] = self._energy, self._weights @ np.array(self._spins)
            kept += accepted / sweeps
        return Record(energy, moments, acceptance, kept)

    def _energies(self, configurations: list[FloatArray]) -> FloatArray:
        found = np.array(spread_map(self._source.energy, configurations), dtype=float)
        if not np.isfinite(found).all():
            raise InputError("energy", "it is not finite in every configuration", "Check its inputs")
        return found

    def spins(self, chain: int) -> FloatArray:
        return self._spins[chain].copy()

    def verify(self) -> None:
        self._proposer.verify()

    def state(self) -> Tree:
        return {
            "proposer": self._proposer.state(),
            "spins": np.array(self._spins),
            "energy_meV": self._energy,
            "generator": generator_state(self._generator),
            "trials": self._trials,
        }

    def restore(self, state: Tree) -> None:
        self._proposer.restore(state["proposer"])
        self._spins, self._energy = list(state["spins"]), state["energy_meV"]
        self._generator = generator_at(state["generator"])
        self._trials = list(state["trials"]) if "trials" in state else None


def equilibrated_ensemble(
    energy: Energy,
    surrogate: SpinModel | None,
    chains_of: Callable[[Energy], Chains],
    ensemble_of: Callable[[Chains], Ensemble],
    schedule_meV: FloatArray,
    advance: Callable[..., None],
    *,
    key: int,
    may_drop_surrogate: bool,
    hold: int = 1,
) -> Ensemble:
    """Return an ensemble that has followed the schedule, `hold` sweeps a row.

    If the surrogate proves poor, it starts anew without.
    """
    if surrogate is not None:
        proposer = chains_of(surrogate)
        assert isinstance(proposer, PackedChains)
        chains = SurrogateChains(energy, proposer, key)
        ensemble, (early, late) = ensemble_of(chains), np.split(schedule_meV, [len(schedule_meV) * 3 // 4])
        ensemble.equilibrate(early, advance, hold=hold)
        chains.calibrate(np.unique(late))
        ensemble.equilibrate(late, advance, hold=hold)
        can_tell = len(late) * ensemble.chain_at.shape[1] >= _PROPOSALS_TO_JUDGE
        if not (may_drop_surrogate and can_tell and ensemble.kept.min() < _POOR_ACCEPTANCE):
            return ensemble
        announce(f"Only {ensemble.kept.min():.0%} of the surrogate's proposals pass: turning single spins")
        advance(-hold * len(schedule_meV))
    ensemble = ensemble_of(chains_of(energy))
    ensemble.equilibrate(schedule_meV, advance, hold=hold)
    return ensemble
