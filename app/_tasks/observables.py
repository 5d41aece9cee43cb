"""The key `observables`: what a step measures besides the energy and the magnetisation."""

from collections.abc import Callable
from typing import Annotated

from spinkkr._job.schema import Cell, Index, NotEmpty, Table, Vector, within
from spinkkr._tasks.step import Outlook, SeededStep
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import site_indices
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.montecarlo import observables
from spinkkr.spinmodels import SpinModel


class _StructureFactor(Table):
    q_per_A: Annotated[list[Vector], NotEmpty]


class _Chirality(Table):
    sites: list[Index]
    cells: list[Cell] | None = None


class _Charge(Table):
    sites: list[Index] | None = None


class _Observables(Table):
    structure_factor: _StructureFactor | None = None
    scalar_chirality: _Chirality | None = None
    vector_chirality: _Chirality | None = None
    topological_charge: _Charge | None = None


class ObservingStep(SeededStep):
    """Such a step has the key `observables`."""

    observables: _Observables | None = None

    def check_observables(self, model: SpinModel, outlook: Outlook) -> None:
        charge = None if self.observables is None else self.observables.topological_charge
        if charge is None or not outlook.has_electrons or outlook.host is not None:
            self.observers(model)
            return
        # The atoms of a cluster stand in on a line, so their triangles are only known when the step runs.
        with within("observables.topological_charge", ": "):
            sites = range(model.site_count) if charge.sites is None else charge.sites
            if len(site_indices(sites, model.site_count, "sites")) < 3:
                raise InputError("sites", "they span no triangle", "Give three or more atoms")
        self.observers(model, without="topological_charge")

    def observers(self, energy: Energy, without: str = "") -> dict[str, Callable[[FloatArray], FloatArray]]:
        functions, tables = {}, self.observables.given() if self.observables else {}
        tables.pop(without, None)
        for name, table in tables.items():
            make = getattr(observables, name)
            with within(f"observables.{name}", ": "):
                is_waves = isinstance(table, _StructureFactor)
                functions[name] = make(energy, table.q_per_A) if is_waves else make(energy, **table.given())
        return functions
