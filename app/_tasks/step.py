"""The base classes of all tasks, with the defaults of what a task need not say.

A task also takes from here the types of its methods: `Outlook` and `Workspace`, `Tree` for a result, `Load`
and `Prices` for its cost, and `Judge` and `Finding` for the test of a mapped model.
"""

import warnings
from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import field_validator

from spinkkr._cost.load import Load, Prices
from spinkkr._drawing import curve, table
from spinkkr._job.schema import Count, Positive, Seed, Spins, Table, suggest, within
from spinkkr._tasks.workspace import Outlook, Workspace, added_options
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.core.store import Tree
from spinkkr.mapping.doubts.findings import Finding
from spinkkr.mapping.doubts.judge import Judge
from spinkkr.relax import newton
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import AugmentedEnergy
from spinkkr.spinmodels.formats import read_spins
from spinkkr.spinmodels.model import coupled_directions

RANDOM = "random"
_NO_SPINS = "Add a [cluster], or name the magnetic atoms in model.elements"


class Step(Table):
    """Each task is a subclass, and its fields are the keys of a [[step]]. See docs/adding-a-task.md."""

    task: str
    name: str
    energy: Literal["model", "abinitio"] = "model"

    csv_tables: ClassVar[dict[str, str]] = {}
    """For each CSV table, the keys of the result that share their first axis; they may hold wildcards.

    In "a | b | c", the keys c have two such axes, along which a and b run. A key that is named nowhere goes
    to the table of values or, if it is long, to a file of its own.
    """
    reported_lines: ClassVar[int | None] = None
    """The report shows only so many lines of `describe`, where the others would repeat its tables."""
    spins_title: ClassVar[str] = ""
    """With a title, the report shows the result's `spins` above the figure."""
    must_equilibrate: ClassVar[bool] = True
    """Whether a result that is not `equilibrated` counts as not converged."""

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
        """Return the step's entry in results.h5. Any `spins` in it become the last configuration."""

    @staticmethod
    @abstractmethod
    def describe(result: Tree) -> str:
        """Put the result into a line or a few."""

    @staticmethod
    def abridge(result: Tree) -> Tree:
        """Return the part of the result that goes into summary.json."""
        return result

    def seconds(self, prices: Prices) -> float:
        """Estimate the time on one core. By default it is that of a few energies and gradients."""
        load = prices.load
        if self.energy == "abinitio":
            return self.band_energies(load) * load.band_energy_s
        return self.model_seconds(load)

    def model_seconds(self, load: Load) -> float:
        """Estimate the time on a spin model."""
        return load.gradient_s()

    def band_energies(self, load: Load) -> float:
        """Estimate the work on the ab initio energy, in evaluations of it. A gradient counts as 2.5."""
        return 150

    def is_open_ended(self) -> bool:
        """Tell whether the estimate assumes a usual number of iterations, which only the run can tell."""
        return False

    @staticmethod
    def csv_entries(entries: Tree) -> Tree:
        """Return the arrays that go into the CSV files. Their keys are paths such as "pairs/J_meV"."""
        return entries

    @classmethod
    def figure(cls, result: Tree) -> str:
        """Return the HTML of the step's figures and tables.

        By default these are the single numbers, and the columns of each plain CSV table against its first.
        """
        single = [key for key, value in result.items() if isinstance(value, float) and key != "seconds"]
        columns = {"name": single, "value": [f"{result[key]:.6g}" for key in single]}
        parts = [table("Results", columns)] if single else []
        for title, layout in cls.csv_tables.items():
            if set(keys := layout.split()) <= result.keys():
                parts += [curve(result[keys[0]], result[key], (keys[0], key), title) for key in keys[1:]]
        return "".join(parts)

    @staticmethod
    def closing_spins(result: Tree) -> tuple[FloatArray, str] | None:
        """Return a configuration and its title, if the step's part of the report is to end with one."""
        return None


