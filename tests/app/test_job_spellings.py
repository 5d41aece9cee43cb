"""What can have only one meaning in a job is accepted, and hints name the true cause."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

import spinkkr
from spinkkr import InputError
from spinkkr._cli import main
from spinkkr._plan import make_plan
from spinkkr.abinitio import Bulk
from spinkkr.abinitio.geometry.crystal import crystal_of
from spinkkr.core.store import fingerprint

STRUCTURES = Path(__file__).parents[1] / "abinitio" / "structures"
COPPER = {"element": "Cu", "lattice": "fcc", "a_A": 3.615}


def test_letter_case_does_not_matter_in_elements_and_choices(dimer):
    assert Bulk(element="cu", lattice="FCC", a_A=3.615) == Bulk(**COPPER)
    surface = {"miller": [1, 1, 1], "stacking": "HCP", "overlayers": "CO"}
    plan = make_plan({"bulk": COPPER | {"element": "CU", "lattice": "Fcc"}, "surface": surface})
    assert (plan.electrons.bulk, plan.electrons.surface.stacking) == (Bulk(**COPPER), "hcp")
    assert set(plan.outline._numbers) == {29, 27, 0}
    (step,) = make_plan({"model": dimer, "step": [{"task": "Dynamics", "solver": "RK4"}]}).steps
    assert (step.task, step.name, step.solver) == ("dynamics", "dynamics", "rk4")


@pytest.mark.parametrize(("written", "indices"), [("111", [1, 1, 1]), ("1-10", [1, -1, 0])])
def test_miller_indices_as_text(written, indices):
    first, second = (make_plan({"bulk": COPPER, "surface": {"miller": each}}) for each in (written, indices))
    assert first.outline.cell_A == pytest.approx(second.outline.cell_A)


def test_one_number_stands_for_a_list_unless_it_could_mean_more(dimer):
    thermal = {"task": "thermal", "temperatures_K": 300}
    assert make_plan({"model": dimer, "step": [thermal]}).steps[0].temperatures_K == [300]
    for key in ("vacancies", "pinned", "field_T", "supercell"):
        with pytest.raises(InputError, match=f"{key}: 1 is not a list"):
            spinkkr.check({"model": dimer | {key: 1}, "step": [thermal]})
    with pytest.raises(InputError, match="'1111' is not a face"):
        spinkkr.check({"bulk": COPPER, "surface": {"miller": "1111"}})


def test_a_structure_in_the_home_folder_is_found_and_hashed(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(STRUCTURES / "two_blocks.cif", tmp_path)
    (tmp_path / "job.toml").write_text('[bulk]\nstructure = "~/two_blocks.cif"\nblock = "b"\n')
    plan = make_plan(tmp_path / "job.toml")
    assert (plan.outline.site_count, list(plan.file_hashes())) == (4, ["bulk.structure"])


def test_a_job_keeps_the_order_of_an_atoms():
    atoms = Atoms("Cr2", scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[2.884] * 3)
    atoms.calc = SinglePointCalculator(atoms, magmoms=np.array([0.6, -0.6]))
    stored = json.dumps(make_plan({"bulk": {"structure": atoms}}).job)
    assert crystal_of(make_plan(json.loads(stored)).electrons.bulk).directions[:, 2].tolist() == [1, -1]
    atoms.info["occupancy"] = {"0": {"Cr": 0.5, "Fe": 0.5}}
    with pytest.raises(InputError, match=r"bulk\.structure: a site is partly occupied"):
        spinkkr.check({"bulk": {"structure": atoms}})


def test_an_atoms_runs_and_is_a_part_of_the_job(tmp_path):
    method = {"relativity": "scalar", "contour_points": 8, "bulk_kmesh": 8, "tolerance_Ry": 1e-3}
    atoms = Atoms("Cu", cell=3.615 / 2 * (1 - np.eye(3)))
    job = {"bulk": {"structure": atoms}, "method": method}
    summary = spinkkr.run(job, out=tmp_path).summary
    assert summary["scf"]["bulk"]["sites"][0]["electrons"] == pytest.approx(29)
    before = fingerprint(make_plan(job).job)
    atoms.cell *= 1.001
    assert fingerprint(make_plan(job).job) != before


@pytest.mark.parametrize(
    ("text", "status", "expected"),
    [
        ('title = "\\u001b[31mred\\u001b]0;name\\u0007\\u009b2J"\n{bulk}', 0, "red\n"),
        ('[bulk]\nstructure = "\\u001b[2J.cif"', 2, "control character"),
        ('"\\u001b[2J" = 1\n{bulk}', 2, "not known here"),
        ("{bulk}\x1b[2J", 2, "Remove the control character"),
        ("{bulk} Å", 2, 'Write 3.615 without "Å"'),
        ("{bulk}nm", 2, 'Write 3.615 without "nm"'),
        ('{bulk}\ntitle = "Copper"', 2, "bulk.title: it belongs to the whole job"),
    ],
)
def test_what_reaches_the_terminal(tmp_path, capsys, text, status, expected):
    bulk = '[bulk]\nelement = "Cu"\nlattice = "fcc"\na_A = 3.615'
    (tmp_path / "job.toml").write_text(text.format(bulk=bulk), encoding="utf-8")
    assert main(["check", str(tmp_path / "job.toml")]) == status
    shown = "".join(capsys.readouterr())
    assert expected in shown and shown.replace("\n", "").isprintable()
