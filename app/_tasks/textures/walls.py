"""The tasks `domain-wall`, `wall-motion`, `wall-thermal` and `wall-barrier`."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from spinkkr import relax
from spinkkr._drawing import curve, image, numbers, panels, table, with_errors
from spinkkr._drawing.spins import spin_picture
from spinkkr._job.schema import Count, Direction, Index, NotEmpty, Number, Positive, Vector
from spinkkr._tasks.barrier import PATH_TABLE
from spinkkr._tasks.sampling import all_sweeps, doubt
from spinkkr._tasks.step import Iterating, Load, Outlook, SeededStep, Tree, Workspace
from spinkkr._tasks.textures.common import Driven, Micromagnetic, TextureStep
from spinkkr.core.errors import InputError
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
_MARKED_LAYERS = 60
_SHOWN_WIDTHS = 6
_ALONG = "distance along the normal (Å)"
# What is usual, where the wall itself decides.
_USUAL_PLANES, _USUAL_CELLS_ACROSS, _USUAL_IMAGES = 200, 8, 24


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
        """Tell whether the wall is flat. Refuse a bad geometry, unless the couplings are yet to be mapped."""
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

    def wall_load(self, load: Load, across: int = 1) -> Load:
        """Return the load of the wall's sample. A flat wall has its own lattice, so many cells `across`."""
        is_flat = bool(load.cells) and not self.keeps_sites() if self.flat is None else self.flat
        return load.resized(_USUAL_PLANES * across ** max(0, len(load.cells) - 1)) if is_flat else load


def _record(wall: relax.DomainWall) -> Tree:
    hidden = "profile", "positions_A", "spins", "_sample"
    shape = vars(wall.profile)
    return (
        {key: value for key, value in vars(wall).items() if key not in hidden}
        | {key: value for key, value in shape.items() if key not in _LAYERED}
        | {"profile": {key: shape[key] for key in _LAYERED}}
    )


def _unit_of(result: Tree, name: str) -> tuple[str, str]:
    """Return the key's ending for the most telling form of an energy, and its unit."""
    known = (key for key in _UNITS if np.isfinite(result[f"{name}_{key}"]).all())
    return (ending := next(known, "meV")), _UNITS[ending]


class DomainWallTask(WallStep, Iterating):
    micromagnetic: Micromagnetic | None = None
    boundary: Literal["pinned", "twisted", "free"] = "pinned"
    plane: Direction | None = None
    leave_saddles: bool = True

    takes_any_start = True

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
        options = self.given("boundary", "plane", "leave_saddles") | self.limits()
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
        ending, unit = _unit_of(result, "energy")
        energy = f"energy {result[f'energy_{ending}']:.5g} {unit}"
        if result["boundary"] == "free":
            energy = f"total energy {result['total_energy_meV']:.8g} meV"
        kind = _KINDS.get(result["type"], result["type"])
        sense = f", {result['chirality']}-rotating" if result["chirality"] != "none" else ""
        sense += " (one of several with this energy)" if result["degenerate"] else ""
        return (
            f"{kind} wall{sense}: {energy}, "
            f"width {result['width_A']:.5g} Å, {'stable' if result['stable'] else 'NOT STABLE'}, "
            f"lowest Hessian eigenvalue {result['lowest_hessian_meV']:.2g} meV"
        )

    def model_seconds(self, load: Load) -> float:
        return 3 * self.wall_load(load).newton_s()

    def band_energies(self, load: Load) -> float:
        return 300

    @staticmethod
    def figure(result: Tree) -> str:
        profile = result["profile"]
        shown = ~(
            np.abs(profile["distances_A"] - result["centre_A"]) > _SHOWN_WIDTHS * max(result["width_A"], 2)
        )
        x, style = profile["distances_A"][shown], "o-" if shown.sum() <= _MARKED_LAYERS else "-"
        figure, (parts, angle) = panels((_ALONG, "mean spin of a layer"), (_ALONG, "angle (degrees)"))
        parts.plot(x, profile["directions"][shown], style, label=list("xyz"))
        parts.legend()
        angle.plot(x, profile["angles_deg"][shown], style, label="layers")
        fine = np.linspace(x[0], x[-1], 300)
        height = np.linalg.norm(result["left"] - result["right"]) / 2
        step = height * np.tanh((fine - result["centre_A"]) / result["width_A"])
        angle.plot(fine, -np.degrees(np.arcsin(np.clip(step, -1, 1))), "k:", label="tanh(x/Δ)")
        angle.legend()
        vectors = {
            name: numbers([result[name]], 4)[0] for name in ("normal", "left", "right", "rotation_axis")
        }
        facts = {name.replace("_", " "): value for name, value in vectors.items()} | {
            "its tilt from the normal (degrees)": f"{result['tilt_deg']:.2f}",
            "width Δ of the spin (Å)": f"{result['width_A']:.5g}",
            "width d_w of the angle (Å)": f"{result['angle_width_A']:.5g}",
        }
        caption = "The wall, by layers. The angle is measured from the plane halfway between the domains."
        picture = "" if result["flat"] else spin_picture(**result["texture"], title="The spins")
        columns = {"": list(facts), "value": list(facts.values())}
        return image(figure, caption) + table("The wall", columns) + picture


