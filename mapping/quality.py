"""How far a spin model is from the energy that it was mapped from."""

from dataclasses import dataclass

import numpy as np

from spinkkr.core.energy import Energy
from spinkkr.core.spins import random_spins

_CONFIGURATIONS = 24
_NOISE = 1e-6  # meV; below this there is nothing to be wrong about


@dataclass(frozen=True)
class ModelError:
    """Root mean square errors on random configurations: absolute, and over the spread of the true values.

    The energy is the whole cluster's, up to a constant; the torque is that on one spin.
    """

    configurations: int
    energy_meV: float
    energy_relative: float
    torque_meV: float
    torque_relative: float


def model_error(model: Energy, exact: Energy) -> ModelError:
    rng = np.random.default_rng(0)
    samples = [random_spins(len(exact.moments_muB), rng) for _ in range(_CONFIGURATIONS)]
    energies = np.array([[each.energy(spins) for spins in samples] for each in (exact, model)])
    gradients = np.array([[each.gradient(spins) for spins in samples] for each in (exact, model)])
    energy = float(np.std(energies[1] - energies[0], ddof=1))
    torque, size = (
        float(np.sqrt(3 * np.mean(each**2))) for each in (gradients[1] - gradients[0], gradients[0])
    )
    spread = float(np.std(energies[0], ddof=1))
    return ModelError(
        _CONFIGURATIONS, energy, energy / max(spread, _NOISE), torque, torque / max(size, _NOISE)
    )
