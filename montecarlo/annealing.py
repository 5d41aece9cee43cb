"""Simulated annealing, as the first half of a search for the ground state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.engine.philox import chosen_seed, derived_key
from spinkkr.core.errors import InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.chains import is_compiled, is_folded
from spinkkr.montecarlo.ensemble import Ensemble
from spinkkr.montecarlo.options import check_memory, checked_temperatures, count_from
from spinkkr.montecarlo.samplers import make_chains
from spinkkr.montecarlo.start import melting_K, starting_spins


@dataclass(frozen=True, eq=False)
class AnnealResult:
    """It holds the replicas as they ended, lowest first. They are still warm: relax them for a minimum.

    The same `seed` repeats the run.
    """

    candidates: FloatArray
    """Shape (replicas, n, 3)."""
    energies_meV: FloatArray
    """Total, shape (replicas,)."""
    seed: int

    @property
    def spins(self) -> FloatArray:
        """Return the lowest configuration, shape (n, 3)."""
        return self.candidates[0]

    @property
    def energy_meV(self) -> float:
        """Return the total energy of the lowest configuration."""
        return float(self.energies_meV[0])


def anneal(
    energy: Energy,
    *,
    spins: ArrayLike | None = None,
    start_K: float | None = None,
    end_K: float | None = None,
    sweeps: int | None = None,
    replicas: int | None = None,
    sampler: str = "auto",
    seed: int | None = None,
) -> AnnealResult:
    """Cool independent replicas geometrically, and return them with the lowest first.

    Parameters
    ----------
    energy
        Any `Energy`.
    spins
        The start of every replica, shape (n, 3). By default each starts at random.
    start_K, end_K
        By default they start above any ordering temperature. A `SpinModel` ends 10⁵ times colder, and any
        other energy 10³ times.
    sweeps, replicas
        By default 16 replicas of a `SpinModel` (2 of a large lattice) make 4000 sweeps, and 2 of any other
        energy make 250.
    sampler, seed
        These are as in `temperature_scan`.
    """
    seed, compiled = chosen_seed(seed), is_compiled(energy)
    start = starting_spins(energy, spins, derived_key(seed, 0))
    count = count_from((4000 if compiled else 250) if sweeps is None else sweeps, 2, "sweeps")
    default_replicas = 16 if compiled and not is_folded(energy) else 2
    replicas = count_from(default_replicas if replicas is None else replicas, 1, "replicas")
    hot = melting_K(energy) if start_K is None else checked_temperatures([start_K], "start_K")[0]
    cold = hot * (1e-5 if compiled else 1e-3) if end_K is None else checked_temperatures([end_K], "end_K")[0]
    if cold > hot:
        raise InputError("end_K", f"{cold:g} K is above the start at {hot:g} K", "Lower it, or raise start_K")
    check_memory(energy, replicas, count // replicas)
    schedule = BOLTZMANN_MEV_PER_K * np.geomspace(hot, cold, count)[:, None]
    chains = make_chains(energy, replicas, start, sampler, derived_key(seed, 1))
    with progress_bar("Annealing", count) as advance:
        Ensemble(chains, schedule[-1], replicas).equilibrate(schedule, advance, adaptations=100)
    chains.verify()
    candidates = np.array([chains.spins(chain) for chain in range(replicas)])
    energies = np.array([energy.energy(candidate) for candidate in candidates])
    order = np.argsort(energies, kind="stable")
    return AnnealResult(candidates[order], energies[order], seed)
