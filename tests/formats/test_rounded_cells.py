"""Rounded cells and positions get their symmetry back, and no more than the digits allow."""

import numpy as np
import pytest
from ase.cell import Cell
from ase.lattice import BCC, BCT, FCC, HEX, RHL
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.spinmodels import Symmetry
from spinkkr.spinmodels.formats import write_model
from spinkkr.spinmodels.formats.readers.rounding import Rounding, restored

CODES = ["tb2j", "uppasd", "vampire", "spirit", "sprkkr", "jukkr", "akaikkr"]


def test_the_zone_of_bcc_is_found(own, read):
    imported = read(own / "tb2j/rounded")
    printed = [[2.468, 0, 0], [-0.823, 2.327, 0], [-0.823, -1.164, 2.015]]
    assert np.abs(imported.model.cell_A - printed).max() < 5e-4
    assert Cell(imported.model.cell_A).bandpath("GHNGP", npoints=20).path == "GHNGP"
    assert np.ptp([pair.distance_A for pair in imported.model.pairs()]) < 1e-8
    assert "symmetry" in imported.notes[-1]


@pytest.mark.parametrize("code", CODES)
def test_one_rounded_crystal_in_every_format(own, read, code):
    imported = read(own / code / "hcp")
    model = imported.model
    assert imported.format == code and not imported.warnings
    assert model.basis_moments_muB == pytest.approx([1.6, 1.6])
    assert Cell(model.cell_A).cellpar() == pytest.approx([2.507, 2.507, 4.070, 90, 90, 120], abs=2e-3)
    assert len(Symmetry(model.basis_positions_A, cell_A=model.cell_A, tolerance_A=1e-7)) == 24
    pairs = sorted(model.pairs(), key=lambda pair: pair.distance_A)
    assert [pair.J_meV for pair in pairs] == pytest.approx([-10] * 6 + [-6] * 6)


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    kind=st.sampled_from([BCC, FCC, HEX, BCT, RHL]),
    seed=st.integers(0, 10**6),
    decimals=st.integers(3, 5),
    is_turned=st.booleans(),
)
def test_any_rounded_lattice_is_restored(kind, seed, decimals, is_turned):
    rng = np.random.default_rng(seed)
    a = rng.uniform(2.5, 6)
    second = {HEX: [a * rng.uniform(1.1, 1.3)], BCT: [a * rng.uniform(1.1, 1.3)], RHL: [rng.uniform(65, 85)]}
    true = kind(a, *second.get(kind, [])).tocell()
    true = true[:] @ np.linalg.qr(rng.normal(size=(3, 3)))[0] if is_turned else true.standard_form()[0][:]
    printed, half = true.round(decimals), 0.5 * 10.0**-decimals
    cell = restored(printed, np.zeros((1, 3)), Rounding(np.full((3, 3), half), np.zeros(3)))[0]
    assert Cell(cell).get_bravais_lattice(eps=1e-6).name == kind.name
    assert np.abs(cell - printed).max() <= half * (1 + 1e-9)


@pytest.mark.parametrize("row", ["0.000 0.000 4.001", "0.00000000 0.00000000 4.00010000", "0 0 4.01"])
def test_a_distortion_that_the_digits_show_is_kept(own_copy, read, edit, row):
    path = own_copy("tb2j/merged-unmarked") / "exchange.out"
    edit(path, "0.00000000 0.00000000 20.00000000", row)
    if "0.000 " in row:
        edit(path, "4.00000000", "4.000", -1)
    assert read(path).model.cell_A.tolist() == np.diag([4, 4, float(row.split()[2])]).tolist()


@pytest.mark.parametrize("row", ["0.333   0.661   0.500", "0.333333   0.666900   0.500"])
def test_a_displacement_that_the_digits_show_is_kept(own_copy, read, edit, row):
    path = own_copy("spirit/hcp") / "input.cfg"
    edit(path, "1.623", "9.000")  # a long vector must not blur the fractions of the short ones
    edit(path, "0.333   0.667   0.500", row)
    model = read(path).model
    fractions = model.basis_positions_A[1] @ np.linalg.inv(model.cell_A)
    assert fractions == pytest.approx(list(map(float, row.split())), abs=1e-9)


def test_our_own_export_is_taken_as_exact(tmp_path, own, read):
    nearly = [[2.507, 0, 0], [-1.254, 2.171, 0], [0, 0, 4.07]]
    model = read(own / "spirit/hcp").model.replace(cell_A=nearly)
    write_model(tmp_path / "input.cfg", model)
    assert read(tmp_path).model.cell_A.tolist() == nearly
