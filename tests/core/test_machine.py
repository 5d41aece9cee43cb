"""The limits of the job's own control group, from mock files as Slurm, Docker and Kubernetes leave them."""

import pytest

from spinkkr import InputError
from spinkkr.core import machine, ranks
from spinkkr.core.capacity import available_bytes, require_memory
from spinkkr.core.parallel import thread_count

VERSION_2 = "30 23 0:26 {root} {top} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 25 0:29 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 25 0:30 {root} {top}/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "35 25 0:31 {root} {top}/memory rw - cgroup cgroup rw,memory\n"
)
UNLIMITED = "9223372036854771712"


@pytest.fixture
def mock(tmp_path, monkeypatch):
    def forget():
        machine.memory_limits.cache_clear()
        machine.processor_limits.cache_clear()

    def lay_out(groups, mounts, root, files):
        top = tmp_path / "c group"
        (tmp_path / "cgroup").write_text(groups)
        (tmp_path / "mountinfo").write_text(mounts.format(root=root, top=str(top).replace(" ", r"\040")))
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "own_cores", lambda: set(range(64)))
    monkeypatch.delenv("SPINKKR_THREADS", raising=False)
    forget()
    yield lay_out
    forget()


@pytest.mark.parametrize(
    ("groups", "mounts", "root", "files"),
    [
        pytest.param(
            "0::/slurm/job_7/step_0/task_0\n",
            VERSION_2,
            "/",
            {"slurm/job_7/memory.max": 300_000_000, "slurm/job_7/step_0/memory.max": 400_000_000}
            | {"slurm/job_7/step_0/task_0/memory.max": "max", "slurm/job_8/memory.max": 1000}
            | {"slurm/cpu.max": "max 100000", "slurm/job_7/step_0/cpu.max": "250000 100000"},
            id="version 2, nested",
        ),
        *(
            pytest.param(
                f"0::{path}\n",
                VERSION_2,
                "/",
                {"memory.max": 300_000_000, "cpu.max": "150000 50000", "../memory.max": 1000},
                id=f"version 2, container at {path}",
            )
            for path in ("/", "/..")
        ),
        pytest.param(
            "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/batch\n0::/\n",
            VERSION_1,
            "/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                "memory/slurm/job_7/memory.limit_in_bytes": 300_000_000,
            }
            | {"memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED}
            | {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100_000}
            | {"cpu,cpuacct/batch/cpu.cfs_quota_us": 300_000, "cpu,cpuacct/batch/cpu.cfs_period_us": 100_000},
            id="version 1, nested",
        ),
        pytest.param(
            "4:memory:/docker/a1/job\n2:cpu,cpuacct:/docker/a1\n",
            VERSION_1,
            "/docker/a1",
            {"memory/job/memory.limit_in_bytes": 300_000_000}
            | {"cpu,cpuacct/cpu.cfs_quota_us": 300_000, "cpu,cpuacct/cpu.cfs_period_us": 100_000},
            id="version 1, container",
        ),
    ],
)
def test_the_tightest_limit_above_the_process_holds(mock, groups, mounts, root, files):
    mock(groups, mounts, root, files)
    assert (available_bytes(), thread_count()) == (3e8, 3)
    with pytest.raises(InputError, match=r"there are 0\.3 GB"):
        require_memory(4e8, "model", "Make it smaller")


def test_files_that_are_missing_or_odd_limit_nothing(mock):
    mock("nonsense\n0::/job\n", "odd\n" + VERSION_2, "/", {"job/memory.max": "", "job/cpu.max": "5 0"})
    assert list(machine.memory_limits()) == ["machine"] and thread_count() == 64


def test_ranks_divide_only_the_limits_that_they_share():
    class World:
        def gather(self, label, own):
            return [
                ("a", set(range(16)), {"job": 6}, {"machine": 100, "job": 60, "task 0": 25}),
                ("a", set(range(16)), {"job": 6}, {"machine": 100, "job": 60, "task 1": 25}),
                ("b", set(range(16)), {"job": 4}, {"machine": 100, "job": 40}),
            ]

    ranks._share_machines(world := World())
    assert (world.cores, world.memory_bytes) == (3, 25)
