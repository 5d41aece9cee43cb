"""Structure files give the crystal that they describe, or a refusal that names the cause."""

import gzip
import warnings
from collections import Counter
from fractions import Fraction
from pathlib import Path

import ase.io
import numpy as np
import pytest
import spglib
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.geometry import cellpar_to_cell
from ase.spacegroup import Spacegroup
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr import InputError
from spinkkr.abinitio import Bulk
from spinkkr.abinitio.geometry.crystal import crystal_of
from spinkkr.abinitio.structure_files.reader import read_structure
from spinkkr.core.units import BOHR_A

FILES = Path(__file__).parent / "structures"
EXAMPLE = Path(__file__).parents[2] / "examples" / "FePt.cif"
BODY_CENTRED = [[0, 0, 0], [0.5, 0.5, 0.5]]
CUBE, HEXAGON = (2.87, 2.87, 2.87, 90, 90, 90), (2.5, 2.5, 4.07, 90, 90, 120)
POSCAR = "FePt\n1.0\n2.7 0 0\n0 2.7 0\n0 0 3.7\nFe Pt\n1 1\nDirect\n0 0 0\n0.5 0.5 0.5\n"
MOMENT_TAGS = ["_atom_site_moment.label", *(f"_atom_site_moment.crystalaxis_{axis}" for axis in "xyz")]
OPERATIONS = "_space_group_symop_magn_operation.xyz"


def loop(tags, rows):
    return "\n".join(["loop_", *tags, *rows, ""])


def cif(sites, group=None, cell=CUBE, columns=(), more=""):
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    head = "".join(f"_cell_{name} {value}\n" for name, value in zip(names, cell, strict=True))
    symbol = "" if group is None else f"_symmetry_space_group_name_H-M '{group}'\n"
    tags = [f"_atom_site_{name}" for name in ("label", "fract_x", "fract_y", "fract_z", *columns)]
    return f"data_test\n{head}{symbol}{more}\n{loop(tags, sites)}"


def chromium(moment="0 0 0.6", more=""):
    """The centring reverses time."""
    centrings = loop(["_space_group_symop_magn_centering.xyz"], ["x,y,z,+1", "x+1/2,y+1/2,z+1/2,-1"])
    symmetry = loop([OPERATIONS], ["x,y,z,+1", "-x,-y,z,+1"]) + centrings
    return cif(["Cr1 0 0 0"], more=symmetry + more) + loop(MOMENT_TAGS, [f"Cr1 {moment}"])


def fractions_of(structure):
    return structure.positions_A @ np.linalg.inv(structure.cell_A)


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.cif", *block, **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_structure(tmp_path / name, *block, **options)

    return read


@pytest.mark.parametrize(
    ("name", "numbers", "edges_A", "signs"),
    [
        ("MnPt.cif", [25, 25, 78, 78], [4, 4, 3.67], [1, -1, 0, 0]),
        ("afm_magmoms.extxyz", [24, 24], [2.884] * 3, [1, -1]),
        ("Cr_P1.mcif", [24, 24], [2.884] * 3, [1, -1]),
        ("occ_q.cif", [26, 26], [2.866] * 3, [1, 1]),
        ("old_symbol.cif", [26, 26], [2.866] * 3, [1, 1]),
        ("at@300K.cif", [26, 26], [2.8665] * 3, [1, 1]),
        ("bom.cif", [26, 78], [2.73, 2.73, 3.73], [1, 1]),
        ("lower.vasp", [26, 78], [2.73, 2.73, 3.73], [1, 1]),
        ("cp1252.vasp", [26, 78], [2.73, 2.73, 3.73], [1, 1]),
        (EXAMPLE, [26, 78], [2.724, 2.724, 3.713], [1, 1]),
    ],
)
def test_a_file_gives_its_crystal_and_its_order(name, numbers, edges_A, signs):
    crystal = crystal_of(Bulk(structure=FILES / name))
    assert crystal.numbers.tolist() == numbers
    assert crystal.lattice.vectors * BOHR_A == pytest.approx(np.diag(edges_A))
    assert crystal.directions * ~crystal.induced[:, None] == pytest.approx(np.outer(signs, [0, 0, 1]))
    if len(numbers) == 2:
        assert crystal.lattice.positions * BOHR_A / edges_A == pytest.approx(np.array(BODY_CENTRED))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("FeNi_pauling.cif", "0.8Ni . 0.2Fe.*random alloys"),
        ("v4_B2.vasp", "line 6: the elements are not named"),
        ("two_blocks.cif", r"bulk.block .* 'a' \(Fe, a = 2.866 Å\), 'b' \(Cu, a = 3.615 Å\)"),
    ],
)
def test_a_file_that_is_not_one_ordered_crystal_is_refused(name, expected):
    with pytest.raises(InputError, match=f"^bulk.structure: .*{expected}"):
        crystal_of(Bulk(structure=FILES / name))


