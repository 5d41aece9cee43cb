"""Files that other codes wrote, checked against what those codes print and against each other."""

import numpy as np
import pytest

from spinkkr import AccuracyWarning, InputError
from spinkkr.core.units import BOLTZMANN_MEV_PER_K, RYDBERG_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.formats import read_model, read_spins

MRY = RYDBERG_MEV / 1000


def by_bond(model):
    return {(pair.i, pair.j, pair.cell): pair for pair in model.pairs()}


def largest_difference(first, second, factor=1):
    one, other = by_bond(first), by_bond(second)
    zero = np.zeros((3, 3))
    tensors = [
        [bonds[key].tensor_meV if key in bonds else zero for key in one | other] for bonds in (one, other)
    ]
    return np.abs(factor * np.array(tensors[0]) - tensors[1]).max()


# Half the lines of the file, less those that are zero, and the number of warnings.
@pytest.mark.parametrize(
    ("name", "sites", "pairs", "doubts"),
    [
        ("tb2j/BiFeO3_soc", 2, 26, 0),
        ("tb2j/CrI3_merged", 2, 73, 0),
        ("tb2j/SrMnO3_collinear", 1, 62, 0),
        ("tb2j/SrMnO3_orbital", 1, 62, 0),
        ("tb2j/bccFe_unmerged", 1, 120, 1),
        ("uppasd/FeCo_B2", 2, 258, 0),
        ("uppasd/FeCo_random", 2, 516, 0),
        ("uppasd/RSPt_afm", 4, 266, 2),
        ("uppasd/bccFe_tensor", 2, 14, 2),
        ("uppasd/bccFe_variants", 1, 129, 0),
        ("uppasd/chain_dm", 1, 3, 2),
        ("uppasd/kagome_dm", 3, 6, 2),
        ("uppasd/kagome_tensor", 3, 6, 2),
        ("vampire/BiFeO3_old_tb2j", 2, 26, 2),
        ("vampire/Co_builtin", 1, 3, 0),
        ("vampire/Co_builtin/SimpleCubic.ucf", 1, 3, 1),
        ("vampire/CrI3_from_tb2j", 2, 97, 1),
        ("vampire/SrMnO3_from_tb2j", 1, 62, 0),
        ("vampire/curie", 1, 3, 0),
        ("vampire/two_materials", 4, 24, 3),
        ("spirit/default", 1, 3, 0),
        ("spirit/tests/fd_neighbours.cfg", 1, 2, 0),
        ("spirit/tests/fd_pairs.cfg", 1, 3, 0),
        ("spirit/tests/physics_larmor.cfg", 1, 0, 1),
        ("sprkkr/bccFe", 1, 44, 1),
        ("sprkkr/bccFe/Fe_JXC_XCPLTEN_Dij.dat", 1, 44, 1),
        ("akaikkr/Fe_out_j3.0.excerpt.log", 1, 84, 0),
        ("akaikkr/FeRh05Pt05_out_j3.0.excerpt.log", 3, 412, 0),
    ],
)
def test_every_complete_model_loads(samples, read, name, sites, pairs, doubts):
    imported = read(samples / name)
    assert (imported.model.basis_count, len(imported.model.pairs())) == (sites, pairs)
    assert imported.format == name.split("/")[0] and "convention" in imported.notes[0]
    assert len(imported.warnings) == doubts, imported.warnings


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("uppasd/surface_anisotropy", r"inpsd.dat, line \d+: ip_temp is TEMP.* template"),
        ("uppasd/FeCo_B2/jASD", "not the main file.*inpsd.dat"),
        ("spirit/legacy/kagome-spin-ice.cfg", "line 34: .*basis_single_hexagon.cfg"),
        ("spirit/legacy/pairs-Fe2W-110.txt", "lattice and the moments are missing"),
        ("spirit/legacy/anisotropy_kagome_spin_ice.txt", "lattice and the moments are missing"),
        ("spirit/tests", "several models"),
        ("jukkr/Fe_slab_shells", "shells.dat.* is missing"),
        ("jukkr/Fe_slab_tensor", "moments are missing.*output.000.txt"),
        ("jukkr/impurity/out_Jijmatrix", "unconfirmed"),
        ("ovf/oommf-ovf2-bin8.omf", "holds spins, not a model"),
    ],
)
def test_what_is_missing_is_named(samples, name, expected):
    with pytest.raises(InputError, match=expected):
        read_model(samples / name)


@pytest.mark.parametrize(("tb2j", "vampire"), [("CrI3_merged", "CrI3"), ("SrMnO3_collinear", "SrMnO3")])
def test_tb2j_agrees_with_its_own_export(samples, read, tb2j, vampire):
    ours, theirs = read(samples / "tb2j" / tb2j).model, read(samples / f"vampire/{vampire}_from_tb2j").model
    # Twice the rounding of J_ani, J_iso and DMI.
    assert largest_difference(ours, theirs) < 1.2e-3
    assert theirs.cell_A == pytest.approx(ours.cell_A, abs=1e-5)
    assert theirs.basis_positions_A == pytest.approx(ours.basis_positions_A, abs=1e-4)
    assert theirs.basis_moments_muB == pytest.approx(ours.basis_moments_muB, abs=1e-4)
    if vampire == "CrI3":
        assert largest_difference(read(samples / "tb2j" / tb2j, flip_dm=True).model, theirs) > 0.01


