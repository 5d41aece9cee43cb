"""The tasks `density-of-states` and `spectral-function`."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from spinkkr._drawing import image, label_path, numbers, panels, table
from spinkkr._job.geometry import HostOutline
from spinkkr._job.schema import Count, Index, NotEmpty, Vector
from spinkkr._tasks.hosts.step import HostStep
from spinkkr._tasks.paths import along_path
from spinkkr._tasks.step import Prices, Tree, Workspace
from spinkkr.abinitio import density_of_states, spectral_function
from spinkkr.abinitio.periodic.spectra import BROADENING_RANGE_EV, ENERGY_RANGE_EV
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError

_Energy = Annotated[float, Field(ge=ENERGY_RANGE_EV[0], le=ENERGY_RANGE_EV[1])]
_Broadening = Annotated[float, Field(ge=BROADENING_RANGE_EV[0], le=BROADENING_RANGE_EV[1])]
_MOST_ENERGIES = 5000
_MOST_PANELS = 8
_ENERGY = "energy above the Fermi level (eV)"
_CUBIC = {"s": [0], "p": [1, 2, 3], "t2g": [4, 5, 7], "eg": [6, 8]}
_AXIAL = {"s": [0], "p": [1, 2, 3], "xz + yz": [5, 7], "z²": [6], "xy": [4], "x² − y²": [8]}
_CUBIC_WITHIN = 0.1  # of the highest curve; spin-orbit coupling and a coarse mesh split a little


class _Spectrum(HostStep):
    from_eV: _Energy = -9.0
    to_eV: _Energy = 3.0
    broadening_eV: _Broadening

    def check_on(self, host: HostOutline) -> None:
        if self.from_eV > self.to_eV:
            raise InputError("from_eV", f"it lies above to_eV = {self.to_eV:g}", "Swap the two")
        if (count := len(self.energies())) > _MOST_ENERGIES:
            cause = f"so fine a curve would take {count} energies"
            raise InputError("broadening_eV", cause, "Raise it, or bring from_eV and to_eV closer")

    def energies(self) -> FloatArray:
        """Space the energies by the half width, at which a sum over them misses 0.4% of a Lorentzian."""
        steps = int(np.ceil((self.to_eV - self.from_eV) / self.broadening_eV - 1e-9))
        return np.linspace(self.from_eV, self.to_eV, 1 + steps)


class DensityOfStatesTask(_Spectrum):
    broadening_eV: _Broadening = 0.15

    csv_tables: ClassVar = {"states": "energies_eV total_per_eV site*_per_eV"}

    def run(self, work: Workspace) -> Tree:
        assert work.host is not None
        found = density_of_states(work.host, self.energies(), broadening_eV=self.broadening_eV)
        return {
            "energies_eV": found.energies_eV,
            "broadening_eV": self.broadening_eV,
            "elements": [site.element for site in work.host.sites],
            "orbitals": found.orbitals,
            "total_per_eV": found.states_per_eV.sum(axis=(1, 2, 3)),
            "states_per_eV": found.states_per_eV,
        }

    @staticmethod
    def abridge(result: Tree) -> Tree:
        rest = {key: value for key, value in result.items() if key != "states_per_eV"}
        return rest | {"by_site_per_eV": result["states_per_eV"].sum(axis=3)}

    @staticmethod
    def describe(result: Tree) -> str:
        energies = result["energies_eV"]
        if not energies[0] <= 0 <= energies[-1]:
            return f"{len(energies)} energies from {energies[0]:g} to {energies[-1]:g} eV"
        return (
            f"{np.interp(0, energies, result['total_per_eV']):.3f} states per eV and cell at the Fermi level"
        )

    def seconds(self, prices: Prices) -> float:
        return len(self.energies()) / 2 * prices.host_pass_s()

    @staticmethod
    def csv_entries(entries: Tree) -> Tree:
        """Give each site, spin and orbital a column with its name."""
        states = entries.pop("states_per_eV")
        for site, spin, k in np.ndindex(states.shape[1:]):
            name = f"site{site}_{('majority', 'minority')[spin]}_{entries['orbitals'][k]}_per_eV"
            entries[name] = states[:, site, spin, k]
        return entries

    @staticmethod
    def figure(result: Tree) -> str:
        energies, states, elements = result["energies_eV"], result["states_per_eV"], result["elements"]
        if len(energies) == 1:
            by_spin = {"majority, minority": numbers(states[0].sum(axis=2), 4)}
            return table("States per eV", {"site": range(len(elements)), "element": elements} | by_spin)
        # Of sites that look alike only the first is drawn, and of many the outermost.
        curves = states.sum(axis=3).swapaxes(0, 1)
        distinct = [
            site
            for site, line in enumerate(curves)
            if elements[site] != "Vac"
            and not any(np.abs(line - other).max() < 0.02 * line.max() for other in curves[:site])
        ][1 - _MOST_PANELS :]
        splitting = max(np.ptp(states[..., _CUBIC[name]], axis=3).max() for name in ("t2g", "eg"))
        shells = _CUBIC if splitting < _CUBIC_WITHIN * states.max() else _AXIAL
        figure, (total, *others) = panels(*(1 + len(distinct)) * [(_ENERGY, "states per eV")])
        total.plot(energies, result["total_per_eV"], "0.2")
        total.set_title("all sites")
        for axes, site in zip(others, distinct, strict=True):
            axes.set_title(f"site {site}, {elements[site]}")
            for spin, sign in enumerate((1, -1)):
                axes.fill_between(energies, sign * curves[site, :, spin], color="0.88", linewidth=0)
                for colour, (name, members) in enumerate(shells.items()):
                    values = sign * states[:, site, spin, members].sum(axis=1)
                    axes.plot(energies, values, f"C{colour}", linewidth=1.1, label=None if spin else name)
        for axes in (total, *others):
            axes.axvline(0, color="0.6", linewidth=0.8)
            axes.margins(x=0)
        if others:
            figure.legend(
                *others[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(shells)
            )
        caption = (
            f"States in the spheres, broadened by {result['broadening_eV']:g} eV. Grey is a site's total, "
            "and the minority spin is drawn downwards."
        )
        if len(distinct) < len(elements):
            caption += " The CSV also has the empty spheres, and sites that look alike or lie deeper."
        return image(figure, caption)


class SpectralFunctionTask(_Spectrum):
    broadening_eV: _Broadening = 0.1
    path: str | None = None
    points: Annotated[Count, Field(ge=2, le=10_000)] = 120
    k_per_A: Annotated[list[Vector], NotEmpty] | None = None
    sites: Annotated[list[Index], NotEmpty] | None = None

    csv_tables: ClassVar = {"states": "energies_eV | distances_per_A k_per_A | states_per_eV spin_per_eV"}

    def check_on(self, host: HostOutline) -> None:
        super().check_on(host)
        if self.k_per_A is not None:
            self.refuse(["path", "points"], "k_per_A already lists the wave vectors")
        if self.sites is not None and max(self.sites) >= host.site_count:
            raise InputError(
                "sites", f"there is no site {max(self.sites)}", f"Use 0 to {host.site_count - 1}"
            )
        self._wave_vectors(host)

    def _wave_vectors(self, host: HostOutline) -> Tree:
        if self.k_per_A is not None:
            return {"k_per_A": np.array(self.k_per_A)}
        return along_path(host.cell_A, host.periodic, self.path, self.points, "k_per_A")

    def run(self, work: Workspace) -> Tree:
        assert work.host is not None and work.outline is not None
        path = self._wave_vectors(work.outline)
        found = spectral_function(
            work.host, path["k_per_A"], self.energies(), broadening_eV=self.broadening_eV
        )
        sites = np.arange(work.outline.site_count) if self.sites is None else np.unique(self.sites)
        return path | {
            "energies_eV": found.energies_eV,
            "broadening_eV": self.broadening_eV,
            "summed_sites": sites,
            "states_per_eV": found.states_per_eV[:, :, sites].sum(axis=2),
            "spin_per_eV": found.spin_per_eV[:, :, sites].sum(axis=2),
        }

    @staticmethod
    def abridge(result: Tree) -> Tree:
        return {key: value for key, value in result.items() if key != "spin_per_eV"}

    @staticmethod
    def describe(result: Tree) -> str:
        energies, points = result["states_per_eV"].shape
        sites = len(result["summed_sites"])
        summed = f"summed over {sites} sites" if sites > 1 else f"on site {result['summed_sites'][0]}"
        return f"{energies} × {points} energies and wave vectors, {summed}"

    def seconds(self, prices: Prices) -> float:
        return len(self.energies()) / 10 * prices.host_pass_s()

    @staticmethod
    def figure(result: Tree) -> str:
        from matplotlib.colors import PowerNorm

        states, spin = result["states_per_eV"], result["spin_per_eV"]
        steps = np.linalg.norm(np.diff(result["k_per_A"], axis=0, prepend=result["k_per_A"][:1]), axis=1)
        distances = result.get("distances_per_A", steps.cumsum())
        caption = f"The Bloch spectral function, broadened by {result['broadening_eV']:g} eV."
        along = "" if "labels" in result else "distance along the path (1/Å)"
        if 1 in states.shape:  # no map, but a cut
            x, label = (result["energies_eV"], _ENERGY) if len(distances) == 1 else (distances, along)
            figure, (axes,) = panels((label, "states per eV"))
            axes.plot(x, states.ravel(), ".-")
            if "labels" in result:
                label_path(axes, result)
            return image(figure, caption)
        component = int(np.abs(spin).max(axis=(0, 1)).argmax())
        largest = np.abs(spin[..., component]).max()
        maps: list[tuple[str, Any, dict[str, Any]]] = [
            ("states", states, {"cmap": "gray_r", "norm": PowerNorm(0.6, 0)})
        ]
        if largest > 1e-3 * states.max():
            limits = {"vmin": -0.6 * largest, "vmax": 0.6 * largest}
            maps.append(
                (f"spin along {'xyz'[component]}", spin[..., component], {"cmap": "RdBu_r", **limits})
            )
        figure, all_axes = panels(*len(maps) * [(along, _ENERGY)])
        for axes, (title, values, style) in zip(all_axes, maps, strict=True):
            mesh = axes.pcolormesh(
                distances, result["energies_eV"], values, shading="nearest", rasterized=True, **style
            )
            figure.colorbar(mesh, label=f"{title} per eV")
            axes.axhline(0, color="0.5", linewidth=0.6)
            if "labels" in result:
                label_path(axes, result)
        return image(figure, caption)
