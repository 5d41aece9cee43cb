"""Checks and defaults of the options that several drivers share."""

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.checks import real_array, whole_array
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.montecarlo.chains import (
    FEW_NEIGHBOURS,
    LARGE_FROM_SITES,
    is_compiled,
    neighbour_count,
    sublattices,
)
from spinkkr.montecarlo.series import MOST_BLOCKS
from spinkkr.montecarlo.start import spin_count

USUAL_SWEEPS, WALKER_SWEEPS, SURROGATE_SWEEPS = 10_000, 1500, 600
_LOWEST_K, _HIGHEST_K = 1e-9, 1e12


def checked_temperatures(temperatures_K: ArrayLike, place: str = "temperatures_K") -> FloatArray:
    """Return the user's temperatures as an array, or refuse them."""
    kelvin = real_array(temperatures_K, () if np.isscalar(temperatures_K) else (None,), place).reshape(-1)
    if not len(kelvin):
        raise InputError(place, "there are none", "Give at least one temperature")
    if kelvin.min() < 0:
        raise InputError(place, f"{kelvin.min():g} K is negative", "Give temperatures in kelvin, above zero")
    if kelvin.min() < _LOWEST_K:
        cause = f"nothing fluctuates at {kelvin.min():g} K, so it cannot be sampled"
        raise InputError(place, cause, "Give a temperature above zero, or search for the ground state")
    if kelvin.max() > _HIGHEST_K:
        raise InputError(place, f"{kelvin.max():g} K is out of range", f"Stay below {_HIGHEST_K:g} K")
    return kelvin


def check_memory(energy: Energy, chains: int, sweeps: int) -> None:
    """Refuse chains whose spins or measurements would not fit into memory."""
    remedy = "Use fewer temperatures, replicas, sweeps or spins"
    require_memory(60.0 * chains * spin_count(energy), "replicas", remedy)
    require_memory(series_bytes(chains, sweeps, int(sublattices(energy).max()) + 1), "replicas", remedy)


def series_bytes(chains: int, sweeps: int, sublattice_count: int) -> float:
    """Return the memory of the measurements and of their analysis, which is bounded in the sweeps."""
    return 48.0 * chains * min(sweeps, MOST_BLOCKS) * (17 + sublattice_count)


def count_from(value: int, lowest: int, place: str) -> int:
    """Return `value` as a whole number, or refuse it if it is below `lowest`."""
    if (count := int(whole_array(value, (), place))) < lowest:
        raise InputError(place, f"{count} is too few", f"Give {lowest} or more")
    return count


def default_replicas(spins: float, neighbours: float, temperatures: int) -> int:
    """An array of eight lanes costs little more than one chain, and two arrays keep two cores busy."""
    if spins >= LARGE_FROM_SITES:
        return max(1, 8 // temperatures)
    return max(1 if neighbours > FEW_NEIGHBOURS else 2, 16 // temperatures)


def default_sweeps(neighbours: float) -> int:
    """Return the sweeps of a compiled model. Long-ranged ones get fewer, since each costs more."""
    share = np.clip(FEW_NEIGHBOURS / max(neighbours, 1), 0.1, 1)
    return 100 * round(USUAL_SWEEPS / 100 * share)


def checked_sweeps(
    energy: Energy,
    sweeps: int | None,
    equilibration_sweeps: int | None,
    surrogate: Energy | None = None,
) -> tuple[int, int]:
    """Return the number of sweeps that measure, and of those before them."""
    default = WALKER_SWEEPS if surrogate is None else SURROGATE_SWEEPS
    if surrogate is None and is_compiled(energy):
        default = default_sweeps(neighbour_count(energy))
    measured = default if sweeps is None else count_from(sweeps, 2, "sweeps")
    if equilibration_sweeps is None:
        return measured, -(-measured // 5)
    return measured, count_from(equilibration_sweeps, 0, "equilibration_sweeps")
