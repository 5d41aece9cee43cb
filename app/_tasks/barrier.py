"""The task `barrier`: the minimum-energy path between two minima."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spinkkr._cost.load import PATH_ITERATIONS
from spinkkr._drawing import curve
from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Spins
from spinkkr._tasks.step import Finding, Iterating, Judge, Load, Outlook, SeededStep, Tree, Workspace
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.relax import gneb
from spinkkr.spinmodels import SpinModel

PATH_TABLE = "distances_rad centres_A energies_meV"


class Barrier(SeededStep, Iterating):
    final_spins: Spins | None = None
    via: list[Spins] = Field(default=[])
    images: Annotated[Count, Field(ge=3)] = 12

    csv_tables: ClassVar = {"path": PATH_TABLE}

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.warn_of_single_cell(model, outlook)
        if self.final_spins is not None:
            self.check_spins(self.final_spins, "final_spins", model, outlook)
            if self.final_spins == self.spins:
                raise InputError("final_spins", "they are the same as spins", "Give two different minima")
        for index, spins in enumerate(self.via):
            self.check_spins(spins, f"via[{index}]", model, outlook)
        require_memory(model, configurations=12 * self.images, hessians=1)

    def leaves_spins(self) -> bool:
        return False

    def run(self, work: Workspace) -> Tree:
        energy, start = self.energy_in(work), self.settled(self.start_in(work), work)
        if self.final_spins is None:
            final = -start
            final[pinned_sites(energy)] *= -1
        else:
            final = self.settled(work.resolve(self.final_spins, len(start)), work)
        via = [work.resolve(spins, len(start)) for spins in self.via]
        path = vars(gneb(energy, start, final, via=via, images=self.images, seed=self.seed, **self.limits()))
        return path | {"configurations": path["spins"], "spins": None}

    @staticmethod
    def describe(result: Tree) -> str:
        energies = result["energies_meV"]
        curvatures = " and ".join(f"{value:.3g}" for value in result["saddle_hessian_meV"])
        return (
            f"barrier {result['barrier_meV']:.6g} meV, and {np.max(energies) - energies[-1]:.6g} meV back; "
            f"the lowest Hessian eigenvalues at the top are {curvatures} meV"
        )

    def model_seconds(self, load: Load) -> float:
        return load.path_s(self.images)

    def band_energies(self, load: Load) -> float:
        return 2.5 * self.images * PATH_ITERATIONS

    def is_open_ended(self) -> bool:
        return True

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        return judge.path(result["configurations"])

    @staticmethod
    def figure(result: Tree) -> str:
        return path_figure(result, "the start", "The images of the minimum-energy path.")

    @staticmethod
    def closing_spins(result: Tree) -> tuple[FloatArray, str]:
        return result["configurations"][result["saddle"]], "The spins at the top of the path"


def path_figure(result: Tree, start: str, caption: str) -> str:
    """Draw the energy along a minimum-energy path, whose first image is called `start`."""
    labels = "distance along the path (rad)", f"energy above {start} (meV)"
    return curve(result["distances_rad"], result["energies_meV"] - result["energies_meV"][0], labels, caption)
