"""The task `dynamics`: the Landau–Lifshitz–Gilbert equation."""

import warnings
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from spinkkr._drawing import image, panels
from spinkkr._drawing.averages import observables_figure
from spinkkr._drawing.axes import MOST_POINTS
from spinkkr._job.memory import require_memory
from spinkkr._job.schema import NonNegative, Number, Other, Positive, Usual, Vector, other_if
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Finding, Judge, Load, Outlook, Tree, Workspace
from spinkkr._tasks.torques import TORQUES, Torqued
from spinkkr._tasks.waveform import CurrentWaveform, FieldWaveform, TemperatureWaveform, Waveform
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.units import GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.llg import evolve
from spinkkr.llg.integrator import thermal_variance
from spinkkr.llg.solvers import SOLVERS, Scales, safe_step_fs
from spinkkr.mapping.doubts.judge import PeriodicJudge
from spinkkr.spinmodels import SpinModel

_SERIES = ("times_fs", "magnetization", "energy_meV")
_SUMMARY_POINTS = 2000
_RECORD_BYTES = 200

Damping = Annotated[Annotated[NonNegative, Usual] | Annotated[list[NonNegative], Other], other_if(list)]
Temperature = Annotated[Annotated[NonNegative, Usual] | Annotated[TemperatureWaveform, Other], other_if(dict)]
AddedField = Annotated[Annotated[Vector, Usual] | Annotated[FieldWaveform, Other], other_if(dict)]
Current = Annotated[Annotated[Number, Usual] | Annotated[CurrentWaveform, Other], other_if(dict)]


class _Started(Exception):
    """This ends a trial run at its first record."""


class Dynamics(ObservingStep, Torqued):
    duration_fs: Positive = 1000.0
    damping: Damping = 0.1
    temperature_K: Temperature = 0.0
    added_field_T: AddedField | None = None
    current: Current | None = None
    solver: Literal["auto", "heun", "rk4", "midpoint"] = "auto"
    time_step_fs: Positive | None = None
    record_every_fs: Positive | None = None
    gyromagnetic_rad_per_fs_T: Positive | None = None

    csv_tables: ClassVar = {"series": " ".join([*_SERIES, "observables/*"])}
    spins_title = "The spins at the end"

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.warn_of_single_cell(model, outlook)
        if not self.given(*TORQUES):
            self.refuse(
                ["current"], "it scales the torques, and there are none", f"Add one of {', '.join(TORQUES)}"
            )
        self.check_torques()
        records = self.duration_fs / (self.record_every_fs or self.duration_fs)
        require_memory(model, configurations=7, series_bytes=_RECORD_BYTES * records)
        self.check_observables(model, outlook)

        def stop(_: FloatArray) -> float:
            raise _Started

        # Only the driver knows which time steps are stable, so let it check everything and take no step.
        start = np.tile([0.0, 0.0, 1.0], (model.site_count, 1))
        try:
            with warnings.catch_warnings(), suppress(_Started):
                if outlook.has_electrons:  # the couplings only stand in for those that will be mapped
                    warnings.simplefilter("ignore")
                evolve(model, start, **self._options(), observables={"stop": stop})
        except InputError as error:
            place = error.place
            for index, key in enumerate(self.given(*TORQUES)):
                place = place.replace(f"torques[{index}]", key)
            raise InputError(place, error.cause, error.remedy) from None

    def _options(self) -> dict[str, Any]:
        keys = [key for key in Dynamics.model_fields if key not in (*ObservingStep.model_fields, *TORQUES)]
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        given |= {key: value.function() for key, value in given.items() if isinstance(value, Waveform)}
        return given | {"torques": self.torques(), "seed": self.seed}

    def run(self, work: Workspace) -> Tree:
        energy = self.energy_in(work)
        observers = self.observers(self.sites_in(work))
        return vars(evolve(energy, self.start_in(work), observables=observers, **self._options()))

    @staticmethod
    def abridge(result: Tree) -> Tree:
        last = len(result["times_fs"]) - 1
        kept = np.append(np.arange(0, last, -(-last // _SUMMARY_POINTS)), last)
        observed = {name: values[kept] for name, values in result["observables"].items()}
        return result | {key: result[key][kept] for key in _SERIES} | {"observables": observed}

    @staticmethod
    def describe(result: Tree) -> str:
        last = ", ".join(f"{part:.4f}" for part in result["magnetization"][-1])
        return (
            f"after {result['times_fs'][-1]:g} fs, in steps of {result['time_step_fs']:.3g} fs: "
            f"magnetisation [{last}], energy {result['energy_meV'][-1]:.8g} meV"
        )

    def _stages(self, load: Load) -> float:
        """Count the stages of the solver over the whole run."""
        name = self.solver if self.solver != "auto" else "heun" if self.temperature_K else "rk4"
        if (step_fs := self.time_step_fs) is None:
            # A waveform counts as a usual field or temperature, since only the run follows it.
            field_T = (
                float(np.linalg.norm(self.added_field_T)) if isinstance(self.added_field_T, list) else 0.0
            )
            kelvin = self.temperature_K if isinstance(self.temperature_K, float) else 300.0
            damping, gamma = np.array(self.damping, ndmin=1), GYROMAGNETIC_RAD_PER_FS_T
            noise = thermal_variance(damping, np.array(load.least_moment_muB), gamma) / (1 + damping**2)
            scales = load.frequency + gamma * field_T, damping.min(), gamma**2 * kelvin * noise.max()
            step_fs = safe_step_fs(SOLVERS[name], Scales(*scales, self.duration_fs))
        return self.duration_fs / step_fs * len(SOLVERS[name].tableau)

    def model_seconds(self, load: Load) -> float:
        return self._stages(load) * load.stage_s()

    def band_energies(self, load: Load) -> float:
        return 2.5 * self._stages(load)

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        """Test the two ends of the trajectory, since only they are kept."""
        given, end = self.temperature_K, result["spins"]
        kelvin = given if isinstance(given, int | float) else given.function()(self.duration_fs)
        at_end = judge.thermal(end, float(kelvin)) if kelvin > 0 else judge.neighbourhood(end)
        # A random start is not what the run is about, and a lattice soon forgets its start.
        if self.spins == RANDOM or isinstance(judge, PeriodicJudge):
            return at_end
        return at_end + judge.neighbourhood(self.start_in(work))

    @staticmethod
    def figure(result: Tree) -> str:
        figure, (moment, energy) = panels(("time (fs)", "magnetisation"), ("time (fs)", "energy (meV)"))
        is_long = len(result["times_fs"]) > MOST_POINTS
        moment.plot(result["times_fs"], result["magnetization"], label=list("xyz"), rasterized=is_long)
        moment.legend()
        energy.plot(result["times_fs"], result["energy_meV"].round(9), rasterized=is_long)
        caption = f"The total moment over its saturated value, and the energy. Solver: {result['solver']}."
        return image(figure, caption) + observables_figure(result, result["times_fs"], "time (fs)")
