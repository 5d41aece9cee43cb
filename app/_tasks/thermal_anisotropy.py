"""The task `thermal-anisotropy`: the free energy against the direction of the magnetisation."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spinkkr._drawing import image, panels, with_bars
from spinkkr._job.schema import Count, Direction, NotEmpty, Number
from spinkkr._tasks.sampling import ScanStep, doubt, require_sampling_memory, surrogate_in
from spinkkr._tasks.step import Finding, Judge, Outlook, Prices, Tree, Workspace
from spinkkr.core.errors import InputError
from spinkkr.montecarlo import anisotropy_scan
from spinkkr.montecarlo.options import checked_temperatures
from spinkkr.spinmodels import SpinModel


class ThermalAnisotropy(ScanStep):
    temperatures_K: Annotated[list[Number], NotEmpty]
    axis: Direction = Field(default=[0.0, 1.0, 0.0])
    angles_deg: list[Number] = Field(default=[0, 15, 30, 45, 60, 75, 90])
    sweeps: Annotated[Count, Field(ge=10)] | None = None
    replicas: Count = 1

    csv_tables: ClassVar = {
        "averages": "temperatures_K | angles_deg | free_energy* torque* magnetization* equilibrated"
    }

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.warn_of_single_cell(model, outlook)
        points = len(checked_temperatures(self.temperatures_K)) * len(self.angles_deg)
        if len(self.angles_deg) < 2 or (np.diff(self.angles_deg) <= 0).any():
            raise InputError("angles_deg", "they do not rise", "List two or more in order, each once")
        if model.site_count < 2 or len(model.pinned):
            cause = "holding the total moment takes two or more spins, none of them pinned"
            raise InputError("task", cause, "Give model.supercell, or use a rotation step")
        require_sampling_memory(model, chains=points * self.replicas, kept=0, sweeps=self.sweeps)

    def leaves_spins(self) -> bool:
        return False

    def run(self, work: Workspace) -> Tree:
        energy = self.energy_in(work)
        options = self.given("sweeps", "equilibration_sweeps", "replicas")
        options |= {"spins": self.start_in(work), "axis": self.axis, "angles_deg": self.angles_deg}
        options["surrogate"] = surrogate_in(self, work)
        return vars(anisotropy_scan(energy, self.temperatures_K, seed=self.seed, **options))

    @staticmethod
    def describe(result: Tree) -> str:
        kelvin, angles = result["temperatures_K"], result["angles_deg"]
        ends = [
            f"{result['free_energy_meV'][k, -1]:.4g} ± {result['free_energy_error_meV'][k, -1]:.2g} meV "
            f"at {kelvin[k]:g} K"
            for k in dict.fromkeys([kelvin.argmin(), kelvin.argmax()])
        ]
        return (
            f"free energy per spin from {angles[0]:g}° to {angles[-1]:g}°: {', '.join(ends)}{doubt(result)}"
        )

    def seconds(self, prices: Prices) -> float:
        points = len(self.temperatures_K) * len(self.angles_deg)
        return self.scan_s(prices.load, points, points)

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        start = self.start_in(work)
        return judge.anisotropy(start) + judge.thermal(start, float(result["temperatures_K"].max()))

    @staticmethod
    def figure(result: Tree) -> str:
        labels = {"free_energy": "free energy per spin (meV)", "torque": "torque per spin (meV)"}
        figure, axes = panels(*(("angle (degrees)", label) for label in labels.values()))
        for each, key in zip(axes, labels, strict=True):
            for k, kelvin in enumerate(result["temperatures_K"]):
                values, errors = result[f"{key}_meV"][k], result[f"{key}_error_meV"][k]
                with_bars(
                    each, result["angles_deg"], values, errors, result["equilibrated"][k], f"{kelvin:g} K"
                )
        axes[0].legend()
        return image(
            figure, "Bars are one standard error; crosses would mark points that are not equilibrated."
        )
