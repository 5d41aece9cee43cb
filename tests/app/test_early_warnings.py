"""A warning that needs no computing is given by `check`, once by `run`, and kept in the summary."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr._check.overview import overview
from spinkkr._cli import main
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.formats import write_spins

FILM = {"bulk": {"element": "Cu", "lattice": "fcc", "a_A": 3.615}, "step": [{"task": "exchange"}]}


def told(action, job):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action(job)
    return [str(each.message) for each in caught if each.category is spinkkr.AccuracyWarning]


def test_the_warnings_of_each_stage_come_once_and_first(command, capsys, electrons):
    electrons["bulk"]["a_A"] = 4.4
    electrons["surface"] |= {"miller": [1, 1, 1], "overlayers": [{"element": "Vac", "spacing_A": 2.0}]}
    electrons["method"] |= {"max_iterations": 1, "bulk_kmesh": 4}
    volume, overlap = expected = told(spinkkr.check, electrons)
    assert volume.startswith("bulk: The crystal is too dilute") and overlap.startswith("surface: Spheres")
    printed = "".join(f"warning: {message}\n" for message in expected)
    for _ in "computed", "found in the folder":
        err = command(electrons, "--quiet").err
        assert err.startswith(printed) and err.count("too dilute") == 1
        kept = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["warnings"]
        assert kept[:2] == expected and len(kept) == 3 and "NOT CONVERGED" in kept[2]
    assert main(["check", "job.toml"]) == 0
    out, err = capsys.readouterr()
    assert err == printed and "Read its 2 warnings" in out


def test_a_stage_does_not_repeat_the_overlap_of_its_layers(electrons, monkeypatch):
    def give_up(*_):
        raise spinkkr.ConvergenceError("The layers are checked, and need not be solved.")

    monkeypatch.setattr("spinkkr.abinitio.host.surface.stored_stage", give_up)
    del electrons["cluster"]
    electrons["surface"] |= {"miller": [1, 1, 1], "overlayers": [{"element": "Vac", "spacing_A": 1.7}]}
    electrons["method"] |= {"tolerance_Ry": 1e-2}
    overlap, failure = told(spinkkr.run, electrons)
    assert overlap.startswith("surface: Spheres") and failure.startswith("surface: NOT CONVERGED")


def test_a_doubt_about_a_file_of_spins_reaches_the_summary(cubic, tmp_path):
    path = tmp_path / "start.ovf"
    model = SpinModel([[0, 0, 0]], [2.0], cell_A=cubic["cell_A"], supercell=[2, 1, 1])
    write_spins(path, model, np.eye(3)[:2])
    head, _, _ = path.read_bytes().partition(b"# Begin: Data")
    path.write_bytes(head + b"# Begin: Data Text\n1 0 0\n0 2 0\n# End: Data Text\n# End: Segment\n")
    job = {"model": cubic | {"supercell": [2, 1, 1]}, "step": [{"task": "rotation", "spins": path}]}
    (message,) = told(spinkkr.check, job)
    assert message.startswith("rotation: ") and "differ in length" in message
    with pytest.warns(spinkkr.AccuracyWarning) as caught:
        assert spinkkr.run(job).summary["warnings"] == [str(each.message) for each in caught] == [message]


def film(cell, **model):
    return FILM | {"surface": {"miller": [0, 0, 1], "overlayers": ["Co"], "cell": cell}, "model": model}


@pytest.mark.parametrize(
    ("cell", "model", "matters"),
    [
        ([[1, 1], [0, 1]], {"supercell": [1, 2, 1]}, True),
        ([[1, 1], [0, 1]], {"supercell": [2, 1, 1]}, False),  # other vectors, but the same lattice
        ([[1, 1], [0, 1]], {"supercell": [4, 4, 1]}, False),
        ([[1, 1], [0, 1]], {"supercell": [4, 4, 1], "periodic": [False, False, False]}, True),
        ([[1, 1], [0, 1]], {"supercell": [4, 4, 1], "periodic": [True, False, False]}, True),
        ([[1, 1], [0, 1]], {"supercell": [4, 4, 1], "periodic": [False, True, False]}, False),
        ([[1, 0], [1, 2]], {"supercell": [2, 1, 1]}, True),
        ([[1, 1], [-1, 1]], {"supercell": [2, 1, 1]}, False),
    ],
)
def test_a_reduced_cell_is_told_of_when_it_changes_the_sample(cell, model, matters):
    messages = told(spinkkr.check, film(cell, **model))
    assert len(messages) == matters
    for message in messages:
        remedy = json.loads(message.partition("give cell = ")[2].partition(". ")[0])
        assert told(spinkkr.check, film(remedy, **model)) == []


def test_check_shows_that_a_cell_was_reduced():
    assert "shortest vectors" in overview(film([[1, 0], [1, 2]]))
    assert "shortest vectors" not in overview(film([[1, 0], [0, 2]]))


@pytest.mark.parametrize(
    ("options", "step", "words"),
    [
        ({}, {"task": "ground-state", "method": "newton"}, "no supercell is given"),
        ({"supercell": [2, 2, 2]}, {"task": "dynamics", "duration_fs": 40, "time_step_fs": 5}, "inaccurate"),
    ],
)
def test_a_step_warns_in_check_and_once_in_a_run(cubic, options, step, words):
    job = {"model": cubic | options, "step": [step]}
    (message,) = told(spinkkr.check, job)
    assert message.startswith(f"{step['task']}: ") and words in message
    with pytest.warns(spinkkr.AccuracyWarning) as caught:
        assert spinkkr.run(job).warnings == [str(each.message) for each in caught] == [message]


def test_an_anisotropy_without_spin_orbit_coupling_is_told_of_at_once():
    job = FILM | {"step": [{"task": "anisotropy"}]}
    assert told(spinkkr.check, job) == []
    (message,) = told(spinkkr.check, job | {"method": {"relativity": "scalar"}})
    assert message.startswith("anisotropy: Without spin–orbit coupling")
