"""The task `spin-waves`: the linear modes about a stable state."""

from contextlib import suppress
from typing import ClassVar

from spinkkr._job.schema import Positive
from spinkkr._tasks.reciprocal import ReciprocalStep, branches_figure
from spinkkr._tasks.step import Finding, Judge, Tree, Workspace
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import spin_waves, stiffness


class SpinWaves(ReciprocalStep):
    g_factor: Positive | None = None

    csv_tables: ClassVar = {"dispersion": "distances_per_A q_per_A energies_meV"}

    def run(self, work: Workspace) -> Tree:
        model, spins, options = self.sites_in(work), self.magnetic_cell_in(work), self.given("g_factor")
        result = self.wave_vectors(model)
        try:
            result["energies_meV"] = spin_waves(self.energy_in(work), spins, result["q_per_A"], **options)
        except InputError as error:
            if error.place != "spins":
                raise
            remedy = "Put a ground-state step before this one"
            if any(model.periodic):
                remedy += ", with a model.supercell that holds the order. That step names one; "
                remedy += "for an incommensurate spiral, fit its period closely"
            raise InputError("spins", error.cause, remedy) from None
        if any(model.periodic) and not len(model.pinned):
            with suppress(InputError):  # only a collinear state with a net moment has one
                result["stiffness_meV_A2"] = stiffness(model, spins, **options)
        return result

    @staticmethod
    def describe(result: Tree) -> str:
        energies = result["energies_meV"]
        text = f"{energies.shape[1]} branches" if energies.shape[1] > 1 else "1 branch"
        form = ".4f" if energies.max() > 0.1 else ".4g"
        text += f", from {energies.min():{form}} to {energies.max():{form}} meV"
        if "stiffness_meV_A2" in result:
            along = ", ".join(f"{value:.5g}" for value in result["stiffness_meV_A2"].diagonal())
            text += f"; stiffness along x, y, z: {along} meV Å²"
        return text

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        return judge.modes(self.magnetic_cell_in(work), result["q_per_A"])

    @staticmethod
    def figure(result: Tree) -> str:
        return branches_figure(result, "energies_meV", "energy (meV)", "Linear spin waves")
