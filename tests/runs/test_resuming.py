"""Whatever ends a run, the same job goes on to the same result."""

import itertools
import json
import os
import resource
import signal
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr import InputError
from spinkkr._tasks import TASKS
from spinkkr.core import checkpoint, interrupts
from spinkkr.core.store import StageStore
from spinkkr.spinmodels.formats import write_spins

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")
FILES = ["report.html", "results.h5", "summary.json"]


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    monkeypatch.setattr("spinkkr._report.render", lambda results: "")


class Passes:
    """Counts the passes of all loops, and sends Ctrl-C during those that `stops` holds."""

    def __init__(self):
        self.count, self.stops = 0, ()


@pytest.fixture
def passes(monkeypatch):
    found, passed = Passes(), checkpoint.ResumableLoop.passed

    def counted(loop):
        found.count += 1
        if found.count in found.stops:
            signal.raise_signal(signal.SIGINT)
        passed(loop)

    monkeypatch.setattr(checkpoint.ResumableLoop, "passed", counted)
    monkeypatch.setenv(checkpoint.INTERVAL_VARIABLE, "1000")
    monkeypatch.setattr(checkpoint, "_WORTH_KEEPING_SECONDS", 0)
    # A shell that starts the tests in the background has them ignore the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield found
    signal.signal(signal.SIGINT, before)


def stop_at(count, passes, job, out):
    passes.count, passes.stops = 0, [count]
    with pytest.raises(KeyboardInterrupt):
        spinkkr.run(job, out=out)
    passes.stops = ()


def forbid(monkeypatch, *tasks):
    for task in tasks:
        monkeypatch.setattr(TASKS[task], "run", lambda step, _: pytest.fail(f"{step.name} ran again"))


@pytest.mark.parametrize(
    ("name", "every", "tolerance"),
    [
        ("sampling", 4, 0),
        ("relaxing", 23, 0),
        ("large", 2, 0),
        ("walls", 29, 0),
        ("search", 17, 0),
        ("electrons", 13, 1e-9),
    ],
)
def test_ctrl_c_again_and_again_repeats_nothing(
    name, every, tolerance, jobs, passes, differences, stages, tmp_path
):
    expected, out = spinkkr.run(jobs[name], out=tmp_path / "whole", store=stages), tmp_path / "stopped"
    needed, passes.count = passes.count, 0
    passes.stops = range(every, needed + 1, every)
    for _ in passes.stops:
        with pytest.raises(KeyboardInterrupt):
            spinkkr.run(jobs[name], out=out, store=stages)
    found = spinkkr.run(jobs[name], out=out, store=stages)
    assert len(passes.stops) > 2 and passes.count == needed
    # The band energy's walker computes afresh what it had updated move by move.
    assert {key: gap for key, gap in differences(expected, found).items() if gap > tolerance} == {}
    assert sorted(os.listdir(out)) == FILES


def test_a_second_ctrl_c_does_not_wait(passes):
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts.watching(), interrupts.held():
        for count in range(3):
            signal.raise_signal(signal.SIGINT)
            reached.append(count)
    assert reached == [0] and not interrupts.is_pending()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_kills_at_random_moments(pytestconfig):
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.validation.kills", "--kills", "3"],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0 and done.stdout.count("the same") == 3, done.stdout + done.stderr


