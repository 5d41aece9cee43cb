"""report.html."""

import base64
import csv
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import spinkkr
from spinkkr._csv import csv_files
from spinkkr._tasks import TASKS

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")


def rows_of(data):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline="")))


class Page(HTMLParser):
    def __init__(self, job, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.results = spinkkr.run(job, out=folder)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.captions = [attributes["alt"] for tag, attributes in self.tags if tag == "img"]
        self.tables = {
            attributes["download"]: rows_of(base64.b64decode(attributes["href"].partition(",")[2]))
            for _, attributes in self.tags
            if "download" in attributes
        }

    def columns(self, stem):
        (rows,) = (rows for name, rows in self.tables.items() if name.startswith(stem))
        return {name: list(map(json.loads, cells)) for name, *cells in zip(*rows, strict=True)}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_every_task_has_a_figure_and_the_page_needs_no_network(cubic, tmp_path):
    model = cubic | {"supercell": [2, 2, 2], "anisotropy": [{"site": 0, "axis": [0, 0, 1], "K_meV": -0.1}]}
    ring = {"vector_chirality": {"sites": [0, 0], "cells": [[0, 0, 0], [1, 0, 0]]}}
    steps = [
        {"task": "exchange"},
        {"task": "ground-state", "method": "newton", "spins": [[0.3, 0, 1]], "observables": ring},
        {"task": "spin-waves"},
        {"task": "ordering"},
        {"task": "barrier", "max_iterations": 5},
        {"task": "rotation"},
        {"task": "dynamics", "duration_fs": 10, "observables": ring},
        {"task": "field-sweep", "temperature_K": 50, "fields_T": [[0, 0, 1], [0, 0, -1]], "sweeps": 20},
        {"task": "thermal", "temperatures_K": [100, 200], "sizes": [2, 3], "sweeps": 20, "observables": ring},
        {"task": "thermal-anisotropy", "temperatures_K": [10], "spins": [[0, 0, 1]], "sweeps": 20},
    ]
    assert {step["task"] for step in steps} <= set(TASKS)
    page = Page({"model": model, "step": steps}, tmp_path)

    order = "".join({"h2": "H", "img": "i"}.get(tag, "") for tag, _ in page.tags)
    assert all(order.split("H")[1 : 1 + len(steps)])
    links = [
        value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    for link in (attributes["src"] for tag, attributes in page.tags if tag == "img"):
        assert ElementTree.fromstring(base64.b64decode(link.split(",")[1])).tag.endswith("svg")
    assert all(len({len(row) for row in rows}) == 1 < len(rows) for rows in page.tables.values())
    averages = page.columns("8-thermal-averages")
    assert averages["magnetization_error"] == page.results.steps["thermal"]["magnetization_error"].tolist()
    sizes = page.columns("8-thermal-binder")
    sampled = page.results.steps["thermal"]["binder_temperatures_K"].tolist()
    assert sizes["sizes"] == sorted([2, 3] * len(sampled)) and sizes["binder_temperatures_K"] == 2 * sampled
    assert sizes["binder_by_size"] == page.results.steps["thermal"]["binder_by_size"].ravel().tolist()
    assert page.results.warnings and all(warning in page.text for warning in page.results.warnings)
    assert page.results.summary["convention"] in page.text and "NOT CONVERGED: barrier" in page.text
    assert spinkkr.load(tmp_path).summary == page.results.summary


def test_the_users_text_stays_text(dimer, tmp_path):
    title, name = "</title><script>1 & $x_{$</script>", '<b class="x">μ'
    step = {"task": "ground-state", "name": name, "method": "newton", "max_iterations": 1}
    page = Page({"title": title, "model": dimer, "step": [step]}, tmp_path)
    assert [tag for tag, _ in page.tags if tag in ("script", "b")] == ["script"]  # the viewer's
    assert title in page.text and f"Warning from {name}" in page.text
    assert dict(page.tables["job.csv"])["title"] == title
    assert dict(page.tables["0-b-class-x-values-NOT-CONVERGED.csv"])["name"] == name


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "＝1", '=A1,"x"\r\n=2', "\t=1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(dimer, text):
    name = text if text.isprintable() else "="
    results = spinkkr.run({"title": text, "model": dimer, "step": [{"task": "exchange", "name": name}]})
    files = {file.title: file for part in csv_files(results).values() for file in part}
    rows = {title: rows_of(b"".join(file.chunks())) for title, file in files.items()}
    # A carriage return would overwrite a line of the terminal, so a title loses it.
    assert dict(rows["job"])["title"] == "'" + text.replace("\r", "")
    assert dict(rows["values"])["name"] == f"'{name}"
    assert dict(zip(*rows["pairs"], strict=True))["J_meV"] == "-4.0"  # a number stays a number
    assert all(re.fullmatch(r"\w[\w-]*\.csv", file.name, re.ASCII) for file in files.values())


@pytest.mark.parametrize(
    ("supercell", "caption"),
    [([50, 1, 1], "50 spins along the chain"), ([50, 40, 3], "2000 of 6000, at z = 2.50 Å")],
)
def test_the_picture_of_a_lattice_says_what_it_shows(cubic, tmp_path, supercell, caption):
    page = Page(
        {"model": cubic | {"supercell": supercell}, "step": [{"task": "rotation", "step_deg": 180}]}, tmp_path
    )
    assert caption in page.captions[0]


def test_the_couplings_of_a_compound_are_told_apart_by_their_sites(cubic, tmp_path):
    sites = [{"position_A": [x, x, x], "moment_muB": 2.0} for x in (0, 1.25)]
    pairs = [*cubic["pairs"], {"i": 1, "j": 0, "J_meV": 4.0}]
    page = Page({"model": cubic | {"sites": sites, "pairs": pairs}, "step": [{"task": "exchange"}]}, tmp_path)
    (figure,) = (base64.b64decode(each["src"].split(",")[1]) for tag, each in page.tags if tag == "img")
    assert b"sites 0 and 0" in figure and b"sites 0 and 1" in figure
    assert "2.165" + "0" + "1" + "4.0000" + "0.0000" + "1" + "2.500" in page.text  # a row of the shells
