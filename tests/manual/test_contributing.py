"""The recipes of CONTRIBUTING.md, followed in a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.manual.blocks import ROOT, Reader, blocks_of
from tests.tiers import FOLDERS

PAGE = ROOT / "CONTRIBUTING.md"
# The file, the line that the page adds to it, and the text before which that goes.
ADDITIONS = [
    ("app/_job/model.py", "kitaev: list[terms.Kitaev] | None = None", "pairs: list["),
    ("spinmodels/formats/conventions.py", '"toy": Convention("Toy", "meV", 1),', '"tb2j": Convention('),
    ("spinmodels/formats/load.py", '"toy": toy,', '"tb2j": tb2j,'),
    ("spinmodels/formats/load.py", '"toy": r"toy chain",', '"tb2j": r"'),
]
JOB = """
model.file = "chain.txt"
model.kitaev = [{ i = 0, j = 0, cell = [3, 0, 0], axis = [0, 0, 2], K_meV = 3.0 }]
step = [{ task = "exchange" }]
"""


def test_a_new_term_and_a_new_reader_work_in_a_job(tmp_path):
    def copy_of(name):
        return tmp_path / "spinkkr" / name.removeprefix("app/")

    def insert(name, line, before):
        text = copy_of(name).read_text(encoding="utf-8")
        assert text.count(before) == 1
        copy_of(name).write_text(text.replace(before, line + before), encoding="utf-8")

    for folder in "app", *FOLDERS:
        shutil.copytree(ROOT / folder, copy_of(f"{folder}/"))
    for language, text in blocks_of(PAGE):
        if language == "python":
            with copy_of(re.match(r"# (\S+)", text)[1]).open("a", encoding="utf-8") as file:
                file.write(f"\n\n{text}")
        elif language:
            getattr(Reader(), language)(text)
    for name, line, before in ADDITIONS:
        assert f"`{line}`" in PAGE.read_text(encoding="utf-8")
        insert(name, f"{line}\n    ", before)
    insert(
        "spinmodels/formats/load.py", "from spinkkr.spinmodels.formats.readers import toy\n", "_READERS = "
    )

    (tmp_path / "chain.txt").write_text("toy chain\n2.5 2.0\n1 10.0\n2 -1.0\n")
    (tmp_path / "job.toml").write_text(JOB)
    command = [sys.executable, "-m", "spinkkr", "run", "job.toml", "--out", "out"]
    subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True, timeout=300
    )
    pairs = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))["steps"]["exchange"][
        "pairs"
    ]
    expected = [-10 * np.eye(3), np.eye(3), np.diag([0, 0, 3])]
    assert np.array([pair["tensor_meV"] for pair in pairs]) == pytest.approx(np.array(expected))
