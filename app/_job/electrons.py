"""The tables [bulk], [surface], [cluster] and [method]. `spinkkr.abinitio` judges their values."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Discriminator, PrivateAttr, model_validator

from spinkkr._job.atoms import AtomsTable
from spinkkr._job.schema import (
    Cell,
    Direction,
    Integer,
    NotEmpty,
    Number,
    Other,
    Positive,
    Table,
    Usual,
    Vector,
    other_if,
    within,
)
from spinkkr.abinitio import Atom, Bulk, Cluster, Layer, Method, Surface, check_system


def _nested(value: Any) -> str:
    return Other.tag if isinstance(value, list) and value and isinstance(value[0], list) else Usual.tag


class BulkTable(Table):
    element: str | None = None
    lattice: str | None = None
    a_A: Positive | None = None
    c_A: Positive | None = None
    structure: str | None = None
    block: Annotated[Annotated[str, Usual] | Annotated[Integer, Other], other_if(int)] | None = None
    spin: Direction | None = None
    spins: (
        Annotated[Annotated[list[Number], Usual] | Annotated[list[Vector], Other], Discriminator(_nested)]
        | None
    ) = None
    radii_A: list[Positive] | None = None
    _atoms: AtomsTable | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _set_atoms_aside(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Keep `structure` for the name of a file, which a job hashes; the job itself holds an `Atoms`."""
        if not isinstance(data, dict) or not isinstance(data.get("structure"), dict):
            return validate(data)
        table = validate({key: value for key, value in data.items() if key != "structure"})
        with within("structure"):
            table._atoms = AtomsTable.parse(data["structure"])
        return table

    def build(self, folder: Path) -> Bulk:
        """Make the `Bulk`. A structure file is looked for in `folder`."""
        structure: dict[str, Any] = {} if self.structure is None else {"structure": folder / self.structure}
        if self._atoms is not None:
            structure = {"structure": self._atoms.build()}
        return Bulk(**self.given() | structure)


class LayerTable(Table):
    element: Annotated[Annotated[str, Usual] | Annotated[list[str], Other], other_if(list)]
    spin: (
        Annotated[Annotated[Direction, Usual] | Annotated[list[Direction], Other], Discriminator(_nested)]
        | None
    ) = None
    spacing_A: Positive | None = None
    shift: list[Number] | None = None
    radius_A: Positive | None = None


class SurfaceTable(Table):
    miller: Annotated[Annotated[Cell, Usual] | Annotated[str, Other], other_if(str)]
    substrate_layers: Integer | None = None
    vacuum_layers: Integer | None = None
    stacking: str | None = None
    overlayers: (
        list[Annotated[Annotated[str, Usual] | Annotated[LayerTable, Other], other_if(dict)]] | None
    ) = None
    cell: list[list[Integer]] | None = None
    termination: Integer | None = None
    lead: BulkTable | None = None
    lead_layers: Integer | None = None

    def build(self, folder: Path) -> Surface:
        layers = [each if isinstance(each, str) else Layer(**each.given()) for each in self.overlayers or ()]
        parts: dict[str, Any] = {"overlayers": layers, "lead": self.lead and self.lead.build(folder)}
        return Surface(**self.given() | parts)


class AtomTable(Table):
    element: str
    site: list[Integer]
    spin: Direction | None = None


class ClusterTable(Table):
    atoms: Annotated[list[AtomTable], NotEmpty]
    environment_shells: Integer | None = None
    environment: list[list[Integer]] | None = None


class MethodTable(Table):
    accuracy: str | None = None
    xc: str | None = None
    relativity: str | None = None
    charge_count: str | None = None
    spin_orbit_strength: Number | None = None
    lmax: Integer | None = None
    contour_points: Integer | None = None
    bulk_kmesh: Integer | None = None
    surface_kmesh: Integer | None = None
    tolerance_Ry: Number | None = None
    max_iterations: Integer | None = None


@dataclass(frozen=True)
class Electrons:
    """These are the job's inputs for `spinkkr.abinitio`."""

    bulk: Bulk
    surface: Surface | None
    cluster: Cluster | None
    method: Method


def checked_electrons(
    bulk: BulkTable,
    surface: SurfaceTable | None,
    cluster: ClusterTable | None,
    method: MethodTable | None,
    folder: Path,
) -> Electrons:
    """Build the inputs from their tables and check them. A structure file is looked for in `folder`."""
    atoms = [Atom(**atom.given()) for atom in cluster.atoms] if cluster else []
    system = Electrons(
        bulk.build(folder),
        surface.build(folder) if surface else None,
        Cluster(atoms, **cluster.given("environment_shells", "environment")) if cluster else None,
        Method(**method.given()) if method else Method(),
    )
    check_system(system.bulk, surface=system.surface, cluster=system.cluster, method=system.method)
    return system
