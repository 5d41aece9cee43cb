"""The result of a scan over temperatures or fields."""

from dataclasses import dataclass

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ThermalResult:
    """It holds averages at each point of a scan, which is the first index of all arrays but those by size.

    Each `*_error` is one standard error. M is the total moment, and m is M over its saturated value.
    `temperatures_K` are those of the points, and `observables` holds the means of the user's functions.
    `sweeps`, `equilibration_sweeps`, `replicas` and `seed` say how the run was made. `binder_by_size` has
    a row for each of `sizes`.
    """

    temperatures_K: FloatArray
    magnetization: FloatArray
    """This is √⟨m²⟩."""
    magnetization_error: FloatArray
    magnetization_vector: FloatArray
    """⟨m⟩, shape (points, 3). It means something only where a field or a barrier holds the direction."""
    magnetization_vector_error: FloatArray
    sublattice_magnetization: FloatArray
    """√⟨m²⟩ of each basis site of a repeated cell with up to 32; otherwise one column for all."""
    sublattice_magnetization_error: FloatArray
    energy_meV: FloatArray
    """This is ⟨E⟩ per spin."""
    energy_error_meV: FloatArray
    specific_heat: FloatArray
    """This is (⟨E²⟩ − ⟨E⟩²) / (n k²T²), per spin and in units of Boltzmann's constant."""
    specific_heat_error: FloatArray
    susceptibility: FloatArray
    """(⟨M²⟩ − ⟨|M|⟩²) / (n kT), in μB per tesla and spin."""
    susceptibility_error: FloatArray
    binder: FloatArray
    """1 − ⟨m⁴⟩ / 3⟨m²⟩² of the chosen `order`."""
    binder_error: FloatArray
    observables: dict[str, FloatArray]
    observables_error: dict[str, FloatArray]
    equilibrated: BoolArray
    """False where the run was too short, drifted or split into replicas that disagree."""
    independent_samples: FloatArray
    """They are those of the slowest among energy, magnetisation and the observables."""
    spins: FloatArray
    """The last configuration of the first replica, shape (points, n, 3)."""
    sweeps: int
    equilibration_sweeps: int
    replicas: int
    seed: int
    surrogate_acceptance: FloatArray | None = None
    """The accepted share of a surrogate's proposals. None without one, and NaN at a field that dropped it."""
    fields_T: FloatArray | None = None
    """Only `field_sweep` gives these."""
    sizes: IntArray | None = None
    binder_temperatures_K: FloatArray | None = None
    """They head the columns of `binder_by_size`: `temperatures_K`, then those of the search's last window."""
    binder_by_size: FloatArray | None = None
    binder_by_size_error: FloatArray | None = None
    crossings_K: FloatArray | None = None
    """Each smaller size crosses the largest here. NaN says that it does not."""
    crossings_error_K: FloatArray | None = None
    critical_temperature_K: float | None = None
    """None without `sizes`, or for the `critical_temperature_reason`."""
    critical_temperature_error_K: float | None = None
    """One standard error. It does not hold the shift that is left at the largest size."""
    field_susceptibility: FloatArray | None = None
    """∂⟨M_a⟩/∂B_b = (⟨M_a M_b⟩ − ⟨M_a⟩⟨M_b⟩) / (n kT) in μB per tesla and spin, shape (points, 3, 3)."""
    field_susceptibility_error: FloatArray | None = None
    order: str | None = None
    """With `sizes`, what the cumulants are taken of: "total", "sublattice" or "wave"."""
    critical_temperature_reason: str | None = None
    """Why there is no critical temperature, or why it falls short of the precision."""
    search_converged: bool | None = None
    """With `sizes`, whether the search has found the critical temperature or shown that there is none."""
