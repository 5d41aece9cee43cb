"""The command: its exit status, its messages and its output folder."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import spinkkr
from spinkkr._cli import main
from spinkkr._folder import OutputFolder
from spinkkr._tasks.rotation import Rotation
from spinkkr.core.parallel import thread_count

FILES = ["report.html", "results.h5", "summary.json"]


@pytest.fixture
def job(moment):
    return {"title": "first", "model": moment, "step": [{"task": "exchange"}]}


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "spinkkr", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "run a job file" in done.stdout and "argparse" in imported
    assert not imported & {"numpy", "scipy", "numba", "pydantic", "h5py", "matplotlib", "rich"}


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        (["--version"], 0, f"spinkkr {spinkkr.__version__}"),
        (["run", "job.toml"], 2, "--out"),
        (["run", "job.toml", "--out", "out", "--threads", "0"], 2, "Give 1 or more"),
    ],
)
def test_arguments(capsys, arguments, status, expected):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code == status and expected in "".join(capsys.readouterr())


def test_a_run_writes_three_files_and_prints_its_result(command, job):
    outcome = command(job)
    assert outcome.status == 0 and "exchange: 0 pairs" in outcome.out
    assert sorted(os.listdir("out")) == FILES
    result = summary()
    assert result == spinkkr.load("out").summary
    assert (result["format"], result["version"], result["job"]) == (1, spinkkr.__version__, job)
    assert "J < 0 is ferromagnetic" in result["convention"] and result["steps"]["exchange"]["seconds"] >= 0


def test_quiet_and_threads(command, job, monkeypatch):
    monkeypatch.setenv("SPINKKR_THREADS", "1")
    assert command(job, "--quiet", "--threads", "3") == (0, "", "")
    assert thread_count() == 3


def test_bad_input_is_one_line_and_leaves_nothing(command, job):
    job["step"].append({"task": "rotation", "axes": [0, 0, 1]})
    status, out, err = command(job)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: job.toml: step[1].axes: ")
    assert not Path("out").exists()


def test_an_unwritable_folder_is_refused(command, job, electrons):
    Path("file").touch()
    for outcome, option in [
        (command(job, "--out", "file"), "--out file"),
        (command(job, "--out", "file/out"), "--out file/out"),
        (command(job, "--out", ""), "--out"),
        (command(electrons, "--store", "file"), "--store file"),
    ]:
        assert outcome.status == 2 and outcome.err.startswith(f"error: {option}: ")


def test_a_step_that_does_not_converge_is_written_and_told_of(command, dimer):
    steps = [{"task": "ground-state", "method": "newton", "max_iterations": 1}, {"task": "exchange"}]
    outcome = command({"model": dimer, "step": steps})
    assert outcome.status == 3 and "ground-state: NOT CONVERGED" in outcome.out
    result = summary()
    assert not result["converged"] and not result["steps"]["ground-state"]["converged"]
    assert "exchange" in result["steps"]
    (warning,) = result["warnings"]
    assert f"warning: {warning}" in outcome.err and warning in Path("out/report.html").read_text()


def test_a_late_error_keeps_the_finished_steps(command, dimer):
    outcome = command({"model": dimer, "step": [{"task": "exchange"}, {"task": "spin-waves"}]})
    assert outcome.status == 2 and "error: job.toml: step[1].spins" in outcome.err
    assert (list(summary()["steps"]), summary()["missing"]) == (["exchange"], ["steps.spin-waves"])


def test_results_of_another_job_are_moved_aside_and_those_of_the_same_reused(command, job):
    command(job)
    command(job)
    assert sorted(os.listdir("out")) == FILES
    assert "out/earlier/1" in command(job | {"title": "second"}, "--quiet").err
    Path("out/summary.json").write_text("someone's notes")
    command(job)
    assert summary("out/earlier/1")["title"] == "first"
    assert spinkkr.load("out/earlier/2").summary["title"] == "second"
    assert Path("out/earlier/2/summary.json").read_text() == "someone's notes"


def test_a_terminated_run_keeps_its_steps_and_the_earlier_whole_result(command, job, monkeypatch):
    job["step"].append({"task": "rotation"})
    command(job)
    monkeypatch.setattr(Rotation, "run", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert command(job | {"title": "second"}).status == 130
    assert not summary()["converged"] and list(summary()["steps"]) == ["exchange"]
    assert summary("out/earlier/1")["converged"]


def test_two_runs_cannot_share_a_folder(command, job):
    with OutputFolder("out", {}):
        outcome = command(job)
    assert outcome.status == 2 and "another run is using it" in outcome.err
    assert command(job).status == 0


def test_a_stored_model_is_the_input_of_another_job(command, cubic):
    command({"model": cubic, "step": [{"task": "exchange"}]})
    job = {"model": {"file": "out/results.h5", "supercell": [3, 3, 3]}, "step": [{"task": "rotation"}]}
    assert "the results would replace model.file" in command(job).err
    assert command(job, "--out", "next").status == 0
    assert summary("next")["steps"]["rotation"]["energies_meV"][0] == pytest.approx(-30 * 27)
