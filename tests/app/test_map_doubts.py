"""A job warns at the step whose result the map leaves in doubt, and records the measures."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import spinkkr
from spinkkr._drawing.couplings import _fading, _micromagnetics
from spinkkr._tasks import TASKS
from spinkkr.mapping.periodic.continuum import Reach, micromagnetics
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")

DIMER = {"impurities": [{"position_A": [0, 0]}, {"position_A": [10.42, 0]}]}
# A model that is exact about parallel spins but has lost its DM vector, for a dimer whose spins cant.
POOR_MAP = {"task": "local-exchange", "isotropic": True}
NEAREST = {"spins": "ground-state", "leave_saddles": False}
STEPS = [
    {"task": "ground-state", "starts": 2},
    {"task": "spin-waves"},
    {"task": "rotation", "axis": [1, 0, 0], "step_deg": 30},
    {"task": "dynamics", "duration_fs": 10},
    {"task": "field-sweep", "fields_T": [[0, 0, 0], [0, 0, 9]], "temperature_K": 1, "sweeps": 1000},
    {"task": "thermal", "temperatures_K": [1], "sweeps": 2000},
    {"task": "ground-state", "name": "exact", "energy": "abinitio", "method": "newton"} | NEAREST,
]


def doubted(results):
    return {warning.split(":")[0] for warning in results.warnings if "electrons" in warning}


def test_each_step_on_a_poor_map_warns_and_keeps_doing_so_after_a_restart(tmp_path, monkeypatch):
    job = {"rashba": DIMER, "step": [POOR_MAP, *STEPS]}
    whole = spinkkr.run(job)
    assert doubted(whole) == {step["task"] for step in STEPS[1:-1]}
    # The electrons cant the minimum, too little for a warning. States that cant less, turned towards the
    # DM vector, lie as low.
    minimum, exact = whole.steps["ground-state"], whole.steps["exact"]
    cant = np.degrees(np.arccos(minimum["spins"][0] @ exact["spins"][0]))
    assert cant / 2 < minimum["map_errors"]["turn_deg"] <= cant < 10
    assert "map_errors" not in whole.steps["exact"]

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(TASKS["rotation"], "run", lambda *_: 1 / 0)
        spinkkr.run(job, out=tmp_path)
    monkeypatch.setattr(TASKS["local-exchange"], "run", None)
    assert spinkkr.run(job, out=tmp_path).warnings == whole.warnings
    steps = json.loads((tmp_path / "summary.json").read_text())["steps"]
    assert steps["thermal"]["map_errors"] == pytest.approx(whole.steps["thermal"]["map_errors"])
    assert (tmp_path / "report.html").read_text().count("tested on this result") == len(STEPS) - 1


def test_the_same_steps_on_a_good_map_do_not_warn():
    results = spinkkr.run({"rashba": DIMER, "step": [{"task": "fit", "configurations": 30}, *STEPS]})
    assert not doubted(results)
    assert results.steps["ground-state"]["map_errors"]["turn_deg"] < 3


def test_a_given_model_is_not_judged(dimer):
    results = spinkkr.run({"model": dimer, "step": [{"task": "exchange"}, {"task": "ground-state"}]})
    assert "map_errors" not in results.steps["ground-state"]


def test_the_report_names_faded_pairs_and_prints_no_nan():
    pairs = {"distance_A": np.array([3.0, 8.96]), "J_meV": np.array([9.0, -2]), "weight": np.array([1, 0.18])}
    assert "at 8.96 Å the most, to 0.18 of its size" in _fading(pairs)
    for coupling, reason in ((5.0, "Without a net moment"), (-5.0, "turn against each other")):
        bonds = [terms.exchange(0, 1, cell=[-x, 0, 0], J_meV=coupling) for x in (0, 1)]
        chain = SpinModel([[0, 0, 0], [2, 0, 0]], [2, 2], bonds, cell_A=4 * np.eye(3))
        text = _micromagnetics(asdict(micromagnetics(chain, np.array([1.0, -1]), Reach(9, 9))))
        assert reason in text and "nan" not in text
