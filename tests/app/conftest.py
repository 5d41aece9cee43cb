"""Small jobs as dictionaries, fresh for each test, and the command as a function."""

import json
from typing import NamedTuple

import pytest

from spinkkr._cli import main


def to_toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {to_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(to_toml, value))}]"
    return json.dumps(value)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _no_shared_store(monkeypatch):
    monkeypatch.delenv("SPINKKR_STORE", raising=False)


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs `spinkkr run job.toml --out out` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(job, *options):
        text = "".join(f"{key} = {to_toml(value)}\n" for key, value in job.items())
        (tmp_path / "job.toml").write_text(text)
        status = main(["run", "job.toml", "--out", "out", *options])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def moment():
    """One moment of 2 μB."""
    return {"sites": [{"position_A": [0, 0, 0], "moment_muB": 2.0}]}


@pytest.fixture
def dimer():
    return {
        "sites": [{"position_A": [x, 0, 0], "moment_muB": 2.0} for x in (0, 2.5)],
        "pairs": [{"i": 0, "j": 1, "J_meV": -4.0, "D_meV": [0, 3.0, 0]}],
    }


@pytest.fixture
def cubic(moment):
    """The simple cubic ferromagnet with J = −10 meV."""
    return moment | {
        "cell_A": [[2.5, 0, 0], [0, 2.5, 0], [0, 0, 2.5]],
        "pairs": [
            {"i": 0, "j": 0, "cell": cell, "J_meV": -10.0} for cell in ([1, 0, 0], [0, 1, 0], [0, 0, 1])
        ],
    }


@pytest.fixture
def electrons():
    """An Fe dimer on Cu(001), with settings far too coarse for physics."""
    return {
        "bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615},
        "surface": {"miller": [0, 0, 1], "substrate_layers": 2, "vacuum_layers": 2},
        "cluster": {
            "environment_shells": 0,
            "atoms": [{"element": "Fe", "site": [i, 0, 1], "spin": [1, 0, 0]} for i in (0, 1)],
        },
        "method": {
            "accuracy": "quick",
            "relativity": "scalar",
            "contour_points": 8,
            "bulk_kmesh": 8,
            "surface_kmesh": 8,
            "tolerance_Ry": 1e-4,
        },
    }
