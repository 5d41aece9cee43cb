"""What the Monte Carlo tasks share."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from spinkkr._job.schema import Count, Index
from spinkkr._tasks.memory import require_memory
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Outlook, State
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree
from spinkkr.montecarlo import ThermalResult
from spinkkr.montecarlo.options import checked_sweeps
from spinkkr.spinmodels import SpinModel

MOST_SUBLATTICES = 32
_SWEEPS_PER_OBSERVATION = 10


class SamplingStep(ObservingStep):
    sampler: Literal["auto", "metropolis", "heat-bath", "over-relaxation"] = "auto"
    sweeps: Annotated[Count, Field(ge=2)] | None = None
    equilibration_sweeps: Index | None = None
    replicas: Count | None = None

    def check_sampling(
        self, model: SpinModel, outlook: Outlook, *, points: int, at_once: int, key: str = ""
    ) -> None:
        """Of the `points` of a scan, `at_once` are sampled side by side."""
        if self.energy == "abinitio" and self.sampler not in ("auto", "metropolis"):
            cause = f"{self.sampler} needs the local field of a spin model"
            raise InputError("sampler", cause, 'Use "metropolis" on the ab initio energy')
        if len(model.pinned) == model.site_count:
            raise InputError("", "every spin is pinned, so nothing can fluctuate", "Shorten model.pinned")
        chains = at_once * (self.replicas or 1)
        require_sampling_memory(model, chains=chains, kept=points, sweeps=self.sweeps, key=key)
        if self.sweeps is not None and self.sweeps < 2 * _SWEEPS_PER_OBSERVATION:
            cause = f"they are measured every {_SWEEPS_PER_OBSERVATION} sweeps, and so less than twice"
            self.refuse(["observables"], cause, "Raise sweeps")
        self.check_observables(model, outlook)

    def options_in(self, state: State) -> dict[str, Any]:
        """Without any configuration to start from, the chains are cooled from random ones."""
        is_pinned = self.energy == "model" and state.model is not None and len(state.model.pinned) > 0
        has_start = self.spins != RANDOM and (self.spins is not None or state.spins is not None or is_pinned)
        given = self.given("sampler", "sweeps", "equilibration_sweeps", "replicas")
        return given | {
            "observe_every": _SWEEPS_PER_OBSERVATION,
            "seed": self.seed,
            "spins": self.start_in(state) if has_start else None,
        }

    def result_of(self, scan: ThermalResult) -> Tree:
        last = scan.spins[-1] if self.leaves_spins() else None
        return {"sampler": self.sampler} | vars(scan) | {"configurations": scan.spins, "spins": last}


def require_sampling_memory(
    model: SpinModel, *, chains: int, kept: int, sweeps: int | None, key: str = ""
) -> None:
    """`kept` configurations go into the result."""
    # Energy, moment and sublattices at each sweep, and the copies that their analysis makes.
    numbers = 3 * (4 + min(model.basis_count, MOST_SUBLATTICES))
    series = 8.0 * numbers * chains * checked_sweeps(model, sweeps, 0)[0]
    require_memory(model, configurations=2.5 * chains + kept + 4, series_bytes=series, key=key)


def doubt(result: Tree) -> str:
    """To follow a description."""
    count = np.count_nonzero(~result["equilibrated"])
    return f"; NOT EQUILIBRATED at {count} of {result['equilibrated'].size} points" if count else ""