def test_a_finished_job_is_not_run_again(jobs, differences, tmp_path, monkeypatch):
    first = spinkkr.run(jobs["sampling"], out=tmp_path)
    written = [(tmp_path / name).stat().st_mtime_ns for name in FILES]
    forbid(monkeypatch, "thermal", "dynamics")
    with pytest.warns(spinkkr.AccuracyWarning) as caught:
        again = spinkkr.run(jobs["sampling"], out=tmp_path)
    assert not differences(first, again) and [str(each.message) for each in caught] == first.warnings
    assert [(tmp_path / name).stat().st_mtime_ns for name in FILES] == written

    for name in "summary.json", "report.html":
        (tmp_path / name).unlink()
    (tmp_path / ".results.h5.0123.part").write_text("half a file")
    spinkkr.run(jobs["sampling"], out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == first.summary
    assert sorted(os.listdir(tmp_path)) == FILES


@pytest.mark.parametrize("change", ["code", "damage"])
def test_results_of_other_code_or_damaged_ones_are_moved_aside(change, jobs, tmp_path, monkeypatch):
    job = jobs["relaxing"] | {"step": [{"task": "rotation"}]}
    spinkkr.run(job, out=tmp_path)
    if change == "code":
        monkeypatch.setattr("spinkkr._run.source_hash", lambda: "another commit")
    else:
        os.truncate(tmp_path / "results.h5", 3000)
    with pytest.warns(UserWarning, match="held other results"):
        assert spinkkr.run(job, out=tmp_path).converged
    assert sorted(os.listdir(tmp_path / "earlier" / "1")) == FILES and spinkkr.load(tmp_path).converged


def test_a_changed_job_keeps_only_the_steps_before_the_change(
    jobs, passes, differences, tmp_path, monkeypatch
):
    thermal, *_, dynamics = jobs["sampling"]["step"]
    job = jobs["sampling"] | {"step": [thermal, dynamics]}
    stop_at(20, passes, job, tmp_path / "later")
    stop_at(20, passes, job, tmp_path / "model")
    assert spinkkr.load(tmp_path / "later").summary["missing"] == ["steps.dynamics"]
    for out, changed in [
        ("model", job | {"model": job["model"] | {"field_T": [0, 0, 1]}}),
        ("later", job | {"step": [thermal, dynamics | {"temperature_K": 31}]}),
    ]:
        expected = spinkkr.run(changed)
        forbid(monkeypatch, *["thermal"] * (out == "later"))
        with pytest.warns(UserWarning, match="held other results"):
            assert not differences(expected, spinkkr.run(changed, out=tmp_path / out))
        assert list((tmp_path / out / "earlier" / "1" / "checkpoints").rglob("*.h5"))


@pytest.mark.parametrize("changed", ["first", "second"])
def test_a_changed_file_is_a_changed_job(changed, jobs, tmp_path):
    model, files = spinkkr.run(jobs["relaxing"] | {"step": [{"task": "exchange"}]}).model, {}
    for name in "first", "second":
        files[name] = tmp_path / name / "spins.ovf"
        write_spins(files[name], model, np.tile([0.0, 0, 1], (24, 1)))
    steps = [{"task": "rotation", "name": name, "spins": str(file)} for name, file in files.items()]
    before = spinkkr.run(job := jobs["relaxing"] | {"step": steps}, out=tmp_path / "out").steps
    write_spins(files[changed], model, np.tile([1.0, 0, 0], (24, 1)), overwrite=True)
    with pytest.warns(UserWarning, match="held other results"):
        after = spinkkr.run(job, out=tmp_path / "out").steps
    assert [
        name for name in files if (before[name]["energies_meV"] != after[name]["energies_meV"]).any()
    ] == [changed]


def test_results_carry_the_job_versions_and_seeds(jobs):
    job = jobs["sampling"] | {
        "step": [jobs["sampling"]["step"][0], jobs["sampling"]["step"][-1] | {"seed": 7}]
    }
    summary = spinkkr.run(job).summary
    assert summary["job"] == job and [step["seed"] for step in summary["steps"].values()] == [0, 7]
    assert (summary["version"], summary["environment"]["numpy"]) == (spinkkr.__version__, np.__version__)


def test_damaged_checkpoints_are_computed_again(jobs, passes, differences, tmp_path):
    stop_at(15, passes, jobs["sampling"], tmp_path)
    files = list(tmp_path.glob("checkpoints/**/*.h5"))
    assert len({file.parent for file in files}) == 2  # of a step, and of a loop
    for file in files:
        file.write_bytes(file.read_bytes()[:-100])
    with pytest.warns(UserWarning, match="is damaged"):
        found = spinkkr.run(jobs["sampling"], out=tmp_path)
    assert not differences(spinkkr.run(jobs["sampling"]), found)


def test_any_damage_to_a_stored_file_is_noticed(tmp_path):
    store, file, generator = StageStore(tmp_path), tmp_path / "stage.h5", np.random.default_rng(0)
    store.save("stage", {"values": np.arange(500.0), "more": {"name": "Fe"}})
    whole = file.read_bytes()
    assert store.load("stage")["more"] == {"name": "Fe"}
    for at in [0, 20, *generator.integers(512, len(whole), 30)]:
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            file.write_bytes(damaged)
            with pytest.warns(UserWarning, match="is damaged"):
                assert store.load("stage") is None


def test_a_sealed_file_of_format_1_is_read():
    tree = StageStore(Path(__file__).with_name("format-1")).load("sealed")
    assert tree["name"] == "Fe" and tree["values"].tolist() == [0, 1, 2]


def test_a_damaged_stage_is_solved_again_and_leftovers_go(jobs, tmp_path):
    job = {key: jobs["electrons"][key] for key in ("bulk", "method")}
    first = spinkkr.run(job, store=tmp_path).scf["bulk"]
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-1000] + bytes(1000 * [1]))
    with pytest.warns(UserWarning, match="is damaged"):
        second = spinkkr.run(job, store=tmp_path).scf["bulk"]
    assert not second["reused"] and second["fermi_energy_Ry"] == first["fermi_energy_Ry"]
    file.with_suffix(".journal").mkdir()
    file.with_name(f".{file.name}.0123.part").touch()
    assert spinkkr.run(job, store=tmp_path).scf["bulk"]["reused"] and list(tmp_path.iterdir()) == [file]


