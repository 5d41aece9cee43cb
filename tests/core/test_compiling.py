"""The cache of compiled code is never stale and never ends a run, and waiting threads sleep."""

import errno
import importlib
import os
import pkgutil
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import numpy as np
import pytest

from spinkkr.core import compiling, ingredients
from spinkkr.core.engine import team
from spinkkr.core.engine.lanes import kernel

ROOT = Path(__file__).parents[2]
FOLDERS = "core", "abinitio", "spinmodels", "mapping", "montecarlo", "llg", "relax"
SOURCES = {
    "origin": "BASE = 1",
    "constants": "import numpy as np\nfrom origin import BASE\nSHIFT = 10 * BASE\nTABLE = np.array([0, 100])",
    "unused": "OTHER = 1",
    "pairs": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')",
    "deep": "from spinkkr.core.engine.lanes import inlined\nthousands = inlined(lambda: 1000)",
    "inner": """
import constants, deep
from constants import SHIFT
from unused import OTHER
from spinkkr.core.engine.lanes import inlined
helper = inlined(lambda: SHIFT + constants.TABLE[1] + deep.thousands())
""",
    "outer": """
import inner, pairs
from spinkkr.core.engine.lanes import kernel

def make(helper, factor):
    return kernel(lambda pair: factor * helper() + pair.left)

def run(factor=1):
    made = make(inner.helper, factor)
    return made(pairs.Pair(left=1, right=2)), "cached" if made.stats.cache_hits else "compiled"
""",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Imports the modules of `SOURCES` afresh, as a new process would, and runs their kernel."""
    for name, text in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    def forget():
        ingredients.file_hash.cache_clear()
        compiling._warn_once.cache_clear()
        for name in SOURCES:
            sys.modules.pop(name, None)

    def run(*arguments):
        forget()
        return importlib.import_module("outer").run(*arguments)

    yield run
    forget()


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("unused", "1", "2", (1111, "cached")),
        ("origin", "1", "2", (1121, "compiled")),
        ("constants", "100", "200", (1211, "compiled")),
        ("deep", "1000", "2000", (2111, "compiled")),
        ("inner", "SHIFT +", "-SHIFT +", (1091, "compiled")),
        ("pairs", "left right", "right left", (1111, "compiled")),
        ("outer", "pair.left", "pair.right", (1112, "compiled")),
    ],
)
def test_a_kernel_follows_what_it_is_made_of_and_nothing_else(project, tmp_path, module, old, new, expected):
    assert project() == (1111, "compiled")
    (tmp_path / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert project() == expected
    if module == "outer":
        assert len(list(tmp_path.rglob("*.kernel"))) == 1


def test_closures_that_separate_processes_compiled_are_kept_apart(project, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    for factor in 2, 3:
        command = [sys.executable, "-B", "-c", f"import outer; outer.run({factor})"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert [project(2), project(3), project(4)] == [(2221, "cached"), (3331, "cached"), (4441, "compiled")]


def test_a_damaged_file_is_compiled_again_and_replaced(project, tmp_path):
    project()
    (file,) = tmp_path.rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in b"", whole[:-100], whole[:1024] + bytes(512) + whole[1536:]:
        file.write_bytes(damaged)
        assert [project(), project()] == [(1111, "compiled"), (1111, "cached")]


def test_a_read_only_install_keeps_its_kernels_at_home(project, tmp_path):
    (tmp_path / "__pycache__").touch()  # permissions would not stop root
    assert [project(), project()] == [(1111, "compiled"), (1111, "cached")]
    assert list((tmp_path / "home").rglob("*.kernel"))


@pytest.mark.parametrize("fault", [errno.EROFS, errno.EDQUOT])
def test_kernels_run_where_nothing_can_be_written(project, tmp_path, monkeypatch, fault):
    def refuse(*_, **__):
        raise OSError(fault, os.strerror(fault))

    project()
    monkeypatch.setattr(Path, "mkdir" if fault == errno.EROFS else "write_bytes", refuse)
    assert project() == (1111, "cached")
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert project(2) == (2221, "compiled")


def test_nothing_is_compiled_in_another_way():
    bypass = re.compile(r"cache\s*=\s*True|\b(n?jit|vectorize|guvectorize|cfunc)\(|enable_caching")
    files = [file for folder in (*FOLDERS, "app") for file in (ROOT / folder).rglob("*.py")]
    found = {file.name for file in files if bypass.search(file.read_text(encoding="utf-8"))}
    assert found == {"compiling.py"}


def test_no_kernel_is_known_by_an_address_which_would_change_with_every_run():
    packages = [importlib.import_module(f"spinkkr.{folder}") for folder in FOLDERS]
    names = [
        each.name for top in packages for each in pkgutil.walk_packages(top.__path__, f"{top.__name__}.")
    ]
    modules = [sys.modules[name] for name in names if name in sys.modules]
    kernels = [value for module in modules for value in vars(module).values() if hasattr(value, "py_func")]
    assert len(kernels) > 50
    assert not [part for part in ingredients._describe(kernels, (), {}) if " at 0x" in part]


@kernel
def _wait_for_one(board):
    team.wait(board, 1)


def test_a_thread_that_waits_long_sleeps():
    board = np.ones(16, dtype=np.int64)
    _wait_for_one(board)
    board[0] = 0
    threading.Timer(0.6, board.fill, [1]).start()
    start = time.thread_time()
    _wait_for_one(board)
    assert board[0] == 1 and time.thread_time() - start < 0.15