def test_a_block_is_chosen_by_name_or_number(read):
    for block, numbers in [("a", [26] * 2), ("data_B", [29] * 4), (1, [29] * 4)]:
        assert crystal_of(Bulk(structure=FILES / "two_blocks.cif", block=block)).numbers.tolist() == numbers
    assert read_structure(f"{FILES}/two_blocks.cif@0").symbols == ["Fe"] * 2
    assert read("data_global\n_journal_year 1999\n" + cif(["Fe 0 0 0"])).symbols == ["Fe"]
    with pytest.raises(InputError, match="'c' is not one structure"):
        read_structure(FILES / "two_blocks.cif", "c")
    frames = (FILES / "afm_magmoms.extxyz").read_text()
    frames += frames.replace("-1", "2")
    assert read(frames, "a.xyz", 1).moments_muB.tolist() == [1, 2]
    with pytest.raises(InputError, match="there are 2 structures"):
        read(frames, "a.xyz")


DIAMOND, RHOMBUS = (5.43, 5.43, 5.43, 90, 90, 90), (4.75, 4.75, 4.75, 57.2, 57.2, 57.2)
EIGHT_ATOMS = "_chemical_formula_sum Si\n_cell_formula_units_Z 8\n"


@pytest.mark.parametrize(
    ("text", "count", "group"),
    [
        (cif(["Si 0 0 0"], "F d -3 m :1", DIAMOND), 8, 227),
        (cif(["Si 0 0 0"], "F d -3 m Z", DIAMOND), 16, 227),
        (cif(["Si 0 0 0"], "Fd3m", DIAMOND, more="_space_group.IT_coordinate_system_code 2"), 16, 227),
        (cif(["Si 0 0 0"], "Fd-3m", DIAMOND, more="_space_group_name_Hall '-F 4vw 2vw 3'"), 16, 227),
        (cif(["Si 0 0 0"], "F d -3 m", DIAMOND, more=EIGHT_ATOMS), 8, 227),
        (cif(["Si .125 .125 .125"], "F d -3 m", DIAMOND, more=EIGHT_ATOMS), 8, 227),
        (cif(["Si .125 .125 .125 8a"], "F d -3 m", DIAMOND, ["Wyckoff_symbol"]), 8, 227),
        (cif(["Si 0 0 0"], "F d -3 m", DIAMOND, more=EIGHT_ATOMS.replace("Si", "Si8")), 8, 227),
        (cif(["Bi .234 .234 .234"], "R -3 m", RHOMBUS), 2, 166),
        (cif(["Bi .234 .234 .234 6"], "R -3 m:R", RHOMBUS, ["symmetry_multiplicity"]), 2, 166),
        (cif(["Bi 0 0 .234"], "R -3 m", (4.55, 4.55, 11.86, 90, 90, 120)), 6, 166),
        (cif(["Bi 0 0 .234"], "R -3 m HR", (4.55, 4.55, 11.86, 90, 90, 120)), 6, 166),
        (cif(["Co 0.33 0.67 0.25"], "P6_3/mmc", HEXAGON), 2, 194),
        (cif(["Co 0.3333 0.6666 0.25"], "P 63/m 2/m 2/c", HEXAGON), 2, 194),
        (cif(["Co 1/3 2/3 1/4"], None, HEXAGON, more="_symmetry_Int_Tables_number 194"), 2, 194),
        (cif(["Fe1 0 0 0", "Fe2 .5 .5 .5"], "im-3m"), 2, 229),
        (
            cif(["Fe 0 0 0"], more=loop(["_symmetry_equiv_pos_as_xyz"], ["X,Y,Z", "'.5+X, .5+Y, .5+Z'"])),
            2,
            229,
        ),
    ],
    ids=range(17),
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_settings_origins_and_rounded_positions(read, text, count, group):
    found = read(text)
    symmetry = spglib.get_symmetry_dataset((found.cell_A, fractions_of(found), [1] * count), 1e-9)
    assert (len(found.symbols), symmetry.number) == (count, group)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    st.integers(1, 230), st.sampled_from([(0.11, 0.27, 0.39), (0, 0, 0), (0.19, 0.19, 0.19), (0, 0.5, 0.31)])
)
def test_a_named_group_gives_the_atoms_of_ase_in_their_order(tmp_path_factory, number, site):
    group, path = Spacegroup(number), tmp_path_factory.getbasetemp() / "group.cif"
    cell = (30, 30, 30, 90, 90, 120 if 143 <= number <= 194 else 90)
    code = "H" if group.symbol[0] == "R" else "1"
    more = f"_space_group_IT_coordinate_system_code {code}"
    path.write_text(cif(["Fe {} {} {}".format(*site)], group.symbol, cell, more=more))
    expected, found = group.equivalent_sites([site])[0], fractions_of(read_structure(path))
    assert (found - expected + 0.5) % 1 == pytest.approx(np.full(expected.shape, 0.5))