def test_an_old_export_of_tb2j_is_half_as_strong_and_says_so(samples, read):
    old = read(samples / "vampire/BiFeO3_old_tb2j")
    assert (
        largest_difference(old.model, read(samples / "tb2j/BiFeO3_soc", exchange="isotropic").model, 2) < 1e-3
    )
    assert any("factor of 2" in warning for warning in old.warnings)


def test_every_option_changes_the_energy(samples, read, energies):
    choices = [{}, {"exchange": "isotropic"}, {"exchange": "isotropic+dm"}, {"flip_dm": True}]
    found = [
        energies(read(samples / "tb2j/BiFeO3_soc", **options).model, (3, 3, 3))[0] for options in choices
    ]
    assert np.diff(np.sort(found)).min() > 1e-2


def test_one_spin_orbit_run_loses_its_meaningless_components(samples, read):
    with pytest.warns(AccuracyWarning, match="not merged"):
        usual = read_model(samples / "tb2j/bccFe_unmerged").model
    with pytest.warns(AccuracyWarning, match="anisotropy of 465 meV"):
        whole = read_model(samples / "tb2j/bccFe_unmerged", exchange="tensor").model
    assert by_bond(usual)[0, 0, (1, 0, 0)].tensor_meV == pytest.approx(-2 * 17.9376 * np.eye(3), abs=1e-3)
    assert by_bond(whole)[0, 0, (1, 0, 0)].tensor_meV[2, 2] == pytest.approx(-2 * (17.9376 - 36.23), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "printed_K", "digit"),
    [("sprkkr/bccFe", 763.4, 0.1), ("akaikkr/Fe_out_j3.0.excerpt.log", 1411.05, 0.02)],
)
def test_the_printed_curie_temperature(samples, read, name, printed_K, digit):
    model = read(samples / name, exchange="isotropic").model
    # Both codes assume a ferromagnet.
    at_zero_K = -2 * sum(pair.J_meV for pair in model.pairs()) / (3 * BOLTZMANN_MEV_PER_K)
    assert at_zero_K == pytest.approx(printed_K, abs=digit)


def test_an_alloy_of_akaikkr(samples, copy_of, read, edit):
    name = "FeRh05Pt05_out_j3.0.excerpt.log"
    with pytest.warns(AccuracyWarning, match="random_alloy"):
        imported = read_model(samples / "akaikkr" / name)
    assert imported.concentrations.tolist() == [1, 0.5, 0.5] and "217.148 K" in " ".join(imported.notes)
    path = copy_of("akaikkr") / name
    edit(path, "0.000454    6.172625", "0.000464    6.308682")
    assert "some may be missing or changed" in read(path).warnings[0]


def test_antiparallel_moments_reverse_a_coupling(copy_of, read, edit):
    path = copy_of("akaikkr") / "FeRh05Pt05_out_j3.0.excerpt.log"
    edit(path, "spin moment=   0.60954", "spin moment=  -0.60954")
    imported = read(path)
    bonds = by_bond(imported.model)
    assert [bonds[0, j, (0, 0, 0)].J_meV for j in (1, 2)] == pytest.approx([2 * 6.172625, -2 * 2.792367])
    assert "antiparallel" in imported.warnings[0]
    assert by_bond(read(path, moments_muB=[3, 0.6, 0.3]).model)[0, 1, (0, 0, 0)].J_meV < 0


def test_uppasd_spells_one_model_in_four_ways(copy_of, read, edit):
    main = copy_of("uppasd/bccFe_variants") / "inpsd.dat"
    offsets = read(main).model
    assert by_bond(offsets)[0, 0, (1, 0, 0)].J_meV == pytest.approx(-2 * MRY * 1.359407144)
    assert offsets.onsite_meV[0, 2, 2] == pytest.approx(-1e-4 * MRY)
    edit(main, "maptype 2", "maptype 1")
    with pytest.raises(InputError, match=r"jASD2, line 1: .*cell offsets"):
        read(main)
    table = main.with_name("jASD2")
    table.write_text("".join(line.rsplit(None, 1)[0] + "\n" for line in table.read_text().splitlines()))
    assert "cell offsets" in read(main).warnings[0]
    edit(main, "jASD2", "jASD1")
    assert largest_difference(read(main).model, offsets) < 1e-12
    edit(main, "jASD1", "jASD1S")
    edit(main, "Sym ", "Sym 1 ")
    reduced = read(main).model
    # The full list is cubic only to 0.006 mRy.
    assert len(reduced.pairs()) == 129 and largest_difference(reduced, offsets) < 2 * MRY * 0.01
    edit(main, "jASD1S", "jASD2S")
    edit(main, "maptype 1", "maptype 2")
    assert largest_difference(read(main).model, reduced) < 1e-12