class SpinStep(Step):
    """Such a step works on spins, with the energy of a model or with that of the electrons."""

    spins: Spins | None = None

    def check(self, outlook: Outlook) -> None:
        model = self._expected_model(outlook)
        if self.spins == RANDOM:
            if not isinstance(self, SeededStep) or len(model.pinned):
                cause = "pinned spins need a direction" if len(model.pinned) else f"a {self.task} has no seed"
                raise InputError("spins", f"they cannot be random, since {cause}", "List the directions")
        elif self.spins is not None:
            self.check_spins(self.spins, "spins", model, outlook)
        self.check_on(model, outlook)
        if self.leaves_spins():
            outlook.configurations.append(self.name)

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        """Refuse what does not suit `model`. It has the step's sites, and couplings if the job gives them."""

    def leaves_spins(self) -> bool:
        """Tell whether the result has `spins`, from which a later step can start."""
        return True

    def _expected_model(self, outlook: Outlook) -> SpinModel:
        if self.energy == "model":
            if outlook.model is None:
                remedy = 'Put an exchange step before this one, or set energy = "abinitio"'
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
        """Return the energy that the key `energy` chooses, with what [model] adds to that of electrons."""
        if self.energy == "abinitio":
            assert work.magnet is not None
            band = work.magnet.band_energy
            return AugmentedEnergy(band, work.magnet_sites()) if added_options(work.model_options) else band
        return self.sites_in(work)

    def sites_in(self, work: Workspace) -> SpinModel:
        """Return a model with the positions, moments and pinned sites of the step's energy."""
        if self.energy == "abinitio":
            return work.magnet_sites()
        assert work.model is not None
        return work.model

    def settled(self, spins: FloatArray, work: Workspace) -> FloatArray:
        """Return `spins`, but relax them first if they are an earlier step's minimum of the other energy."""
        if any(spins is minimum and energy != self.energy for minimum, energy in work.minima):
            return newton(self.energy_in(work), spins).spins
        return spins

    def start_in(self, work: Workspace) -> FloatArray:
        """Return the step's own `spins`, or else the last configuration, or else all spins along z."""
        count = len(self.energy_in(work).moments_muB)
        if isinstance(self, SeededStep) and self.spins == RANDOM:
            return random_spins(count, np.random.default_rng(self.seed))
        if self.spins is not None:
            return work.resolve(self.spins, count)
        return np.tile([0.0, 0.0, 1.0], (count, 1)) if work.spins is None else work.spins

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        """Test a mapped model on the states that the step has visited; by default on those near its start."""
        return judge.neighbourhood(self.start_in(work))

    def warn_of_single_cell(self, model: SpinModel, outlook: Outlook) -> None:
        """A periodic model whose supercell was forgotten runs without complaint, and looks ferromagnetic."""
        if self.energy != "model" or "supercell" in outlook.model_options:
            return
        if (coupled_directions(model) & (np.array(model.supercell) == 1)).any():
            message = (
                "The model couples to other cells, but no supercell is given, so only one cell is simulated. "
                "Give model.supercell; [1, 1, 1] says that one cell is meant."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)

    @staticmethod
    def require_free_spin(model: SpinModel, verb: str) -> None:
        """Refuse a model whose spins are all pinned. The `verb` says what they were to do."""
        if len(model.pinned) == model.site_count:
            raise InputError("", f"every spin is pinned, so nothing can {verb}", "Shorten model.pinned")

    @staticmethod
    def check_spins(spins: list[list[float]] | str, key: str, model: SpinModel, outlook: Outlook) -> None:
        """Refuse a value of `key` that gives no configuration of `model`, and read a file that it names."""
        if isinstance(spins, str):
            if spins not in outlook.configurations and spins.lower().endswith((".ovf", ".omf")):
                with within(key, ": "):
                    outlook.spin_files[spins] = read_spins(outlook.folder / spins, model)
            elif spins not in outlook.configurations:
                earlier = outlook.configurations
                remedy = suggest(spins, earlier) if earlier else "List the directions"
                raise InputError(key, f"no earlier step called {spins!r} leaves spins behind", remedy)
        elif len(spins) not in (model.site_count, outlook.listed_sites):
            cause = f"{len(spins)} are given, but the magnetic sites number {model.site_count}"
            listed = outlook.listed_sites
            repeated = f", or for the {listed} of the cell" if listed != model.site_count else ""
            raise InputError(key, cause, f"Give one [x, y, z] for each{repeated}")


class Iterating(Table):
    """These keys belong to a step that iterates until its torques vanish. The library has their defaults."""

    tolerance_meV: Positive | None = None
    max_iterations: Count | None = None

    def limits(self) -> dict[str, Any]:
        """Return those of the two keys that the job sets."""
        return self.given("tolerance_meV", "max_iterations")


class SeededStep(SpinStep):
    """Such a step draws random numbers."""

    seed: Seed = 0
