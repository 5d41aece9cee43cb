"""The report as a whole."""

import base64
import hashlib
from html import escape
from importlib import resources
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.rcsetup import cycler

from spinkkr._csv import CsvFile, csv_files
from spinkkr._drawing.bonds import Bonds, bond_picture, pairs_of, strong_bonds
from spinkkr._drawing.electrons import electrons_section, rashba_section
from spinkkr._drawing.markup import element, folded, table
from spinkkr._drawing.spins import spin_picture
from spinkkr._results import Results
from spinkkr._summary import to_json
from spinkkr._tasks import TASKS
from spinkkr.core.arrays import FloatArray
from spinkkr.core.store import Tree
from spinkkr.mapping.doubts.findings import MEASURES
from spinkkr.mapping.quality import percent

_LONGEST_JOB = 100_000  # characters
_MOST_EMBEDDED = 400_000  # numbers in one CSV file, which then adds about 8 MB to the page
# Colours that stay apart for the colour-blind.
_FIGURE_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "svg.hashsalt": "spinkkr",
}
_SCRIPT, _CSS = (
    "\n" + (resources.files(__package__) / name).read_text("utf-8") for name in ("viewer.js", "page.css")
)
# The browser is told to fetch nothing, and to run no script but this one.
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()}'"
)
_HEAD = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
<style>{_CSS}</style>
"""


def render(results: Results) -> str:
    """Return the whole page of the report on `results`."""
    summary, files = results.summary, csv_files(results)
    title = summary["title"] or "spinkkr results"
    # The user's own matplotlibrc is left out, since it may ask for LaTeX or a dark theme.
    with matplotlib.style.context(["default", _FIGURE_STYLE]):
        sections = _sections(results, files)
    job = to_json(summary["job"])
    shown = job if len(job) <= _LONGEST_JOB else "It is too long to show here; summary.json holds it."
    sections.append(("Input", folded("The job", element("pre", shown)) + _downloads(files["job"])))
    links = " ".join(f'<a href="#part-{k}">{escape(name)}</a>' for k, (name, _) in enumerate(sections))
    parts = [
        element("h1", title),
        element("p", f"spinkkr {summary['version']}, {summary['seconds']:.0f} s", "note"),
        _status(results),
        element("p", f"Convention: {summary['convention']}.", "note"),
        f"<nav>{links}</nav>",
        *(f'<h2 id="part-{k}">{escape(name)}</h2>{content}' for k, (name, content) in enumerate(sections)),
        f"<script>{_SCRIPT}</script>",
    ]
    body = "\n".join(parts)
    return f"{_HEAD}{element('title', title)}</head>\n<body>\n{body}\n</body></html>\n"


def _sections(results: Results, files: dict[str, list[CsvFile]]) -> list[tuple[str, str]]:
    sections, model, bonds = [], results.model, None
    if results.scf:
        downloads = "".join(_downloads(files[f"scf.{name}"], f"CSV of the {name}") for name in results.scf)
        sections.append(("Electrons", electrons_section(results.scf, results.summary["method"]) + downloads))
    elif "rashba" in results.summary:
        sections.append(("Electrons", rashba_section(results.summary["rashba"])))
    elif model is not None:
        bonds = strong_bonds(model, pairs_of(model))
        if bonds is not None and not any("pairs" in step for step in results.steps.values()):
            sections.append(("DM vectors", bond_picture(bonds, _host_atoms(results))))
    for name, step in results.steps.items():
        if "pairs" in step and model is not None:  # later steps work on this map
            bonds = strong_bonds(model, step["pairs"]) if "D_meV" in step["pairs"] else None
        sections.append((name, _step(step, results, bonds) + _downloads(files[f"steps.{name}"])))
    return sections


def _downloads(files: list[CsvFile], heading: str = "CSV") -> str:
    links = [
        f'<a download="{escape(file.name)}" href="data:text/csv;base64,'
        f'{base64.b64encode(b"".join(file.chunks())).decode()}">{escape(file.title)}</a>'
        for file in files
        if file.size <= _MOST_EMBEDDED
    ]
    if large := ", ".join(file.title for file in files if file.size > _MOST_EMBEDDED):
        links.append(
            f"Too large for this page: {escape(large)}. Use <code>spinkkr show DIR --csv FOLDER</code>."
        )
    return f'<p class="note files">{heading}: {" ".join(links)}</p>'


def _host_atoms(results: Results) -> FloatArray:
    """Return the positions of the atoms in a cluster's environment."""
    if "cluster" not in results.scf:
        return np.zeros((0, 3))
    sites, own = results.scf["cluster"]["sites"], len(results.summary["job"]["cluster"]["atoms"])
    return sites["position_A"][own:][np.array(sites["element"])[own:] != "Vac"]


def _status(results: Results) -> str:
    text = "Every stage and step has run and converged."
    if not results.converged:
        failed = [
            name
            for name, part in (*results.scf.items(), *results.steps.items())
            if not part.get("converged", True)
        ]
        lists = {"NOT CONVERGED": failed, "NOT COMPUTED": results.summary["missing"]}
        text = " ".join(f"{verdict}: {', '.join(names)}." for verdict, names in lists.items() if names)
    status = element("p", text, "good" if results.converged else "bad")
    return status + "".join(element("p", f"Warning from {warning}", "doubt") for warning in results.warnings)


def _step(step: Tree, results: Results, bonds: Bonds | None) -> str:
    task, atoms = TASKS[step["task"]], _host_atoms(results)
    facts = [step["task"], "ab initio energy" if step["energy"] == "abinitio" else "spin model"]
    facts += [f"seed {step['seed']}"] if "seed" in step else []
    parts = [element("p", f"{', '.join(facts)}, {step['seconds']:.1f} s", "note")]
    if not step.get("converged", True):
        parts.append(element("p", "NOT CONVERGED. These numbers are not to be used.", "bad"))
    lines = task.describe(step).splitlines()[: task.reported_lines]
    parts.append(element("p", " ".join(f"{line[0].upper()}{line[1:]}." for line in lines)))

    def picture(spins: FloatArray, title: str) -> str:
        is_cluster = results.model is not None and results.model.cell_A is None
        drawn = bonds if is_cluster else None
        return spin_picture(results._positions_A, spins, title, bonds=drawn, atoms_A=atoms)

    if task.spins_title:
        parts.append(picture(step["spins"], task.spins_title))
    if "pairs" in step and bonds is not None:
        parts.append(bond_picture(bonds, atoms))
    parts.append(task.figure(step) + _map_errors(step))
    if closing := task.closing_spins(step):
        parts.append(picture(*closing))
    return "".join(parts)


def _map_errors(result: Tree) -> str:
    """Tabulate how the mapped model fared on the states of a later step."""
    errors = {name: value for name, value in result.get("map_errors", {}).items() if name in MEASURES}
    if not errors:
        return ""

    def shown(name: str, value: float) -> str:
        return f"{value:.0f}°" if name.endswith("_deg") else percent(value, 0)

    columns = {
        "measure": [MEASURES[name].meaning for name in errors],
        "value": [shown(name, value) for name, value in errors.items()],
        "limit": [shown(name, MEASURES[name].limit) for name in errors],
    }
    is_in_doubt = any(value > MEASURES[name].limit for name, value in errors.items())
    return table("The mapped model, tested on this result", columns, is_open=is_in_doubt)
