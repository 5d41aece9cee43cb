"""The table [rashba]. `spinkkr.abinitio.rashba` judges its values."""

from dataclasses import asdict
from typing import Annotated

from spinkkr._job.schema import Direction, NotEmpty, Number, Table, within
from spinkkr.abinitio.rashba import Impurity, RashbaCluster, RashbaGas
from spinkkr.core.store import Tree


class _Scatterer(Table):
    """An impurity may set these keys for itself, or [rashba] for all of them."""

    element: str | None = None
    moment_muB: Number | None = None
    K_meV: Number | None = None
    majority_meV: Number | None = None
    majority_width_meV: Number | None = None
    minority_meV: Number | None = None
    minority_width_meV: Number | None = None


class _ImpurityTable(_Scatterer):
    position_A: list[Number]
    spin: Direction | None = None


class RashbaTable(_Scatterer):
    alpha_meV_A: Number | None = None
    effective_mass: Number | None = None
    fermi_energy_meV: Number | None = None
    impurities: Annotated[list[_ImpurityTable], NotEmpty]

    def build(self) -> RashbaCluster:
        gas = RashbaGas(**self.given("alpha_meV_A", "effective_mass", "fermi_energy_meV"))
        shared, impurities = self.given(*_Scatterer.model_fields), []
        Impurity([0, 0], **shared)  # so that a fault in a shared key is reported at its own place
        for index, table in enumerate(self.impurities):
            with within(f"impurities[{index}]"):
                impurities.append(Impurity(**shared | table.given()))
        return RashbaCluster(gas, impurities)


def rashba_record(system: RashbaCluster) -> Tree:
    """Return every parameter as it was used, with the impurities by column."""
    rows = [asdict(each) for each in system.sites]
    return asdict(system.gas) | {"impurities": {key: [row[key] for row in rows] for key in rows[0]}}