def test_a_filled_template_in_reduced_units(copy_of, read, edit):
    main = copy_of("uppasd/surface_anisotropy") / "inpsd.dat"
    edit(main, "TEMP", "0.5", -1)
    imported = read(main)
    assert imported.model.onsite_meV[0, 2, 2] / imported.model.pairs()[0].J_meV == pytest.approx(0.4)
    assert "temp 1 is 157.89 K" in imported.warnings[0]


def test_jukkr_in_both_layouts(samples, copy_of, read):
    imported = read(samples / "jukkr/Fe_slab_tensor", moments_muB=[3.18, 3.18])
    film = imported.model
    assert film.periodic == (True, True, False) and "only D_z" in imported.warnings[0]
    first = min(film.pairs(), key=lambda pair: pair.distance_A)
    assert (first.distance_A, first.J_meV) == pytest.approx(
        (0.75**0.5 * 5.42 * 0.529177, -7.5212728 * MRY), 1e-6
    )
    along_x = by_bond(film)[0, 0, (1, 0, 0)].tensor_meV.diagonal()
    assert along_x == pytest.approx(-2 * RYDBERG_MEV * (0.10014688e-3 + 0.13434957e-5 * np.array([-1, 1, 0])))

    # The same film without spin-orbit coupling, with shells.dat and moments as JuKKR lays them out.
    folder = copy_of("jukkr/Fe_slab_shells")
    shells = {}
    for name in ("Jij.atom00002", "Jij.atom00003"):
        bonds = np.loadtxt(samples / "jukkr/Fe_slab_tensor" / name)
        for distance, _, partner, shell in np.loadtxt(folder / name, comments=("#", "&")):
            shells.setdefault(int(shell), []).extend(
                bonds[np.isclose(bonds[:, 0], distance) & (bonds[:, 8] == partner), 5:8]
            )
    text = f"{max(shells)} NSHELL(0)\n"
    for shell in range(1, max(shells) + 1):
        vectors = shells.get(shell, [np.zeros(3)])
        text += f"{shell} {len(vectors)} No. of shell\n" + "".join(
            f"2 2 1 1 0 0 0 {x} {y} {z}\n" for x, y, z in vectors
        )
    (folder / "shells.dat").write_text(text)
    moments = "  Atom {} charge in wigner seitz cell = 25.49\n       spin moment in wigner seitz cell = {}\n"
    (folder / "output.000.txt").write_text("".join(moments.format(n, m) for m in (2.0, 3.2) for n in (2, 3)))
    scalar = read(folder)
    assert scalar.model.basis_moments_muB.tolist() == [3.2, 3.2] and not scalar.warnings
    assert len(scalar.model.pairs()) == 60 and largest_difference(scalar.model, film) < 0.01 * abs(
        first.J_meV
    )


def test_old_tables_of_spirit(copy_of, read):
    folder = copy_of("spirit/legacy")
    main = folder / "film.cfg"
    main.write_text(
        "hamiltonian heisenberg_pairs\nbravais_lattice sc\nmu_s 2\n"
        "interaction_pairs_file pairs-Fe2W-110.txt\nbasis\n2\n0 0 0\n0.5 0.5 0.5\n"
    )
    imported = read(main)
    pair = by_bond(imported.model)[0, 0, (0, 1, 0)]
    assert (pair.J_meV, *pair.D_meV) == pytest.approx((-18.1497, 0.841, -2.12368, 0))
    assert "old names" in imported.warnings[0] and "mu_s has one value for 2 atoms" in imported.warnings[-1]


def mesh(*nodes):
    return SpinModel([[0, 0, 0]], [1], cell_A=np.eye(3), supercell=nodes)


@pytest.mark.filterwarnings("ignore:.*differ in length")
def test_ovf_files(samples):
    text, single, double = (
        read_spins(samples / f"ovf/oommf-ovf2-{kind}.omf", mesh(5, 5, 5)) for kind in ("txt", "bin4", "bin8")
    )
    assert text == pytest.approx(double, abs=1e-12) and single == pytest.approx(double, abs=1e-6)
    # The second row of the file is the next cell along x.
    assert text[25] == pytest.approx(np.array([7984436.64145022, 352683.652239242, 352683.654441629]) / 8e6)
    for name, nodes in {
        "mumax-txt-linux": (24, 12, 4),
        "mumax-bin4-linux": (128, 32, 1),
        "ovf2-bin8_different-case": (25, 25, 6),
    }.items():
        spins = read_spins(samples / f"ovf/{name}.ovf", mesh(*nodes))
        assert np.linalg.norm(spins, axis=1) == pytest.approx(np.ones(np.prod(nodes)))
    with pytest.raises(InputError, match="24 × 12 × 4, but the model's is 12 × 24 × 4"):
        read_spins(samples / "ovf/mumax-txt-linux.ovf", mesh(12, 24, 4))
