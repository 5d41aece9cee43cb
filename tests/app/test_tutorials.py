"""docs/tutorials.md, followed as a reader would."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr._cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "tutorials.md").read_text(encoding="utf-8")
BOLTZMANN_MEV_PER_K = 0.08617333


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Gives the names that a tutorial's Python defines, and its `job`."""
    monkeypatch.chdir(tmp_path)

    def run(heading):
        section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        job, commands, code = re.findall(r"```(?:toml|sh|python)\n(.*?)```", section, re.DOTALL)
        Path(job.split()[1]).write_text(job, encoding="utf-8")
        for line in commands.splitlines():
            assert main(shlex.split(line)[1:]) == 0
        names = {"spinkkr": spinkkr, "job": tomllib.loads(job), "printed": capsys.readouterr()}
        assert "warning" not in names["printed"].err
        exec(code, names)
        rows = re.findall(r"^\| `(\w+)`.*? \| (−?[\d.]+) [|±]", section, re.MULTILINE)
        assert len(rows) >= 2
        for name, shown in rows:
            # The page's digits; Monte Carlo takes another course on another processor.
            margin = 4 * names["error_K"] if name == "curie_K" else 0
            rounding = 0.5 * 10 ** -len(shown.partition(".")[2])
            assert names[name] == pytest.approx(float(shown.replace("−", "-")), abs=rounding + margin), name
        return names

    return run


def test_a_ground_state_search(follow):
    found = follow("A ground-state search")
    assert found["energy_meV"] == pytest.approx(3 * (-10 / 2 - np.sqrt(3) / 2))
    assert found["state"]["lowest_hessian_meV"] == pytest.approx(0, abs=1e-6)

    found["job"]["model"]["supercell"] = [4, 4, 1]
    steps = [{"task": "ordering", "points": 2}, found["job"]["step"][0]]
    with pytest.warns(spinkkr.AccuracyWarning, match=r"supercell \[3, 3, 1\] holds"):
        strained = spinkkr.run(found["job"] | {"step": steps})
    assert strained.converged and strained.steps["ground-state"]["energy_meV"] / 16 > found["energy_meV"] + 1
    assert np.cos(3 * strained.steps["ordering"]["ordering_q_per_A"][0]) == pytest.approx(-0.5, abs=1e-3)


def test_the_curie_temperature(follow):
    found = follow("M(T) and the Curie temperature")
    assert found["mean_field_K"] == pytest.approx(20 / BOLTZMANN_MEV_PER_K)
    assert found["rpa_K"] == pytest.approx(found["mean_field_K"] / 1.516386, rel=1e-3)
    assert found["curie_K"] == pytest.approx(14.43 / BOLTZMANN_MEV_PER_K, abs=1.7 + 2 * found["error_K"])
    curve = np.genfromtxt("curie/csv/1-curve-averages.csv", delimiter=",", names=True)
    assert curve["magnetization"].tolist() == found["steps"]["curve"]["magnetization"].tolist()
    assert (np.diff(curve["magnetization"]) < 0).all()


def test_a_domain_wall(follow):
    found = follow("A domain wall")
    theory = {"width_A": 12.5, "bloch_meV_per_nm": 32, "neel_meV_per_nm": 32 - 4 * np.pi}
    theory["velocity_m_per_s"] = 1.76086e11 * 12.5e-10 * 0.1 / 0.5
    assert {name: found[name] for name in theory} == pytest.approx(theory, rel=0.005)
    assert re.search(r"free: Néel wall, right-rotating.*\nbloch: .*NOT STABLE", found["printed"].out)
