"""A cluster's model beside its band energy, on the states that a result rests on."""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.mapping.doubts.findings import Finding
from spinkkr.mapping.doubts.modes import mode_energies
from spinkkr.mapping.doubts.states import descended, free_sites, lower_state, rigid_turns, thermal_states
from spinkkr.mapping.quality import percent, scattered
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import AugmentedEnergy, dense_hessian

_THERMAL_SAMPLES, _PATH_POINTS, _NEIGHBOURS, _NEIGHBOURHOOD_DEG = 16, 13, 4, 15.0
# In meV: errors are taken relative to these where a mode, or the range of a path, is smaller.
_LEAST_MODE, _LEAST_RANGE = 0.5, 5e-3
_SETTLED_MEV = 1e-6  # a soft mode goes as the root of what torque is left
_ON_THE_ELECTRONS = 'Run this on the band energy (energy = "abinitio")'


class ClusterJudge:
    """This tests a cluster's model against its band energy.

    The field, the dipoles and the pinned sites of `model` are added to `band` too.
    """

    def __init__(self, model: SpinModel, band: Energy) -> None:
        self._model, self._exact = model, AugmentedEnergy(band, model.replace(terms=[]))
        # Fourth-order terms mend the exchange at large angles, but hardly the spin-orbit energy.
        better = "" if model.has_multi_spin_terms else ', or on a fourth-order model (task = "fit")'
        self._remedy, self._remedy_at_large_angles = f"{_ON_THE_ELECTRONS}.", f"{_ON_THE_ELECTRONS}{better}."

    def minimum(self, spins: FloatArray) -> list[Finding]:
        lower = lower_state(self._exact, spins)
        turn = np.degrees(np.arccos(np.einsum("ix,ix->i", spins, lower).clip(-1, 1))).max()
        fault = (
            f"The electrons prefer another state to the model's minimum: it is "
            f"{self._exact.energy(spins) - self._exact.energy(lower):.2g} meV lower, with spins turned by up "
            f"to {turn:.0f}°."
        )
        return [Finding("turn_deg", turn, fault, self._remedy)]

    def modes(self, spins: FloatArray, q_per_A: FloatArray) -> list[Finding]:
        """Each energy's modes are taken about its own minimum. A cluster has no use for `q_per_A`."""
        free = free_sites(self._model)
        moving = np.ix_(*2 * [np.repeat(free, 2)])
        own, exact = (
            mode_energies(dense_hessian(energy, state)[moving], self._model.moments_muB[free])
            for energy, state in (
                (self._model, spins),
                (self._exact, descended(self._exact, spins, _SETTLED_MEV)),
            )
        )
        errors = np.abs(own - exact) / np.maximum(exact, _LEAST_MODE)
        worst = errors.argmax()
        fault = (
            f"The model's mode at {own[worst]:z.3g} meV lies at {exact[worst]:z.3g} meV for the electrons."
        )
        return [Finding("modes", errors[worst], fault, self._remedy)]

    def path(self, configurations: FloatArray) -> list[Finding]:
        return self._energies(configurations, "Along this path")

    def anisotropy(self, spins: FloatArray) -> list[Finding]:
        if len(self._model.pinned):
            return []
        return self._energies(rigid_turns(spins), "As the spins turn together")

    def neighbourhood(self, spins: FloatArray) -> list[Finding]:
        """Judge the torques on `spins` and around them, which drive a motion and shape a wall."""
        states = [spins, *scattered(spins, _NEIGHBOURHOOD_DEG, _NEIGHBOURS, np.random.default_rng(0))]
        own, exact = (
            np.array([each.gradient(state) for state in states]) for each in (self._model, self._exact)
        )
        error = float(np.linalg.norm(own - exact) / np.maximum(np.linalg.norm(exact), _LEAST_RANGE))
        fault = (
            f"Near the states of this result the model misses the electrons' torques by {percent(error, 0)}."
        )
        return [Finding("torques", error, fault, self._remedy_at_large_angles)]

    def thermal(self, spins: FloatArray, temperature_K: float) -> list[Finding]:
        """To first order, an error δE shifts any average by at most its spread times std(δE)/kT.

        That grows as the root of the number of spins, and is x for one spin whose couplings are off by x.
        """
        thermal = BOLTZMANN_MEV_PER_K * temperature_K
        states = thermal_states(self._model, spins, thermal, _THERMAL_SAMPLES)
        errors = [self._exact.energy(state) - self._model.energy(state) for state in states]
        error = float(np.std(errors, ddof=1) / thermal / np.sqrt(free_sites(self._model).sum()))
        fault = (
            f"On the states at {temperature_K:.4g} K the model's energy is off by {error:.2g} kT a spin, "
            "so its averages are not those of the electrons."
        )
        return [Finding("thermal_energy", error, fault, self._remedy_at_large_angles)]

    def _energies(self, configurations: FloatArray, where: str) -> list[Finding]:
        own = np.array([self._model.energy(state) for state in configurations])
        spaced = np.linspace(0, len(own) - 1, _PATH_POINTS).round().astype(int)
        chosen = np.union1d(spaced, [own.argmin(), own.argmax()])
        exact = np.array([self._exact.energy(state) for state in configurations[chosen]])
        miss = np.ptp(own[chosen] - exact)
        fault = (
            f"{where} the electrons' energy varies by {np.ptp(exact):.3g} meV, and the model misses that "
            f"by up to {miss:.2g} meV."
        )
        return [Finding("energies", miss / max(np.ptp(exact), _LEAST_RANGE), fault, self._remedy)]
