"""The task `rotation`: the energy while all free spins turn rigidly."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spinkkr._drawing import image, numbers, panels
from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Direction
from spinkkr._tasks.step import Finding, Judge, Load, Outlook, SpinStep, Tree, Workspace
from spinkkr.core.spins import rotate, unit_vector
from spinkkr.mapping import fourier_components
from spinkkr.relax import rotation_scan
from spinkkr.spinmodels import SpinModel

_NOISE_MEV = 1e-8  # of a band energy
_ROUNDING = 1e-12  # of a model's energy
_LEADING = 1e-3  # of the range of the energy
_TESTED_ANGLES = np.linspace(0, 2 * np.pi, 13, endpoint=False)  # a prime number, so that no period hides


class Rotation(SpinStep):
    axis: Direction = Field(default=[0.0, 1.0, 0.0])
    step_deg: Annotated[float, Field(allow_inf_nan=False, ge=1e-3, le=360)] = 5.0

    csv_tables: ClassVar = {
        "energies": "angles_deg energies_meV",
        "fourier": "fourier/cos_meV fourier/sin_meV",
    }
    spins_title = "The spins at 0°"

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.require_free_spin(model, "turn")
        require_memory(model, configurations=7)

    def run(self, work: Workspace) -> Tree:
        start = self.start_in(work)
        scan = rotation_scan(self.energy_in(work), start, axis=self.axis, step_deg=self.step_deg)
        fourier = vars(fourier_components(scan.angles_deg, scan.energies_meV))
        return {"axis": unit_vector(self.axis, "axis"), **vars(scan), "fourier": fourier, "spins": start}

    @staticmethod
    def describe(result: Tree) -> str:
        angles, energies = result["angles_deg"], result["energies_meV"]
        noise = _NOISE_MEV if result.get("energy") == "abinitio" else _ROUNDING * np.abs(energies).max()
        if np.ptp(energies) <= noise:
            return f"the energy varies by less than {noise:.1g} meV" if noise else "the energy is constant"
        text = (
            f"the energy varies by {np.ptp(energies):.5g} meV; "
            f"it is lowest at {angles[energies.argmin()]:g}° and highest at {angles[energies.argmax()]:g}°"
        )
        # Results that an earlier version stored have no series.
        leading = [
            f"{value:+.5g} {wave} {order}θ"
            for wave in ("cos", "sin")
            for order, value in enumerate(result.get("fourier", {}).get(f"{wave}_meV", ()))
            if order and abs(value) > _LEADING * np.ptp(energies)
        ]
        return f"{text}\nits leading Fourier components, in meV: {' '.join(leading)}" if leading else text

    def model_seconds(self, load: Load) -> float:
        return 360 / self.step_deg * load.gradient_s()

    def band_energies(self, load: Load) -> float:
        return 360 / self.step_deg

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        start, pinned = result["spins"], self.sites_in(work).pinned
        turned = np.array([rotate(start, result["axis"], angle) for angle in _TESTED_ANGLES])
        turned[:, pinned] = start[pinned]
        return judge.path(turned)

    @staticmethod
    def figure(result: Tree) -> str:
        figure, (axes,) = panels(("angle (degrees)", "energy above that at 0° (meV)"))
        axes.plot(result["angles_deg"], (result["energies_meV"] - result["energies_meV"][0]).round(9))
        axes.set(xlim=(0, 360), xticks=range(0, 361, 45))
        return image(figure, f"All spins turned right-handedly about [{numbers([result['axis']], 3)[0]}].")
