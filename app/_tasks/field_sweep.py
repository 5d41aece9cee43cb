"""The task `field-sweep`: averages at one field after another, which shows hysteresis."""

from typing import Annotated, ClassVar

import numpy as np

from spinkkr._drawing import image, numbers, panels, with_bars
from spinkkr._drawing.averages import observables_figure, sampling_caption, sampling_table
from spinkkr._job.schema import NotEmpty, Number, Vector
from spinkkr._tasks.sampling import AVERAGES_TABLE, SamplingStep, doubt
from spinkkr._tasks.step import Finding, Judge, Outlook, Prices, Tree, Workspace
from spinkkr.mapping.doubts.cluster import ClusterJudge
from spinkkr.mapping.doubts.judge import PeriodicJudge
from spinkkr.montecarlo import field_sweep
from spinkkr.montecarlo.options import checked_temperatures
from spinkkr.spinmodels import SpinModel


class FieldSweep(SamplingStep):
    fields_T: Annotated[list[Vector], NotEmpty]
    temperature_K: Number

    csv_tables: ClassVar = {"averages": f"fields_T temperatures_K {AVERAGES_TABLE}"}
    must_equilibrate = False  # more sweeps would only move the field at which the moment turns

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.warn_of_single_cell(model, outlook)
        checked_temperatures([self.temperature_K], "temperature_K")
        self.check_sampling(model, outlook, points=len(self.fields_T), at_once=1)

    def run(self, work: Workspace) -> Tree:
        energy = self.energy_in(work)
        options = self.options_in(work)
        options["observables"] = self.observers(self.sites_in(work))
        return self.result_of(field_sweep(energy, self.fields_T, temperature_K=self.temperature_K, **options))

    @staticmethod
    def describe(result: Tree) -> str:
        last = ", ".join(f"{part:.4f}" for part in result["magnetization_vector"][-1])
        return (
            f"{len(result['fields_T'])} fields at {result['temperatures_K'][0]:g} K; "
            f"magnetisation [{last}] at the last, {result['fields_T'][-1].tolist()} T{doubt(result)}"
        )

    def seconds(self, prices: Prices) -> float:
        return self.scan_s(prices.load, len(self.fields_T), 1, self.sampler)

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        """A cluster is tested in the weakest and the strongest field. Hysteresis also rests on anisotropy."""
        strengths, findings = np.linalg.norm(result["fields_T"], axis=1), judge.anisotropy(result["spins"])
        kelvin, weakest = float(result["temperatures_K"][0]), int(strengths.argmin())
        if isinstance(judge, PeriodicJudge):
            return findings + judge.thermal(result["configurations"][weakest], kelvin)
        assert work.model is not None and work.magnet is not None
        for k in {weakest, int(strengths.argmax())}:
            in_field = ClusterJudge(
                work.model.replace(field_T=result["fields_T"][k]), work.magnet.band_energy
            )
            findings += in_field.thermal(result["configurations"][k], kelvin)
        return findings

    @staticmethod
    def figure(result: Tree) -> str:
        fields = result["fields_T"]
        strongest = fields[np.linalg.norm(fields, axis=1).argmax()]
        direction = (
            strongest * np.sign(strongest[np.abs(strongest).argmax()]) / (np.linalg.norm(strongest) or 1)
        )
        if np.allclose(np.outer(fields @ direction, direction), fields):
            x, label = fields @ direction, f"field along [{numbers([direction], 2)[0]}] (T)"
        else:
            x, label = np.arange(len(fields)), "point of the sweep"
        figure, (axes,) = panels((label, "mean magnetisation"))
        vectors, errors = result["magnetization_vector"].T, result["magnetization_vector_error"].T
        for name, values, error in zip("xyz", vectors, errors, strict=True):
            with_bars(axes, x, values, error, result["equilibrated"], name)
        axes.legend()
        figures = image(figure, sampling_caption(result)) + observables_figure(result, x, label)
        return figures + sampling_table(result, {"field (T)": numbers(fields, 3)})
