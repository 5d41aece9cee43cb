"""The task `ground-state`: a search for the lowest minimum, or relaxation to the nearest."""

from typing import ClassVar, Literal

import numpy as np

from spinkkr._drawing import element, image, numbers, panels, table
from spinkkr._drawing.electrons import sites_table
from spinkkr._job.memory import require_memory
from spinkkr._job.schema import Count, Positive
from spinkkr._stages import site_columns
from spinkkr._tasks.observables import ObservingStep
from spinkkr._tasks.step import RANDOM, Finding, Iterating, Judge, Load, Outlook, Prices, Tree, Workspace
from spinkkr.abinitio import ClusterSolution
from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import thread_count
from spinkkr.montecarlo import anneal
from spinkkr.relax import Relaxation, ground_state, newton, self_consistent_newton
from spinkkr.relax.search import stationary_point
from spinkkr.relax.supercells import rivals_of
from spinkkr.spinmodels import SpinModel

_MANY_STARTS, _FEW_STARTS, _MANY_STARTS_UP_TO_SITES = 16, 4, 1000
_USUAL_RENEWALS = 3
# The text and its style.
_STATIONARY_POINTS = {
    "minimum": ("This is a minimum: no small turn of the spins lowers the energy.", ""),
    "saddle": ("This is a SADDLE POINT: the torques vanish, but a small turn lowers the energy.", "doubt"),
}


