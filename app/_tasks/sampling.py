"""What the Monte Carlo tasks share."""

import warnings
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Index
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Outlook, SpinStep, Workspace, added_options
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.store import Tree
from spinkkr.mapping import fit_model
from spinkkr.montecarlo import ThermalResult
from spinkkr.montecarlo.chains import MOST_SUBLATTICES
from spinkkr.montecarlo.options import checked_sweeps, series_bytes
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import has_same_sites

_SWEEPS_PER_OBSERVATION = 10


class SamplingStep(ObservingStep):
    sampler: Literal["auto", "metropolis", "heat-bath", "over-relaxation", "recompute"] = "auto"
    sweeps: Annotated[Count, Field(ge=2)] | None = None
    equilibration_sweeps: Index | None = None
    replicas: Count | None = None

    def check_sampling(
        self, model: SpinModel, outlook: Outlook, *, points: int, at_once: int, key: str = ""
    ) -> None:
        """Of the `points` of a scan, `at_once` are sampled side by side."""
        if len(model.pinned) == model.site_count:
            raise InputError("", "every spin is pinned, so nothing can fluctuate", "Shorten model.pinned")
        chains = at_once * (self.replicas or 1)
        require_sampling_memory(model, chains=chains, kept=points, sweeps=self.sweeps, key=key)
        if self.sweeps is not None and self.sweeps < 2 * _SWEEPS_PER_OBSERVATION:
            cause = f"they are measured every {_SWEEPS_PER_OBSERVATION} sweeps, and so less than twice"
            self.refuse(["observables"], cause, "Raise sweeps")
        self.check_observables(model, outlook)

    def options_in(self, work: Workspace) -> dict[str, Any]:
        """Without any configuration to start from, the chains are cooled from random ones."""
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
    """What proposes configurations for the ab initio energy: the last mapped model, or else a fitted one."""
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
    """`kept` configurations go into the result."""
    series = series_bytes(
        chains, checked_sweeps(model, sweeps, 0)[0], min(model.basis_count, MOST_SUBLATTICES)
    )
    require_memory(model, configurations=2.5 * chains + kept + 4, series_bytes=series, key=key)


def doubt(result: Tree) -> str:
    """To follow a description."""
    count = np.count_nonzero(~result["equilibrated"])
    text = f"; NOT EQUILIBRATED at {count} of {result['equilibrated'].size} points" if count else ""
    if (kept := result.get("surrogate_acceptance")) is None or np.isnan(kept).all():
        return text
    return f"; {np.nanmin(kept):.0%} to {np.nanmax(kept):.0%} of the surrogate's proposals accepted{text}"
