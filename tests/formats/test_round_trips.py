"""What is written reads back as the same energy, and Spirit computes that energy from it."""

import re

import ase.io
import numpy as np
import pytest

from spinkkr import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.spinmodels import SpinModel, remove_sites, terms
from spinkkr.spinmodels.formats import read_model, read_spins, write_model, write_spins

CODES = ["uppasd", "vampire", "spirit"]


def constant_meV(written):
    found = re.search(r"constant of (\S+) meV", " ".join(written.notes))
    return float(found[1]) if found else 0.0


def chain(*parts, **options):
    options = {"cell_A": 3 * np.eye(3), "supercell": (4, 1, 1)} | options
    return SpinModel([[0, 0, 0]], [2], [terms.exchange(0, 0, cell=[1, 0, 0], J_meV=-10), *parts], **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("seed", range(6))
def test_energy_is_kept(tmp_path, rich_model, energies, code, seed):
    model = rich_model(code, seed, periodic=[seed < 4, seed % 3 > 0, seed == 1])
    written = write_model(tmp_path, model, format=code, flip_dm=seed == 2)
    back = read_model(tmp_path, flip_dm=seed == 2)
    assert set(back.files) == set(written.files) and back.model.periodic == model.periodic
    assert back.model.positions_A == pytest.approx(model.positions_A, abs=1e-10)
    assert energies(back.model) + 24 * constant_meV(written) == pytest.approx(energies(model), abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", CODES)
def test_clusters_vacancies_and_sites_outside_the_cell(tmp_path, energies, code):
    bonds = [terms.exchange(0, 1, J_meV=3, D_meV=[1, 2, 3]), terms.exchange(2, 1, J_meV=-7)]
    easy = terms.uniaxial_anisotropy(1, axis=[1, 2, 2], K_meV=-0.5)
    cluster = SpinModel([[-4, 0, 9], [-2, 1, 9], [0, 0, -30]], [1, 2, 3], [*bonds, easy])
    film = cluster.replace(cell_A=np.diag([9, 9, 1]), supercell=(2, 2, 1), periodic=[True, True, False])
    holed = remove_sites(chain(supercell=(6, 1, 1), periodic=[False] * 3), [2])
    for name, model in {"cluster": cluster, "film": film, "holed": holed}.items():
        written = write_model(tmp_path / name, model, format=code, flip_dm=False)
        back = read_model(tmp_path / name, flip_dm=False).model
        assert energies(back) == pytest.approx(energies(model), abs=1e-10) and not constant_meV(written)
        assert np.ptp(back.basis_positions_A - model.basis_positions_A, axis=0).max() < 1e-10


def test_vampire_gets_sites_that_spread_over_several_cells(tmp_path):
    bonds = [terms.exchange(0, 1, J_meV=3, D_meV=[1, 2, 3]), terms.exchange(0, 1, cell=[-1, 0, 0], J_meV=-2)]
    model = SpinModel([[0, 0, 0], [4, 1, 1]], [1, 2], bonds, cell_A=3 * np.eye(3), supercell=(5, 1, 1))
    assert "count to another cell" in " ".join(write_model(tmp_path / "input", model).notes)
    spins = random_spins(10, np.random.default_rng(0)).reshape(5, 2, 3)
    moved = np.stack([spins[:, 0], np.roll(spins[:, 1], 1, axis=0)], axis=1)
    assert read_model(tmp_path).model.energy(moved.reshape(-1, 3)) == pytest.approx(
        model.energy(spins.reshape(-1, 3))
    )


@pytest.mark.parametrize(
    ("name", "table", "value"),
    [("inpsd.dat", "jfile", 0.367493), ("a.ucf", "a.ucf", 1.602177e-21), ("a.cfg", "a.cfg", 10)],
)
def test_the_worked_example_of_the_manual(tmp_path, name, table, value):
    write_model(tmp_path / name, chain())
    last = (tmp_path / table).read_text().splitlines()[-1].split()
    assert float(last[6 if name == "a.ucf" else 5]) == pytest.approx(value, rel=1e-6, abs=0)


def test_the_sign_of_dm_in_uppasd(tmp_path):
    """Its field on spin i is s_j × D, so its energy has −2 D·(s_i × s_j) for each pair."""
    model = chain().replace(
        terms=[terms.exchange(0, 0, cell=[1, 0, 0], J_meV=-1, D_meV=[0, 0, 27.211386246])]
    )
    with pytest.warns(AccuracyWarning, match="6.0.2.*--flip-dm-out"):
        write_model(tmp_path / "new/inpsd.dat", model)
    write_model(tmp_path / "old/inpsd.dat", model, flip_dm=True)
    for folder, sign in (("new", -1), ("old", 1)):
        assert np.loadtxt(tmp_path / folder / "dmfile")[0] == pytest.approx([1, 1, 3, 0, 0, 0, 0, sign])


def test_uppasd_keeps_every_biquadratic_line(tmp_path, energies):
    """It loses a line whose second site is not of type 1, and finds the partner by the vector alone."""
    cell = 3 * np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 4]])
    parts = [
        term
        for offset in ([0, 0, 0], [-1, 0, 0], [0, -1, 0])
        for term in (
            terms.exchange(0, 1, cell=offset, J_meV=-2),
            terms.biquadratic(0, 1, cell=offset, B_meV=-1),
        )
    ]
    honeycomb = SpinModel(
        [[0, 0, 0], cell[:2].sum(axis=0) / 3], [2, 2], parts, cell_A=cell, supercell=(3, 3, 1)
    )
    write_model(tmp_path / "inpsd.dat", honeycomb)
    types, lines = np.loadtxt(tmp_path / "posfile")[:, 1], np.loadtxt(tmp_path / "bqfile")
    kept = lines[types[lines[:, 1].astype(int) - 1] == 1]
    per_spin = -13.605693 * (np.loadtxt(tmp_path / "jfile")[:, 5].sum() + kept[:, 5].sum()) / 2
    back = read_model(tmp_path)
    assert per_spin == pytest.approx(-4.5) and not back.warnings
    assert energies(back.model) == pytest.approx(energies(honeycomb))


