"""The task `barrier`: the minimum-energy path between two minima."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Positive
from spinkkr._tasks.step import Outlook, SeededStep, Spins, Workspace, check_spins, warn_of_single_cell
from spinkkr.core.energy import pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree
from spinkkr.relax import gneb
from spinkkr.spinmodels import SpinModel


class Barrier(SeededStep):
    final_spins: Spins | None = None
    via: list[Spins] = Field(default=[])
    images: Annotated[Count, Field(ge=3)] = 12
    tolerance_meV: Positive | None = None
    max_iterations: Count | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        warn_of_single_cell(self, model, outlook)
        if self.final_spins is not None:
            check_spins(self.final_spins, "final_spins", model, outlook)
            if self.final_spins == self.spins:
                raise InputError("final_spins", "they are the same as spins", "Give two different minima")
        for index, spins in enumerate(self.via):
            check_spins(spins, f"via[{index}]", model, outlook)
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
        limits = self.given("tolerance_meV", "max_iterations")
        path = vars(gneb(energy, start, final, via=via, images=self.images, seed=self.seed, **limits))
        return path | {"configurations": path["spins"], "spins": None}

    @staticmethod
    def describe(result: Tree) -> str:
        energies = result["energies_meV"]
        curvatures = " and ".join(f"{value:.3g}" for value in result["saddle_hessian_meV"])
        return (
            f"barrier {result['barrier_meV']:.6g} meV, and {np.max(energies) - energies[-1]:.6g} meV back; "
            f"the lowest Hessian eigenvalues at the top are {curvatures} meV"
        )
