"""What the steps of a job hand on to each other, while they are checked and while they run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr._job.geometry import HostOutline
from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.periodic.cell import periodic_spins
from spinkkr.abinitio.rashba import RashbaCluster
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.spins import unit_spins
from spinkkr.mapping.source import HasBandEnergy
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import LEAST_MOMENT_MUB

_ADDED_TO_ELECTRONS = ("field_T", "dipolar", "pinned")  # of the keys of [model]


@dataclass
class Outlook:
    """This is what will be there when a step runs, as far as that is known before any computing."""

    model: SpinModel | None
    model_options: dict[str, Any]
    has_electrons: bool
    listed_sites: int  # how many sites the job lists
    has_disorder: bool = False
    has_potentials: bool = False  # of a cluster, which can be renewed
    stand_in: SpinModel | None = None  # the spins of the electrons, without couplings
    rashba: RashbaCluster | None = None
    host: HostOutline | None = None  # of a crystal or film with no cluster in it
    configurations: list[str] = field(default_factory=list)  # the steps that leave spins behind
    folder: Path = field(default_factory=Path)  # where the job's files are looked for
    spin_files: dict[str, FloatArray] = field(default_factory=dict)  # by the name that the job gives
    has_spin_orbit: bool = False  # of the electrons of [bulk]
    has_abinitio_step: bool = False  # so that `model_options` apply, even if no model is mapped


@dataclass
class Workspace:
    """This is what one step hands on to the next while a job runs."""

    model: SpinModel | None
    model_options: dict[str, Any]
    species: IntArray | None = None  # the listed site that each spin is a copy of, where cells differ
    magnet: HasBandEnergy | None = None  # a cluster, the magnetic cell of a host, or Rashba impurities
    host: HostSolution | None = None  # a crystal or film with no cluster in it
    outline: HostOutline | None = None
    spins: FloatArray | None = None  # None until a cluster or a step has set them
    configurations: dict[str, FloatArray] = field(default_factory=dict)
    minima: list[tuple[FloatArray, str]] = field(default_factory=list)  # each with its step's `energy`
    surrogate: SpinModel | None = None  # fitted to the band energy, where no step has mapped a model

    def magnet_sites(self) -> SpinModel:
        """Return the spins of the ab initio energy, with no terms but those that [model] adds to it."""
        assert self.magnet is not None
        moments = np.maximum(self.magnet.band_energy.moments_muB, LEAST_MOMENT_MUB)
        if isinstance(self.magnet, MagneticCell):
            cell = periodic_spins(self.magnet)
            own = moments[: len(cell.sites)]
            options: dict[str, Any] = {"periodic": cell.periodic} | self.model_options
            return SpinModel(cell.positions_A, own, cell_A=cell.cell_A, **options)
        positions = [site.position_A for site in self.magnet.sites[: len(moments)]]
        return SpinModel(positions, moments, **added_options(self.model_options))

    def spin_positions_A(self) -> FloatArray | None:
        """Return the positions of the ab initio energy's spins, if a step has turned them."""
        if self.magnet is None or not self.configurations:
            return None
        count = len(next(iter(self.configurations.values())))
        return np.array([site.position_A for site in self.magnet.sites[:count]])

    def resolve(self, spins: list[list[float]] | str, count: int) -> FloatArray:
        """Return the `count` directions that a checked value of `Spins` stands for."""
        if isinstance(spins, str):
            return self.configurations[spins]
        given = unit_spins(spins, len(spins))
        if len(given) == count or self.species is None:
            return np.tile(given, (count // len(given), 1))
        return given[self.species]


def added_options(model_options: dict[str, Any]) -> dict[str, Any]:
    """Return those keys of [model] that also apply to the ab initio energy."""
    return {key: value for key, value in model_options.items() if key in _ADDED_TO_ELECTRONS}
