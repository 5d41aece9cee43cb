"""The task `ground-state`: a search for the lowest minimum, or relaxation to the nearest."""

from typing import Any, Literal

import numpy as np

from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Positive
from spinkkr._stages import site_columns
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Outlook, Workspace, warn_of_single_cell
from spinkkr.abinitio import ClusterSolution
from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import parallel_map, thread_count
from spinkkr.core.store import Tree
from spinkkr.montecarlo import anneal
from spinkkr.relax import Relaxation, ground_state, newton, self_consistent_newton
from spinkkr.relax.landscape import torque_tolerance
from spinkkr.relax.search import energy_margin, quench, warn_of_lone_minimum
from spinkkr.relax.supercells import rivals_of
from spinkkr.relax.trust_region import MAX_ITERATIONS, TOLERANCE_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor

_MANY_STARTS, _FEW_STARTS, _MANY_STARTS_UP_TO_SITES = 16, 4, 1000


class GroundState(ObservingStep):
    method: Literal["search", "newton"] = "search"
    starts: Count | None = None
    tolerance_meV: Positive | None = None
    max_iterations: Count | None = None
    leave_saddles: bool = True
    self_consistent: bool = False
    tolerance_deg: Positive | None = None
    max_renewals: Count | None = None

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        warn_of_single_cell(self, model, outlook)
        if len(model.pinned) == model.site_count:
            raise InputError("", "every spin is pinned, so nothing can relax", "Shorten model.pinned")
        if not self.self_consistent:
            self.refuse(
                ["tolerance_deg", "max_renewals"], "the potentials stay frozen", "Set self_consistent = true"
            )
        elif not outlook.has_potentials:
            raise InputError("self_consistent", "only a [cluster] has potentials to renew", "Remove it")
        starts = 1
        if self.method == "newton":
            self.refuse(["starts"], "newton relaxes one configuration", 'Remove it, or set method = "search"')
        else:
            self.refuse(["leave_saddles"], "a search always does", 'Remove it, or set method = "newton"')
            starts = self._start_count(model.site_count)
        at_once = min(starts, thread_count())
        require_memory(model, configurations=3 * starts + 30 * at_once, hessians=at_once)
        self.check_observables(model, outlook)

    def run(self, work: Workspace) -> Tree:
        energy, start = self.energy_in(work), self.start_in(work)
        limits = self.given("tolerance_meV", "max_iterations")
        observers = self.observers(self.sites_in(work))
        found: Tree = {}
        if self.method == "newton":
            best = newton(energy, start, leave_saddles=self.leave_saddles, **limits)
            if self._kind(energy, best) == "minimum" and (rivals := rivals_of(energy)) is not None:
                rivals.check_minimum(best, None if self.spins == RANDOM else start)
        else:
            best, found = self._search(energy, start, limits)
        if self.self_consistent and best.converged:
            best, renewals = self._renew(work, best.spins, limits)
            found |= renewals
        work.minima.append((best.spins, "abinitio" if self.self_consistent else self.energy))
        moments = energy.moments_muB
        return {
            "method": self.method,
            **vars(best),
            "stationary_point": self._kind(energy, best),
            "history": best.history._asdict(),
            "magnetization": moments @ best.spins / moments.sum(),
            "observables": {name: measure(best.spins) for name, measure in observers.items()},
            **found,
        }

    def _renew(self, work: Workspace, spins: FloatArray, limits: dict[str, Any]) -> tuple[Relaxation, Tree]:
        """Goes on with the ab initio energy, and leaves its last potentials to the steps that follow."""
        assert isinstance(work.magnet, ClusterSolution)
        on_electrons = self.model_copy(update={"energy": "abinitio"})

        def energy_of(cluster: ClusterSolution) -> Energy:
            work.magnet, work.surrogate = cluster, None
            return on_electrons.energy_in(work)

        options = limits | self.given("tolerance_deg", "max_renewals", "leave_saddles")
        found = self_consistent_newton(work.magnet, spins, energy_of=energy_of, **options)
        return found.relaxation, {
            "energy": "abinitio",
            "converged": found.converged,
            "moves_deg": found.moves_deg,
            "sites": site_columns(found.system),
        }

    def _start_count(self, sites: int) -> int:
        is_cheap = self.energy == "model" and sites <= _MANY_STARTS_UP_TO_SITES
        return self.starts or (_MANY_STARTS if is_cheap else _FEW_STARTS)

    def _search(self, energy: Energy, start: FloatArray, limits: dict[str, Any]) -> tuple[Relaxation, Tree]:
        """Annealing finds order in a large system, and quenches find the minima of a small one: do both."""
        count = self._start_count(len(start))
        tolerance = torque_tolerance(energy, self.tolerance_meV, TOLERANCE_MEV)
        is_model = isinstance(energy, SpinModel)
        has_pinned = len(pinned_sites(energy)) > 0
        annealed = anneal(energy, spins=start if has_pinned else None, replicas=count, seed=self.seed)

        def polish(spins: FloatArray) -> Relaxation:
            return quench(energy, spins, tolerance, self.max_iterations or MAX_ITERATIONS)

        # Only the fate of the lowest matters, and that one is relaxed again below.
        polished = ranks.spread(polish, [start, *annealed.candidates], parallel_map if is_model else map)
        energies = np.array([each.energy_meV for each in polished])
        margin = 10 * energy_margin(energy, polished[0], TOLERANCE_MEV * tolerance_factor(energy))
        # Among equals the first wins, so a start that is already a ground state is kept.
        lowest = np.flatnonzero(energies <= energies.min() + margin)
        first = polished[lowest[0]]
        search = ground_state(energy, first.spins, starts=1 + count, seed=self.seed, **limits)
        best = search.best
        if best.energy_meV > first.energy_meV - margin:
            if first.converged:
                best = first  # the same minimum, with the iterations that it really took
            if len(lowest) == 1 and len(search.minima) > 1 and search.counts[0] == 1:
                warn_of_lone_minimum(count)
        return best, {"starts": count, "minima_meV": [each.energy_meV for each in search.minima]}

    def _kind(self, energy: Energy, found: Relaxation) -> str | None:
        if not found.converged or found.lowest_hessian_meV is None:
            return None
        usual = TOLERANCE_MEV * tolerance_factor(energy)
        # A zero mode has a curvature of the size of the torque that remains.
        flat = 10 * max(found.max_torque_meV, min(usual, self.tolerance_meV or usual))
        return "saddle" if found.lowest_hessian_meV < -flat else "minimum"

    @staticmethod
    def describe(result: Tree) -> str:
        return (
            f"energy {result['energy_meV']:.8g} meV, "
            f"magnetisation {np.linalg.norm(result['magnetization']):.4f}, "
            f"largest torque {result['max_torque_meV']:.1e} meV, "
            f"lowest Hessian eigenvalue {result['lowest_hessian_meV']:.3g} meV"
        ) + ("; this is a SADDLE POINT" if result.get("stationary_point") == "saddle" else "")
