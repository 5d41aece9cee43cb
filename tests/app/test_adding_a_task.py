"""The page on adding a task, followed to the letter."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spinkkr import _tasks
from spinkkr._cli import main
from spinkkr._tasks.step import SpinStep

(PAGE,) = (Path(__file__).parents[2] / "docs").rglob("adding-a-task.md")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL))


@pytest.fixture
def new_task(tmp_path, monkeypatch):
    """Adds the page's file to the folder of tasks and its line to their list, for this test only."""
    monkeypatch.chdir(tmp_path)
    Path("field_curve.py").write_text(BLOCKS["python"], encoding="utf-8")
    monkeypatch.setattr(_tasks, "__path__", [*_tasks.__path__, str(tmp_path)])
    source, names = Path(_tasks.__file__).read_text(encoding="utf-8"), {"__name__": _tasks.__name__}
    exec(source.replace("_CLASSES = {\n", "_CLASSES = {\n" + BLOCKS["text"]), names)
    (task,) = names["TASKS"].keys() - _tasks.TASKS.keys()
    monkeypatch.setitem(_tasks.TASKS, task, names["TASKS"][task])
    yield
    del sys.modules["spinkkr._tasks.field_curve"], _tasks.field_curve


def test_one_file_and_one_line_make_a_whole_task(new_task, capsys):
    Path("job.toml").write_text(BLOCKS["toml"])
    assert main(["check", "job.toml"]) == 0 and re.search(r"field-curve +1 s", capsys.readouterr().out)
    assert main(["run", "job.toml", "--out", "out"]) == main(["show", "out", "--csv", "tables"]) == 0
    assert capsys.readouterr().out.count("field-curve: magnetisation 0.4631 at 4 T") == 2

    expected = pytest.approx(2.0 * 0.057883818 * np.array([0, 2, 4]) / (2 * 0.5), abs=1e-6)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["steps"]["field-curve"]["magnetization"] == expected
    rows = csv.DictReader(Path("tables/0-field-curve-curve.csv").read_text().splitlines())
    assert [float(row["magnetization"]) for row in rows] == expected
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert '<img alt="curve"' in report and "Magnetisation 0.4631 at 4 T." in report

    Path("job.toml").write_text(BLOCKS["toml"].replace("[model]", "[model]\npinned = [0]"))
    assert main(["check", "job.toml"]) == 2 and "step[0]: every spin is pinned" in capsys.readouterr().err


def test_a_task_that_only_runs_and_describes_has_a_time_tables_and_a_figure(command, dimer, monkeypatch):
    class Bare(SpinStep):
        def run(self, work):
            spins = self.start_in(work)
            return {"energy_meV": self.energy_in(work).energy(spins), "spins": spins}

        @staticmethod
        def describe(result):
            return "done"

    monkeypatch.setitem(_tasks.TASKS, "bare", Bare)
    assert command({"model": dimer, "step": [{"task": "bare"}]}).status == 0
    assert main(["check", "job.toml"]) == main(["show", "out", "--csv", "tables"]) == 0
    assert '"energy_meV",-4.0' in Path("tables/0-bare-values.csv").read_text()
    assert "<td>energy_meV</td><td>-4</td>" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_tasks_slow_neither_help_nor_check_with_their_imports(tmp_path):
    script = (
        "import sys; from spinkkr._cli import main; "
        "main(['init', 'spin-model']); assert 'numba' not in sys.modules; "
        "assert main(['check', 'spin-model.toml']) == 0 and 'matplotlib' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
