"""Small inputs of our own have the meaning that the other code gives them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from spinkkr import InputError
from spinkkr._job.model import ModelTable
from spinkkr.core.spins import random_spins
from spinkkr.core.units import RYDBERG_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.formats import read_model, read_spins, write_model, write_spins

MRY = RYDBERG_MEV / 1000


def couplings(model):
    return {(pair.i, pair.j, pair.cell): pair.tensor_meV for pair in model.pairs()}


def test_uppasd_couples_a_spin_to_itself(own, read):
    imported = read(own / "uppasd/onsite")
    assert imported.model.onsite_meV[0] == pytest.approx(np.diag([0, 0, 0.2 * MRY]))
    assert [pair.J_meV for pair in imported.model.pairs()] == pytest.approx([-2 * MRY])
    assert not imported.warnings


# In mRy as on a line of the file. benchmarks/validation/uppasd.py runs UppASD on the same folders.
@pytest.mark.parametrize(
    ("name", "sites", "values", "warning"),
    [
        ("dilute", 3, [1], "reaches no atom from site 1"),
        ("zerobond", 1, [], "no two spins are coupled"),
        ("stray-line", 1, [1] * 3, "line 2: this bond reaches no atom"),
        ("images-first", 1, [1] * 3, "line 2: line 1 gives the same bond another value"),
        ("images-added", 1, [1.5] * 3, "add up, as in UppASD with map_multiple T"),
        ("tensors-repeated", 1, [2 * 4 / 3], "another value"),
        ("own-operations", 2, [1, 0.5, 0.5], ""),
        ("honeycomb", 2, [0.75] * 3, ""),
    ],
)
def test_uppasd_finds_its_partners(own, read, name, sites, values, warning):
    imported = read(own / "uppasd" / name)
    assert imported.model.basis_count == sites
    assert [pair.J_meV for pair in imported.model.pairs()] == pytest.approx(-2 * MRY * np.array(values))
    assert warning in imported.warnings[0] if warning else not imported.warnings
    assert ("UppASD loses them" in " ".join(imported.notes)) == (name == "honeycomb")


def test_uppasds_further_files_of_tensors(own, read):
    found = couplings(read(own / "uppasd/symmetric-terms", flip_dm=False).model)
    symmetric = np.array([[1, 0.6, 0.4], [0.6, 1, 0.2], [0.4, 0.2, 1]])
    assert found[0, 0, (1, 0, 0)] == pytest.approx(-2 * MRY * symmetric)
    assert found[0, 0, (0, 1, 0)] == pytest.approx(-2 * MRY * np.arange(1, 10).reshape(3, 3) / 10)


def test_spirits_biaxial_anisotropy(own_copy, read, edit):
    path = own_copy("spirit/biaxial") / "input.cfg"
    imported = read(path)
    assert imported.model.onsite_meV[0] == pytest.approx(np.diag([2, 2, 0])) and not imported.warnings

    rows = [(1, 0, 0, 2.0), (0, 1, 0, 0.3), (0, 1, 1, -1.0), (2, 0, 0, 0.7), (1, 3, 1, 1.1), (0, 0, 0, 0.2)]
    edit(path, "jij 10", "jij 0")
    edit(path, "0 0 0 1 1 0 0", "0 1 2 2 1 0 0")
    edit(path, "terms 1", f"terms {len(rows)}")
    edit(path, "0 1 0 0 2.0", "\n".join("0 {} {} {} {}".format(*row) for row in rows))
    first, second = np.array([1, 2, 2]) / 3, np.array([4, -1, -1]) / 18**0.5
    spins = random_spins(16, np.random.default_rng(0))
    s1, s2, s3 = (spins @ axis for axis in (first, second, np.cross(first, second)))
    expected = sum(k * (1 - s1**2) ** n1 * s2**n2 * s3**n3 for n1, n2, n3, k in rows).sum()
    assert read(path).model.energy(spins) == pytest.approx(expected)

    edit(path, "0 2 0 0 0.7", "0 4 0 0 0.7")
    with pytest.raises(InputError, match="order 8 is not read"):
        read(path)


def test_an_unknown_term_of_spirit_is_a_warning(own_copy, read, edit):
    path = own_copy("spirit/hcp") / "input.cfg"
    edit(path, "mu_s", "n_triplets 2\nllg_output_file x\nmy_remark 1\nmu_s")
    (warning,) = read(path).warnings
    assert "n_triplets is not known" in warning


def test_old_names_of_spirits_columns(own_copy, read, edit):
    path = own_copy("spirit/hcp") / "input.cfg"
    edit(path, "dc Jij", "dc J")
    imported = read(path)
    assert min(pair.J_meV for pair in imported.model.pairs()) == -10 and "old names" in imported.warnings[0]


@pytest.mark.parametrize(
    ("line", "onsite_meV", "J_meV", "warning"),
    [
        ("0 0 0 0 0 1.602176634e-21", -5, -6, ""),
        ("0 0 1 0 0 1.602176634e-22\n25 0 0 -1 0 0 1.602176634e-22", 0, -7, "add up, as in VAMPIRE"),
        ("0 0 0 0 0 0 7", 0, -6, "what follows the 1 values"),
    ],
)
def test_odd_lines_of_vampire(own_copy, read, edit, line, onsite_meV, J_meV, warning):
    path = own_copy("vampire/hcp") / "hcp.ucf"
    edit(path, "24 isotropic\n", f"{24 + len(line.splitlines())} isotropic\n24 {line}\n")
    imported = read(path)
    assert imported.model.onsite_meV[0] == pytest.approx(onsite_meV * np.eye(3))
    assert couplings(imported.model)[0, 0, (1, 0, 0)] == pytest.approx(J_meV * np.eye(3))
    assert warning in imported.warnings[0] if warning else not imported.warnings


def test_vampire_ignores_its_vectors(own_copy, read, edit):
    path = own_copy("vampire/hcp") / "hcp.ucf"
    edit(path, "-0.500   0.866", "-1.500   0.866")
    edit(path.with_suffix(".mat"), "damping-constant", "relative-gamma")
    imported = read(path)
    assert imported.model.cell_A == pytest.approx(np.diag([2.507, 2.507, 4.07]))
    assert "a box of that size" in imported.warnings[0] and "relative-gamma" in imported.warnings[1]


def test_an_old_layout_of_sprkkr_with_dm(own_copy, read):
    folder = own_copy("sprkkr/hcp")
    (folder / "Co_JXC_XCPLTEN_Jij.dat").unlink()
    head = (
        "IT IQ JT JQ N1 N2 N3 DRX DRY DRZ DR J_ij [mRy] J_ij [meV]\n1 1 1 1 0 0 0 0.0 0.0 0.0 0.0 0.0 0.0\n"
    )
    rows = "1 1 1 2 0 0 0 0.000 0.577 0.812 0.996 0 {}\n1 2 1 1 0 0 0 -0.000-0.577-0.812 0.996 0 {}\n"
    for name, values in {"JJij": (5, 5), "Dij_x": (1, -1), "Dij_y": (0, 0), "Dij_z": (-2, 2)}.items():
        (folder / f"Co_{name}.dat").write_text(head + rows.format(*values))
    imported = read(folder)
    (pair,) = imported.model.pairs()
    assert (pair.cell, pair.J_meV, pair.D_meV.tolist()) == ((0, 0, 0), -10, [-2, 0, 4])
    assert "unconfirmed" in imported.warnings[0] and not read(folder, flip_dm=False).warnings


def test_jukkr_by_shells(own_copy, read):
    folder = own_copy("jukkr/hcp")
    expected, shells = couplings(read(folder).model), []
    for path in sorted(folder.glob("Jij.atom*")):
        rows, text = np.loadtxt(path), "\n".join(path.read_text().splitlines()[:2])
        for distance, J, *_, x, y, z, partner, _ in rows:
            shells.append(f"{len(shells) + 1} 1\n1 1 1 1 0 0 0 {x} {y} {z}\n")
            text += f"\n{distance} {J} {partner:g} {len(shells)}"
        path.write_text(text)
    (folder / "shells.dat").write_text(f"{len(shells)}\n{''.join(shells)}")
    found = couplings(read(folder).model)
    assert found.keys() == expected.keys() and all(np.allclose(found[key], expected[key]) for key in found)


@pytest.mark.parametrize("code", ["sprkkr", "jukkr", "akaikkr"])
def test_antiparallel_moments_reverse_a_coupling(own, read, code):
    imported = read(own / code / "hcp", moments_muB=[1.6, -1.6])
    assert sorted(pair.J_meV for pair in imported.model.pairs()) == pytest.approx([-6] * 6 + [10] * 6)
    assert "antiparallel" in imported.warnings[0]


def test_akaikkrs_curie_temperature_checks_the_table(own_copy, read, edit):
    path = own_copy("akaikkr/hcp") / "out_j.log"
    edit(path, "0.000220 3.000000", "0.000228 3.100000")
    assert "some may be missing or changed" in read(path).warnings[0]


def test_ovf_as_text_and_in_single_precision(tmp_path, own):
    model = SpinModel([[0, 0, 0]], [1], cell_A=np.eye(3), supercell=(3, 2, 1))
    expected = np.array([[1, 0, 0], [0, 1, 0], [0, 0.6, 0.8], [0, -0.6, 0.8], [-0.6, 0, 0.8], [0, 0, -1]])
    assert read_spins(own / "ovf/spiral.ovf", model) == pytest.approx(expected)
    head = (own / "ovf/spiral.ovf").read_text().partition("# Begin: Data")[0]
    data = np.append(1234567, np.loadtxt(own / "ovf/spiral.ovf")).astype("<f4").tobytes()
    (tmp_path / "a.omf").write_bytes(f"{head}# begin: data binary 4\n".encode() + data + b"\n# end: data\n")
    assert read_spins(tmp_path / "a.omf", model) == pytest.approx(expected, abs=1e-7)


def test_a_tilde_is_the_home_folder(tmp_path, own, edit, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    shutil.copytree(own / "uppasd/hcp", tmp_path / "in")
    (tmp_path / "in/jfile").rename(tmp_path / "jfile")
    edit(tmp_path / "in/inpsd.dat", "./jfile", "~/jfile")
    model = read_model("~/in").model
    assert (
        len(ModelTable.parse({"file": "~/in"}).build(Path("elsewhere")).pairs()) == len(model.pairs()) == 12
    )
    spins = random_spins(model.site_count, np.random.default_rng(0))
    write_model("~/out/input.cfg", model)
    write_spins("~/out/spins.ovf", model, spins)
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == ["input.cfg", "spins.ovf"]
    assert read_spins("~/out/spins.ovf", model) == pytest.approx(spins)
    with pytest.raises(InputError, match="~nobody-of-this-name/in: there is no such file"):
        read_model("~nobody-of-this-name/in")