class GroundState(ObservingStep, Iterating):
    method: Literal["search", "newton"] = "search"
    starts: Count | None = None
    leave_saddles: bool = True
    self_consistent: bool = False
    tolerance_deg: Positive | None = None
    max_renewals: Count | None = None

    csv_tables: ClassVar = {"minima": "minima_meV", "renewals": "moves_deg"}
    spins_title = "The spins"

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        self.warn_of_single_cell(model, outlook)
        self.require_free_spin(model, "relax")
        if not self.self_consistent:
            self.refuse(
                ["tolerance_deg", "max_renewals"], "the potentials stay frozen", "Set self_consistent = true"
            )
        elif not outlook.has_potentials:
            raise InputError("self_consistent", "only a [cluster] has potentials to renew", "Remove it")
        if self.method == "newton":
            self.refuse(["starts"], "newton relaxes one configuration", 'Remove it, or set method = "search"')
        else:
            self.refuse(["leave_saddles"], "a search always does", 'Remove it, or set method = "newton"')
        starts = self._start_count(model.site_count) or 1
        at_once = min(starts, thread_count())
        require_memory(model, configurations=3 * starts + 30 * at_once, hessians=at_once)
        self.check_observables(model, outlook)

    def run(self, work: Workspace) -> Tree:
        energy, start = self.energy_in(work), self.start_in(work)
        observers = self.observers(self.sites_in(work))
        found: Tree = {}
        if self.method == "newton":
            best = newton(energy, start, leave_saddles=self.leave_saddles, **self.limits())
            kind = stationary_point(energy, best, self.tolerance_meV)
            if kind == "minimum" and (rivals := rivals_of(energy)) is not None:
                rivals.check_minimum(best, None if self.spins == RANDOM else start)
        else:
            best, found = self._search(energy, start)
        if self.self_consistent and best.converged:
            best, renewals = self._renew(work, best.spins)
            found |= renewals
        work.minima.append((best.spins, "abinitio" if self.self_consistent else self.energy))
        moments = energy.moments_muB
        return {
            "method": self.method,
            **vars(best),
            "stationary_point": stationary_point(energy, best, self.tolerance_meV),
            "history": best.history._asdict(),
            "magnetization": moments @ best.spins / moments.sum(),
            "observables": {name: measure(best.spins) for name, measure in observers.items()},
            **found,
        }

    def _renew(self, work: Workspace, spins: FloatArray) -> tuple[Relaxation, Tree]:
        """Go on with the ab initio energy, and leave its last potentials to the steps that follow."""
        assert isinstance(work.magnet, ClusterSolution)
        on_electrons = self.model_copy(update={"energy": "abinitio"})

        def energy_of(cluster: ClusterSolution) -> Energy:
            work.magnet, work.surrogate = cluster, None
            return on_electrons.energy_in(work)

        options = self.limits() | self.given("tolerance_deg", "max_renewals", "leave_saddles")
        found = self_consistent_newton(work.magnet, spins, energy_of=energy_of, **options)
        return found.relaxation, {
            "energy": "abinitio",
            "converged": found.converged,
            "moves_deg": found.moves_deg,
            "sites": site_columns(found.system),
        }

    def _start_count(self, sites: float) -> int:
        """Count the configurations that are annealed. As many again are quenched."""
        if self.method == "newton":
            return 0
        is_cheap = self.energy == "model" and sites <= _MANY_STARTS_UP_TO_SITES
        return self.starts or (_MANY_STARTS if is_cheap else _FEW_STARTS)

    def _search(self, energy: Energy, start: FloatArray) -> tuple[Relaxation, Tree]:
        """Do both: annealing finds order in a large system, and quenches find the minima of a small one."""
        count, held = self._start_count(len(start)), start if len(pinned_sites(energy)) else None
        annealed = anneal(energy, spins=held, replicas=count, seed=self.seed).candidates
        search = ground_state(
            energy, start, starts=1 + count, seed=self.seed, candidates=annealed, **self.limits()
        )
        return search.best, {"starts": count, "minima_meV": [each.energy_meV for each in search.minima]}

    @staticmethod
    def describe(result: Tree) -> str:
        return (
            f"energy {result['energy_meV']:.8g} meV, "
            f"magnetisation {np.linalg.norm(result['magnetization']):.4f}, "
            f"largest torque {result['max_torque_meV']:.1e} meV, "
            f"lowest Hessian eigenvalue {result['lowest_hessian_meV']:.3g} meV"
        ) + ("; this is a SADDLE POINT" if result.get("stationary_point") == "saddle" else "")

    def seconds(self, prices: Prices) -> float:
        renewals_s = _USUAL_RENEWALS * prices.stages_s["cluster"] if self.self_consistent else 0
        return super().seconds(prices) + renewals_s

    def model_seconds(self, load: Load) -> float:
        starts = self._start_count(load.spins)
        return (1 + 2 * starts) * load.newton_s() + (2000 * load.sweep_s(starts) if starts else 0)

    def band_energies(self, load: Load) -> float:
        return 100 + 1000 * self._start_count(load.spins)

    def is_open_ended(self) -> bool:
        return True

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        return judge.minimum(result["spins"])

    @staticmethod
    def figure(result: Tree) -> str:
        parts = []
        if kind := result.get("stationary_point"):
            parts.append(element("p", *_STATIONARY_POINTS[kind]))
        if result["iterations"] > 0:
            history = result["history"]
            figure, (energy, torque) = panels(
                ("iteration", "energy above the last (meV)"), ("iteration", "torque (meV)")
            )
            energy.plot(history["energy_meV"] - result["energy_meV"], "o-")
            torque.semilogy(np.maximum(history["max_torque_meV"], 1e-16), "o-")
            for axes in (energy, torque):
                axes.locator_params("x", integer=True)
            parts.append(image(figure, "The Newton–Raphson iterations."))
        if observed := result["observables"]:
            values = [numbers([value], 6)[0] for value in observed.values()]
            parts.append(table("Observables", {"name": list(observed), "value": values}))
        if len(minima := result.get("minima_meV", ())) > 1:
            columns = {
                "energy (meV)": numbers(minima, 6),
                "above the lowest (meV)": numbers(minima - minima[0], 6),
            }
            parts.append(table("Distinct minima", columns))
        return "".join(parts) + (_renewals(result) if "moves_deg" in result else "")


def _renewals(result: Tree) -> str:
    moves, sites = result["moves_deg"], result["sites"]
    rounds = {"round": range(1, 1 + len(moves)), "largest move (degrees)": [f"{move:.3g}" for move in moves]}
    text = (
        "The potentials were renewed for the relaxed directions, round after round. A move is the angle "
        "between a relaxed spin and the direction that its potential was made for."
    )
    return (
        element("p", text)
        + table("Rounds of self-consistency", rounds)
        + sites_table("Sites with the last potentials", sites, is_open=True)
    )
