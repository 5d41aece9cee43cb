"""The tables [bulk], [surface], [cluster] and [method]. `spinkkr.abinitio` judges their values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from spinkkr._job.schema import Cell, Direction, Integer, NotEmpty, Number, Positive, Table
from spinkkr.abinitio import Atom, Bulk, Cluster, Method, Surface, check_system


class BulkTable(Table):
    element: str | None = None
    lattice: str | None = None
    a_A: Positive | None = None
    c_A: Positive | None = None
    structure: str | None = None
    spin: Direction | None = None


class SurfaceTable(Table):
    miller: Cell
    substrate_layers: Integer | None = None
    vacuum_layers: Integer | None = None
    stacking: str | None = None
    overlayers: list[str] | None = None


class AtomTable(Table):
    element: str
    site: list[Integer]
    spin: Direction | None = None


class ClusterTable(Table):
    atoms: Annotated[list[AtomTable], NotEmpty]
    environment_shells: Integer | None = None


class MethodTable(Table):
    accuracy: str | None = None
    xc: str | None = None
    relativity: str | None = None
    charge_count: str | None = None
    lmax: Integer | None = None
    contour_points: Integer | None = None
    bulk_kmesh: Integer | None = None
    surface_kmesh: Integer | None = None
    tolerance_Ry: Number | None = None
    max_iterations: Integer | None = None


@dataclass(frozen=True)
class Electrons:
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
    """`folder` is where a structure file is looked for."""
    structure: dict[str, Any] = {} if bulk.structure is None else {"structure": folder / bulk.structure}
    atoms = [Atom(**atom.given()) for atom in cluster.atoms] if cluster else []
    system = Electrons(
        Bulk(**bulk.given() | structure),
        Surface(**surface.given()) if surface else None,
        Cluster(atoms, **cluster.given("environment_shells")) if cluster else None,
        Method(**method.given()) if method else Method(),
    )
    check_system(system.bulk, surface=system.surface, cluster=system.cluster, method=system.method)
    return system