@pytest.mark.parametrize(
    ("label", "kind", "formula", "symbol"),
    [
        ("FE1", "?", "?", "Fe"),
        ("co", "?", "?", "Co"),
        ("FeA", "?", "?", "Fe"),
        ("Fea", "?", "Fe", "Fe"),
        ("CA1", "?", "C", "C"),
        ("CA1", "?", "Ca", "Ca"),
        ("M1", "NI2+", "?", "Ni"),
        ("Co1", "Fe0+", "FE", "Fe"),
        ("X1", "X", "?", "Vac"),
    ],
)
def test_labels_and_letter_case(read, label, kind, formula, symbol):
    text = cif([f"{label} 0 0 0 {kind}"], columns=["type_symbol"], more=f"_chemical_formula_sum {formula}")
    assert read(text).symbols == [symbol]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (cif(["Si 0 0 0"], "F d -3 m", DIAMOND), "Si8 by F d -3 m:1, Si16 by F d -3 m:2"),
        (
            cif(["Si 0 0 0"], "F d -3 m :2", DIAMOND, more=EIGHT_ATOMS),
            "8 times 'Si', but the cell holds Si16",
        ),
        (cif(["Fe 0 0 0"], "I m -3 m", more="_symmetry_equiv_pos_as_xyz x,y,z"), "only a part"),
        (cif(["Fe 0 0 0"], "I m -3 m", more="_space_group_IT_number 225"), "229, not 225"),
        (cif(["Fe 0 0 0"], "I m -3 m", HEXAGON), "lack the symmetry"),
        (cif(["Fe 0 0 0"], "Q 7"), "no known space group"),
        (cif(["Fe 0 0 0"], "P 4 (a+1/4,b,c)", more="_space_group_IT_number 75"), "no known space group"),
        (cif(["Fe 0 0 0 4"], "I m -3 m", columns=["symmetry_multiplicity"]), "multiplicity 4, but 2"),
        (cif(["Fe 0 0 0"], more="_chemical_formula_sum 'Fe0.8 Ni0.2'"), "the cell holds Fe1"),
        (cif(["Fe 0 0 0 0.9"], columns=["occupancy"]), "occupied by 0.9 Fe"),
        (cif(["Fe 0 0 0", "Ni .5 .5 .5"], "I m -3 m"), "'Fe' and 'Ni' share a site"),
        (cif(["Fe/Ni 0 0 0"]), "a site is shared"),
        (cif(["FeNi 0 0 0"]), "a site is shared"),
        (cif(["M1 0 0 0"]), "does not tell the element"),
        (cif(["Wat1 0 0 0"]), "does not tell the element"),
        (cif(["Fe 0 0 0,5"]), "fract_z is '0,5'"),
        (cif(["Fe 0 0 0"], more="_cell_length_a 3"), "given twice"),
        (cif(["Fe 0 0 0", "Fe .5 .5"]), "line .* not valid CIF"),
        (cif(["Cr1 0 0 0"], "I m -3 m") + loop(MOMENT_TAGS, ["Cr1 0 0 1"]), "cannot tell the moments"),
        (cif(["Cr1 0 0 0"]) + loop(MOMENT_TAGS, ["Cr2 0 0 1"]), "'Cr2' does not belong"),
        (cif(["Cr1 0 0 0 1"], columns=["magmom"]), "cannot be read"),
        (cif(["Cr1 0 0 0"], more="_space_group_magn.number_BNS 128.410"), "without its operations"),
        (chromium("0.6 0 0"), "does not allow its moment"),
        (chromium("0 0 0"), "but no moments"),
        (chromium(more="_cell_wave_vector_z 0.95"), "modulated"),
        (chromium(more="_parent_propagation_vector.kxkykz [0 0 0.95]"), "cannot hold the propagation vector"),
    ],
    ids=lambda value: value[:24] if "\n" not in value else "",
)
def test_a_doubtful_cif_is_refused(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)


