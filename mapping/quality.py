"""How far a spin model is from the energy that it was mapped from."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import move_along, random_spins, tangent_frames
from spinkkr.spinmodels import SpinModel

HELD_OUT = 24
_NOISE = 1e-6  # meV; below this there is nothing to be wrong about
_POOR_MODEL = 0.25


@dataclass(frozen=True)
class ModelError:
    """This holds root mean square errors on held-out configurations: absolute, and over the spread of the
    true values.

    The energy is the whole cluster's, up to a constant; the torque is that on one spin. The total torque is
    the sum over all spins, to which isotropic terms add nothing: it tests the small terms on their own.
    """

    configurations: int
    energy_meV: float
    energy_relative: float
    torque_meV: float
    torque_relative: float
    total_torque_meV: float = math.nan
    total_torque_relative: float = math.nan


@dataclass(frozen=True)
class MappedModel:
    """This holds a spin `model` of the band energy.

    `reference` says what it was expanded about or fitted to, and `error` how far it is from the band energy.
    """

    model: SpinModel
    reference: str
    error: ModelError


def scattered(centre: FloatArray, spread_deg: float, count: int, rng: np.random.Generator) -> FloatArray:
    """Return configurations in which each spin has left `centre` by this root mean square angle."""
    steps = rng.normal(scale=np.radians(spread_deg) / np.sqrt(2), size=(count, len(centre), 2))
    tangents = np.einsum("mia,iax->mix", steps, tangent_frames(centre))
    return np.array([move_along(centre, each) for each in tangents])


def evaluate(energy: Energy, configurations: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the energy and the gradient of each configuration."""
    energies, gradients = np.empty(len(configurations)), np.empty(configurations.shape)
    with progress_bar("energies and torques", len(configurations)) as advance:
        for index, spins in enumerate(configurations):
            energies[index], gradients[index] = energy.energy(spins), energy.gradient(spins)
            advance()
    return energies, gradients


def model_error(model: Energy, exact: Energy, configurations: FloatArray | None = None) -> ModelError:
    """Compare a model with the exact energy, by default on random configurations that are the same for every
    model.
    """
    if configurations is None:
        rng = np.random.default_rng(0)
        configurations = np.array([random_spins(len(exact.moments_muB), rng) for _ in range(HELD_OUT)])

    def sizes(energies: FloatArray, gradients: FloatArray) -> FloatArray:
        totals = np.cross(configurations, gradients).sum(axis=1)
        return np.sqrt([np.var(energies, ddof=1), 3 * np.mean(gradients**2), 3 * np.mean(totals**2)])

    true, found = evaluate(exact, configurations), evaluate(model, configurations)
    errors = sizes(found[0] - true[0], found[1] - true[1])
    relative = errors / np.maximum(sizes(*true), _NOISE)
    return ModelError(len(configurations), *np.column_stack([errors, relative]).ravel().tolist())


def percent(relative: float, decimals: int = 1) -> str:
    """Return a relative error in words. It has no bound where the true value vanishes."""
    if math.isnan(relative):
        return "an unknown share"
    return "over 200%" if relative > 2 else f"{relative:.{decimals}%}"


def warn_if_poor(error: ModelError, name: str, where: str, remedy: str) -> None:
    """Warn of a model that fails on the very configurations which it was made for."""
    if error.torque_relative > _POOR_MODEL:
        missed = f"{error.torque_relative:.0%} of the band energy's torques on {where}"
        warnings.warn(f"The {name} spin model misses {missed}. {remedy}.", AccuracyWarning, stacklevel=3)
