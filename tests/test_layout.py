"""The folders keep to their jobs, and all of them are installed."""

import ast
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "abinitio": {"core"},
    "spinmodels": {"core"},
    "mapping": {"core", "abinitio", "spinmodels"},
    "montecarlo": {"core", "spinmodels"},
    "llg": {"core", "spinmodels"},
    "relax": {"core", "spinmodels"},
}


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from ([*name.split("."), "app"][1] for name in names if name.split(".")[0] == "spinkkr")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imported_folders(path)}
    assert found - {folder} <= MAY_IMPORT[folder]
    assert folder == "core" or "core" in found


@pytest.mark.parametrize("folder", [*MAY_IMPORT, "app"])
def test_every_module_is_installed(folder):
    package = "spinkkr" if folder == "app" else f"spinkkr.{folder}"
    for path in (ROOT / folder).rglob("*.py"):
        parts = [part for part in path.relative_to(ROOT / folder).with_suffix("").parts if part != "__init__"]
        assert importlib.util.find_spec(".".join([package, *parts])) is not None
