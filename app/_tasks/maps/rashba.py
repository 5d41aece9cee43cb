"""The tasks `rkky` and `friedel`, which only a Rashba gas has."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from spinkkr._drawing import image, numbers, panels, table
from spinkkr._job.schema import NotEmpty, Number, Positive
from spinkkr._tasks.step import Load, Outlook, SpinStep, Step, Tree, Workspace
from spinkkr.abinitio.rashba import RashbaCluster, dimer_couplings
from spinkkr.abinitio.rashba.cluster import single_energy
from spinkkr.abinitio.rashba.dimer import checked_distances
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import SpinModel

Range = Annotated[list[Number], Field(min_length=2, max_length=2)]

# Lengths by default, in periods π/k_F of the oscillations.
_STEP = 0.1
_MARGIN = 3
_FARTHEST = 10
_MOST_POINTS = 10**6
_MOST_IN_SUMMARY = 2000
_DENSITIES = ("charge", "spin x", "spin y", "spin z")
_COLOUR_PERCENTILE = 97  # the densities diverge at the impurities, which would hide the waves
_USUAL_DISTANCES = np.arange(0.25, _FARTHEST, _STEP / 2)


class Rkky(Step):
    energy: Literal["abinitio"] = "abinitio"
    distances_A: Annotated[list[Positive], NotEmpty] | None = None

    csv_tables: ClassVar = {"couplings": "distances_A ?_meV rkky/*"}
    reported_lines = 1

    def check(self, outlook: Outlook) -> None:
        self._distances(_expected_system(self, outlook))

    def run(self, work: Workspace) -> Tree:
        system = _system(work)
        distances = self._distances(system)
        full, limit = (
            vars(dimer_couplings(system.gas, distances, impurity=system.sites[0], rkky=rkky))
            for rkky in (False, True)
        )
        return full | {"rkky": {key: limit[key] for key in ("J_meV", "D_meV", "I_meV")}}

    @staticmethod
    def describe(result: Tree) -> str:
        distances, k = result["distances_A"], np.abs(result["J_meV"]).argmax()
        lines = [
            f"{name}: " + ", ".join(f"{key} = {values[f'{key}_meV'][k]:.4g}" for key in "JDI") + " meV"
            for name, values in (("all multiple scattering", result), ("RKKY limit", result["rkky"]))
        ]
        head = f"a dimer from {distances.min():.4g} to {distances.max():.4g} Å; |J| is largest at "
        return "\n".join([f"{head}{distances[k]:.4g} Å", *lines])

    def _distances(self, system: RashbaCluster) -> FloatArray:
        return checked_distances(self.distances_A or _period(system) * _USUAL_DISTANCES)

    def band_energies(self, load: Load) -> float:
        return 5 * len(self.distances_A or _USUAL_DISTANCES) * 4 / load.spins**2

    @staticmethod
    def figure(result: Tree) -> str:
        order = np.argsort(result["distances_A"])
        distances = result["distances_A"][order]
        figure, axes = panels(*(("distance r (Å)", f"r² {key} (meV Å²)") for key in "JDI"))
        for each, key in zip(axes, "JDI", strict=True):
            each.axhline(0, color="0.7", linewidth=0.8)
            for values, style, label in (
                (result, ".-", "all multiple scattering"),
                (result["rkky"], "--", "RKKY"),
            ):
                each.plot(distances, distances**2 * values[f"{key}_meV"][order], style, label=label)
        axes[0].legend()
        columns = {"r (Å)": numbers(distances, 2)} | {
            f"{key}{name} (meV)": numbers(values[f"{key}_meV"][order], 4)
            for name, values in (("", result), (", RKKY", result["rkky"]))
            for key in "JDI"
        }
        caption = "H = J s₀·s₁ + D (s₀ × s₁)ʸ + I s₀ʸ s₁ʸ, where impurity 1 lies from impurity 0 along +x."
        return image(figure, caption) + table("Couplings", columns)


class Friedel(SpinStep):
    energy: Literal["abinitio"] = "abinitio"
    x_A: Range | None = None
    y_A: Range | None = None
    step_A: Positive | None = None
    bias_meV: Number | None = None

    csv_tables: ClassVar = {"densities": "x_A | y_A | *_A2"}

    def _expected_model(self, outlook: Outlook) -> SpinModel:
        system = _expected_system(self, outlook)
        self._grid(system)
        if self.bias_meV is not None:
            single_energy(system.gas, self.bias_meV)
        assert outlook.stand_in is not None
        return outlook.stand_in

    def run(self, work: Workspace) -> Tree:
        system, spins = _system(work), self.start_in(work)
        x, y = self._grid(system)
        points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        waves = system.friedel_oscillations(points, spins=spins, bias_meV=self.bias_meV)
        unit = "per_A2" if self.bias_meV is None else "per_meV_A2"
        densities = {f"charge_{unit}": waves.charge, f"spin_{unit}": waves.spin}
        return {"x_A": x, "y_A": y, "bias_meV": self.bias_meV, **densities, "spins": spins}

    @staticmethod
    def describe(result: Tree) -> str:
        states = "all occupied states" if "bias_meV" not in result else f"{result['bias_meV']:g} meV of bias"
        return (
            f"the induced charge and spin at {states}, on {len(result['x_A'])} × {len(result['y_A'])} points"
        )

    @staticmethod
    def abridge(result: Tree) -> Tree:
        is_large = len(result["x_A"]) * len(result["y_A"]) > _MOST_IN_SUMMARY
        return {key: value for key, value in result.items() if not (is_large and key.endswith("_A2"))}

    def _grid(self, system: RashbaCluster) -> list[FloatArray]:
        places, period = np.array([each.position_A for each in system.sites]), _period(system)
        step, spans = self.step_A or _STEP * period, []
        for key, given, own in zip(("x_A", "y_A"), (self.x_A, self.y_A), places.T, strict=False):
            low, high = given or (own.min() - _MARGIN * period, own.max() + _MARGIN * period)
            if high < low:
                raise InputError(key, "it ends before it starts", "Give [lowest, highest]")
            spans.append((low, np.floor((high - low) / step + 1e-9) + 1))
        if (total := spans[0][1] * spans[1][1]) > _MOST_POINTS:
            raise InputError("step_A", f"the grid would have {total:.3g} points", "Give a larger step")
        return [low + step * np.arange(count) for low, count in spans]

    @staticmethod
    def figure(result: Tree) -> str:
        x, y = result["x_A"], result["y_A"]
        key, unit = ("per_meV_A2", "1/(meV Å²)") if "bias_meV" in result else ("per_A2", "1/Å²")
        densities = [result[f"charge_{key}"], *np.moveaxis(result[f"spin_{key}"], -1, 0)]
        if min(len(x), len(y)) == 1:
            label, along = ("x (Å)", x) if len(y) == 1 else ("y (Å)", y)
            figure, axes = panels(*((label, f"{name} ({unit})") for name in _DENSITIES))
            for each, values in zip(axes, densities, strict=True):
                each.plot(along, values.ravel(), ".-")
            return image(figure, "The densities that the impurities induce in the gas.")
        figure, axes = panels(*[("x (Å)", "y (Å)")] * len(densities))
        for each, name, values in zip(axes, _DENSITIES, densities, strict=True):
            limit = np.percentile(np.abs(np.nan_to_num(values)), _COLOUR_PERCENTILE) or 1
            mesh = each.pcolormesh(x, y, values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
            each.set_aspect("equal")
            figure.colorbar(mesh, label=f"{name} ({unit})", extend="both")
        return image(
            figure, "The densities that the impurities induce in the gas; the colours saturate near them."
        )


def _expected_system(step: Step, outlook: Outlook) -> RashbaCluster:
    if outlook.rashba is None:
        raise InputError("task", f"{step.task} needs a Rashba gas", "Describe the system with [rashba]")
    return outlook.rashba


def _system(work: Workspace) -> RashbaCluster:
    assert isinstance(work.magnet, RashbaCluster)
    return work.magnet


def _period(system: RashbaCluster) -> float:
    return np.pi / system.gas.k_fermi_per_A
