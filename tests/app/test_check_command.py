"""The commands `init`, `check` and `show`."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import spinkkr
from spinkkr._check import step_times
from spinkkr._check.overview import overview
from spinkkr._cli import main
from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import make_plan
from spinkkr._templates import KINDS, template
from spinkkr.abinitio.scattering.single_site import Scatterers

EXAMPLES, SAMPLE = Path(__file__).parents[2] / "examples", Path(__file__).parent / "format-1"
FACTOR = 3  # that `check` says its times may be off by


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def estimates(job):
    plan = make_plan(job)
    parts = step_times.estimates(plan, plan.electrons and ElectronGeometry.of(plan.electrons))
    return {part.name: part.seconds for part in parts}


@pytest.mark.parametrize("kind", KINDS)
def test_every_new_job_is_valid_and_so_is_each_option_in_its_comments(call, kind):
    assert call("init", kind)[0] == 0
    status, out, err = call("check", f"{kind}.toml")
    assert (status, err) == (0, "") and out.endswith("is a valid job.\n")
    assert [path.name for path in Path().iterdir()] == [f"{kind}.toml"]
    spinkkr.check(tomllib.loads(re.sub(r"(?m)^# (?!H =)(\w+ = )", r"\1", template(kind))))


def test_init_never_overwrites_unasked(call):
    Path("mine.toml").write_text("mine")
    status, _, err = call("init", "film", "mine.toml")
    assert status == 2 and "--overwrite" in err and Path("mine.toml").read_text() == "mine"
    assert call("init", "film", "mine.toml/job.toml")[0] == call("init", "film", ".", "--overwrite")[0] == 2
    assert call("init", "film", "mine.toml", "--overwrite")[0] == 0
    assert Path("mine.toml").read_text() == template("film")


def test_check_refuses_what_run_refuses(call):
    Path("job.toml").write_text(template("spin-model").replace("seed", "sead"))
    assert call("check", "job.toml") == call("run", "job.toml", "--out", "out")
    assert call("check", "job.toml")[0] == 2


def test_check_shows_spheres_layers_and_the_environment(electrons):
    text = " ".join(overview(electrons).split())
    # Four spheres of 1.413 Å fill the cube, and two hollow sites side by side touch six atoms.
    assert "0 Cu 0.000 0.000 0.000 1.413" in text and "layers -1 to 2" in text
    assert "1 Fe 3.834 1.278 1.80" in text and re.search(r"environment of .*\b6 Cu", text)


def test_check_shows_a_model_and_its_memory(cubic):
    step = {"task": "thermal", "temperatures_K": [100], "sweeps": 40}
    text = overview({"model": cubic | {"supercell": [200, 200, 200]}, "step": [step]})
    assert "8000000 spins" in text and "3 2.5000 -10.0000 0.0000" in " ".join(text.split())
    assert float(re.search(r"about (\S+) GB", text)[1]) == pytest.approx(0.8 * 1.76, rel=0.5)


@pytest.mark.parametrize("job", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_is_checked_with_a_time_for_each_part(call, job, monkeypatch):
    monkeypatch.delattr(Scatterers, "at")  # so that no electron is solved
    status, out, _ = call("check", job)
    tables = tomllib.loads(job.read_text(encoding="utf-8"))
    names = [*filter(tables.get, ("bulk", "surface", "cluster"))]
    names += [step.get("name", step["task"]) for step in tables.get("step", [])]
    assert status == 0 and re.findall(r"(?m)^ +(.*?) +\d+ (?:s|min|h)(?: \*)?$", out) == names
    assert not list(Path().iterdir())


def test_a_task_that_waits_for_convergence_is_marked():
    text = overview(EXAMPLES / "switching.toml")
    assert re.search(r"barrier +\d+ s \*\n +pulse +\d+ s\n", text) and "* If it converges" in text


@pytest.mark.parametrize(
    ("job", "measured"),
    [
        ("cr3-au111", {"bulk": 4.5, "surface": 15, "cluster": 5.2}),
        ("crystal", {"bulk": 3.9, "density-of-states": 2.5, "exchange": 12, "thermal": 45}),
        ("film", {"bulk": 4.1, "surface": 31, "anisotropy": 47, "exchange": 48}),
        ("switching", {"hysteresis": 8.2}),
        ("wall-racetrack", {"wall-thermal": 44}),
    ],
)
def test_the_times_are_near_those_that_the_manual_lists(job, measured):
    found = estimates(tomllib.loads(template(job)) if job in KINDS else EXAMPLES / f"{job}.toml")
    assert all(1 / FACTOR < found[name] / seconds < FACTOR for name, seconds in measured.items()), found


def test_the_times_of_the_spin_engines_are_near_the_measured_ones(cubic):
    """Model A of docs/performance.md makes 176e6 Metropolis trials and 93e6 Heun steps a second."""
    steps = [
        {"task": "thermal", "temperatures_K": [167] * 8, "sampler": "metropolis", "sweeps": 10_000},
        {"task": "dynamics", "temperature_K": 167, "time_step_fs": 1, "duration_fs": 1e5},
    ]
    found = estimates({"model": cubic | {"supercell": [32, 32, 32]}, "step": steps})
    assert found["thermal"] == pytest.approx(8 * 12_000 * 32**3 / 176e6, rel=0.3)
    assert found["dynamics"] == pytest.approx(1e5 * 32**3 / 93e6, rel=0.3)


def test_show_prints_and_writes_again(call):
    shutil.copytree(SAMPLE, "old")
    status, out, _ = call("show", "old", "--report", "old/report.html", "--csv", "tables")
    assert status == 0 and str(spinkkr.load("old")) in out
    assert (
        "<canvas" in Path("old/report.html").read_text(encoding="utf-8") and Path("tables/job.csv").exists()
    )
    status, _, err = call("show", "old/results.h5", "--report", "new.html", "--csv", "tables")
    assert status == 2 and "--overwrite" in err and not Path("new.html").exists()
    assert call("show", "old", "--csv", "tables", "--overwrite")[0] == 0
    assert (
        call("show", "old", "--report", "old/results.h5", "--overwrite")[0] == call("show", "absent")[0] == 2
    )


def test_show_tells_of_results_that_did_not_converge(call, command, dimer):
    command({"model": dimer, "step": [{"task": "ground-state", "method": "newton", "max_iterations": 1}]})
    status, out, err = call("show", "out", "--csv", "tables")
    assert status == 3 and "NOT CONVERGED" in out and err.startswith("warning: ground-state")
    assert Path("tables/0-ground-state-spins-NOT-CONVERGED.csv").exists()
