"""Two ranks under a real mpiexec give the results of one, and end together."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import spinkkr
from spinkkr import InputError
from spinkkr.core.parallel import serial_blas

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")


def launch(*arguments):
    if MPIEXEC is None:
        pytest.skip('install "spinkkr[mpi]"')
    command = [MPIEXEC, "-n", "2", sys.executable, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def output_of(process):
    try:
        return process.communicate(timeout=900)[0]
    finally:
        process.kill()


@pytest.fixture(scope="module")
def two_ranks(jobs, tmp_path_factory):
    """The folder in which on_ranks.py has run, and what each rank saw."""
    folder = tmp_path_factory.mktemp("ranks")
    (folder / "jobs.json").write_text(json.dumps(jobs))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SPINKKR_STORE", raising=False)
        patch.setenv("SPINKKR_THREADS", "1")
        process = launch(Path(__file__).with_name("on_ranks.py"), folder)
    output = output_of(process)
    assert process.returncode == 0, output
    return folder, [json.loads((folder / f"rank-{rank}.json").read_text()) for rank in range(2)]


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [(name, 0) for name in ("sampling", "relaxing", "large", "search", "walls")]
    + [(name, 1e-10) for name in ("rashba", "crystal", "electrons")],
)
def test_one_and_two_ranks_agree(name, tolerance, jobs, two_ranks, differences, stages):
    found = spinkkr.load(two_ranks[0] / name)
    assert found.summary["environment"]["ranks"] == 2 and not found.summary["missing"]
    with serial_blas():  # as on each rank: its threads change the rounding
        gaps = differences(spinkkr.run(jobs[name], store=stages), found)
    assert {key: gap for key, gap in gaps.items() if gap > tolerance} == {}


def test_the_work_is_divided_and_other_ranks_write_only_their_own_checkpoints(two_ranks):
    first, second = two_ranks[1]
    assert "walls/results.h5" in first["wrote"] and first["split"]
    assert any(name.startswith("walls/") for name in second["wrote"])
    # Any rank may be the first to compile a kernel.
    assert all("/checkpoints/" in name or name.endswith(".kernel") for name in second["wrote"])
    exchanges = " ".join(first["exchanges"])
    electrons = "trace", "prepare", "curvatures", "density_of_states", "PeriodicBandEnergy", "_densities"
    spins = (
        "chains",
        "lattice",
        "moments",
        "advance",
        "Landscape.at",
        "relax",
        "relax_start",
        "drive",
        "rotation_scan",
    )
    assert [part for part in electrons + spins if part not in exchanges] == []
    assert first["again"] == second["again"] == spinkkr.load(two_ranks[0] / "sampling").summary


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("bug", "ZeroDivisionError"),
        ("input", "step[0].axis: rank 1 objects"),
        ("signal", "KeyboardInterrupt"),
        ("astray", "the ranks have taken different paths"),
        ("spread", "['rotation: doubt 0', 'rotation: doubt 1', 'rotation: NOT CONVERGED: item 1 is stuck']"),
        ("other job", "the ranks have different jobs"),
    ],
)
def test_what_happens_on_one_rank_reaches_all(fault, expected, two_ranks):
    assert [expected in str(seen[fault]) for seen in two_ranks[1]] == [True, True]


def test_a_job_terminated_on_two_ranks_goes_on_on_one(differences, tmp_path):
    (job := tmp_path / "job.toml").write_text("""
        model.sites = [{ position_A = [0, 0, 0], moment_muB = 2.0 }]
        model.field_T = [0, 0, 10]
        step = [{ task = "rotation" }, { task = "thermal", temperatures_K = [5, 20], sweeps = 40000 }]
    """)
    out = tmp_path / "out"
    process = launch("-m", "spinkkr", "run", job, "--out", out)
    while not list(out.glob("checkpoints/*.h5")) and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGTERM)
    assert output_of(process).count("error: interrupted") == 1 and process.returncode == 130
    assert spinkkr.load(out).summary["missing"] == ["steps.thermal"]
    assert not differences(spinkkr.run(job), spinkkr.run(job, out=out))


def test_the_command_speaks_once_and_its_status_comes_through(tmp_path):
    (job := tmp_path / "job.toml").write_text("""
        model.sites = [{ position_A = [0, 0, 0], moment_muB = 2.0 }]
        model.field_T = [0, 0, 10]
        step = [{ task = "thermal", temperatures_K = [5], sweeps = 20 }]
    """)
    output = output_of(process := launch("-m", "spinkkr", "run", job, "--out", tmp_path / "out"))
    assert process.returncode == 3, output
    lines = "warning: thermal: Not equilibrated", "NOT EQUILIBRATED at 1 of 1", "Results are in"
    assert [output.count(line) for line in lines] == [1, 1, 1]


def test_ranks_without_mpi_are_refused_unless_they_work_alone(jobs, monkeypatch):
    job = jobs["sampling"] | {"step": [{"task": "exchange"}]}
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setenv("PMI_RANK", "1")
    monkeypatch.setitem(sys.modules, "spinkkr.core.world", None)
    with pytest.raises(InputError, match=r"4 ranks: MPI cannot be loaded .* Install \"spinkkr\[mpi\]\""):
        spinkkr.run(job)
    monkeypatch.setenv("SPINKKR_MPI", "0")
    assert spinkkr.run(job).summary["environment"]["ranks"] == 1
