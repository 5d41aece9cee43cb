"""Files that TB2J's own writer made of known tensors; see benchmarks/validation/tb2j_samples.py."""

import json

import numpy as np
import pytest

from spinkkr import InputError


@pytest.fixture(scope="module")
def known(own):
    """The tensors in our convention."""
    bonds = json.loads((own / "tb2j/known.json").read_text())
    return {(bond["i"], bond["j"], tuple(bond["cell"])): -2 * np.array(bond["tensor_meV"]) for bond in bonds}


def tensors(model):
    return {(pair.i, pair.j, pair.cell): pair.tensor_meV for pair in model.pairs()}


def assert_tensors(model, expected):
    found = tensors(model)
    assert found.keys() == expected.keys()
    for key, tensor in expected.items():
        assert found[key] == pytest.approx(tensor, abs=1.3e-3)  # twice the printed digits


@pytest.mark.parametrize("name", ["merged", "merged-by-script", "merged/Vampire"])
def test_merged_runs_give_the_whole_tensor(own, read, known, name):
    imported = read(own / "tb2j" / name)
    assert_tensors(imported.model, known)
    assert imported.model.basis_moments_muB == pytest.approx([2.2, 1.5])
    assert imported.model.cell_A[1] == pytest.approx([-1.4, 2.7, 0], abs=1e-5)
    assert not imported.warnings


@pytest.mark.parametrize("name", ["collinear", "collinear/Vampire", "single-canted"])
def test_runs_that_give_only_j(own, read, known, name):
    imported = read(own / "tb2j" / name)
    assert_tensors(imported.model, {key: np.trace(tensor) / 3 * np.eye(3) for key, tensor in known.items()})
    assert ["not collinear" in warning for warning in imported.warnings] == (
        [True] if "canted" in name else []
    )


@pytest.mark.parametrize(("name", "axis"), [("single", 2), ("single-along-x", 0)])
def test_one_run_gives_what_lies_across_the_moments(own, read, known, name, axis):
    expected, (a, b) = {}, np.delete(range(3), axis)
    for key, tensor in known.items():
        part = (tensor - tensor.T) / 2
        part[a, b] = part[b, a] = (tensor[a, b] + tensor[b, a]) / 2
        part[a, a], part[b, b] = tensor[a, a], tensor[b, b]
        part[axis, axis] = (tensor[a, a] + tensor[b, b]) / 2
        expected[key] = part
    imported = read(own / "tb2j" / name)
    assert_tensors(imported.model, expected)
    (warning,) = imported.warnings
    assert "not merged" in warning


def test_one_run_taken_whole_warns(own, read):
    whole, export = read(own / "tb2j/single", exchange="tensor"), read(own / "tb2j/single/Vampire")
    assert_tensors(export.model, tensors(whole.model))
    assert "single run" in whole.warnings[0] and "single run" in export.warnings[0]
    assert not read(own / "tb2j/merged", exchange="tensor").warnings


def test_both_sections_of_anisotropy_count(own, read):
    onsite = read(own / "tb2j/anisotropy").model.onsite_meV
    assert onsite[0] == pytest.approx(-np.outer([0, 0.6, 0.8], [0, 0.6, 0.8]))
    assert onsite[1] == pytest.approx(np.diag([2, 0, 0]))


def test_the_combined_tensor_checks_the_parts(own_copy, read, edit):
    path = own_copy("tb2j/random-tensors") / "exchange.out"
    combined = [[-1.727, -0.261, 2.126], [0.827, 1.639, -1.008], [0.662, 1.484, -0.906]]
    found = tensors(read(path, exchange="tensor").model)[0, 1, (0, 0, 0)]
    assert found == pytest.approx(-2 * np.array(combined), abs=2e-3)
    assert "not merged" in read(path).warnings[0]
    edit(path, "[[-1.727 -0.261", "[[-1.727 -0.264")
    with pytest.raises(InputError, match=r"line 41: its combined tensor is not the sum"):
        read(path)
    edit(path, "[[-1.727 -0.264", "[[-1.727 -0.261")
    edit(path, "[Testing!] DMI: (-0.1321  0.6404  0.1049)\n", "")
    with pytest.raises(InputError, match="not the sum"):
        read(path)


def test_a_merge_without_a_mark_is_told_by_its_numbers(own_copy, read, edit):
    path = own_copy("tb2j/merged-unmarked") / "exchange.out"
    imported = read(path)
    stiffness = sum(2 * (tensor[0, 0] - tensor[2, 2]) for tensor in tensors(imported.model).values())
    # The gap is g/μ times the curvature of the energy of a uniform turn.
    assert 2 / 3 * stiffness == pytest.approx(0.1067, abs=1e-4) and not imported.warnings
    assert imported.model.pairs()[0].D_meV == pytest.approx([0, 0, -0.2])

    edit(path, "-0.48]]", "-1.10]]", -1)
    with pytest.raises(InputError, match=r'does not say whether it is merged.*30% of J.*"tensor"'):
        read(path)
    assert not read(path, exchange="tensor").warnings
    assert not read(path, exchange="isotropic+dm").model.pairs()[0].D_meV.any()

    # The mean of J_ani across the moments of a single run is no anisotropy.
    edit(path, "-1.10]]", "-4.50]]", -1)
    assert read(path).model.pairs()[0].tensor_meV == pytest.approx(-3 * np.eye(3))
