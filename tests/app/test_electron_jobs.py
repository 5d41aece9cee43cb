"""Jobs that start from atomic numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

import spinkkr
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("stages")


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_every_driver_runs_on_either_energy(command, electrons, store):
    tilted = [[1, 0, 0], [1, 0.2, 0]]
    drivers = [
        {"task": "rotation", "spins": tilted, "step_deg": 180},
        {"task": "ground-state", "method": "newton", "spins": tilted, "tolerance_meV": 1e-5},
        {"task": "dynamics", "spins": tilted, "duration_fs": 1},
        {"task": "thermal", "temperatures_K": [100], "sweeps": 150},
    ]
    steps = [
        driver | {"energy": energy, "name": f"{driver['task']} {energy}"}
        for driver in drivers
        for energy in ("model", "abinitio")
    ]
    outcome = command(electrons | {"step": [{"task": "exchange"}, *steps]}, "--store", str(store))
    assert outcome.status == 0, outcome.err
    scf, steps = summary()["scf"], summary()["steps"]

    assert list(scf) == ["bulk", "surface", "cluster"] and all(stage["converged"] for stage in scf.values())
    assert 3 < scf["surface"]["work_function_eV"] < 8
    assert [site["element"] for site in scf["surface"]["sites"]] == ["Cu", "Cu", "Vac", "Vac"]
    assert [site["element"] for site in scf["cluster"]["sites"]] == ["Fe", "Fe"]
    assert all(2.5 < site["spin_moment_muB"] < 4 for site in scf["cluster"]["sites"])
    assert summary()["method"]["lmax"] == 2

    (pair,) = steps["exchange"]["pairs"]
    assert pair["distance_A"] == pytest.approx(3.615 / np.sqrt(2))
    assert steps["exchange"]["error"]["torque_meV"] > 0 and "ferromagnetic" in steps["exchange"]["reference"]
    # A small tilt costs what the mapped coupling says; the band energy's zero is at the parallel state.
    cost = steps["rotation model"]["energies_meV"][0] - pair["J_meV"]
    assert steps["rotation abinitio"]["energies_meV"][0] == pytest.approx(cost, rel=0.05)
    for energy in ("model", "abinitio"):
        assert np.dot(*steps[f"ground-state {energy}"]["spins"]) == pytest.approx(-np.sign(pair["J_meV"]))
    np.testing.assert_allclose(
        steps["dynamics abinitio"]["spins"], steps["dynamics model"]["spins"], atol=0.005
    )
    assert steps["thermal abinitio"]["magnetization"] == pytest.approx(
        steps["thermal model"]["magnetization"], abs=0.05
    )
    assert "Sites of the cluster" in Path("out/report.html").read_text()


def test_a_field_applies_to_the_mapped_model_which_starts_from_the_atoms_spins(electrons, store):
    steps = [{"task": "exchange"}, {"task": "rotation", "step_deg": 180}]
    results = spinkkr.run(electrons | {"model": {"field_T": [2, 0, 0]}, "step": steps}, store=store)
    along, against = results.steps["rotation"]["energies_meV"]
    moment = results.scf["cluster"]["sites"]["spin_moment_muB"].sum()
    assert against - along == pytest.approx(2 * 2 * BOHR_MAGNETON_MEV_PER_T * moment)


def test_a_second_cluster_finds_the_stored_host_and_may_fail_alone(command, electrons, store, monkeypatch):
    spinkkr.run(electrons | {"cluster": None}, store=store)
    monkeypatch.setenv("SPINKKR_STORE", str(store))
    electrons["cluster"]["atoms"][0]["element"] = "Co"
    electrons["method"]["max_iterations"] = 2
    outcome = command(electrons | {"step": [{"task": "exchange"}]})
    assert outcome.status == 3
    assert "cluster: NOT CONVERGED" in outcome.out and "warning: cluster: NOT CONVERGED" in outcome.err
    result = summary()
    assert [stage["reused"] for stage in result["scf"].values()] == [True, True, False]
    assert [stage["converged"] for stage in result["scf"].values()] == [True, True, False]
    assert not result["converged"] and result["missing"] == ["steps.exchange"] and result["steps"] == {}
    assert "NOT CONVERGED: cluster" in Path("out/report.html").read_text()


def test_a_structure_file_is_relative_to_the_job_and_stages_go_to_the_output(tmp_path):
    poscar = "Cu\n3.615\n0 0.5 0.5\n0.5 0 0.5\n0.5 0.5 0\nCu\n1\nDirect\n0 0 0\n"
    (tmp_path / "POSCAR").write_text(poscar)
    method = 'relativity = "scalar"\ncontour_points = 8\nbulk_kmesh = 8\ntolerance_Ry = 1e-3'
    (tmp_path / "job.toml").write_text(f'[bulk]\nstructure = "POSCAR"\n[method]\n{method}\n')
    result = spinkkr.run(tmp_path / "job.toml", out=tmp_path / "out").summary
    assert result["scf"]["bulk"]["sites"][0]["electrons"] == pytest.approx(29)
    assert list(result["sha256"]) == ["bulk.structure"]
    assert len(list((tmp_path / "out" / "stages").iterdir())) == 1
