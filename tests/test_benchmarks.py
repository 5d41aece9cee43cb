"""Every benchmark starts, and is listed. What they print is too slow to check here."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = [
    f"benchmarks.{kind}.{path.stem}".removesuffix(".__main__")
    for kind in ("speed", "validation")
    for path in sorted((ROOT / "benchmarks" / kind).glob("*.py"))
    if path.stem != "__init__"
]


def commands_in(*pages):
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    assert "python benchmarks/" not in text
    return set(re.findall(r"python -m (benchmarks[\w.]+)", text))


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("script", [name for name in SCRIPTS if "tb2j" not in name])  # which imports TB2J
def test_a_script_starts(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--help"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module(script, run_name="__main__")
    assert stop.value.code == 0 and capsys.readouterr().out.startswith("usage:")


def test_the_index_has_every_script_and_the_manual_no_other():
    assert commands_in(ROOT / "benchmarks" / "README.md") == set(SCRIPTS)
    assert commands_in(*(ROOT / "docs").rglob("*.md")) <= set(SCRIPTS)
