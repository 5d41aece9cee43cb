"""A stage does not outlive a change of the code that made it, and does outlive any other."""

import sys
from pathlib import Path

import pytest

from spinkkr.abinitio import Method, solution
from spinkkr.abinitio.method import Settings
from spinkkr.core.sources import code_hash


def installed(module):
    __import__(module)
    return Path(sys.modules[module].__file__)


@pytest.mark.parametrize(
    ("module", "matters"),
    [
        ("abinitio", True),
        ("abinitio.atom.xc", True),
        ("core.units", True),
        ("core.ranks", True),  # imported as a name of its package
        ("core.ingredients", True),  # only through another file of core
        ("core.engine.philox", False),
        ("montecarlo", False),
        ("_cli", False),
    ],
)
def test_the_hash_follows_the_code_that_makes_stages(module, matters, monkeypatch):
    before, edited, read = code_hash("spinkkr.abinitio"), installed(f"spinkkr.{module}"), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda file: read(file) + (b"x = 1" if file == edited else b""))
    assert (code_hash("spinkkr.abinitio") != before) == matters


def test_the_name_of_a_stage_follows_that_hash(monkeypatch):
    before = solution.stage_key("bulk", Settings.of(Method()))
    assert code_hash("spinkkr.abinitio") == solution._CODE
    monkeypatch.setattr(solution, "_CODE", "other")
    assert solution.stage_key("bulk", Settings.of(Method())) != before
