"""The task `ordering`: J(q), the wave vector of the order, and quick estimates of its temperature."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from spinkkr._tasks.reciprocal import ReciprocalStep, branches_figure
from spinkkr._tasks.step import Finding, Judge, Outlook, Tree, Workspace
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.mapping.doubts.judge import PeriodicJudge
from spinkkr.spinmodels import SpinModel, exchange_matrix, mean_field_tc, rpa_tc
from spinkkr.spinmodels.model import coupled_directions
from spinkkr.spinmodels.waves.reciprocal import lowest_mode_and_order


class Ordering(ReciprocalStep):
    csv_tables: ClassVar = {"eigenvalues": "distances_per_A q_per_A exchange_meV"}

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        super().check_on(model, outlook)
        if not (coupled_directions(model) & model.periodic).any():
            cause = "only a model with couplings along a periodic direction can order"
            raise InputError("task", cause, "Use a thermal step")
        if model.has_multi_spin_terms or model.field_T.any() or len(model.pinned):
            cause = "these estimates cannot hold multi-spin terms, model.field_T or model.pinned"
            raise InputError("task", cause, "Remove them, or use a thermal step")

    def run(self, work: Workspace) -> Tree:
        assert work.model is not None
        model = work.model
        result = self.wave_vectors(model)
        isotropic = np.einsum("...xx->...", exchange_matrix(model, result["q_per_A"])) / 3
        result |= {
            "exchange_meV": np.linalg.eigvalsh(isotropic),
            "mean_field_temperature_K": mean_field_tc(model),
            "rpa_temperature_K": np.nan,
            "ordering_q_per_A": np.full(3, np.nan),
            "order_energy_meV": np.nan,
            "energy_bound_meV": np.nan,
            "notes": [],
        }
        with _optional("ordering wave vector", result["notes"]):
            mode, order = lowest_mode_and_order(model)
            result |= {
                "ordering_q_per_A": order.q_per_A,
                "order_energy_meV": order.lowest.energy_meV,
                "energy_bound_meV": mode.energy_meV,
            }
            if order.departs_from_mode:
                warnings.warn(order.departure(), AccuracyWarning, stacklevel=2)
        with _optional("RPA temperature", result["notes"]):
            result["rpa_temperature_K"] = self._rpa_temperature_K(model, work)
        return result

    def _rpa_temperature_K(self, model: SpinModel, work: Workspace) -> float:
        try:
            return rpa_tc(model, self.magnetic_cell_in(work))
        except InputError as error:
            if error.place != "spins":
                raise
            remedy = "For a collinear order, put a ground-state step before this one; else use a thermal step"
            raise InputError("spins", error.cause, remedy) from None

    @staticmethod
    def describe(result: Tree) -> str:
        text = f"ordering temperature {result['mean_field_temperature_K']:.5g} K in mean field"
        if not np.isnan(result["rpa_temperature_K"]):
            text += f" and {result['rpa_temperature_K']:.5g} K in the RPA"
        if not np.isnan(result["energy_bound_meV"]):
            text += f"; order at q = {(result['ordering_q_per_A'].round(4) + 0.0).tolist()} /Å"
        # Results that an earlier version stored have neither this energy nor notes.
        if not np.isnan(energy := result.get("order_energy_meV", np.nan)):
            text += f" with {energy:.6g} meV a site"
        return "\n".join([text, *result.get("notes", ())])

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        return judge.ordering() if isinstance(judge, PeriodicJudge) else []

    @staticmethod
    def figure(result: Tree) -> str:
        return branches_figure(result, "exchange_meV", "J(q) (meV)", "Eigenvalues of the isotropic J(q)")


@contextmanager
def _optional(what: str, notes: list[str]) -> Iterator[None]:
    """Each estimate has its own limits. One that does not apply casts no doubt on the others."""
    try:
        yield
    except InputError as error:
        notes.append(f"There is no {what} ({error.place}: {error.cause}). {error.remedy}.")
    except ConvergenceError as error:
        message = f"There is no {what} ({str(error).rstrip('.')}). A thermal step needs no such sum."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
