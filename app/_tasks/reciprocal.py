"""What the tasks in reciprocal space share: the wave vectors, and the magnetic cell."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spinkkr._cost.stages import inversion_s
from spinkkr._drawing import image, label_path, numbers, panels, table
from spinkkr._job.schema import Count, NotEmpty, Vector
from spinkkr._tasks.paths import along_path
from spinkkr._tasks.step import Load, Outlook, SpinStep, Tree, Workspace
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.waves.reciprocal import repeating_cell

_SAME_DIRECTION = 1e-6
_MOST_BRANCHES = 100


class ReciprocalStep(SpinStep):
    """Such a step works at a list of wave vectors, or along a path through the zone."""

    path: str | None = None
    points: Annotated[Count, Field(ge=2, le=100_000)] = 200
    q_per_A: Annotated[list[Vector], NotEmpty] | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.energy == "abinitio" and outlook.host is not None:
            cause = "the band energy of a magnetic cell holds no wave vectors but its own"
            raise InputError("energy", cause, "Map a model with an exchange step, and remove energy")
        if not any(model.periodic):
            self.refuse(
                ["path", "points", "q_per_A"], "without a periodic direction there are no wave vectors"
            )
        elif self.q_per_A is not None:
            self.refuse(["path", "points"], "q_per_A already lists the wave vectors")
        try:
            repeating_cell(model)
        except InputError as error:
            raise InputError("", error.cause, error.remedy) from None
        self.wave_vectors(model)

    def leaves_spins(self) -> bool:
        return False

    def wave_vectors(self, model: SpinModel) -> Tree:
        """Return `q_per_A`, and for a path the distance along it and its named points."""
        if self.q_per_A is not None or not any(model.periodic):
            return {"q_per_A": np.array(self.q_per_A or [[0.0, 0.0, 0.0]])}
        assert model.cell_A is not None
        return along_path(model.cell_A, model.periodic, self.path, self.points, "q_per_A")

    def magnetic_cell_in(self, work: Workspace) -> FloatArray:
        """Return the spins of the unit cell if every cell has the same, and else those of the supercell."""
        model, spins = self.sites_in(work), self.settled(self.start_in(work), work)
        by_cell = spins.reshape(-1, model.basis_count, 3)
        is_uniform = np.abs(by_cell - by_cell[0]).max() < _SAME_DIRECTION
        return by_cell[0] if is_uniform and not len(model.pinned) else spins

    def model_seconds(self, load: Load) -> float:
        points = len(self.q_per_A or range(self.points)) if load.cells else 1
        return points * 10 * inversion_s(2 * (load.basis if load.cells else load.spins))

    def band_energies(self, load: Load) -> float:
        return 10


def branches_figure(result: Tree, key: str, label: str, caption: str) -> str:
    """Draw the branches `result[key]` against the wave vector, or tabulate them if there is only one."""
    values = result[key][:, :_MOST_BRANCHES]
    if len(values) == 1:
        return table(caption, {"mode": range(result[key].shape[1]), label: numbers(result[key][0], 4)})
    figure, (axes,) = panels(("wave vector" if "labels" in result else "number of the wave vector", label))
    if "labels" in result:
        # Where the path jumps, two named points share a place and the lines must break.
        jumps = 1 + np.flatnonzero(np.diff(result["distances_per_A"]) == 0)
        axes.plot(
            *(np.insert(each, jumps, np.nan, axis=0) for each in (result["distances_per_A"], values)), "C0"
        )
        label_path(axes, result)
    else:
        axes.plot(values, "C0o")
    if result[key].shape[1] > _MOST_BRANCHES:
        caption += f". Only the lowest {_MOST_BRANCHES} branches are drawn"
    return image(figure, f"{caption}.")
