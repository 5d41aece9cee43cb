"""The tasks `domain-wall`, `wall-motion`, `wall-thermal` and `wall-barrier`."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spinkkr import relax
from spinkkr._job.schema import Count, Direction, Index, NotEmpty, Number, Positive, Vector
from spinkkr._tasks.sampling import doubt
from spinkkr._tasks.step import Outlook, SeededStep, Workspace
from spinkkr._tasks.textures.common import Driven, Micromagnetic, TextureStep
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree
from spinkkr.llg import wall_motion
from spinkkr.montecarlo.options import checked_temperatures
from spinkkr.montecarlo.walls import thermal_wall
from spinkkr.relax.band import FORCE_TOLERANCE_MEV
from spinkkr.relax.landscape import torque_tolerance
from spinkkr.relax.wall import wall_sample
from spinkkr.spinmodels import SpinModel

_LAYERED = "distances_A", "directions", "angles_deg"
_KINDS = {"bloch": "Bloch", "neel": "Néel"}
_UNITS = {"mJ_per_m2": "mJ/m²", "meV_per_nm": "meV/nm", "meV": "meV"}


class WallStep(TextureStep):
    normal: Direction | None = None
    left: Direction | None = None
    right: Direction | None = None
    through: Direction | None = None
    centre_A: Number | None = None
    flat: bool | None = None
    length_A: Positive | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.will_be_flat(model, outlook)

    def keeps_sites(self) -> bool:
        return False

    def will_be_flat(self, model: SpinModel, outlook: Outlook) -> bool:
        """It also refuses a bad geometry, unless the couplings are still to be computed."""
        if outlook.has_electrons:
            return any(model.periodic) and not self.keeps_sites() if self.flat is None else self.flat
        flat = False if self.flat is None and outlook.has_disorder else self.flat
        if is_flat := wall_sample(model, None, self.normal, flat, self.keeps_sites()).is_flat:
            self.refuse(["centre_A"], "a flat wall is the same everywhere")
        else:
            self.refuse(["length_A"], "the wall lies on the model's own sites", "Remove it, or set flat")
        return is_flat

    def wall_in(self, work: Workspace, **options: Any) -> relax.DomainWall:
        if work.species is not None and self.constants() is None:
            options["flat"] = False
        own = self.given(*(key for key in WallStep.model_fields if key not in TextureStep.model_fields))
        return relax.domain_wall(self.energy_in(work), **options | own)


def _record(wall: relax.DomainWall) -> Tree:
    hidden = "profile", "positions_A", "spins", "_sample"
    shape = vars(wall.profile)
    return (
        {key: value for key, value in vars(wall).items() if key not in hidden}
        | {key: value for key, value in shape.items() if key not in _LAYERED}
        | {"profile": {key: shape[key] for key in _LAYERED}}
    )


def unit_of(result: Tree, name: str) -> tuple[str, str]:
    """The ending of the most telling form of an energy, and its unit."""
    known = (key for key in _UNITS if np.isfinite(result[f"{name}_{key}"]).all())
    return (ending := next(known, "meV")), _UNITS[ending]


class DomainWall(WallStep):
    micromagnetic: Micromagnetic | None = None
    boundary: Literal["pinned", "twisted", "free"] = "pinned"
    plane: Direction | None = None
    leave_saddles: bool = True
    tolerance_meV: Positive | None = None
    max_iterations: Count | None = None

    def constants(self) -> Micromagnetic | None:
        return self.micromagnetic

    def keeps_sites(self) -> bool:
        return self.spins is not None or self.boundary == "free"

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.spins is not None:
            self.refuse(["through", "centre_A"], "spins are the start", "Give one or the other")
        if self.boundary == "twisted" and self.energy == "abinitio":
            raise InputError("boundary", "a cluster cannot be closed with a twist", 'Use "pinned" or "free"')
        if not self.will_be_flat(model, outlook):
            outlook.configurations.append(self.name)

    def run(self, work: Workspace) -> Tree:
        options = self.given("boundary", "plane", "leave_saddles", "tolerance_meV", "max_iterations")
        goes_on = self.boundary == "free" and work.spins is not None and not self.given("through", "centre_A")
        if self.spins is not None or goes_on:
            options["spins"] = self.start_in(work)
        if self.energy == "abinitio":
            options["positions_A"] = self.sites_in(work).positions_A
        wall = self.wall_in(work, **options)
        texture = {"positions_A": wall.positions_A, "spins": wall.spins}
        return _record(wall) | {"texture": texture, "spins": None if wall.flat else wall.spins}

    @staticmethod
    def describe(result: Tree) -> str:
        if result["type"] == "none":
            return "no wall is left"
        ending, unit = unit_of(result, "energy")
        energy = f"energy {result[f'energy_{ending}']:.5g} {unit}"
        if result["boundary"] == "free":
            energy = f"total energy {result['total_energy_meV']:.8g} meV"
        kind = _KINDS.get(result["type"], result["type"])
        sense = f", {result['chirality']}-rotating" * (result["chirality"] != "none")
        return (
            f"{kind} wall{sense}{' (one of several with this energy)' * result['degenerate']}: {energy}, "
            f"width {result['width_A']:.5g} Å, {'stable' if result['stable'] else 'NOT STABLE'}, "
            f"lowest Hessian eigenvalue {result['lowest_hessian_meV']:.2g} meV"
        )


class WallMotion(WallStep, Driven):
    micromagnetic: Micromagnetic | None = None
    added_field_T: Vector | None = None
    strengths: Annotated[list[Number], NotEmpty] | None = None

    def constants(self) -> Micromagnetic | None:
        return self.micromagnetic

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.check_drive("added_field_T")
        super().check_on(model, outlook)

    def run(self, work: Workspace) -> Tree:
        wall = self.wall_in(work)
        motion = wall_motion(wall, **self.drive(), **self.given("added_field_T", "strengths"))
        return vars(motion) | {"converged": motion.converged and wall.converged, "wall": _record(wall)}

    @staticmethod
    def describe(result: Tree) -> str:
        text = (
            f"velocity {result['velocity_m_per_s'][-1]:.4g} m/s at the strength {result['strengths'][-1]:g}"
            f"{', precessing' * bool(result['precessing'][-1])}"
        )
        if "breakdown_strength" in result:
            error = result["breakdown_strength_error"]
            text += f"; breakdown at {result['breakdown_strength']:.4g} ± {error:.1g}"
        return text


class WallThermal(WallStep, SeededStep):
    temperatures_K: Annotated[list[Number], NotEmpty]
    cells_across: Count | None = None
    angles: Annotated[Count, Field(ge=4, le=100)] | None = None
    sweeps: Annotated[Count, Field(ge=16)] | None = None
    equilibration_sweeps: Index | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        checked_temperatures(self.temperatures_K)
        if not self.will_be_flat(model, outlook):
            self.refuse(["cells_across"], "the wall lies on the model's own sites", "Remove it, or set flat")

    def run(self, work: Workspace) -> Tree:
        wall, options = (
            self.wall_in(work),
            self.given("cells_across", "angles", "sweeps", "equilibration_sweeps"),
        )
        result = thermal_wall(wall, self.temperatures_K, seed=self.seed, **options)
        return vars(result) | {"converged": wall.converged, "wall": _record(wall)}

    @staticmethod
    def describe(result: Tree) -> str:
        (ending, unit), kelvin = unit_of(result, "free_energy"), result["temperatures_K"]
        free, error = result[f"free_energy_{ending}"], result[f"free_energy_error_{ending}"]
        ends = [
            f"{free[k]:.4g} ± {error[k]:.2g} {unit} and width {result['width_A'][k]:.4g} Å at {kelvin[k]:g} K"
            for k in dict.fromkeys([kelvin.argmin(), kelvin.argmax()])
        ]
        return f"free energy {', '.join(ends)}{doubt(result)}"


class WallBarrier(WallStep, SeededStep):
    to_A: Number
    images: Annotated[Count, Field(ge=3, le=10_000)] | None = None
    tolerance_meV: Positive | None = None
    max_iterations: Count | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.will_be_flat(model, outlook):
            remedy = "Give model.vacancies, or a model that holds the defect, and leave flat out or false"
            raise InputError("task", "a flat wall in a perfect lattice meets no defect", remedy)

    def run(self, work: Workspace) -> Tree:
        tolerance = torque_tolerance(self.energy_in(work), self.tolerance_meV, FORCE_TOLERANCE_MEV)
        wall = self.wall_in(work, tolerance_meV=tolerance)
        options = self.given("to_A", "images", "tolerance_meV", "max_iterations")
        path = vars(relax.wall_barrier(wall, seed=self.seed, **options))
        return path | {"configurations": path["spins"], "spins": None, "wall": _record(wall)}

    @staticmethod
    def describe(result: Tree) -> str:
        centres, back = result["centres_A"], result["barrier_meV"] - result["energies_meV"][-1]
        return (
            f"barrier {result['barrier_meV']:.5g} meV from {centres[0]:.4g} to {centres[-1]:.4g} Å, "
            f"and {back:z.4g} meV back"
        )
