"""What all steps share: their keys, the energy that they work on and the spins that they start from."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import field_validator

from spinkkr._job.electrons import HostOutline
from spinkkr._job.schema import Direction, Other, Seed, Table, Usual, other_if, suggest, within
from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.periodic.cell import periodic_spins
from spinkkr.abinitio.rashba import RashbaCluster
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins, unit_spins
from spinkkr.core.store import Tree
from spinkkr.mapping.source import HasBandEnergy
from spinkkr.relax import newton
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import LEAST_MOMENT_MUB, AugmentedEnergy
from spinkkr.spinmodels.formats import read_spins
from spinkkr.spinmodels.model import coupled_directions

RANDOM = "random"
_NO_SPINS = "Add a [cluster], or name the magnetic atoms in model.elements"
_ADDED_TO_ELECTRONS = ("field_T", "dipolar", "pinned")  # of the keys of [model]
# Directions, or a word: the name of an earlier step, or RANDOM.
Spins = Annotated[Annotated[list[Direction], Usual] | Annotated[str, Other], other_if(str)]


@dataclass
class Outlook:
    """What will be there when a step runs, as far as that is known before any computing."""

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
    """What one step hands on to the next."""

    model: SpinModel | None
    model_options: dict[str, Any]
    species: IntArray | None = None  # the listed site that each spin is a copy of, where cells differ
    magnet: HasBandEnergy | None = (
        None  # has the ab initio energy: a cluster, a magnetic cell or Rashba impurities
    )
    host: HostSolution | None = None  # a crystal or film with no cluster in it
    outline: HostOutline | None = None
    spins: FloatArray | None = None  # None until a cluster or a step has set them
    configurations: dict[str, FloatArray] = field(default_factory=dict)
    minima: list[tuple[FloatArray, str]] = field(default_factory=list)  # each with its step's `energy`
    surrogate: SpinModel | None = None  # fitted to the band energy, where no step has mapped a model

    def magnet_sites(self) -> SpinModel:
        """The spins of the ab initio energy, with no terms but those that [model] adds to it."""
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
        """Of the ab initio energy's spins, if a step has turned them."""
        if self.magnet is None or not self.configurations:
            return None
        count = len(next(iter(self.configurations.values())))
        return np.array([site.position_A for site in self.magnet.sites[:count]])

    def resolve(self, spins: list[list[float]] | str, count: int) -> FloatArray:
        """The `count` directions that a checked value of `Spins` stands for."""
        if isinstance(spins, str):
            return self.configurations[spins]
        given = unit_spins(spins, len(spins))
        if len(given) == count or self.species is None:
            return np.tile(given, (count // len(given), 1))
        return given[self.species]


class Step(Table):
    task: str
    name: str
    energy: Literal["model", "abinitio"] = "model"

    @field_validator("name")
    @classmethod
    def _usable_name(cls, name: str) -> str:
        # It becomes the name of a group in HDF5, and a value of `spins`.
        if not name.strip(". ") or "/" in name or not name.isprintable() or name == RANDOM:
            raise InputError(
                "", f"{name!r} cannot name a step", f'Give a word without "/", other than {RANDOM}'
            )
        return name

    @abstractmethod
    def check(self, outlook: Outlook) -> None:
        """Refuse what cannot run, and note in `outlook` what the step leaves behind."""

    @abstractmethod
    def run(self, work: Workspace) -> Tree:
        """The step's entry in results.h5. Its `spins`, if it has any, become the last configuration."""

    @staticmethod
    @abstractmethod
    def describe(result: Tree) -> str:
        """The result in a line or a few."""

    @staticmethod
    def abridge(result: Tree) -> Tree:
        """The part of the result that goes into summary.json."""
        return result


class SpinStep(Step):
    """A step that turns spins."""

    spins: Spins | None = None

    def check(self, outlook: Outlook) -> None:
        model = self._expected_model(outlook)
        if self.spins == RANDOM:
            if not isinstance(self, SeededStep) or len(model.pinned):
                cause = "pinned spins need a direction" if len(model.pinned) else f"a {self.task} has no seed"
                raise InputError("spins", f"they cannot be random, since {cause}", "List the directions")
        elif self.spins is not None:
            check_spins(self.spins, "spins", model, outlook)
        self.check_on(model, outlook)
        if self.leaves_spins():
            outlook.configurations.append(self.name)

    @abstractmethod
    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        """`model` has the sites of the step's energy, and its couplings if they are given in the job."""

    def leaves_spins(self) -> bool:
        return True

    def _expected_model(self, outlook: Outlook) -> SpinModel:
        if self.energy == "model":
            if outlook.model is None:
                remedy = "Put an exchange step before this one" + ', or set energy = "abinitio"'
                cause = "there is no spin model: none is given, and none is mapped before this step"
                raise InputError("energy", cause, remedy if outlook.stand_in else _NO_SPINS)
            return outlook.model
        if outlook.stand_in is None:
            remedy = _NO_SPINS if outlook.has_electrons else 'Remove energy, or set it to "model"'
            raise InputError(
                "energy", "there are no electrons with spins to give an ab initio energy", remedy
            )
        if outlook.host is not None and outlook.stand_in.periodic != outlook.host.periodic:
            raise InputError(
                "energy", "the electrons cannot have the open ends of model.periodic", "Remove one of the two"
            )
        outlook.has_abinitio_step = True
        return outlook.stand_in.replace(**added_options(outlook.model_options))

    def energy_in(self, work: Workspace) -> Energy:
        if self.energy == "abinitio":
            assert work.magnet is not None
            band = work.magnet.band_energy
            return AugmentedEnergy(band, work.magnet_sites()) if added_options(work.model_options) else band
        return self.sites_in(work)

    def sites_in(self, work: Workspace) -> SpinModel:
        """A model with the positions, moments and pinned sites of the step's energy."""
        if self.energy == "abinitio":
            return work.magnet_sites()
        assert work.model is not None
        return work.model

    def settled(self, spins: FloatArray, work: Workspace) -> FloatArray:
        """`spins`; but the minimum of an earlier step on the other energy moves to that of this step's."""
        if any(spins is minimum and energy != self.energy for minimum, energy in work.minima):
            return newton(self.energy_in(work), spins).spins
        return spins

    def start_in(self, work: Workspace) -> FloatArray:
        """The step's own `spins`, or else the last configuration, or else all along z."""
        count = len(self.energy_in(work).moments_muB)
        if isinstance(self, SeededStep) and self.spins == RANDOM:
            return random_spins(count, np.random.default_rng(self.seed))
        if self.spins is not None:
            return work.resolve(self.spins, count)
        return np.tile([0.0, 0.0, 1.0], (count, 1)) if work.spins is None else work.spins


class SeededStep(SpinStep):
    seed: Seed = 0


def added_options(model_options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in model_options.items() if key in _ADDED_TO_ELECTRONS}


def check_spins(spins: list[list[float]] | str, key: str, model: SpinModel, outlook: Outlook) -> None:
    if isinstance(spins, str):
        if spins not in outlook.configurations and spins.lower().endswith((".ovf", ".omf")):
            with within(key, ": "):
                outlook.spin_files[spins] = read_spins(outlook.folder / spins, model)
        elif spins not in outlook.configurations:
            remedy = (
                suggest(spins, outlook.configurations) if outlook.configurations else "List the directions"
            )
            raise InputError(key, f"no earlier step called {spins!r} leaves spins behind", remedy)
    elif len(spins) not in (model.site_count, outlook.listed_sites):
        cause = f"{len(spins)} are given, but the magnetic sites number {model.site_count}"
        repeated = f", or for the {outlook.listed_sites} of the cell" * (
            model.site_count != outlook.listed_sites
        )
        raise InputError(key, cause, f"Give one [x, y, z] for each{repeated}")


def warn_of_single_cell(step: Step, model: SpinModel, outlook: Outlook) -> None:
    """A periodic model whose supercell was forgotten runs without complaint, and looks ferromagnetic."""
    if step.energy != "model" or "supercell" in outlook.model_options:
        return
    if (coupled_directions(model) & (np.array(model.supercell) == 1)).any():
        message = (
            "The model couples to other cells, but no supercell is given, so only one cell is simulated. "
            "Give model.supercell; [1, 1, 1] says that one cell is meant."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
