"""The spins that a step works on, and the seconds on one core for one operation on all of them."""

from dataclasses import dataclass, replace

import numpy as np

from spinkkr._cost.stages import block_size, host_pass_s, inversion_s
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import JobPlan
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.model import coupled_directions
from spinkkr.spinmodels.packed.couplings import LocalTerms

_LANES = 8  # the kernels take as long for fewer spins
_AUTO_PASSES = 7  # Metropolis passes that take as long as one sweep of the default sampler
_CACHED_SPINS = 50_000  # beyond these an update takes three times as long
_USUAL_FREQUENCY = 0.8  # rad/fs: the fastest mode in iron, for a model that is still to be mapped
_RASHBA_ENERGY_S = 2e-4  # for each pair of impurities


@dataclass(frozen=True)
class Load:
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
        """One Metropolis trial for each spin of each chain."""
        update_ns = (4.5 + 0.12 * self.neighbours * (1 + self.has_tensors)) * (
            3 if self.spins > _CACHED_SPINS else 1
        )
        update_ns += 0.5 * self.spins * self.dipolar
        return 1e-9 * update_ns * self.spins * (max(chains, _LANES) if self.spins < 1000 else chains)

    def stage_s(self) -> float:
        """Of an LLG solver."""
        direct_s = replace(self, dipolar=False).pass_s(1) + 1e-6 * (1 + self.spins * self.dipolar)
        return min(direct_s, self._transforms_s(1))

    def sweep_s(self, chains: float) -> float:
        """Of the default sampler, for each chain."""
        direct_s = _AUTO_PASSES * self.pass_s(chains)
        return min(
            direct_s,
            _AUTO_PASSES * replace(self, neighbours=14, has_tensors=False).pass_s(chains)
            + self._transforms_s(chains),
        )

    def _transforms_s(self, chains: float) -> float:
        """The field of all pairs by Fourier transforms, which need a repeated cell."""
        return (
            1e-4 + 1e-9 * (80 + 8 * self.basis) * self.spins * chains if self.spins > self.basis else np.inf
        )

    def gradient_s(self) -> float:
        return 1e-4 + 1e-7 * self.spins * (1 + self.neighbours / 6)

    def newton_s(self) -> float:
        """A whole relaxation."""
        return 0.02 + 1e-4 * self.spins * max(1, self.neighbours / 6)

    def resized(self, cells: float) -> "Load":
        """With so many `cells` in all along the periodic directions."""
        return replace(self, spins=self.spins / float(np.prod(self.cells)) * cells)


def first_load(plan: JobPlan, geometry: ElectronGeometry | None) -> Load:
    if plan.model is not None:
        return model_load(plan.model)
    if plan.rashba is not None:
        count = len(plan.rashba.sites)
        return Load(count, count, count - 1, band_energy_s=_RASHBA_ENERGY_S * count**2)
    if geometry is None:
        return Load(0, 0, 0)
    if geometry.sites is None:
        # A supercell has fewer k-points and larger matrices, and turned spins leave no symmetry.
        cells = float(np.prod(plan.model_options.get("supercell", 1)))
        return Load(cells, 1, 0, band_energy_s=5 * host_pass_s(geometry) * cells**2)
    count, settings = len(geometry.sites.numbers), geometry.settings
    energy_s = settings.contour_points * (1e-4 + inversion_s(count * block_size(settings)) / 3)
    return Load(count, count, count - 1, band_energy_s=energy_s)


def model_load(model: SpinModel) -> Load:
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


def mapped_load(load: Load, plan: JobPlan, geometry: ElectronGeometry, radius_A: float) -> Load:
    """Of the model that `exchange` makes of a crystal or film."""
    assert plan.outline is not None
    cell, supercell = plan.outline.spins(), plan.model_options.get("supercell", (1, 1, 1))
    if cell.periodic[2]:
        reached = 4 / 3 * np.pi * radius_A**3 / abs(np.linalg.det(cell.cell_A))
    else:
        reached = np.pi * radius_A**2 / abs(np.linalg.det(cell.cell_A[:2, :2]))
    count, scaled = len(cell.sites), list(plan.model_options.get("periodic", cell.periodic))
    return replace(
        load,
        spins=count * float(np.prod(supercell)),
        basis=count,
        neighbours=count * reached,
        cells=tuple(np.array(supercell)[scaled].tolist()),
        dipolar=plan.model_options.get("dipolar", False),
        has_tensors=bool(geometry.settings.spin_orbit),
    )
