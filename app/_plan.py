"""A job as a whole, checked to its last step before anything is computed."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr._job.electrons import (
    BulkTable,
    ClusterTable,
    Electrons,
    MethodTable,
    SurfaceTable,
    checked_electrons,
)
from spinkkr._job.geometry import ElectronGeometry, HostOutline
from spinkkr._job.model import OPTIONS, ModelTable
from spinkkr._job.rashba import RashbaTable
from spinkkr._job.reduced_cell import reduced_cell_doubts
from spinkkr._job.schema import Table, within
from spinkkr._job.source import plain, read_toml
from spinkkr._tasks import parse_step
from spinkkr._tasks.step import Step
from spinkkr._tasks.textures.common import TextureStep
from spinkkr._tasks.workspace import Outlook
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.rashba import RashbaCluster
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.doubts import headed, held_back, warn_of
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.files import expanded
from spinkkr.core.parallel import thread_count
from spinkkr.spinmodels import SpinModel

JobSource = str | os.PathLike[str] | Mapping[str, Any]


class _JobTable(Table):
    title: str = ""
    bulk: BulkTable | None = None
    surface: SurfaceTable | None = None
    cluster: ClusterTable | None = None
    method: MethodTable | None = None
    rashba: RashbaTable | None = None
    model: ModelTable | None = None
    step: list[dict[str, Any]] | None = None


@dataclass(frozen=True)
class JobPlan:
    """A job that has passed every check is ready to run in this form."""

    source: str  # what to call the job in a message
    job: dict[str, Any]  # as given
    files: dict[str, Path]  # those that the job names, by key
    electrons: Electrons | None
    model: SpinModel | None  # None where it is still to be mapped
    model_options: dict[str, Any]
    species: IntArray | None  # the listed site that each spin is a copy of, where cells differ
    steps: list[Step]
    rashba: RashbaCluster | None = None
    outline: HostOutline | None = None  # of a crystal or film with no cluster in it
    warnings: tuple[str, ...] = ()  # those that need no computing, each headed by its stage or step
    spin_files: dict[str, FloatArray] = field(default_factory=dict)

    def file_hashes(self) -> dict[str, str]:
        return {
            key: hashlib.sha256(path.read_bytes()).hexdigest()
            for key, path in self.files.items()
            if path.is_file()
        }


def make_plan(job: JobSource) -> JobPlan:
    """Check `job`. Each `AccuracyWarning` of the checks is given once, and kept for the results."""
    thread_count()  # refuses a bad SPINKKR_THREADS, which is no fault of the file
    if isinstance(job, Mapping):
        source, data, folder = "job", plain(job), Path()
    elif isinstance(job, str | os.PathLike):
        source, data, folder = os.fspath(job), read_toml(expanded(job)), expanded(job).parent
    else:
        raise InputError("job", f"a {type(job).__name__} is not a job", "Give a path or a dictionary")
    try:
        with within(source, ": "), held_back() as doubts:
            plan = _plan(source, data, folder)
    finally:  # a doubt may explain an error
        for message in doubts:
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    return replace(plan, warnings=tuple(doubts))


def _plan(source: str, data: dict[str, Any], folder: Path) -> JobPlan:
    tables = _JobTable.parse(data)
    steps = _steps(tables.step or [])
    table = tables.model or ModelTable()
    electrons = rashba = model = species = None
    if tables.rashba is not None:
        cause = "the job already has the electrons of [rashba]"
        tables.refuse(["bulk", "surface", "cluster", "method"], cause, "Remove one of the two")
        with within("rashba"):
            rashba = tables.rashba.build()
        if not steps:
            raise InputError("step", "nothing is asked of the gas", 'Add a [[step]], such as task = "rkky"')
        outlook = _outlook_of_rashba(rashba, table)
    elif tables.bulk is not None:
        electrons = checked_electrons(tables.bulk, tables.surface, tables.cluster, tables.method, folder)
        with held_back():  # the structure is read again, and has been warned of
            outlook = _outlook_of_electrons(electrons, table)
        with headed("model"):
            warn_of(reduced_cell_doubts(electrons, table.options))
    elif steps and tables.given().keys() <= {"title", "step"} and all(map(_has_own_model, steps)):
        outlook = Outlook(None, {}, has_electrons=False, listed_sites=0)
    else:
        remedy = "Add [bulk], or remove this table"
        tables.refuse(
            ["surface", "cluster", "method"], "it describes electrons, but there is no [bulk]", remedy
        )
        if tables.model is None:
            raise InputError(
                "", "there is no system", "Describe electrons with [bulk] or [rashba], or spins with [model]"
            )
        with within("model"), headed("model"):
            regular = table.build(folder)
            model, species = table.with_disorder(regular)
        if not steps:
            raise InputError(
                "step", "nothing is asked of the model", 'Add a [[step]], such as task = "exchange"'
            )
        outlook = Outlook(
            model,
            table.options,
            has_electrons=False,
            listed_sites=regular.basis_count,
            has_disorder=species is not None,
        )
    outlook.folder = folder
    outlook.has_spin_orbit = electrons is not None and bool(Settings.of(electrons.method).spin_orbit)
    for index, step in enumerate(steps):
        with within(f"step[{index}]"), headed(step.name):
            step.check(outlook)
    if outlook.has_electrons and outlook.model is None and not outlook.has_abinitio_step:
        with within("model"):
            table.refuse(
                OPTIONS, "it applies to spins, and no step maps or turns any", "Add an exchange step"
            )
    named = {"bulk.structure": tables.bulk.structure if tables.bulk else None, "model.file": table.file}
    named["surface.lead.structure"] = (
        tables.surface.lead.structure if tables.surface and tables.surface.lead else None
    )
    files = {key: folder / name for key, name in named.items() if name is not None}
    if (stored := files.get("model.file", folder) / "results.h5").is_file() and "model.file" in files:
        files["model.file"] = stored
    read = table.imported.files if table.imported else ()
    by_name = {path.name: path for path in read}  # files in different folders may share one
    files |= {f"model.file:{path.name if by_name[path.name] == path else path}": path for path in read}
    files |= {f"spins:{name}": folder / name for name in outlook.spin_files}
    return JobPlan(
        source,
        data,
        files,
        electrons,
        model,
        table.options,
        species,
        steps,
        rashba,
        outlook.host,
        spin_files=outlook.spin_files,
    )


def _has_own_model(step: Step) -> bool:
    return isinstance(step, TextureStep) and step.constants() is not None


def _steps(tables: list[dict[str, Any]]) -> list[Step]:
    steps: list[Step] = []
    for index, table in enumerate(tables):
        with within(f"step[{index}]"):
            step, names = parse_step(table), [earlier.name for earlier in steps]
            if step.name in names:
                cause = f'step[{names.index(step.name)}] is already called "{step.name}"'
                raise InputError(
                    "name", cause, 'Give this step its own name = "..."; the default is its task'
                )
        steps.append(step)
    return steps


def _outlook_of_electrons(electrons: Electrons, table: ModelTable) -> Outlook:
    if electrons.cluster is None:
        return _outlook_of_host(HostOutline(ElectronGeometry.of(electrons), table.elements), table)
    count = len(electrons.cluster.atoms)
    cluster = _stand_in(count, table, "[bulk]")
    return Outlook(
        None, table.options, has_electrons=True, has_potentials=True, listed_sites=count, stand_in=cluster
    )


def _outlook_of_host(host: HostOutline, table: ModelTable) -> Outlook:
    outlook = Outlook(None, table.options, has_electrons=True, listed_sites=0, host=host)
    with within("model"):
        _refuse_own_model(table, (*OPTIONS, "elements"), "[bulk]")
        try:
            spins = host.spins()
        except InputError:
            if table.elements is None:  # its electrons may be all that is asked for
                return outlook
            raise
        if not spins.periodic[2] and ((table.supercell or [1])[-1] > 1 or (table.periodic or [False])[-1]):
            table.refuse(["supercell", "periodic"], "layers do not repeat along z", "Change its third entry")
        outlook.listed_sites = len(spins.sites)
        options: dict[str, Any] = {"periodic": spins.periodic} | table.options
        outlook.stand_in = SpinModel(
            spins.positions_A, np.ones(len(spins.sites)), cell_A=spins.cell_A, **options
        )
    return outlook


def _refuse_own_model(table: ModelTable, allowed: tuple[str, ...], electrons: str) -> None:
    remedy = f"Remove {electrons}, or keep only {', '.join(allowed)} in [model]"
    others = [key for key in ModelTable.model_fields if key not in allowed]
    table.refuse(others, "a job has electrons or a spin model, not both", remedy)


def _outlook_of_rashba(system: RashbaCluster, table: ModelTable) -> Outlook:
    count = len(system.sites)
    cluster = _stand_in(count, table, "[rashba]")
    return Outlook(
        None, table.options, has_electrons=True, listed_sites=count, stand_in=cluster, rashba=system
    )


def _stand_in(count: int, table: ModelTable, electrons: str) -> SpinModel | None:
    """Check that [model] suits the table `electrons`, and return `count` spins without couplings."""
    with within("model"):
        table.refuse(["elements"], "every atom of a cluster is a spin")
        _refuse_own_model(table, OPTIONS, electrons)
        if max(table.supercell or [1]) > 1 or any(table.periodic or []):
            table.refuse(["supercell", "periodic"], "a cluster has no cell to repeat")
        cluster = SpinModel(np.outer(np.arange(count), [3.0, 0, 0]), np.ones(count))
        cluster.replace(**table.options)
    return cluster