OLD_TAGS = {
    "_magn_operation.xyz": ".magn_operation_xyz",
    "_magn_centering.xyz": ".magn_centering_xyz",
    "_moment.": "_moment_",
}


def test_magnetic_centrings_in_old_and_new_spelling(read):
    wave = (
        "_parent_propagation_vector.kxkykz [0 0 1/2]\n_parent_space_group.child_transform_Pp_abc a,b,2c;0,0,0"
    )
    new = old = chromium(more=wave)
    for tag, earlier in OLD_TAGS.items():
        old = old.replace(tag, earlier)
    for found in (read(new), read(old)):
        assert fractions_of(found) == pytest.approx(np.array(BODY_CENTRED))
        assert found.moments_muB.tolist() == [[0, 0, 0.6], [0, 0, -0.6]]


def test_faulty_syntax_matters_only_where_the_crystal_is_described(read):
    slips = 'loop_\n_citation_author_name\n"R. Höppner\n_transition_temperature < 1.5\n_note\n;\n_a b c\n;\n'
    found = read(chromium("0 0 –0.6", more=slips + "_chemical_formula_sum “Cr”"))
    assert found.moments_muB[:, 2].tolist() == [-0.6, 0.6]
    with pytest.raises(InputError, match=r"line 24: '_chemical_formula_sum Cr Fe' is not valid CIF"):
        read(chromium(more=slips + "_chemical_formula_sum Cr Fe"))


def test_moments_are_along_unit_vectors_of_the_axes_and_turn_as_axial_vectors(read):
    operations = loop([OPERATIONS], ["x,y,z,+1", "-y,x-y,z,+1", "-x+y,-x,z,+1"])
    kagome = cif(["Mn 0.5 0 0"], None, (5, 5, 4, 90, 90, 120), more=operations)
    found = read(kagome + loop(MOMENT_TAGS, ["Mn 3 3 1"])).moments_muB
    assert found == pytest.approx(np.array([[1.5, 6.75**0.5, 1], [-3, 0, 1], [1.5, -(6.75**0.5), 1]]))
    mirror = cif(["Mn 0 0 0.2"], more=loop([OPERATIONS], ["x,y,z,+1", "x,y,-z,+1"]))
    assert read(mirror + loop(MOMENT_TAGS, ["Mn 1 2 3"])).moments_muB[1] == pytest.approx([-1, -2, 3])
    polar = [MOMENT_TAGS[0], *(f"_atom_site_moment.spherical_{p}" for p in ("modulus", "polar", "azimuthal"))]
    assert read(cif(["Mn 0 0 0"]) + loop(polar, ["Mn 2 90 90"])).moments_muB[0] == pytest.approx([0, 2, 0])


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.integers(1, 1476))
def test_spglib_finds_the_magnetic_group_that_was_written(tmp_path_factory, number):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        kind, group = (
            spglib.get_magnetic_spacegroup_type(number),
            spglib.get_magnetic_symmetry_from_database(number),
        )
        rows = [
            ",".join(
                f"{a:+}x{b:+}y{c:+}z+{Fraction(t).limit_denominator(24)}"
                for (a, b, c), t in zip(*pair, strict=True)
            )
            + (",-1" if reverses else ",+1")
            for *pair, reverses in zip(
                group["rotations"], group["translations"], group["time_reversals"], strict=True
            )
        ]
        cell = (30, 30, 30, 90, 90, 120 if 143 <= kind.number <= 194 else 90)
        path = tmp_path_factory.getbasetemp() / "group.mcif"
        text = cif(["Fe .11 .27 .39", "Co .43 .08 .17"], None, cell, more=loop([OPERATIONS], rows))
        path.write_text(text + loop(MOMENT_TAGS, ["Fe 1 2 4", "Co -3 1 2"]))
        if kind.type == 2:  # time reversal alone is a symmetry
            with pytest.raises(InputError, match="does not allow"):
                read_structure(path)
            return
        found = read_structure(path)
        kinds = [symbol == "Fe" for symbol in found.symbols]
        symmetry = spglib.get_magnetic_symmetry_dataset(
            (found.cell_A, fractions_of(found), kinds, found.moments_muB)
        )
    assert Counter(found.symbols) == {"Fe": len(rows), "Co": len(rows)}
    assert len(rows) <= symmetry.n_operations
    # Two sites cannot lower the symmetry of every polar group.
    assert symmetry.uni_number == number or symmetry.n_operations > len(rows)


