"""The tasks `skyrmion` and `skyrmion-motion`."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from spinkkr import relax
from spinkkr._drawing import image, panels
from spinkkr._drawing.spins import spin_picture
from spinkkr._job.schema import Count, Direction, Positive
from spinkkr._tasks.barrier import PATH_TABLE, path_figure
from spinkkr._tasks.step import Iterating, Load, Outlook, SeededStep, Tree, Workspace
from spinkkr._tasks.textures.common import Driven, Micromagnetic, Point, TextureStep
from spinkkr.core.errors import InputError
from spinkkr.llg import skyrmion_motion
from spinkkr.relax.skyrmions import skyrmion_film
from spinkkr.spinmodels import SpinModel

_KINDS = {"bloch": "Bloch skyrmion", "neel": "Néel skyrmion", "mixed": "mixed skyrmion"}
_USUAL_CELLS = 10_000  # of a film that size_A asks for


class SkyrmionStep(TextureStep):
    micromagnetic: Micromagnetic | None = None
    size_A: Positive | None = None
    background: Direction | None = None
    radius_A: Positive | None = None
    centre_A: Point | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        # The stand-in for a mapped lattice has its true sites, but that for a cluster has not.
        if not outlook.has_electrons or outlook.host is not None:
            skyrmion_film(model, self.size_A)

    def skyrmion_in(self, work: Workspace, **limits: Any) -> relax.Skyrmion:
        model = self.energy_in(work)
        assert isinstance(model, SpinModel)
        return relax.skyrmion(model, **self.given("size_A", "background", "radius_A", "centre_A") | limits)

    def film_load(self, load: Load) -> Load:
        return load if self.size_A is None else load.resized(_USUAL_CELLS)


def _record(found: relax.Skyrmion) -> Tree:
    shown = {
        key: value for key, value in vars(found).items() if key not in ("model", "spins", "uniform_spins")
    }
    return shown | {"supercell": found.model.supercell}


class SkyrmionTask(SkyrmionStep, SeededStep, Iterating):
    barrier: bool = False
    images: Annotated[Count, Field(ge=3, le=10_000)] | None = None

    csv_tables: ClassVar = {"path": PATH_TABLE}

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if not self.barrier:
            self.refuse(["images"], "they belong to the barrier", "Set barrier = true")
        elif self.micromagnetic is not None:
            raise InputError(
                "barrier", "a collapse on a micromagnetic grid depends on its spacing", "Use a model"
            )
        super().check_on(model, outlook)

    def leaves_spins(self) -> bool:
        return self.size_A is None

    def run(self, work: Workspace) -> Tree:
        found = self.skyrmion_in(work, **self.limits())
        result = _record(found) | {
            "texture": {"positions_A": found.model.positions_A, "spins": found.spins},
            "spins": found.spins if self.leaves_spins() else None,
        }
        if self.barrier and found.converged:
            path = relax.skyrmion_barrier(found, seed=self.seed, **self.given("images"))
            keys = "converged", "barrier_meV", "distances_rad", "energies_meV", "saddle", "saddle_hessian_meV"
            result |= {key: getattr(path, key) for key in keys} | {"configurations": path.spins}
        return result

    @staticmethod
    def describe(result: Tree) -> str:
        if result["type"] == "none":
            return "no skyrmion is left"
        barrier = f", collapse barrier {result['barrier_meV']:.5g} meV" if "barrier_meV" in result else ""
        return (
            f"{_KINDS.get(result['type'], result['type'])}: radius {result['radius_A']:.4g} Å, "
            f"charge {result['charge']:.3f}, energy {result['energy_meV']:.6g} meV{barrier}"
        )

    def model_seconds(self, load: Load) -> float:
        film, images = self.film_load(load), self.setting("images", relax.skyrmion_barrier)
        return 3 * film.newton_s() + (film.path_s(images) if self.barrier else 0)

    @staticmethod
    def figure(result: Tree) -> str:
        picture = spin_picture(**result["texture"], title="The spins")
        if "barrier_meV" not in result:
            return picture
        return picture + path_figure(result, "the skyrmion", "The collapse into the uniform state.")


class SkyrmionMotionTask(SkyrmionStep, Driven):
    csv_tables: ClassVar = {"series": "times_fs centres_A"}

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.check_drive()
        if not all(model.periodic[:2]):
            remedy = "Make the film periodic, or follow a skyrmion step with dynamics"
            raise InputError("task", "an edge would stop or deflect the skyrmion", remedy)
        super().check_on(model, outlook)

    def run(self, work: Workspace) -> Tree:
        found = self.skyrmion_in(work)
        if found.type == "none":
            return {"converged": False, "skyrmion": _record(found)}
        motion = skyrmion_motion(found, **self.drive())
        texture = {"positions_A": found.model.positions_A, "spins": motion.spins}
        return vars(motion) | {"spins": None, "texture": texture, "skyrmion": _record(found)}

    @staticmethod
    def describe(result: Tree) -> str:
        if "velocity_m_per_s" not in result:
            return "no skyrmion is left"
        return (
            f"speed {np.linalg.norm(result['velocity_m_per_s']):.4g} m/s, "
            f"Hall angle {result['hall_angle_deg']:.3g}°, radius {result['radius_A']:.4g} Å"
        )

    def model_seconds(self, load: Load) -> float:
        return self.film_load(load).motion_s()

    @staticmethod
    def figure(result: Tree) -> str:
        if "texture" not in result:
            return ""
        figure, (axes,) = panels(("x (Å)", "y (Å)"))
        axes.plot(*result["centres_A"].T)
        axes.plot(*result["centres_A"][0], "ko")
        axes.set_aspect("equal", "datalim")
        caption = f"The centre over {result['times_fs'][-1] / 1e3:.4g} ps, from the dot on."
        return image(figure, caption) + spin_picture(**result["texture"], title="The spins at the end")
