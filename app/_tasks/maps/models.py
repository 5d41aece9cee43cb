"""The tasks `fit` and `local-exchange`, which map a cluster's band energy to a spin model."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from spinkkr._drawing import numbers, table
from spinkkr._drawing.couplings import couplings_section
from spinkkr._job.schema import Count, Positive
from spinkkr._tasks.exchange import MAP_TABLES, Exchange, adopt
from spinkkr._tasks.step import Load, Outlook, SeededStep, SpinStep, Tree, Workspace
from spinkkr.core.errors import InputError
from spinkkr.mapping import fit_model, map_local_exchange
from spinkkr.mapping.fit import LEAST_CONFIGURATIONS
from spinkkr.mapping.quality import percent
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.tables import dm_vector

_USUAL_CONFIGURATIONS = 200  # the fit chooses them by the number of its parameters


class _MappingStep(SpinStep):
    energy: Literal["abinitio"] = "abinitio"
    spread_deg: Positive | None = None

    csv_tables = MAP_TABLES

    def _expected_model(self, outlook: Outlook) -> SpinModel:
        if outlook.stand_in is None or outlook.host is not None:
            cause = f"{self.task} maps the band energy of a cluster, and there is none"
            raise InputError("task", cause, "Describe electrons with a [cluster], or with [rashba]")
        return outlook.stand_in

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        outlook.model = model.replace(**outlook.model_options)

    def leaves_spins(self) -> bool:
        return False


class Fit(_MappingStep, SeededStep):
    order: Count = 4
    radius_A: Positive | None = None
    configurations: Annotated[Count, Field(ge=LEAST_CONFIGURATIONS)] | None = None

    reported_lines = 1

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.order not in (2, 4):
            raise InputError("order", f"{self.order} is not supported", "Give 2 or 4")
        if self.order == 2:
            self.refuse(["radius_A"], "at second order every pair is fitted")
        if self.spread_deg is None:
            self.refuse(
                ["spins"], "configurations are drawn uniformly", "Add spread_deg to draw them about it"
            )
        super().check_on(model, outlook)

    def run(self, work: Workspace) -> Tree:
        assert work.magnet is not None
        around = None if self.spread_deg is None else self.start_in(work)
        options = self.given("order", "seed", "radius_A", "configurations", "spread_deg")
        mapped = fit_model(work.magnet, around=around, **options)
        table = mapped.model.terms["quartets"]
        quartets = {
            "sites": table.sites,
            "isotropic_meV": np.einsum("taa->t", table.values[:, 0]) / 3,
            "chiral_meV": dm_vector(table.values[:, 0]),
        }
        return adopt(mapped, work) | {"quartets": quartets, "reference_spins": around}

    @staticmethod
    def describe(result: Tree) -> str:
        pairs = Exchange.describe({"pairs": result["pairs"]})
        count = len(result["quartets"]["sites"])
        return f"{_headline(result)}\n{pairs}" + (f"\nand {count} products of four spins" if count else "")

    def band_energies(self, load: Load) -> float:
        return 5 * (self.configurations or _USUAL_CONFIGURATIONS)

    def is_open_ended(self) -> bool:
        return True

    @staticmethod
    def figure(result: Tree) -> str:
        quartets, others = result["quartets"], [kind for kind in result["other_terms"] if kind != "quartets"]
        tensors = {key: result[key] for key in ("pairs", "anisotropy_meV", "moments_muB")}
        text = _errors(result) + couplings_section(tensors | {"other_terms": others})
        if not len(quartets["sites"]):
            return text
        columns = {
            "i, j, k, l": numbers(quartets["sites"], 0),
            "B (meV)": numbers(quartets["isotropic_meV"], 4),
            "C (meV)": numbers(quartets["chiral_meV"], 4),
        }
        return text + table("Terms [B sᵢ·sⱼ + C·(sᵢ × sⱼ)] sₖ·sₗ", columns)


class LocalExchange(_MappingStep):
    isotropic: bool = False

    def run(self, work: Workspace) -> Tree:
        assert work.magnet is not None
        spins = self.start_in(work)
        result = adopt(map_local_exchange(work.magnet, spins, **self.given("spread_deg", "isotropic")), work)
        pairs = result["pairs"]
        del pairs["D_meV"]  # it would be taken for the DM vector
        remainders = pairs["tensor_meV"] - pairs["J_meV"][:, None, None] * np.eye(3)
        pairs["remainder_meV"] = np.linalg.norm(remainders, axis=(1, 2))
        return result | {"reference_spins": spins}

    @staticmethod
    def describe(result: Tree) -> str:
        pairs = result["pairs"]
        if not len(pairs["i"]):
            return _headline(result)
        return (
            f"{_headline(result)}\nJ runs from {pairs['J_meV'].min():.5g} to {pairs['J_meV'].max():.5g} meV; "
            f"up to {pairs['remainder_meV'].max():.3g} meV of a pair's coupling is not of Heisenberg's form"
        )

    @staticmethod
    def figure(result: Tree) -> str:
        pairs = result["pairs"]
        if not len(pairs["i"]):
            return _errors(result)
        labels = {"distance_A": "distance (Å)", "J_meV": "J (meV)", "remainder_meV": "remainder (meV)"}
        columns = {"i": pairs["i"], "j": pairs["j"]} | {
            label: numbers(pairs[key], 4) for key, label in labels.items()
        }
        return _errors(result) + table("Pairs", columns)


def _headline(result: Tree) -> str:
    error = result["error"]
    return (
        f"{result['reference']}; on {error['configurations']} held-out configurations it is off by "
        f"{error['energy_relative']:.1%} in energy, {error['torque_relative']:.1%} in torque and "
        f"{percent(error['total_torque_relative'])} in the total torque"
    )


def _errors(result: Tree) -> str:
    error, keys = result["error"], ("energy", "torque", "total_torque")
    columns = {
        "quantity": ["energy", "torque on one spin", "total torque, which tests the anisotropic terms"],
        "error (meV)": [f"{error[f'{key}_meV']:.3g}" for key in keys],
        "over the spread": [percent(error[f"{key}_relative"]) for key in keys],
    }
    return table("Root mean square errors on held-out configurations", columns)