ANISOTROPIC = terms.exchange(0, 0, cell=[2, 0, 0], tensor_meV=np.diag([1, 0, -1]))
THREE = {"sites": [0, 0, 0], "cells": [[0, 0, 0], [1, 0, 0], [2, 0, 0]]}


@pytest.mark.parametrize(
    ("codes", "model", "expected"),
    [
        (["spirit"], chain(ANISOTROPIC), "symmetric anisotropic exchange, of up to 1 meV"),
        (["spirit"], chain(terms.cubic_anisotropy(0, K2_meV=1)), "sixth order"),
        (CODES, chain(terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=1, order=4)), "not cubic"),
        (CODES, chain(terms.scalar_chirality(**THREE, chi_meV=1)), "scalar chirality"),
        (CODES, chain(terms.chiral_biquadratic(0, 0, cell=[1, 0, 0], C_meV=[0, 0, 1])), "multi-spin"),
        (CODES[:2], chain(terms.three_spin(**THREE, Y_meV=1)), "multi-spin"),
        (CODES, chain(terms.local_fields([[0, 0, 1]])), "local fields"),
        (CODES, chain(pinned=[1]), "pinning"),
        (CODES[:2], chain(dipolar=True), "dipolar"),
        (["vampire"], chain(terms.onsite_tensors([[[0, 1, 1], [1, 0, 0], [1, 0, 0]]])), "biaxial"),
    ],
)
def test_nothing_is_dropped_silently(tmp_path, energies, codes, model, expected):
    for code in codes:
        with pytest.raises(InputError, match=expected):
            write_model(tmp_path / code, model, format=code)
        assert not (tmp_path / code).exists()
        with pytest.warns(AccuracyWarning, match=f"{expected}.*dropped"):
            write_model(tmp_path / code, model, format=code, drop_unsupported=True)
        assert energies(read_model(tmp_path / code).model) == pytest.approx(energies(chain()))


@pytest.mark.filterwarnings("error")
def test_a_forgotten_supercell_is_told_of(tmp_path):
    with pytest.warns(AccuracyWarning, match="--supercell"):
        write_model(tmp_path / "a.cfg", chain(supercell=(1, 1, 1)))
    write_model(tmp_path / "b.cfg", remove_sites(chain(supercell=(6, 1, 1)), [2]))


def test_no_file_is_written_if_one_exists(tmp_path):
    (tmp_path / "momfile").write_text("mine")
    with pytest.raises(InputError, match="momfile: it exists already"):
        write_model(tmp_path / "inpsd.dat", chain())
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("momfile", "mine")]
    write_model(tmp_path / "inpsd.dat", chain(), overwrite=True)
    assert read_model(tmp_path).model.basis_moments_muB.tolist() == [2]


def test_files_for_viewers(tmp_path, rich_model):
    model = rich_model("spirit")
    spins = random_spins(48, np.random.default_rng(1))
    for name in ("s.ovf", "s.vtk", "s.xyz"):
        write_spins(tmp_path / name, model, spins)
    assert read_spins(tmp_path / "s.ovf", model) == pytest.approx(spins, abs=1e-15)
    atoms = ase.io.read(tmp_path / "s.xyz")
    assert atoms.positions == pytest.approx(model.positions_A) and atoms.arrays["spin"] == pytest.approx(
        spins
    )
    assert atoms.cell[0] == pytest.approx(4 * model.cell_A[0]) and tuple(atoms.pbc) == model.periodic
    data = (tmp_path / "s.vtk").read_bytes()
    for heading, values in ((b"POINTS 48 double\n", model.positions_A), (b"VECTORS spin double\n", spins)):
        assert np.frombuffer(data, ">f8", 144, data.index(heading) + len(heading)) == pytest.approx(
            values.ravel()
        )


