"""Thermal jobs end with a critical temperature, with the reason why there is none, or with a failure."""

from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr._cli import main

CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("case", "reason"), [("isotropic-film", "isotropic film"), ("curie-in-a-field", "removes the transition")]
)
def test_a_job_without_a_transition_gives_its_averages_and_the_reason(case, reason, tmp_path):
    with pytest.warns(spinkkr.AccuracyWarning, match=reason):
        spinkkr.check(CASES / f"{case}.toml")
    with pytest.warns(spinkkr.AccuracyWarning, match=reason):
        results = spinkkr.run(CASES / f"{case}.toml", out=tmp_path)
    thermal = results.summary["steps"]["thermal"]
    assert thermal["critical_temperature_K"] is None and reason in thermal["critical_temperature_reason"]
    assert results.converged and len(results.warnings) == 1 and thermal["magnetization"][0] > 0.5
    assert reason in str(results) and reason in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_free_spins_follow_curies_law():
    thermal = spinkkr.run(CASES / "free-spins.toml").summary["steps"]["thermal"]
    assert thermal["field_susceptibility"][0] == pytest.approx(0.0896 * np.eye(3), abs=0.003)


def test_an_antiferromagnet_needs_no_order_and_a_failed_search_has_its_status(cubic, command):
    model = cubic | {"pairs": [pair | {"J_meV": 10.0} for pair in cubic["pairs"]]}
    step = {"task": "thermal", "temperatures_K": [100, 250], "sweeps": 1000, "precision": 0.01}
    found = command({"model": model, "step": [step | {"sizes": [4, 6]}]})
    assert found.status == 0 and "warning" not in found.err
    assert spinkkr.load("out").steps["thermal"]["critical_temperature_K"] == pytest.approx(167.45, rel=0.04)
    failed = command({"model": model, "step": [step | {"sizes": [3, 5]}]})
    assert failed.status == 3 and "such as [4, 8]" in failed.err


def test_default_temperatures_hold_the_transition_of_a_model_that_has_no_supercell(cubic):
    step = {"task": "thermal", "sizes": [3, 6], "sweeps": 1500, "precision": 0.01}
    thermal = spinkkr.run({"model": cubic, "step": [step]}).steps["thermal"]
    assert thermal["critical_temperature_K"] == pytest.approx(167.45, rel=0.04)


@pytest.mark.parametrize(
    ("case", "line"), [("tiny-moment", " days on one core"), ("long-run-of-a-dimer", "about 0.")]
)
def test_check_knows_what_a_long_run_costs(case, line, capsys):
    assert main(["check", str(CASES / f"{case}.toml")]) == 0
    assert line in capsys.readouterr().out