@pytest.mark.parametrize(
    "changes",
    [
        {"FePt\n": "\n"},
        {"FePt\n": "\n\nFePt\n"},
        {"FePt\n": "# 1 2 3\n"},
        {"1.0\n": f"{-2.7 * 2.7 * 3.7}\n", "2.7 ": "5.4 ", "3.7\n": "7.4\n"},
        {"1.0\n2.7 0 0\n0 2.7 0\n0 0 3.7": "2.7 2.7 3.7\n1 0 0\n0 1 0\n0 0 1", "Direct": "Cartesian"},
        {"1.0\n": "0.5 ! scale\n", "2.7 ": "5.4 ", "3.7": "7.4", "Direct": "k", "0.5 0.5 0.5": "2.7 2.7 3.7"},
        {"Direct": "Selective dynamics\ndirect", "0 0 0\n": "0 0 0 F F F\n", "0.5\n": "0.5d0 T T T\n"},
        {"Fe Pt": "Fe_pv/3c5f0a PT1"},
        {"Fe Pt\n": "", "FePt": "Fe Pt"},
        {"Fe Pt\n": "", "0 0 0\n": "0 0 0 Fe\n", "0.5\n": "0.5 Pt\n"},
        {"0.5\n": "0.5\n\n0 0 0\n0 0 0\n"},
    ],
)
def test_forms_of_a_poscar(read, changes):
    text = POSCAR
    for old, new in changes.items():
        text = text.replace(old, new)
    for found in (read(text, "CONTCAR"), read(text.replace("\n", "\r\n").encode("utf-16"), "fept.txt")):
        assert found.symbols == ["Fe", "Pt"]
        assert found.cell_A == pytest.approx(np.diag([2.7, 2.7, 3.7]))
        assert fractions_of(found) == pytest.approx(np.array(BODY_CENTRED))


def test_a_potcar_names_the_elements_of_vasp_4(read, tmp_path):
    (tmp_path / "POTCAR").write_text(" TITEL  = PAW_PBE Fe_pv 02Aug2007\n TITEL  = PAW_PBE Co 02Aug2007\n")
    text = (FILES / "v4_B2.vasp").read_text()
    assert read(text, "POSCAR").symbols == ["Fe", "Co"]
    with pytest.raises(InputError, match="name different elements"):
        read(text.replace("B2 FeCo", "Co Fe"), "POSCAR")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("Fe Pt", "Fe Pq", "line 6: 'Pq' is not an element"),
        ("Fe Pt", "Fe Pt Co", "3 elements are named and 2 counted"),
        ("Fe Pt", "Fe_up Fe_dn", "bulk.spins"),
        ("1 1", "1 2", "ends before the position of atom 3"),
        ("1 1", "1 100000", "100001 atoms"),
        ("0.5\n", "0.5\n0 0.5 0\n", "2 atoms are counted"),
        ("1 1\nDirect\n0 0 0\n", "1 1\nDirect\n0 0 0\n\n0 0 0\n", "2 atoms are counted"),
        ("Direct\n", "", "no kind of coordinates"),
        ("1.0", "1,0", "line 2: .* comma"),
        ("1.0", "0", "not positive"),
    ],
)
def test_a_faulty_poscar_is_refused(read, old, new, expected):
    with pytest.raises(InputError, match=expected):
        read(POSCAR.replace(old, new), "POSCAR")


