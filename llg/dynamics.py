"""`evolve` moves spins in time, by the Landau–Lifshitz–Gilbert equation."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.checkpoint import resumable
from spinkkr.core.checks import check_choice, positive_number
from spinkkr.core.energy import Energy
from spinkkr.core.engine.philox import chosen_seed, derived_key
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import unit_spins
from spinkkr.core.store import Tree
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.llg.drive import Drive, DriveExtremes, Varying
from spinkkr.llg.integrator import Integrator, thermal_variance
from spinkkr.llg.solvers import SOLVERS, Scales, check_step, safe_step_fs
from spinkkr.llg.system import DividedEnergy
from spinkkr.llg.torques import Torque, combined, per_site, repeated
from spinkkr.spinmodels.packed.couplings import check_energy

_DEFAULT_RECORDS = 500
_MOST_STEPS = 1e12
_MOST_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class DynamicsResult:
    """This is a trajectory, recorded from time zero to the end.

    Attributes
    ----------
    times_fs
        The times of the records.
    magnetization
        The total moment over its saturated value, of shape (times, 3).
    energy_meV
        The total energy at each time, with the Zeeman energy of `added_field_T`.
    observables
        For each of the user's functions, its value at each time.
    spins
        The configuration at the end, of shape (n, 3).
    solver, time_step_fs, seed
        Those that were used, with which the run can be repeated.
    """

    times_fs: FloatArray
    magnetization: FloatArray
    energy_meV: FloatArray
    observables: dict[str, FloatArray]
    spins: FloatArray
    solver: str
    time_step_fs: float
    seed: int


def evolve(
    energy: Energy,
    spins: ArrayLike,
    *,
    duration_fs: float,
    damping: ArrayLike = 0.1,
    temperature_K: Varying = 0.0,
    added_field_T: Varying = (0, 0, 0),
    torques: Iterable[Torque] = (),
    current: Varying = 1.0,
    solver: str = "auto",
    time_step_fs: float | None = None,
    record_every_fs: float | None = None,
    observables: Mapping[str, Callable[[FloatArray], ArrayLike]] | None = None,
    gyromagnetic_rad_per_fs_T: float = GYROMAGNETIC_RAD_PER_FS_T,
    seed: int | None = None,
) -> DynamicsResult:
    """Integrate the Landau–Lifshitz–Gilbert equation, ds/dt = −γ s × B + α s × ds/dt + τ.

    The field on a spin of moment μ is B = −(∂E/∂s)/μ, plus the added and the thermal field. Each component of
    the thermal field is white noise with ⟨B(t) B(t')⟩ = 2 α kT δ(t − t')/(γ μ).

    Parameters
    ----------
    energy
        A spin model, a band energy or any other `Energy`. The spins that it pins stay as they are.
    spins
        The configuration at time zero, as one direction for each site.
    duration_fs
        The length of the run.
    damping
        Gilbert's α: one number, one for each basis site, or one for each site.
    temperature_K, added_field_T, current
        Each is a constant or a function of the time in fs. The field adds to the model's own, and `current`
        is a factor on all torques.
    torques
        The parts of τ, each a `SlonczewskiTorque`, a `ZhangLiTorque` or a `SpinOrbitTorque`.
    solver
        "heun", "rk4", "midpoint" (symplectic, for long runs without damping), or "auto": Heun's method where
        there is a temperature and the fourth-order method otherwise. All keep the spins' length.
    time_step_fs
        By default it follows from the fastest mode, the temperature and how fast the drive changes. A given
        step is shortened to fit the run, and refused if it is unstable.
    record_every_fs
        The time between records, rounded to whole steps. By default there are up to 500 intervals.
    observables
        Named functions of the configuration (n, 3), recorded too. `{"spins": np.copy}` keeps them all.
    gyromagnetic_rad_per_fs_T
        The γ of all spins, by default that of the free electron.
    seed
        It fixes the thermal field whatever the number of threads. The result records the one used.
    """
    system, drive = DividedEnergy(energy), Drive(added_field_T, temperature_K, current)
    model, seed, observables = system.model, chosen_seed(seed), observables or {}
    require_memory(max(170.0 * model.site_count, 1000.0 * model.basis_count), "supercell", "Use fewer cells")
    start = unit_spins(spins, model.site_count)
    duration = positive_number(duration_fs, "duration_fs")
    gyromagnetic = positive_number(gyromagnetic_rad_per_fs_T, "gyromagnetic_rad_per_fs_T")
    interval = None if record_every_fs is None else positive_number(record_every_fs, "record_every_fs")
    alpha, fields = per_site(damping, (), model, "damping"), combined(torques, model)
    if alpha.min() < 0:
        raise InputError("damping", f"{alpha.min():g} is negative", "Give zero or more")
    check_choice(solver, ("auto", *SOLVERS), "solver")
    if not hasattr(observables, "items") or not all(map(callable, observables.values())):
        raise InputError("observables", "these are not named functions", "Give {name: function of the spins}")

    stiffest_T = system.stiffest_field_T(start)
    variance = thermal_variance(alpha, repeated(model.basis_moments_muB, len(alpha)), gyromagnetic)
    diffusion_per_K = gyromagnetic**2 * (variance / (1 + alpha**2)).max()

    def scales_of(extremes: DriveExtremes) -> Scales:
        field_T = stiffest_T + extremes.field_T + extremes.current * fields.strength_T(gyromagnetic)
        return Scales(gyromagnetic * field_T, alpha.min(), diffusion_per_K * extremes.temperature_K, duration)

    solver, steps, extremes = _plan_steps(solver, drive, scales_of, duration, time_step_fs, interval)
    if extremes.temperature_K > 0 and not alpha.any():
        cause = "without damping the spins do not feel a temperature"
        raise InputError("damping", cause, "Give a damping above zero, or temperature_K = 0")
    step_fs = duration / steps
    stride = -(-steps // _DEFAULT_RECORDS) if interval is None else max(1, round(interval / step_fs))
    require_memory(100.0 * steps / stride, "record_every_fs", "Record less often")
    recorded = np.append(np.arange(0, steps, stride), steps)

    expected_meV = energy.energy(start)
    tableau = SOLVERS[solver].tableau
    integrator = Integrator(system, start, alpha, fields, tableau, step_fs, gyromagnetic, derived_key(seed))
    del start
    equation = [solver, alpha, *fields, gyromagnetic, seed, f"{expected_meV:.9e}"]
    moments, energies, observed = _integrate(integrator, drive, step_fs, recorded, observables, equation)
    saturation = model.basis_moments_muB.mean() * model.site_count
    check_energy(
        energies[0], expected_meV, stiffest_T * BOHR_MAGNETON_MEV_PER_T * saturation + abs(expected_meV) + 1
    )
    times = recorded / steps * duration
    energies -= BOHR_MAGNETON_MEV_PER_T * (moments * drive.at(times)[:, :3]).sum(axis=1)
    return DynamicsResult(
        times, moments / saturation, energies, observed, integrator.finish(), solver, step_fs, seed
    )


def _plan_steps(
    solver: str,
    drive: Drive,
    scales_of: Callable[[DriveExtremes], Scales],
    duration_fs: float,
    step_fs: float | None,
    interval_fs: float | None,
) -> tuple[str, int, DriveExtremes]:
    """Return the solver's name, the number of steps, and the drive as those steps see it."""

    def steps_of(longest_fs: float) -> int:
        if interval_fs is not None and interval_fs < duration_fs:
            longest_fs = interval_fs / np.ceil(interval_fs / longest_fs - 1e-9)
        if not (count := np.ceil(duration_fs / longest_fs * (1 - 1e-12))) < _MOST_STEPS:
            cause = f"it takes {count:.1g} steps of {longest_fs:.2g} fs"
            remedy = "Check that times are in fs, fields in T and couplings in meV"
            raise InputError("duration_fs", cause, remedy)
        return int(count)

    def named(extremes: DriveExtremes) -> str:
        return solver if solver != "auto" else "heun" if extremes.temperature_K > 0 else "rk4"

    if step_fs is not None:
        steps = steps_of(positive_number(step_fs, "time_step_fs"))
        extremes = DriveExtremes(drive, duration_fs / steps, steps)
        check_step(named(extremes), scales_of(extremes), duration_fs / steps)
    else:
        # A finer look at the drive can find a pulse that asks for still finer steps.
        steps = steps_of(duration_fs / (1000 if drive.varies else 20))
        for attempt in range(_MOST_REFINEMENTS + 1):
            extremes = DriveExtremes(drive, duration_fs / steps, steps)
            needed = steps_of(safe_step_fs(SOLVERS[named(extremes)], scales_of(extremes)))
            if attempt == _MOST_REFINEMENTS or (needed <= steps and extremes.is_resolved):
                break
            steps = max(needed, steps if extremes.is_resolved else 3 * steps)
        steps = max(steps, needed)
    if not extremes.is_resolved:
        message = (
            f"Steps of {duration_fs / steps:.3g} fs do not resolve how the drive changes. Lower time_step_fs"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return named(extremes), steps, extremes


def _integrate(
    integrator: Integrator,
    drive: Drive,
    step_fs: float,
    recorded: FloatArray,
    observables: Mapping[str, Callable[[FloatArray], ArrayLike]],
    equation: list[Any],
) -> tuple[FloatArray, FloatArray, dict[str, FloatArray]]:
    """Return total moment, energy and observables at the `recorded` steps, of which the last is the end.

    `equation` is what else tells this run from another, for its checkpoints.
    """
    moments = np.empty((len(recorded), 3))
    energies = np.empty(len(recorded))
    done = 0
    steps = int(recorded[-1])
    observed: dict[str, list[FloatArray]] = {name: [] for name in observables}

    def inputs() -> list[Any]:
        samples = drive.at(np.linspace(0, steps * step_fs, 9))
        return [equation, integrator.packed_spins(), step_fs, recorded, samples, list(observables)]

    def state() -> Tree:
        taken = slice(None if done == steps else np.searchsorted(recorded, done))
        return {
            "done": done,
            "spins": integrator.packed_spins(),
            "records": np.column_stack([moments[taken], energies[taken]]),
            "observed": {str(index): values for index, values in enumerate(observed.values())},
        }

    def observe() -> None:
        spins = integrator.spins()
        for name, function in observables.items():
            observed[name].append(np.array(function(spins)))

    with progress_bar("Dynamics", steps) as advance, resumable(inputs, state) as loop:
        if loop.saved is not None:
            done, records = loop.saved["done"], loop.saved["records"]
            integrator.packed_spins()[:] = loop.saved.pop("spins")
            moments[: len(records)], energies[: len(records)] = records[:, :3], records[:, 3]
            observed = dict(zip(observables, map(list, loop.saved["observed"].values()), strict=True))
            advance(done)
        elif observables:
            observe()
        while done < steps:
            stop = min(steps, done + integrator.longest_batch)
            following = int(recorded[np.searchsorted(recorded, done, side="right")])
            if observables:
                stop = min(stop, following)
            first = np.searchsorted(recorded, done)
            taken = slice(first, None if stop == steps else np.searchsorted(recorded, stop))
            rows = drive.at(np.arange(2 * done, 2 * stop + 1) * step_fs / 2)
            moments[taken], energies[taken] = integrator.advance(done, stop - done, rows, recorded[taken])
            if observables and stop == following:
                observe()
            advance(stop - done)
            done = stop
            loop.passed()
    return moments, energies, {name: np.array(values) for name, values in observed.items()}
