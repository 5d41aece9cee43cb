"""What the Monte Carlo tasks share."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Index
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Load, Outlook, SeededStep, SpinStep, Tree, Workspace, added_options
from spinkkr.core.errors import AccuracyWarning
from spinkkr.mapping import fit_model
from spinkkr.montecarlo import ThermalResult
from spinkkr.montecarlo.chains import MOST_SUBLATTICES
from spinkkr.montecarlo.options import (
    SURROGATE_SWEEPS,
    WALKER_SWEEPS,
    checked_sweeps,
    default_replicas,
    default_sweeps,
    series_bytes,
)
from spinkkr.montecarlo.sizes import first_window_sweeps
from spinkkr.montecarlo.window import POINTS
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import has_same_sites

_SWEEPS_PER_OBSERVATION = 10
_EXCHANGE_S = 2e-5  # of a sweep, for the returns to Python that tempering needs
_LADDERS = 1.5  # of a search for the critical temperature
AVERAGES_TABLE = (
    "magnetization magnetization_error energy_*meV specific_heat* susceptibility* binder binder_error "
    "magnetization_vector* sublattice_* observables* equilibrated independent_samples surrogate_acceptance "
    "field_susceptibility*"
)


class ScanStep(SeededStep):
    """Such a step samples by Monte Carlo at each point of a scan."""

    sweeps: Annotated[Count, Field(ge=2)] | None = None
    equilibration_sweeps: Index | None = None
    replicas: Count | None = None

    def scan_s(
        self,
        load: Load,
        points: int,
        at_once: int,
        sampler: str | None = None,
        sizes: Sequence[int] = (),
        tempering: bool | None = False,
    ) -> float:
        """Estimate the time for `points`, of which `at_once` run side by side.

        The other arguments are the keys of `thermal`. A scan that holds the total moment has no `sampler`.
        """
        if self.energy == "abinitio":
            usual = WALKER_SWEEPS if sampler in ("metropolis", "recompute") else SURROGATE_SWEEPS
            total = (
                points * (self.replicas or 1) * all_sweeps(self.sweeps or usual, self.equilibration_sweeps)
            )
            return total * (load.spins if sampler == "recompute" else 1) * load.band_energy_s
        lattices = [load.resized(size ** len(load.cells)) for size in sizes] or [load]
        largest, neighbours = max(each.spins for each in lattices), load.neighbours if load.cells else 0
        chains = at_once * (self.replicas or default_replicas(largest, neighbours, at_once))
        one_s = Load.pass_s if sampler == "metropolis" else Load.sweep_s

        def sweep_s(chains: int) -> float:
            return sum(one_s(each, chains) + 1e-6 * chains for each in lattices)

        exchange_s = _EXCHANGE_S if tempering or (tempering is None and largest <= 256) else 0
        sweeps = self.sweeps or default_sweeps(neighbours)
        in_turn = points / at_once * all_sweeps(sweeps, self.equilibration_sweeps)
        seconds = in_turn * (sweep_s(chains) + exchange_s)
        if sizes:
            seconds += first_window_sweeps(sweeps) * (sweep_s(2 * POINTS) + _LADDERS / 3 * sweep_s(POINTS))
        return seconds


class SamplingStep(ScanStep, ObservingStep):
    """Such a scan has a choice of samplers, and observables."""

    sampler: Literal["auto", "metropolis", "heat-bath", "over-relaxation", "recompute"] = "auto"

    def check_sampling(
        self, model: SpinModel, outlook: Outlook, *, points: int, at_once: int, key: str = ""
    ) -> None:
        """Refuse a scan that cannot run. Of its `points`, `at_once` are sampled side by side."""
        self.require_free_spin(model, "fluctuate")
        chains = at_once * (self.replicas or 1)
        require_sampling_memory(model, chains=chains, kept=points, sweeps=self.sweeps, key=key)
        if self.sweeps is not None and self.sweeps < 2 * _SWEEPS_PER_OBSERVATION:
            cause = f"they are measured every {_SWEEPS_PER_OBSERVATION} sweeps, and so less than twice"
            self.refuse(["observables"], cause, "Raise sweeps")
        self.check_observables(model, outlook)

    def options_in(self, work: Workspace) -> dict[str, Any]:
        """Return the sampler's arguments. Without a configuration to start from, the chains are cooled."""
        is_pinned = len(self.sites_in(work).pinned) > 0
        has_start = self.spins != RANDOM and (self.spins is not None or work.spins is not None or is_pinned)
        given = self.given("sampler", "sweeps", "equilibration_sweeps", "replicas")
        if self.sampler not in ("metropolis", "recompute"):
            given["surrogate"] = surrogate_in(self, work)
        return given | {
            "observe_every": _SWEEPS_PER_OBSERVATION,
            "seed": self.seed,
            "spins": self.start_in(work) if has_start else None,
        }

    def result_of(self, scan: ThermalResult) -> Tree:
        last = scan.spins[-1] if self.leaves_spins() else None
        return {"sampler": self.sampler} | vars(scan) | {"configurations": scan.spins, "spins": last}


def surrogate_in(step: SpinStep, work: Workspace) -> SpinModel | None:
    """Return the model that proposes configurations for the ab initio energy: the last map, or a fit."""
    if step.energy != "abinitio":
        return None
    assert work.magnet is not None
    if work.model is not None and has_same_sites(work.magnet.band_energy, work.model):
        return work.model
    if work.surrogate is None:
        with warnings.catch_warnings():
            # The model's errors lower the acceptance, which is reported, and do not enter the results.
            warnings.simplefilter("ignore", AccuracyWarning)
            work.surrogate = fit_model(work.magnet).model
    return work.surrogate.replace(**added_options(work.model_options))


def require_sampling_memory(
    model: SpinModel, *, chains: int, kept: int, sweeps: int | None, key: str = ""
) -> None:
    """Refuse `chains` that do not fit into memory beside the `kept` configurations of the result."""
    series = series_bytes(
        chains, checked_sweeps(model, sweeps, 0)[0], min(model.basis_count, MOST_SUBLATTICES)
    )
    require_memory(model, configurations=2.5 * chains + kept + 4, series_bytes=series, key=key)


def doubt(result: Tree) -> str:
    """Return the remarks on equilibrium and acceptance that follow a description."""
    count = np.count_nonzero(~result["equilibrated"])
    text = f"; NOT EQUILIBRATED at {count} of {result['equilibrated'].size} points" if count else ""
    if (kept := result.get("surrogate_acceptance")) is None or np.isnan(kept).all():
        return text
    return f"; {np.nanmin(kept):.0%} to {np.nanmax(kept):.0%} of the surrogate's proposals accepted{text}"


def all_sweeps(measured: int, equilibration: int | None) -> float:
    """Count the sweeps that measure, and those before them."""
    return measured + (measured / 5 if equilibration is None else equilibration)