class WallMotionTask(WallStep, Driven):
    micromagnetic: Micromagnetic | None = None
    added_field_T: Vector | None = None
    strengths: Annotated[list[Number], NotEmpty] | None = None

    csv_tables: ClassVar = {
        "runs": "strengths velocity_* precessing steady width_A",
        "series": "times_fs centres_A angles_deg",
        "profile": "wall/profile/*",
    }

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
        )
        text += ", precessing" if result["precessing"][-1] else ""
        if "breakdown_strength" in result:
            error = result["breakdown_strength_error"]
            text += f"; breakdown at {result['breakdown_strength']:.4g} ± {error:.1g}"
        return text

    def model_seconds(self, load: Load) -> float:
        return len(self.setting("strengths", wall_motion)) * self.wall_load(load).motion_s()

    @staticmethod
    def figure(result: Tree) -> str:
        figure, (speed, track) = panels(("strength", "velocity (m/s)"), ("time (ps)", "distance moved (Å)"))
        order = np.argsort(result["strengths"])
        speed.plot(result["strengths"][order], result["velocity_m_per_s"][order], "o-")
        if "breakdown_strength" in result:
            speed.axvline(result["breakdown_strength"], color="0.5", linestyle=":", label="breakdown")
            speed.legend()
        track.plot(result["times_fs"] / 1e3, result["centres_A"])
        columns = {
            "strength": [f"{value:g}" for value in result["strengths"]],
            "velocity (m/s)": with_errors(result["velocity_m_per_s"], result["velocity_error_m_per_s"]),
            "motion": np.select(
                [~result["steady"], result["precessing"]], ["NOT STEADY", "precessing"], "rigid"
            ).tolist(),
            "width (Å)": numbers(result["width_A"], 2),
        }
        caption = "The velocity at each drive, and the course of the last run."
        return image(figure, caption) + table("Runs", columns)


