"""`spinkkr convert`: a model or its spins, from one format to another."""

import argparse
import os
from pathlib import Path
from typing import Any

from spinkkr._job.model import ModelTable
from spinkkr._job.schema import suggest, within
from spinkkr._job.source import read_toml
from spinkkr._results import RESULTS_FILE, load
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.files import expanded
from spinkkr.core.hdf5 import is_stored_tree
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.formats import read_spins, write_model, write_spins
from spinkkr.spinmodels.formats.viewers import SUFFIXES


def convert(options: argparse.Namespace) -> list[str]:
    """Write the output, and return the lines that say what was done."""
    source, target = expanded(options.source), expanded(options.target)
    if os.path.isfile(source / RESULTS_FILE):
        source = source / RESULTS_FILE
    wants_spins = target.suffix.lower() in SUFFIXES
    is_results = is_stored_tree(source)
    for option, applies, cause in (
        ("to", not wants_spins, "the name of the output gives its format"),
        ("flip_dm_out", not wants_spins, "the output holds no couplings"),
        ("spins", wants_spins, "the output holds no spins"),
        ("step", wants_spins, "the output holds no spins"),
        ("step", is_results and options.spins is None, "the spins are not taken from a results.h5"),
        ("segment", options.spins is not None, "no OVF file is given with --spins"),
    ):
        if getattr(options, option) is not None and not applies:
            raise InputError(f"--{option.replace('_', '-')}", cause, "Remove it")

    spins, model = None, None
    notes: list[str] = []
    if is_results and wants_spins and options.spins is None:
        spins, model, notes = _stored_spins(source, options.step)
    if model is None:
        model, more = _model(source, options, is_results=is_results)
        notes += more
    if options.spins is not None:
        spins = read_spins(options.spins, model, segment=options.segment)
    if wants_spins:
        write_spins(target, model, spins, overwrite=options.overwrite)
        return [
            *notes,
            f"Wrote {target}: {model.site_count} sites, {'without' if spins is None else 'with'} spins",
        ]
    switches = {"flip_dm": options.flip_dm_out, "drop_unsupported": options.drop_unsupported}
    written = write_model(target, model, format=options.to, overwrite=options.overwrite, **switches)
    return [*notes, *written.notes, f"Wrote {', '.join(map(str, written.files))}"]


def _model(source: Path, options: argparse.Namespace, *, is_results: bool) -> tuple[SpinModel, list[str]]:
    """Build the model as a job would, with the command's options in place of the job's."""
    given = {key: getattr(options, key) for key in ("supercell", "exchange", "flip_dm", "moments_muB")}
    keys: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    is_job = source.suffix.lower() == ".toml"
    if is_job:
        job = read_toml(source)
        if "bulk" in job or not isinstance(job.get("model"), dict):
            remedy = f"Give it a [model] without [bulk], or run it and convert its {RESULTS_FILE}"
            raise InputError(str(source), "the job does not give a spin model", remedy)
        keys = job["model"] | keys
    else:
        keys |= {"file": str(source)} | ({} if is_results else {"drop_unsupported": options.drop_unsupported})
    try:
        with within(f"{source}: model" if is_job else ""):
            table = ModelTable.parse(keys)
            model, species = table.with_disorder(table.build(source.parent if is_job else Path()))
    except InputError as error:
        raise InputError(error.place.removeprefix("file: "), error.cause, error.remedy) from None
    notes = [] if table.imported is None else list(table.imported.notes)
    if species is not None and not table.vacancies:
        notes.append(f"One realisation of the alloy was drawn, with alloy_seed = {table.alloy_seed}")
    return model, notes


def _stored_spins(path: Path, name: str | None) -> tuple[FloatArray | None, SpinModel | None, list[str]]:
    """Read a step's spins, by default the last, and the sites of a cluster of which no model was mapped."""
    results = load(path)
    steps = {key: step for key, step in results.steps.items() if "spins" in step}
    if name is not None and name not in steps:
        remedy = suggest(name, steps) if steps else "Run a step that does"
        raise InputError("--step", f"no step called {name!r} leaves spins behind", remedy)
    if not steps:
        return None, None, []
    name = name or list(steps)[-1]
    spins, model = steps[name]["spins"], None
    if results.model is None and "cluster" in results.scf:
        sites = results.scf["cluster"]["sites"]
        model = SpinModel(sites["position_A"][: len(spins)], abs(sites["spin_moment_muB"][: len(spins)]))
    verdict = "" if steps[name].get("converged", True) else ", which has NOT CONVERGED"
    return spins, model, [f"The spins are those of the step {name}{verdict}"]
