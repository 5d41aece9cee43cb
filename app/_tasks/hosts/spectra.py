"""The tasks `density-of-states` and `spectral-function`."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spinkkr._job.electrons import HostOutline
from spinkkr._job.schema import Count, Index, NotEmpty, Vector
from spinkkr._tasks.hosts.step import HostStep
from spinkkr._tasks.paths import along_path
from spinkkr._tasks.step import Workspace
from spinkkr.abinitio import density_of_states, spectral_function
from spinkkr.abinitio.periodic.spectra import BROADENING_RANGE_EV, ENERGY_RANGE_EV
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree

_Energy = Annotated[float, Field(ge=ENERGY_RANGE_EV[0], le=ENERGY_RANGE_EV[1])]
_Broadening = Annotated[float, Field(ge=BROADENING_RANGE_EV[0], le=BROADENING_RANGE_EV[1])]
_MOST_ENERGIES = 5000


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
        """Spaced by the half width, at which a sum over them misses 0.4% of a Lorentzian."""
        steps = int(np.ceil((self.to_eV - self.from_eV) / self.broadening_eV - 1e-9))
        return np.linspace(self.from_eV, self.to_eV, 1 + steps)


class DensityOfStates(_Spectrum):
    broadening_eV: _Broadening = 0.15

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


class SpectralFunction(_Spectrum):
    broadening_eV: _Broadening = 0.1
    path: str | None = None
    points: Annotated[Count, Field(ge=2, le=10_000)] = 120
    k_per_A: Annotated[list[Vector], NotEmpty] | None = None
    sites: Annotated[list[Index], NotEmpty] | None = None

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
