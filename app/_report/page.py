"""The report as a whole."""

import base64
import hashlib
from html import escape

import matplotlib.style
import numpy as np

from spinkkr._csv import CsvFile, csv_files
from spinkkr._drawing.axes import STYLE
from spinkkr._drawing.bonds import Bonds, bond_picture, pairs_of, strong_bonds
from spinkkr._drawing.electrons import electrons_section, rashba_section
from spinkkr._drawing.markup import element, folded
from spinkkr._drawing.spins import spin_picture
from spinkkr._report.maps import map_errors
from spinkkr._report.script import SCRIPT
from spinkkr._report.steps import SECTIONS
from spinkkr._results import Results
from spinkkr._summary import to_json
from spinkkr._tasks import TASKS
from spinkkr.core.arrays import FloatArray
from spinkkr.core.store import Tree

_LONGEST_JOB = 100_000  # characters
_MOST_EMBEDDED = 400_000  # numbers in one CSV file, which then adds about 8 MB to the page
_PICTURES = {"ground-state": "The spins", "rotation": "The spins at 0°", "dynamics": "The spins at the end"}
# The further lines of these tasks' descriptions would repeat their tables.
_TABULATED = ("exchange", "fit", "site-harmonics", "rkky")
# The browser is told to fetch nothing, and to run no script but this one.
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()}'"
)
_HEAD = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
"""
_STYLE = """<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: white; max-width: 900px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 0.2rem; border-bottom: 1px solid #d0d7de }
.note, figcaption { color: #57606a; font-size: 0.87rem; margin-top: 0.2rem }
.good, .doubt, .bad { padding: 0.5rem 0.8rem; border-left: 4px solid; margin: 0.6rem 0 }
.good { background: #e9f6ee; border-color: #1a7f37 }
.doubt { background: #fff6dd; border-color: #bf8700 }
.bad { background: #ffe9e7; border-color: #cf222e; font-weight: 600 }
figure { margin: 1rem 0; text-align: center; break-inside: avoid }
img { max-width: 100% }
details { margin: 0.7rem 0 }
summary { cursor: pointer; font-weight: 600 }
.wide, pre { overflow-x: auto }
pre { background: #f6f8fa; padding: 0.7rem; font-size: 0.82rem }
table { border-collapse: collapse; font-size: 0.87rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.7rem; text-align: right }
td { white-space: nowrap }
th { border-bottom: 1px solid #8c959f; vertical-align: bottom }
tbody tr:nth-child(even) { background: #f6f8fa }
a { color: #0969da; text-decoration: none }
nav a, .files a { margin-right: 0.8rem }
canvas { width: 100%; height: 380px; display: block; cursor: grab; touch-action: none;
  outline: 1px solid #d0d7de; border-radius: 4px }
canvas:focus-visible { outline-color: #0969da }
.viewer { margin: 1rem 0 }
.viewer figure { margin: 0.4rem 0 }
.tabs .note { float: right }
.controls { display: flex; flex-wrap: wrap; gap: 0.3rem 1.3rem; justify-content: center; align-items: center;
  margin-top: 0.5rem; font-size: 0.87rem }
button, select { font: inherit; font-size: 0.87rem; color: inherit; background: #f6f8fa; cursor: pointer;
  border: 1px solid #d0d7de; border-radius: 4px; padding: 0.05rem 0.5rem; margin-right: 0.25rem }
button[aria-pressed=true] { background: #1c2128; color: white }
input { vertical-align: middle; accent-color: #57606a }
input[type=range] { width: 90px }
.scale { display: inline-block; width: 48px; height: 10px; margin: 0 0.3rem;
  background: linear-gradient(to right, #235fc8, #aaa, #cd2d28) }
@media print { nav, .files, .tabs, .controls { display: none } }
</style>
"""


def render(results: Results) -> str:
    summary, files = results.summary, csv_files(results)
    title = summary["title"] or "spinkkr results"
    # The user's own matplotlibrc is left out, since it may ask for LaTeX or a dark theme.
    with matplotlib.style.context(["default", STYLE]):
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
        f"<script>{SCRIPT}</script>",
    ]
    body = "\n".join(parts)
    return f"{_HEAD}{_STYLE}{element('title', title)}</head>\n<body>\n{body}\n</body></html>\n"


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
    """Those of a cluster's environment."""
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
    task, atoms = step["task"], _host_atoms(results)
    facts = [task, "ab initio energy" if step["energy"] == "abinitio" else "spin model"]
    facts += [f"seed {step['seed']}"] if "seed" in step else []
    parts = [element("p", f"{', '.join(facts)}, {step['seconds']:.1f} s", "note")]
    if not step.get("converged", True):
        parts.append(element("p", "NOT CONVERGED. These numbers are not to be used.", "bad"))
    lines = TASKS[task].describe(step).splitlines()[: 1 if task in _TABULATED else None]
    parts.append(element("p", " ".join(f"{line[0].upper()}{line[1:]}." for line in lines)))

    def picture(spins: FloatArray, title: str) -> str:
        is_cluster = results.model is not None and results.model.cell_A is None
        drawn = bonds if is_cluster else None
        return spin_picture(results._positions_A, spins, title, bonds=drawn, atoms_A=atoms)

    if task in _PICTURES:
        parts.append(picture(step["spins"], _PICTURES[task]))
    if "pairs" in step and bonds is not None:
        parts.append(bond_picture(bonds, atoms))
    parts.append(SECTIONS[task](step) + map_errors(step))
    if task == "barrier":
        parts.append(picture(step["configurations"][step["saddle"]], "The spins at the top of the path"))
    return "".join(parts)