def test_an_irregular_mesh_and_several_segments(tmp_path):
    model = chain(supercell=(3, 1, 1))
    head = "# Begin: Segment\n# meshtype: irregular\n# meshunit: nm\n# point count: 3\n# valuedim: 3\n"
    block = head + "# Begin: Data Text\n0.6 0 0 0 0 2\n0 0 0 {} 0 0\n0.3 0 0 0 2 0\n# End: Data Text\n"
    path = tmp_path / "path.ovf"
    path.write_text("# OOMMF OVF 2.0\n# Segment count: 2\n" + block.format(0) + block.format(2))
    assert read_spins(path, model, segment=-1) == pytest.approx(np.eye(3))
    for segment, expected in ((None, "2 segments"), (2, "2 segments"), (0, "1 vectors are zero")):
        with pytest.raises(InputError, match=expected):
            read_spins(path, model, segment=segment)


def spirits_energy(main, spins_file, saved=None):
    pytest.importorskip("spirit")
    from spirit import io, state, system

    with main.open("a") as file:
        file.write("\nlog_to_console 0\nlog_to_file 0\n")
    with state.State(str(main), quiet=True) as handle:
        io.image_read(handle, str(spins_file))
        system.update_data(handle)
        if saved:
            io.image_write(handle, str(saved))
        return system.get_energy(handle)


@pytest.mark.parametrize("case", ["periodic", "open with dipoles"])
def test_spirit_computes_our_energy_from_our_files(tmp_path, rich_model, case):
    model = rich_model("spirit", 3, periodic=[case == "periodic"] * 3).replace(dipolar=case != "periodic")
    spins = random_spins(48, np.random.default_rng(2))
    written = write_model(tmp_path / "input.cfg", model)
    write_spins(tmp_path / "ours.ovf", model, spins)
    theirs = spirits_energy(tmp_path / "input.cfg", tmp_path / "ours.ovf", tmp_path / "theirs.ovf")
    print(f"{case}: {theirs:.5f} meV, off by {theirs + 24 * constant_meV(written) - model.energy(spins):.1e}")
    # Spirit hands energies over in single precision.
    assert theirs + 24 * constant_meV(written) == pytest.approx(model.energy(spins), abs=2e-5)
    assert read_spins(tmp_path / "theirs.ovf", model) == pytest.approx(spins, abs=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "bravais_lattice hex2d\nn_basis_cells 7 7 1\nn_shells_exchange 3\njij 9 -2 1\n"
        "n_shells_dmi 2\ndij 3 1\ndm_chirality -2\n"
        "anisotropy_magnitude 0.4\nanisotropy_normal 1 0 1\ncubic_anisotropy_magnitude 0.3",
        "bravais_lattice bcc\nn_basis_cells 4 4 3\nn_shells_exchange 2\njij 9 -2\nn_shells_dmi 1\ndij 3",
        "bravais_lattice fcc\nn_basis_cells 4 4 3\nn_shells_dmi 1\ndij 3\ndm_chirality 2",
        "bravais_matrix\n1 0.5 0\n0 1 0.2\n0 0 3\nlattice_constant 2\nn_basis_cells 4 4 1\n"
        "hamiltonian heisenberg_pairs\nn_interaction_pairs 2\ni j da db dc Dij Dijx Dijy Dijz Jij\n"
        "0 0 1 0 0 2 1 1 0 5\n0 0 -1 0 0 1 0 0 3 4\nn_anisotropy 1\ni Ka Kb Kc\n0 0.1 0.2 0.3",
        "bravais_vectors\n1 0 0\n0.3 2 0\n0 0 3\nbravais_lattice sc\nn_basis_cells 4 4 1\n"
        "n_shells_exchange 1\njij 2",
        "basis\n2\n0 0 0\n0.5 0.5 0\n0.2 0.2 0.2\nn_basis_cells 3 3 1\nhamiltonian heisenberg_pairs\n"
        "n_interaction_pairs 3\ni j da db dc Jij Dij Dijx Dijy Dijz\n0 1 0 0 0 5 1 0 0 0\n"
        "0 0 0 0 0 0.5 0 0 0 1\n1 1 1 0 0 2 1 0 0 1\n0 0 0 1 0 7 0 0 0 1",
    ],
    ids=["hexagonal shells", "bcc shells", "fcc shells", "pairs from both ends", "two lattices", "odd rows"],
)
def test_we_compute_spirits_energy_from_its_files(tmp_path, read, text):
    main = tmp_path / "input.cfg"
    main.write_text(f"boundary_conditions 1 1 0\nmu_s 2.5\nexternal_field_magnitude 3\n{text}\n")
    model = read(main).model
    spins = random_spins(model.site_count, np.random.default_rng(0))
    write_spins(tmp_path / "spins.ovf", model, spins)
    assert spirits_energy(main, tmp_path / "spins.ovf") == pytest.approx(model.energy(spins), abs=2e-5)
