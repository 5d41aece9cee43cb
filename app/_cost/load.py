"""The spins that a step works on, and the seconds on one core for one operation on all of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spinkkr._cost.stages import host_pass_s
from spinkkr._job.geometry import ElectronGeometry, HostOutline
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.model import coupled_directions
from spinkkr.spinmodels.packed.couplings import LocalTerms

_LANES = 8  # the kernels take as long for fewer spins
_AUTO_PASSES = 7  # Metropolis passes that take as long as one sweep of the default sampler
_CACHED_SPINS = 50_000  # beyond these an update takes three times as long
_USUAL_FREQUENCY = 0.8  # rad/fs: the fastest mode in iron, for a model that is still to be mapped
# What is usual, where only the run itself can tell.
PATH_ITERATIONS, _MOTION_STAGES = 400, 200_000


@dataclass(frozen=True)
class Load:
    """These counts describe the spins of a step. The methods give seconds on one core."""

    spins: float
    basis: int
    neighbours: float
    cells: tuple[int, ...] = ()  # along the periodic directions with couplings
    frequency: float = _USUAL_FREQUENCY
    dipolar: bool = False
    has_tensors: bool = False  # and not just isotropic exchange
    band_energy_s: float = 0  # one ab initio energy
    least_moment_muB: float = 2.0

    def pass_s(self, chains: float) -> float:
        """Return the time for one Metropolis trial for each spin of each chain."""
        update_ns = (4.5 + 0.12 * self.neighbours * (1 + self.has_tensors)) * (
            3 if self.spins > _CACHED_SPINS else 1
        )
        update_ns += 0.5 * self.spins * self.dipolar
        return 1e-9 * update_ns * self.spins * (max(chains, _LANES) if self.spins < 1000 else chains)

    def stage_s(self) -> float:
        """Return the time for one stage of an LLG solver."""
        direct_s = replace(self, dipolar=False).pass_s(1) + 1e-6 * (1 + self.spins * self.dipolar)
        return min(direct_s, self._transforms_s(1))

    def sweep_s(self, chains: float) -> float:
        """Return the time for one sweep of the default sampler in each chain."""
        direct_s = _AUTO_PASSES * self.pass_s(chains)
        return min(
            direct_s,
            _AUTO_PASSES * replace(self, neighbours=14, has_tensors=False).pass_s(chains)
            + self._transforms_s(chains),
        )

    def _transforms_s(self, chains: float) -> float:
        """Return the time for the field of all pairs by Fourier transforms, which need a repeated cell."""
        return (
            1e-4 + 1e-9 * (80 + 8 * self.basis) * self.spins * chains if self.spins > self.basis else np.inf
        )

    def gradient_s(self) -> float:
        """Return the time for one energy with its gradient."""
        return 1e-4 + 1e-7 * self.spins * (1 + self.neighbours / 6)

    def newton_s(self) -> float:
        """Return the time for a whole relaxation."""
        return 0.02 + 1e-4 * self.spins * max(1, self.neighbours / 6)

    def path_s(self, images: int) -> float:
        """Return the time for a minimum-energy path with so many `images`."""
        return images * PATH_ITERATIONS * self.gradient_s()

    def motion_s(self) -> float:
        """Return the time for driving a texture until its velocity is steady."""
        return _MOTION_STAGES * self.stage_s()

    def resized(self, cells: float) -> "Load":
        """Return the load of a lattice with so many `cells` in all along the periodic directions."""
        return replace(self, spins=self.spins / float(np.prod(self.cells)) * cells)


def model_load(model: SpinModel) -> Load:
    """Count the spins and couplings of `model`."""
    pairs, scaled = model.terms["pairs"], coupled_directions(model) & model.periodic
    products = 3 * len(model.terms["triplets"]) + 4 * len(model.terms["quartets"])
    stiffness_meV = LocalTerms(model, dipoles=False).stiffness_meV()
    field_T = (stiffness_meV / (BOHR_MAGNETON_MEV_PER_T * model.basis_moments_muB)).max()
    return Load(
        model.site_count,
        model.basis_count,
        (2 * len(pairs) + 5 * products) / model.basis_count,
        tuple(np.array(model.supercell)[scaled].tolist()),
        GYROMAGNETIC_RAD_PER_FS_T * float(field_T),
        model.dipolar,
        bool((pairs.values != pairs.values[:, :1, :1] * np.eye(3)).any()),
        least_moment_muB=float(model.basis_moments_muB.min()),
    )


@dataclass
class Prices:
    """A step estimates its time from these. One that maps a lattice changes `load` for those after it."""

    load: Load
    stages_s: dict[str, float]
    geometry: ElectronGeometry | None
    outline: HostOutline | None  # of a crystal or film with no cluster in it
    model_options: dict[str, Any]

    def host_pass_s(self) -> float:
        """Return the time for one pass over the contour and the zone of the crystal or film."""
        assert self.outline is not None and self.geometry is not None
        return host_pass_s(self.geometry) + 0.01 * self.outline.site_count

    def expect_lattice(self, radius_A: float) -> None:
        """Let the later steps work on a model of the crystal or film, with pairs up to `radius_A`."""
        assert self.outline is not None and self.geometry is not None
        cell, supercell = self.outline.spins(), self.model_options.get("supercell", (1, 1, 1))
        if cell.periodic[2]:
            reached = 4 / 3 * np.pi * radius_A**3 / abs(np.linalg.det(cell.cell_A))
        else:
            reached = np.pi * radius_A**2 / abs(np.linalg.det(cell.cell_A[:2, :2]))
        count, scaled = len(cell.sites), list(self.model_options.get("periodic", cell.periodic))
        self.load = replace(
            self.load,
            spins=count * float(np.prod(supercell)),
            basis=count,
            neighbours=count * reached,
            cells=tuple(np.array(supercell)[scaled].tolist()),
            dipolar=self.model_options.get("dipolar", False),
            has_tensors=bool(self.geometry.settings.spin_orbit),
        )
