"""The tasks on walls and skyrmions, from the job to the report."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr import AccuracyWarning, InputError
from spinkkr._tasks import TASKS
from spinkkr._tasks.textures.common import TextureStep

ROOT = Path(__file__).parents[2]
FILM = {"A_meV": 50, "K_meV_per_nm2": 4, "D_meV_per_nm": -2}


def example(name):
    return tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text())


def test_the_chain_wall(command):
    assert command(example("chain-wall")).status == 0
    wall = json.loads(Path("out/summary.json").read_text())["steps"]["domain-wall"]
    assert (wall["energy_meV"], wall["width_A"]) == pytest.approx((4, 25), rel=0.005)
    assert wall["stable"] and len(wall["spins"]) == 400 and "texture" not in wall


def test_a_wall_that_does_not_converge_ends_with_status_3(command):
    job = example("chain-wall")
    job["step"][0] |= {"max_iterations": 1, "tolerance_meV": 1e-30}
    assert command(job).status == 3


@pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")
def test_every_task_on_textures_has_a_figure_and_is_stored_whole(tmp_path):
    job, flow = example("skyrmion"), {"velocity_m_per_s": [300, 0, 0], "nonadiabaticity": 0.3}
    job["model"]["supercell"] = [20, 20, 1]
    driven = {"damping": 0.3, "zhang_li_torque": flow}
    job["step"] += [
        {"task": "domain-wall", "micromagnetic": FILM},
        {"task": "wall-motion", "micromagnetic": FILM | {"moment_muB_per_nm2": 40, "spacing_A": 8}} | driven,
        {"task": "ground-state", "method": "newton", "spins": "skyrmion"},
    ]
    notch, warm = example("wall-notch"), example("wall-racetrack")
    warm["step"] = [warm["step"][-1] | {"sweeps": 20, "cells_across": 2, "angles": 4}]
    steps = {}
    for each in job, notch, warm:
        results = spinkkr.run(each, out=(folder := tmp_path / str(len(steps))))
        assert results.converged == (each is not warm)  # twenty sweeps do not equilibrate
        assert spinkkr.load(folder).summary == results.summary
        sections = (folder / "report.html").read_text(encoding="utf-8").split("<h2 ")[1:-1]
        assert len(sections) >= len(results.steps) and all("<img" in section for section in sections)
        steps = results.steps | steps
    assert {task for task, kind in TASKS.items() if issubclass(kind, TextureStep)} <= set(steps)
    assert steps["domain-wall"]["energy_meV_per_nm"] == pytest.approx(4 * 200**0.5 - 2 * np.pi, rel=1e-3)
    assert steps["wall-motion"]["velocity_m_per_s"] == pytest.approx([300], rel=0.02)
    assert steps["ground-state"]["iterations"] == 0


def test_a_wall_in_a_cluster_on_the_band_energy_and_on_its_map(electrons):
    atoms = [{"element": "Fe", "site": [i, 0, 1], "spin": [0, 0, 1]} for i in range(3)]
    electrons["cluster"]["atoms"] = atoms
    wall = {"task": "domain-wall", "left": [0, 0, 1], "through": [0, 1, 0]}
    electrons["step"] = [
        wall | {"name": "band", "energy": "abinitio"},
        {"task": "domain-wall", "name": "released", "energy": "abinitio", "boundary": "free"},
        {"task": "exchange"},
        wall | {"name": "map"},
    ]
    with pytest.warns(AccuracyWarning, match="No wall is left"):
        steps = spinkkr.run(electrons).steps
    assert steps["band"]["energy_meV"] == pytest.approx(steps["band"]["total_energy_meV"], abs=1e-6)
    assert steps["band"]["profile"]["distances_A"] == pytest.approx(steps["map"]["profile"]["distances_A"])
    assert steps["band"]["type"] == steps["map"]["type"] == "bloch" and steps["released"]["type"] == "none"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"task": "domain-wall", "centre_A": 3}, "centre_A: a flat wall"),
        ({"task": "domain-wall", "micromagnetic": FILM | {"A_pJ_per_m": 3}}, "micromagnetic.A_pJ_per_m"),
        ({"task": "domain-wall", "micromagnetic": {"A_pJ_per_m": 3}}, "micromagnetic.K_MJ_per_m3"),
        ({"task": "wall-motion"}, "nothing drives it"),
        ({"task": "wall-motion", "micromagnetic": FILM, "added_field_T": [0, 0, 1]}, "moment_muB_per_nm2"),
        ({"task": "wall-barrier", "to_A": 5}, "meets no defect"),
        ({"task": "wall-thermal", "temperatures_K": [5], "spins": [[0, 0, 1]]}, "seeds its own"),
        ({"task": "skyrmion"}, "a film of many sites"),
        ({"task": "skyrmion", "size_A": 1e9}, "size_A: it needs about"),
    ],
)
def test_bad_steps_are_refused_before_anything_runs(cubic, step, message):
    with pytest.raises(InputError, match=message):
        spinkkr.check({"model": cubic, "step": [step]})


def test_a_flat_wall_leaves_no_spins(cubic):
    steps = [{"task": "domain-wall"}, {"task": "dynamics", "spins": "domain-wall"}]
    with pytest.raises(InputError, match="leaves spins behind"):
        spinkkr.check({"model": cubic, "step": steps})


def test_the_manuals_example():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/walls.md").read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    exec(code, names)
    assert names["wall"].profile.type == "neel" and names["motion"].converged