@contextmanager
def disk_with_room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_told_of_and_loses_nothing(jobs, differences, tmp_path, monkeypatch):
    expected, stops = spinkkr.run(jobs["sampling"]), 0
    # With ever more room it fails on a loop's checkpoint, on a step's, and at last on the results.
    for size in (int(300 * 1.7**power) for power in itertools.count()):
        try:
            with warnings.catch_warnings(action="ignore"), disk_with_room_for(size):
                found = spinkkr.run(jobs["sampling"], out=tmp_path)
            break
        except InputError as error:
            assert "cannot be written to (File too large)" in str(error) and "free space" in str(error)
            assert not list(tmp_path.rglob("*.part"))
            stops += 1
        if len(list(tmp_path.glob("checkpoints/*.h5"))) == len(expected.steps):
            forbid(monkeypatch, "thermal", "dynamics")
    assert stops > 5 and not differences(expected, found) and sorted(os.listdir(tmp_path)) == FILES


def test_self_consistency_goes_on_after_a_full_disk(jobs, differences, stages, tmp_path):
    job = {key: jobs["electrons"][key] for key in ("bulk", "method")}
    with (
        disk_with_room_for(1000),
        pytest.raises(InputError, match=r"stages: it cannot be written.*free space"),
    ):
        spinkkr.run(job, out=tmp_path)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not differences(spinkkr.run(job, store=stages), spinkkr.run(job, out=tmp_path))


@pytest.mark.parametrize(
    ("step", "converged"),
    [
        ({"task": "thermal", "temperatures_K": [40], "sweeps": 20}, False),
        ({"task": "thermal", "temperatures_K": [400], "sweeps": 2000}, True),
        ({"task": "thermal-anisotropy", "temperatures_K": [40], "sweeps": 20}, False),
        ({"task": "field-sweep", "temperature_K": 40, "fields_T": [[0, 0, 1]], "sweeps": 20}, True),
    ],
)
def test_averages_out_of_equilibrium_have_not_converged(step, converged, jobs):
    results = spinkkr.run(jobs["sampling"] | {"step": [step]})
    assert results.converged == converged
    assert results.steps[step["task"]]["equilibrated"].all() == (step["sweeps"] > 20)


def test_a_bad_interval_is_refused(jobs, monkeypatch):
    monkeypatch.setenv(checkpoint.INTERVAL_VARIABLE, "soon")
    with pytest.raises(InputError, match="SPINKKR_CHECKPOINT_SECONDS: 'soon'"):
        spinkkr.run(jobs["sampling"])