def test_no_moments_of_an_atoms_are_dropped(read):
    atoms = Atoms("Cr2Pt", scaled_positions=[*BODY_CENTRED, [0.5, 0, 0]], cell=[3.4] * 3)
    atoms.calc = SinglePointCalculator(atoms, magmoms=[0.6, -0.6, 1e-3])
    assert read_structure(atoms).moments_muB.tolist() == [0.6, -0.6, 0]
    atoms.set_initial_magnetic_moments([-1, 1, 0])
    assert read_structure(atoms).moments_muB.tolist() == [-1, 1, 0]
    atoms.set_initial_magnetic_moments([1, 1, 0])
    with pytest.raises(InputError, match="different magnetic orders"):
        read_structure(atoms)
    assert not read_structure(atoms, with_moments=False).moments_muB.any()
    text = (FILES / "afm_magmoms.extxyz").read_text()
    assert read(text.replace("magmoms", "dft_magmom"), "a.xyz").moments_muB.tolist() == [1, -1]
    with pytest.raises(InputError, match="5 columns stand where 4"):
        read(text.replace(":magmoms:R:1", ""), "a.xyz")


def test_spins_replace_the_order_of_a_file_and_spin_is_not_ignored():
    path = FILES / "Cr_P1.mcif"
    turned = crystal_of(Bulk(structure=path, spin=[1, 0, 0], spins=[1, -1]))
    assert turned.directions.tolist() == [[1, 0, 0], [-1, 0, 0]]
    with pytest.raises(InputError, match=r"bulk\.spin: .* directions of their own"):
        crystal_of(Bulk(structure=path, spin=[1, 0, 0]))


def test_other_formats_compression_size_and_home(read, tmp_path, monkeypatch):
    cell = cellpar_to_cell(HEXAGON)
    ase.io.write(tmp_path / "co.traj", Atoms("Co", cell=cell, pbc=True, magmoms=[-2]))
    monkeypatch.setenv("HOME", str(tmp_path))
    found = read_structure("~/co.traj")
    assert (found.cell_A, found.moments_muB.tolist()) == (pytest.approx(cell), [-2])
    assert read(gzip.compress(POSCAR.encode()), "POSCAR.gz").symbols == ["Fe", "Pt"]
    with (tmp_path / "large.cif").open("wb") as file:
        file.truncate(60_000_000)
    with pytest.raises(InputError, match="larger than 50 MB"):
        read_structure(tmp_path / "large.cif")
    with pytest.raises(InputError, match="50 MB are packed"):
        read(gzip.compress(bytes(51_000_000), 1), "large.cif.gz")
    with pytest.raises(InputError, match="format is not known"):
        read("some words", "notes")


SAMPLES = {path.name: path.read_bytes() for path in (EXAMPLE, *sorted(FILES.iterdir()))}
SAMPLES["centred.mcif"] = chromium(more="_parent_propagation_vector.kxkykz [0 0 1]").encode()
PIECES = st.sampled_from(
    [b"", b"?", b"0", b"-", b"e99", b"nan", b"'", b"\n", b" ", b"/", b"\x1b[2J", b"\xff"]
)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.sampled_from(sorted(SAMPLES)), st.randoms(), PIECES)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, random, insert):
    data, path = SAMPLES[name], tmp_path_factory.getbasetemp() / name
    start = random.randrange(len(data))
    path.write_bytes(data[:start] + insert + data[start + random.randrange(6) :])
    try:
        found = read_structure(path)
    except InputError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()
    else:
        assert np.isfinite(found.positions_A).all() and len(found.symbols) == len(found.moments_muB)
