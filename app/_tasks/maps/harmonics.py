"""The task `site-harmonics`: the energy of one spin's direction in real spherical harmonics."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spinkkr._drawing import numbers, table
from spinkkr._job.schema import Index
from spinkkr._tasks.step import Outlook, SpinStep, Tree, Workspace
from spinkkr.core.checks import site_indices
from spinkkr.mapping import site_harmonics
from spinkkr.mapping.expansions import HIGHEST_L
from spinkkr.spinmodels import SpinModel

_DESCRIBED = 6
_NOISE_MEV = 1e-6


class SiteHarmonicsTask(SpinStep):
    site: Index
    lmax: Annotated[Index, Field(le=HIGHEST_L)] = 4

    csv_tables: ClassVar = {"coefficients": "l m coefficients_meV"}
    reported_lines = 1

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        site_indices([self.site], model.site_count, "site")

    def run(self, work: Workspace) -> Tree:
        start = self.start_in(work)
        series = site_harmonics(self.energy_in(work), start, site=self.site, lmax=self.lmax)
        return {"site": self.site, **vars(series), "spins": start}

    @staticmethod
    def describe(result: Tree) -> str:
        l, m, values = result["l"], result["m"], result["coefficients_meV"]
        largest = [k for k in np.argsort(-np.abs(values)) if l[k] and abs(values[k]) > _NOISE_MEV]
        head = (
            f"the energy of site {result['site']} up to l = {l[-1]}, which leaves "
            f"{result['residual_meV']:.3g} meV over"
        )
        return "\n".join([head, *(f"({l[k]}, {m[k]}): {values[k]:.5g} meV" for k in largest[:_DESCRIBED])])

    @staticmethod
    def figure(result: Tree) -> str:
        shown = (result["coefficients_meV"].round(5) != 0) | (result["l"] == 0)
        columns = {key: result[key][shown] for key in ("l", "m")}
        values = numbers(result["coefficients_meV"][shown], 5)
        return table("Coefficients that do not vanish", columns | {"coefficient (meV)": values})
