"""The top-level names, the manual, and the files that earlier versions wrote."""

import json
import re
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import spinkkr
from spinkkr import AccuracyWarning, InputError
from spinkkr._job.schema import Table
from spinkkr._plan import _JobTable
from spinkkr._report import render
from spinkkr._tasks import TASKS
from spinkkr.core.spins import move_along
from spinkkr.core.store import write_tree

DOCS = Path(__file__).parents[2] / "docs"
SAMPLE = Path(__file__).parent / "format-1"


def names_of_example(index):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(blocks[index], names := {})
    return names


def test_the_manuals_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = names_of_example(0)
    assert names["angle_deg"] == pytest.approx(120)
    # The trimer's energy is J/2 (|S|² − 3) − h·S, with S the sum of the spins.
    zeeman_meV = 4.2 * 50 * 0.057883818
    assert names["in_field"].energy_meV == pytest.approx(-150 - zeeman_meV**2 / 200)


@pytest.mark.filterwarnings("error")
def test_the_manuals_own_energy_runs_under_every_driver():
    names = names_of_example(1)
    well, lowest, warm = names["well"], names["lowest"], names["warm"]
    assert isinstance(well, spinkkr.Energy)
    assert (lowest.energy_meV, lowest.lowest_hessian_meV) == pytest.approx((-2 * np.e, np.e))
    assert names["damped"].energy_meV[-1] == pytest.approx(-2 * np.e, abs=1e-6)
    # The z of a free spin is uniform, so the average is one integral.
    energies = -np.exp(np.linspace(-0.999, 0.999, 1000))
    exact = np.average(energies, weights=np.exp(-energies / (10 * 0.08617333)))
    assert abs(warm.energy_meV[0] - exact) < 4 * warm.energy_error_meV[0] < 0.1
    spins, step = np.array([[0.6, 0, 0.8], [0, 0.8, -0.6]]), np.array([[1e-4, 2e-4], [-1e-4, 1e-4]])
    turns = np.einsum("ia,iax->ix", step, spinkkr.tangent_frames(spins))
    ends = [well.energy(move_along(spins, k * turns)) for k in (-1, 0, 1)]
    assert np.diff(ends, 2)[0] == pytest.approx(step.ravel() @ well.hessian(spins) @ step.ravel(), rel=1e-5)


def test_a_job_is_found_in_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    shutil.copy(SAMPLE / "results.h5", tmp_path)
    (tmp_path / "job.toml").write_text('model.file = "results.h5"\nstep = [{ task = "exchange" }]')
    assert spinkkr.run("~/job.toml").model.site_count == spinkkr.load(SAMPLE).model.site_count


def test_the_manual_has_every_public_name():
    manual = (DOCS / "python.md").read_text(encoding="utf-8")
    assert [name for name in spinkkr.__all__ if f"`{getattr(spinkkr, name).__name__}" not in manual] == []
    for package, names in re.findall(r"^\| `spinkkr\.(\w+)` \|(.*)", manual, re.MULTILINE):
        assert set(re.findall(r"`(\w+)`", names)) <= set(getattr(spinkkr, package).__all__)


def test_the_manual_has_every_key_and_task():
    def descendants(table):
        return [table, *(below for child in table.__subclasses__() for below in descendants(child))]

    assert _JobTable in descendants(Table)
    keys = {key for table in descendants(Table) for key in table.model_fields}
    manual = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`.*?`", manual, re.DOTALL))
    assert (keys | set(TASKS)) - set(re.findall(r"[\w-]+", code)) == set()


def test_without_a_folder_nothing_is_written_and_the_job_is_not_changed(dimer, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    job = {"model": dimer, "step": [{"task": "rotation"}]}
    before = json.dumps(job)
    assert spinkkr.run(job).converged
    assert json.dumps(job) == before and not list(tmp_path.iterdir()) and capsys.readouterr() == ("", "")


def test_warnings_are_recorded_even_if_ignored_and_can_stop_a_run(cubic, tmp_path):
    hurried = {"task": "ground-state", "method": "newton", "spins": "random", "max_iterations": 1}
    job = {"model": cubic | {"supercell": [2, 2, 2]}, "step": [hurried, {"task": "exchange"}]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert spinkkr.run(job).warnings[0].startswith("ground-state: ")
        warnings.simplefilter("error", AccuracyWarning)
        with pytest.raises(AccuracyWarning):
            spinkkr.run(job, out=tmp_path)
    assert spinkkr.load(tmp_path).summary["missing"] == ["steps.exchange"]


def holds(new, old):
    """Keys may be added within a format."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_format_1_still_opens():
    results, summary = spinkkr.load(SAMPLE), json.loads((SAMPLE / "summary.json").read_text())
    assert holds(results.summary, summary)
    relaxed = results.steps["ground-state"]
    assert results.model.energy(relaxed["spins"]) == pytest.approx(relaxed["energy_meV"])
    assert summary["title"] in render(results)
    again = spinkkr.run({"model": {"file": SAMPLE / "results.h5"}, "step": [{"task": "exchange"}]})
    assert again.summary["steps"]["exchange"]["pairs"] == summary["steps"]["exchange"]["pairs"]


def test_other_files_are_not_taken_for_results(tmp_path):
    write_tree(tmp_path / "stage.h5", {"level": 1.0})
    shutil.copy(SAMPLE / "results.h5", tmp_path / "newer.h5")
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format"] = 99
    for path, expected in [
        (tmp_path, "no such file"),
        (tmp_path / "stage.h5", "does not hold the results"),
        (tmp_path / "newer.h5", "Upgrade spinkkr"),
        (SAMPLE / "summary.json", "cannot be read as HDF5"),
    ]:
        with pytest.raises(InputError, match=expected):
            spinkkr.load(path)
