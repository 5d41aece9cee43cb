"""The two tiers of tests, and the check that the quick one runs something of every module."""

import ast
import importlib.util
import sys
import threading
from pathlib import Path

import pytest
from numba.core import event

TESTS = Path(__file__).parent
FOLDERS = ["core", "abinitio", "spinmodels", "mapping", "montecarlo", "llg", "relax"]
# It runs only under mpiexec, which the quick tier does without. tests/runs/test_ranks.py covers it.
ONLY_ON_RANKS = "core/world.py"


def listed_as_quick():
    lines = (TESTS / "quick.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def pytest_addoption(parser):
    parser.addoption(
        "--every-module",
        action="store_true",
        help="fail unless the tests run a function of every module; no kernel may be cached",
    )


def pytest_configure(config):
    names_nothing = config.args_source == pytest.Config.ArgsSource.TESTPATHS
    if names_nothing and not (
        config.option.markexpr or config.option.keyword or config.getoption("lf", False)
    ):
        config.option.markexpr = "quick"
    if config.option.every_module:
        config.pluginmanager.register(EveryModule())


def pytest_report_header(config):
    if config.option.markexpr == "quick":
        return 'tier: quick; `pytest -m "not quick"` runs the rest, and `pytest tests` both'


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    listed = set(listed_as_quick())
    for item in items:
        case = item.nodeid.removeprefix("tests/")
        if listed & {case, case.partition("[")[0], case.partition("::")[0]}:
            item.add_marker(pytest.mark.quick)


def installed_sources():
    """The source files of the package, wherever it is installed."""
    packages = ["spinkkr", *(f"spinkkr.{folder}" for folder in FOLDERS)]
    folders = [Path(importlib.util.find_spec(name).origin).parent for name in packages]
    return {path.resolve() for folder in folders for path in folder.rglob("*.py")}


def function_names(path):
    """Those that do something. A module of constants or of protocols has none."""
    return {
        node.name
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef)
        and not all(
            isinstance(getattr(line, "value", None), ast.Constant) and isinstance(line, ast.Expr)
            for line in node.body
        )
    }


class EveryModule(event.Listener):
    """Notes the functions that tests call. A kernel cannot be traced, so it counts when it is compiled."""

    def __init__(self):
        self.codes, self.called, self.missed = set(), set(), []
        event.register("numba:compile", self)

    def on_start(self, compiling):
        self.codes.add(compiling.data["dispatcher"].py_func.__code__)

    def on_end(self, compiling):
        pass

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self):
        def note(frame, *_):
            self.codes.add(frame.f_code)

        threading.settrace(note)
        sys.settrace(note)
        try:
            return (yield)
        finally:
            sys.settrace(None)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node):
        self.called.update(map(tuple, getattr(node, "workeroutput", {}).get("called", [])))

    def pytest_sessionfinish(self, session):
        self.called.update((code.co_filename, code.co_name) for code in self.codes.copy())
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["called"] = list(self.called)
            return
        names = {path: function_names(path) for path in installed_sources() if not path.match(ONLY_ON_RANKS)}
        called = {(Path(file).resolve(), name) for file, name in self.called}
        touched = {path for path, name in called if name in names.get(path, ())}
        self.missed = sorted(path for path in names if names[path] and path not in touched)
        if self.missed and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        terminalreporter.section(f"{len(self.missed)} modules of which no function ran")
        for path in self.missed:
            terminalreporter.line(str(path))
        if self.missed:
            terminalreporter.line("Add a cheap test of each to tests/quick.txt.")
