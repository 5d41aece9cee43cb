"""Every code block of the manual runs, page by page and in order. Accuracy is left to the other tests."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import spinkkr
from spinkkr.abinitio import Atom, Bulk, Cluster, Surface, method, solve_bulk, solve_cluster, solve_surface
from spinkkr.spinmodels.formats import read_model, write_spins
from tests.manual.blocks import COARSE_METHOD, ROOT, SQUARE_FILM, Reader, blocks_of, coarse

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")

PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "benchmarks" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
# Their own tests follow these at full settings.
FOLLOWED_ELSEWHERE = {"tutorials.md", "adding-a-task.md", "CONTRIBUTING.md"}
RUN = [
    page for page in PAGES if page.name not in FOLLOWED_ELSEWHERE and any(kind for kind, _ in blocks_of(page))
]
SMALL_JOB = {"model": SQUARE_FILM, "step": [{"task": "ground-state", "method": "newton"}]}


def for_ab_initio_drivers():
    system = {
        "bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615},
        "surface": {"miller": [0, 0, 1]},
        "cluster": {"atoms": [{"element": "Fe", "site": [i, 0, 1]} for i in (0, 1)]},
    }
    store = os.environ["SPINKKR_STORE"]
    bulk = solve_bulk(Bulk(**system["bulk"]), store=store)
    surface = solve_surface(bulk, Surface(**coarse(system)["surface"]), store=store)
    atoms = [Atom(**atom) for atom in system["cluster"]["atoms"]]
    return Reader(system, {"cluster": solve_cluster(surface, Cluster(atoms), store=store)})


def for_formats():
    Path("TB2J_results").mkdir()
    for folder in ".", "TB2J_results":
        shutil.copy(ROOT / "tests" / "formats" / "samples" / "tb2j" / "collinear" / "exchange.out", folder)
    model = read_model("exchange.out").model.replace(supercell=[30, 30, 1])
    write_spins("relaxed.ovf", model, np.tile([0.0, 0, 1], (model.site_count, 1)))
    spinkkr.run(SMALL_JOB, out="out")
    return Reader()


def for_running():
    Path("job.toml").write_text(tomli_w.dumps(SMALL_JOB))
    return Reader()


def for_structures():
    cell = "".join(f"_cell_length_{edge} {{a}}\n" for edge in "abc")
    cell += "".join(f"_cell_angle_{angle} 90\n" for angle in ("alpha", "beta", "gamma"))
    sites = "loop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\nFe1 0 0 0\n"
    block = f"data_{{name}}\n{cell}_space_group_name_H-M_alt 'I m -3 m'\n{sites}"
    Path("crystals").mkdir()
    Path("crystals/from-the-paper.cif").write_text(
        block.format(name="Fe_4K", a=2.86) + block.format(name="Fe_300K", a=2.8665)
    )
    return Reader()


def for_walls():
    chain = {
        "sites": [{"position_A": [0, 0, 2.5 * n], "moment_muB": 2.0} for n in range(12)],
        "pairs": [{"i": n, "j": n + 1, "J_meV": -10.0} for n in range(11)],
        "anisotropy": [{"site": n, "axis": [1, 1, 0], "K_meV": -3.0} for n in range(12)],
    }
    return Reader({"model": chain})


# What a page takes for granted: files, names, or the system to which its steps belong.
PREPARE = {
    "ab-initio-drivers.md": for_ab_initio_drivers,
    "formats.md": for_formats,
    "running.md": for_running,
    "structures.md": for_structures,
    "walls.md": for_walls,
}
# What a page's Python must find, even at coarse settings.
EXPECT = {
    "crystals.md": lambda names: names["iron"].sites[0].spin_moment_muB == pytest.approx(2.2, abs=0.3),
    "dynamics.md": lambda names: (
        names["run"].magnetization[-1][2] == pytest.approx(np.tanh(1.76086 / 1.01), abs=1e-3)
    ),
    "electrons.md": lambda names: names["found"].converged and names["model"].pairs()[0].J_meV < 0,
    "first-principles.md": lambda names: names["first"]["moment_muB"] == pytest.approx(3.08, abs=0.2),
    "mapping.md": lambda names: names["fourth"].error.torque_relative < names["second"].error.torque_relative,
    "monte-carlo.md": lambda names: names["scan"].critical_temperature_K == pytest.approx(167.45, rel=0.03),
    "rashba.md": lambda names: (
        names["chain"].band_energy.gradient(names["spins"]) == pytest.approx(0, abs=1e-5)
    ),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("stages")


@pytest.fixture
def _coarse_clone(store, tmp_path, monkeypatch):
    """An empty home folder with the examples, in which all electrons are solved coarsely."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SPINKKR_STORE", str(store))
    for name in method._PRESETS:
        monkeypatch.setitem(method._PRESETS, name, COARSE_METHOD)

    def run_coarsely(job, *, run=spinkkr.run, **options):
        return run(coarse(job) if isinstance(job, dict) and "bulk" in job else job, **options)

    monkeypatch.setattr(spinkkr, "run", run_coarsely)


@pytest.mark.usefixtures("_coarse_clone")
@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_a_page_runs(page, capsys):
    reader = PREPARE.get(page.name, Reader)()
    reader.follow(page)
    assert not re.search(r"\bnan\b", capsys.readouterr().out)
    assert page.name not in EXPECT or EXPECT[page.name](reader.names)


def test_no_code_hides_in_a_block_without_a_language():
    """Such a block is a formula, a picture, output, or a command's usage with placeholders in capitals."""
    code = r"^(import |from \S+ import |\[\[?\w+\]|python3? |pip |export |spinkkr (?!.*\b[A-Z]{2,}\b))"
    hidden = [
        f"{page.name}: {text}"
        for page in PAGES
        for language, text in blocks_of(page)
        if language in ("", "text") and re.search(code, text, re.MULTILINE)
    ]
    assert hidden == []


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {"", *(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)}

    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