class WallThermal(WallStep, SeededStep):
    temperatures_K: Annotated[list[Number], NotEmpty]
    cells_across: Count | None = None
    angles: Annotated[Count, Field(ge=4, le=100)] | None = None
    sweeps: Annotated[Count, Field(ge=16)] | None = None
    equilibration_sweeps: Index | None = None

    csv_tables: ClassVar = {
        "averages": "temperatures_K free_energy* width_* magnetization* equilibrated",
        "torques": "temperatures_K | angles_deg | torque_*",
        "profile": "wall/profile/*",
    }

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        checked_temperatures(self.temperatures_K)
        if not self.will_be_flat(model, outlook):
            self.refuse(["cells_across"], "the wall lies on the model's own sites", "Remove it, or set flat")

    def run(self, work: Workspace) -> Tree:
        wall = self.wall_in(work)
        options = self.given("cells_across", "angles", "sweeps", "equilibration_sweeps")
        result = thermal_wall(wall, self.temperatures_K, seed=self.seed, **options)
        return vars(result) | {"converged": wall.converged, "wall": _record(wall)}

    @staticmethod
    def describe(result: Tree) -> str:
        (ending, unit), kelvin = _unit_of(result, "free_energy"), result["temperatures_K"]
        free, error = result[f"free_energy_{ending}"], result[f"free_energy_error_{ending}"]
        ends = [
            f"{free[k]:.4g} ± {error[k]:.2g} {unit} and width {result['width_A'][k]:.4g} Å at {kelvin[k]:g} K"
            for k in dict.fromkeys([kelvin.argmin(), kelvin.argmax()])
        ]
        return f"free energy {', '.join(ends)}{doubt(result)}"

    def model_seconds(self, load: Load) -> float:
        ring = self.wall_load(load, self.cells_across or _USUAL_CELLS_ACROSS)
        points, sweeps = len(self.temperatures_K), self.setting("sweeps", thermal_wall)
        chains = self.setting("angles", thermal_wall) * max(2 * points, 8) + 8 * points
        return all_sweeps(sweeps, self.equilibration_sweeps) * ring.sweep_s(chains)

    def is_open_ended(self) -> bool:
        return False

    @staticmethod
    def figure(result: Tree) -> str:
        (ending, unit), kelvin = _unit_of(result, "free_energy"), result["temperatures_K"]
        curves = {
            f"free energy ({unit})": (result[f"free_energy_{ending}"], result[f"free_energy_error_{ending}"]),
            "width (Å)": (result["width_A"], result["width_error_A"]),
        }
        figure, axes = panels(*(("temperature (K)", label) for label in curves))
        order = np.argsort(kelvin)
        for each, (values, errors) in zip(axes, curves.values(), strict=True):
            each.errorbar(kelvin[order], values[order], errors[order], fmt="o-", linewidth=1)
        columns = {"T (K)": numbers(kelvin, 2)} | {
            label: with_errors(*pair) for label, pair in curves.items()
        }
        columns["equilibrated"] = ["yes" if flag else "NO" for flag in result["equilibrated"]]
        caption = (
            f"On a ring of {' × '.join(map(str, result['supercell']))} cells. Bars are one standard error."
        )
        return image(figure, caption) + table("Averages", columns)


class WallBarrierTask(WallStep, SeededStep, Iterating):
    to_A: Number
    images: Annotated[Count, Field(ge=3, le=10_000)] | None = None

    csv_tables: ClassVar = {"path": PATH_TABLE, "profile": "wall/profile/*"}

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.will_be_flat(model, outlook):
            remedy = "Give model.vacancies, or a model that holds the defect, and leave flat out or false"
            raise InputError("task", "a flat wall in a perfect lattice meets no defect", remedy)

    def run(self, work: Workspace) -> Tree:
        tolerance = torque_tolerance(self.energy_in(work), self.tolerance_meV, FORCE_TOLERANCE_MEV)
        wall = self.wall_in(work, tolerance_meV=tolerance)
        options = self.given("to_A", "images") | self.limits()
        path = vars(relax.wall_barrier(wall, seed=self.seed, **options))
        return path | {"configurations": path["spins"], "spins": None, "wall": _record(wall)}

    @staticmethod
    def describe(result: Tree) -> str:
        centres, back = result["centres_A"], result["barrier_meV"] - result["energies_meV"][-1]
        return (
            f"barrier {result['barrier_meV']:.5g} meV from {centres[0]:.4g} to {centres[-1]:.4g} Å, "
            f"and {back:z.4g} meV back"
        )

    def model_seconds(self, load: Load) -> float:
        return load.path_s(self.images or _USUAL_IMAGES)

    @staticmethod
    def figure(result: Tree) -> str:
        labels = "centre of the wall (Å)", "energy above the start (meV)"
        caption = "The images of the wall's minimum-energy path."
        return curve(result["centres_A"], result["energies_meV"], labels, caption)
