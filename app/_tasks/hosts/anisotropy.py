"""The task `anisotropy`: the magnetocrystalline anisotropy by torque and by the force theorem."""

import warnings
from typing import Annotated, ClassVar

from pydantic import Field

from spinkkr._drawing import numbers, table
from spinkkr._job.schema import Direction
from spinkkr._tasks.hosts.step import HostStep
from spinkkr._tasks.step import Outlook, Prices, Tree, Workspace
from spinkkr.abinitio import magnetic_anisotropy
from spinkkr.core.errors import AccuracyWarning


class AnisotropyTask(HostStep):
    axes: Annotated[list[Direction], Field(min_length=2)] | None = None

    csv_tables: ClassVar = {"energies": "axes torque_meV force_theorem_meV by_site_meV"}

    def check(self, outlook: Outlook) -> None:
        super().check(outlook)
        if not outlook.has_spin_orbit:
            message = (
                "Without spin–orbit coupling all axes have one energy, so the easy axis means nothing. "
                'Set method.relativity = "dirac".'
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)

    def run(self, work: Workspace) -> Tree:
        assert work.host is not None
        found = magnetic_anisotropy(work.host, **self.given("axes"))
        return vars(found) | {"easy_axis": found.axes[found.torque_meV.argmin()]}

    @staticmethod
    def describe(result: Tree) -> str:
        first, *others = ((axis.round(3) + 0.0).tolist() for axis in result["axes"])
        energies = zip(others, result["torque_meV"][1:], result["force_theorem_meV"][1:], strict=True)
        return "\n".join(
            f"along {axis} a cell lies {torque:z.4f} meV above {first} by torque, "
            f"and {theorem:z.4f} meV by the force theorem"
            for axis, torque, theorem in energies
        )

    def seconds(self, prices: Prices) -> float:
        return 40 * (len(self.axes) if self.axes else 2) * prices.host_pass_s()

    @staticmethod
    def figure(result: Tree) -> str:
        columns = {
            "axis": numbers(result["axes"], 3),
            "by torque (meV)": numbers(result["torque_meV"], 4),
            "by the force theorem (meV)": numbers(result["force_theorem_meV"], 4),
        }
        parts = result["by_site_meV"][1:].T
        by_site = {"site": range(len(parts)), "for each further axis (meV)": numbers(parts, 4)}
        return table("Energy of one cell", columns) + table("Each site's part", by_site, is_open=False)
