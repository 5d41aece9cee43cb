"""The task `field-sweep`: averages at one field after another, which shows hysteresis."""

from typing import Annotated

from spinkkr._job.schema import NotEmpty, Number, Vector
from spinkkr._tasks.sampling import SamplingStep, doubt
from spinkkr._tasks.step import Outlook, Workspace, warn_of_single_cell
from spinkkr.core.store import Tree
from spinkkr.montecarlo import field_sweep
from spinkkr.montecarlo.options import checked_temperatures
from spinkkr.spinmodels import SpinModel


class FieldSweep(SamplingStep):
    fields_T: Annotated[list[Vector], NotEmpty]
    temperature_K: Number

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        warn_of_single_cell(self, model, outlook)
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
