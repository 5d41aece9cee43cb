"""Newton–Raphson gets an outer loop here: relax the directions, renew the potentials, and repeat."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_count, positive_number
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import announce
from spinkkr.relax.result import Relaxation
from spinkkr.relax.trust_region import MAX_ITERATIONS, newton

# A torque below this is the noise of self-consistency, however far it would move a flat mode.
_NOISE_MEV = 1e-3


class Renewable(Protocol):
    """These electrons are self-consistent for the directions `band_energy.spins`, and can be made so anew."""

    @property
    def converged(self) -> bool: ...

    @property
    def band_energy(self) -> Any: ...

    def renewed(self, spins: ArrayLike) -> Self: ...


Solved = TypeVar("Solved", bound=Renewable)


@dataclass(frozen=True, eq=False)
class SelfConsistentRelaxation(Generic[Solved]):
    """This is the state in which directions and potentials were left.

    Attributes
    ----------
    converged
        Whether the two agree, and the last relaxation converged.
    system
        The last self-consistent cluster.
    relaxation
        The last relaxation, on the potentials of `system`.
    moves_deg
        For each round, the largest angle between a relaxed spin and its self-consistent direction.
    """

    converged: bool
    system: Solved
    relaxation: Relaxation
    moves_deg: FloatArray


def self_consistent_newton(
    system: Solved,
    spins: ArrayLike | None = None,
    *,
    tolerance_deg: float = 0.05,
    max_renewals: int = 30,
    tolerance_meV: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    leave_saddles: bool = True,
    energy_of: Callable[[Solved], Energy] | None = None,
) -> SelfConsistentRelaxation[Solved]:
    """Find the directions that feel no torque from the potentials that they make themselves.

    It relaxes the spins on fixed potentials, makes the potentials self-consistent for the new directions, and
    repeats the two until the spins stay where they are.

    Parameters
    ----------
    system
        A solved cluster.
    spins
        The start, by default the directions for which `system` is self-consistent.
    tolerance_deg
        It has converged once a relaxation moves no spin by as much as this.
    max_renewals
        How often the potentials may be renewed before it gives up, with a warning.
    tolerance_meV, max_iterations, leave_saddles
        These go to `newton` in each round.
    energy_of
        A function that gives the energy to relax on from a solved cluster, in place of its plain band energy.
    """
    if not hasattr(system, "renewed"):
        cause = f"a {type(system).__name__} has no potentials to renew"
        raise InputError("system", cause, "Give a solved cluster")
    tolerance = positive_number(tolerance_deg, "tolerance_deg")
    limit = positive_count(max_renewals, "max_renewals")
    moves: list[float] = []
    while True:
        energy = system.band_energy if energy_of is None else energy_of(system)
        held = system.band_energy.spins
        relaxed = newton(
            energy,
            held if spins is None else spins,
            tolerance_meV=tolerance_meV,
            max_iterations=max_iterations,
            leave_saddles=leave_saddles,
        )
        spins = relaxed.spins
        moves.append(float(np.degrees(2 * np.arcsin(min(1, np.linalg.norm(spins - held, axis=1).max() / 2)))))
        announce(f"relaxed on potentials {len(moves)}: a spin moved by {moves[-1]:.3g}°")
        torques = np.linalg.norm(np.delete(energy.gradient(held), pinned_sites(energy), axis=0), axis=1)
        is_flat = torques.max() < _NOISE_MEV and abs(energy.energy(held) - relaxed.energy_meV) < _NOISE_MEV
        settled = moves[-1] < tolerance or is_flat
        if settled or not relaxed.converged:
            return SelfConsistentRelaxation(relaxed.converged, system, relaxed, np.array(moves))
        if len(moves) > limit or not (renewed := system.renewed(spins)).converged:
            cause = f"{limit} renewals were too few. Raise max_renewals"
            if len(moves) <= limit:
                cause = "the potentials did not converge. Raise the method's max_iterations"
            message = f"Directions and potentials disagree by {moves[-1]:.2g}°: {cause}."
            warnings.warn(message, AccuracyWarning, stacklevel=2)
            return SelfConsistentRelaxation(False, system, relaxed, np.array(moves))
        system = renewed
