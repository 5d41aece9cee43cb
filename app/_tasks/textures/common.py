"""What the tasks on textures share: micromagnetic constants in place of a model, and torques."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from spinkkr._cost.load import model_load
from spinkkr._job.schema import Number, Other, Positive, Table, Usual, Vector, other_if, within
from spinkkr._tasks.step import Finding, Judge, Outlook, Prices, SpinStep, Tree, Workspace
from spinkkr._tasks.torques import TORQUES, Torqued
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.mapping.doubts.judge import PeriodicJudge
from spinkkr.spinmodels import SpinModel, micromagnetic_bulk, micromagnetic_film

ByAxis = Annotated[Annotated[Number, Usual] | Annotated[list[Number], Other], other_if(list)]
Point = Annotated[list[Number], Field(min_length=2, max_length=2)]

_FILM = "A_meV", "K_meV_per_nm2", "D_meV_per_nm", "moment_muB_per_nm2"
_BULK = "A_pJ_per_m", "K_MJ_per_m3", "D_mJ_per_m2", "Ms_MA_per_m"


class Micromagnetic(Table):
    """These constants take the place of a model: per area for a film, or else per volume."""

    A_meV: ByAxis | None = None
    K_meV_per_nm2: ByAxis | None = None
    D_meV_per_nm: ByAxis | None = None
    moment_muB_per_nm2: Positive | None = None

    A_pJ_per_m: ByAxis | None = None
    K_MJ_per_m3: ByAxis | None = None
    D_mJ_per_m2: ByAxis | None = None
    Ms_MA_per_m: Positive | None = None

    dmi: Literal["interfacial", "bulk"] = "interfacial"
    spacing_A: Positive | None = None
    field_T: Vector | None = None

    def build(self, *, moves: bool) -> SpinModel:
        is_film = bool(self.given(*_FILM))
        keys, make = (_FILM, micromagnetic_film) if is_film else (_BULK, micromagnetic_bulk)
        if is_film:
            self.refuse(_BULK, "it is per volume, but other constants are per area", "Keep to one set")
        for key in keys[:2] + (keys[3:] if moves or self.field_T is not None else ()):
            if getattr(self, key) is None:
                raise InputError(key, "it is missing", f"Add {key} = ...")
        return make(**self.given(*keys, "dmi", "spacing_A")).replace(field_T=self.field_T or [0, 0, 0])


class TextureStep(SpinStep):
    """Such a step seeds its own texture. Some can bring micromagnetic constants in place of a model."""

    takes_any_start: ClassVar[bool] = False
    """Whether the step may be given `spins`, and may work on the ab initio energy."""

    def constants(self) -> Micromagnetic | None:
        """Return the step's table `micromagnetic`, if the task has that key and the job gives it."""
        return self.given("micromagnetic").get("micromagnetic")

    def check(self, outlook: Outlook) -> None:
        if not self.takes_any_start:
            self.refuse(["spins"], f"{self.task} seeds its own texture")
            if self.energy == "abinitio":
                raise InputError("energy", f"{self.task} needs a spin model", "Map one with an exchange step")
        if (own := self.own_model()) is None:
            super().check(outlook)
            return
        self.refuse(["spins", "energy"], "the step works on its micromagnetic constants")
        self.check_on(own, Outlook(own, {}, has_electrons=False, listed_sites=1))

    def own_model(self) -> SpinModel | None:
        if (table := self.constants()) is None:
            return None
        with within("micromagnetic"):
            return table.build(moves=isinstance(self, Driven))

    def energy_in(self, work: Workspace) -> Energy:
        return self.own_model() or super().energy_in(work)

    def leaves_spins(self) -> bool:
        return False

    @staticmethod
    def abridge(result: Tree) -> Tree:
        return {key: value for key, value in result.items() if key != "texture"}

    def seconds(self, prices: Prices) -> float:
        own = self.own_model()
        return super().seconds(prices) if own is None else self.model_seconds(model_load(own))

    def is_open_ended(self) -> bool:
        return True

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        spins = result.get("spins")
        if isinstance(judge, PeriodicJudge):
            return judge.texture() + ([] if spins is None else judge.neighbourhood(spins))
        if spins is None and "configurations" in result:
            return judge.path(result["configurations"])
        return [] if spins is None else judge.neighbourhood(spins) + judge.anisotropy(spins)


class Driven(Torqued):
    """These keys belong to a step that sets a texture in motion."""

    damping: Positive = 0.1
    max_duration_fs: Positive | None = None

    def check_drive(self, *others: str) -> None:
        """Refuse a step that nothing drives. `others` are further keys that would."""
        if not self.given(*others, *TORQUES):
            raise InputError("", "nothing drives it", f"Add one of {', '.join([*others, *TORQUES])}")
        self.check_torques()

    def drive(self) -> dict[str, Any]:
        return self.given("damping", "max_duration_fs") | {"torques": self.torques()}
