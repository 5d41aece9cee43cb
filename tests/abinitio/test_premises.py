"""The warnings that follow from the geometry alone: each is given where it is due, and nowhere else."""

import re
import warnings
from dataclasses import replace

import pytest
from ase.build import bulk as built
from ase.data import atomic_numbers, reference_states
from ase.spacegroup import crystal
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr import AccuracyWarning
from spinkkr.abinitio import (
    Atom,
    Bulk,
    Cluster,
    Layer,
    Surface,
    check_system,
    solve_bulk,
    solve_cluster,
    solve_surface,
)
from spinkkr.core.units import BOHR_A

IRON = Bulk(element="Fe", lattice="bcc", a_A=2.8665)
PLATINUM = Bulk(element="Pt", lattice="fcc", a_A=3.92)
METALS = "Li Mg Al Ti V Cr Fe Co Ni Cu Zn Nb Mo Ru Rh Pd Ag Ta W Ir Pt Au Pb".split()  # noqa: SIM905


def doubts(bulk, **system):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_system(bulk if isinstance(bulk, Bulk) else Bulk(structure=bulk), **system)
    return [str(each.message) for each in caught if each.category is AccuracyWarning]


def compound(symbols, sites, group, a, c=None):
    cell = [a, a, c or a, 90, 90, 120 if 143 <= group <= 194 else 90]
    return crystal(symbols.split(), sites, spacegroup=group, cellpar=cell, primitive_cell=True)


def nickel_arsenide(symbols, a, c):
    return compound(symbols, [(0, 0, 0), (1 / 3, 2 / 3, 0.25)], 194, a, c)


def perovskite(symbols, a):
    return compound(symbols, [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)], 221, a)


ORDINARY = {
    "Fe4N": perovskite("Fe N Fe", 3.795),
    "Mn3GaN": perovskite("Ga N Mn", 3.89),
    "CrSb": nickel_arsenide("Cr Sb", 4.10, 5.46),
    "CrTe": nickel_arsenide("Cr Te", 4.0, 6.2),
    "FePt": compound("Fe Pt", [(0, 0, 0), (0.5, 0.5, 0.5)], 123, 2.72, 3.71),
    "Co2MnSi": compound("Co Mn Si", [(0.25,) * 3, (0, 0, 0), (0.5,) * 3], 225, 5.654),
    "NiMnSb": compound("Ni Mn Sb", [(0.25,) * 3, (0, 0, 0), (0.5,) * 3], 216, 5.92),
    "YCo5": compound("Y Co Co", [(0, 0, 0), (1 / 3, 2 / 3, 0), (0.5, 0, 0.5)], 191, 4.94, 3.97),
    "SrTiO3": perovskite("Sr Ti O", 3.905),
    "PbTiO3": perovskite("Pb Ti O", 3.97),
    "TiO": built("TiO", "rocksalt", 4.18),
    "CuCl": built("CuCl", "zincblende", 5.41),
    "MgO": built("MgO", "rocksalt", 4.21),
    "K2O": built("OK2", "fluorite", 6.44),
    "Si": built("Si"),
    "fcc Mn": built("Mn", "fcc", 3.5),
    "Fe on Ag": built("Fe", "bct", a=2.89, c=2.8),
}
CORRELATED = {
    "Ni among O": built("NiO", "rocksalt", 4.17),
    "Mn among O": built("MnO", "rocksalt", 4.445),
    "Mn among Te": nickel_arsenide("Mn Te", 4.15, 6.71),
    "Cu among F": perovskite("K Cu F", 4.07),
    "Fe among O": perovskite("La Fe O", 3.93),
    "V among O": perovskite("La V O", 3.92),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_crystal_is_not_doubted(name):
    assert doubts(ORDINARY[name]) == []


@pytest.mark.parametrize("ion", CORRELATED)
def test_a_3d_shell_among_anions_is_beyond_the_lsda(ion):
    (doubt,) = doubts(CORRELATED[ion])
    assert doubt.startswith("bulk: The LSDA fails") and f"for {ion}." in doubt and "no remedy yet" in doubt


def test_an_oxide_is_found_in_layers_and_in_a_cluster_and_named_once():
    silver, face = Bulk(element="Ag", lattice="fcc", a_A=4.09), {"miller": [0, 0, 1]}
    magnesia, oxide = Bulk(structure=ORDINARY["MgO"]), Bulk(structure=CORRELATED["Ni among O"])
    (doubt,) = doubts(magnesia, surface=Surface(miller=[1, 1, 0], overlayers=[Layer(["Ni", "O"])]))
    assert doubt.startswith("surface: The LSDA fails")
    (doubt,) = doubts(magnesia, cluster=Cluster([Atom("Co", [0, 0, 0])]))
    assert doubt.startswith("cluster: The LSDA fails") and "Co among O" in doubt
    assert len(doubts(oxide, surface=Surface(**face), cluster=Cluster([Atom("Ni", [0, 0, 0])]))) == 1
    # A metal stays one under a layer of oxygen.
    assert doubts(IRON, surface=Surface(**face, overlayers=["O"])) == []
    assert doubts(silver, surface=Surface(**face, overlayers=["Fe"])) == []


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(METALS), st.floats(0.87, 1.15))
def test_a_scan_of_the_lattice_constant_is_not_doubted_but_bohr_is(element, strain):
    solid = reference_states[atomic_numbers[element]]
    bulk = Bulk(element=element, lattice=solid["symmetry"], a_A=strain * solid["a"])
    assert doubts(bulk) == []
    if bulk.a_A < 3:  # the spheres of larger atoms are refused
        (doubt,) = doubts(replace(bulk, a_A=bulk.a_A / BOHR_A))
        assert "bohr" in doubt
        assert float(re.search(r"a_A = ([\d.]+)\.$", doubt)[1]) == pytest.approx(bulk.a_A, abs=1e-4)


def in_bohr(atoms):
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell / BOHR_A, scale_atoms=True)
    return atoms


@pytest.mark.parametrize(
    ("bulk", "words"),
    [
        (replace(IRON, a_A=5.42), r"6\.7 times the usual volume.*bohr.*a_A = 2\.8681"),
        (Bulk(element="Co", lattice="hcp", a_A=4.74, c_A=7.69), r"a_A = 2\.5083 and c_A = 4\.0694"),
        (in_bohr(ORDINARY["FePt"]), "bohr.*multiply those of the structure by 0.529177"),
        (in_bohr(ORDINARY["Si"]), "bohr"),
        (replace(IRON, a_A=3.59), "too dilute.*check lattice and a_A"),  # that of fcc iron
        (
            Bulk(element="Cu", lattice="fcc", a_A=2.556),
            "too dense.*edge of the cube",
        ),  # the neighbour distance
        (replace(PLATINUM, a_A=3.92 * BOHR_A), "too dense.*taken for bohr"),
    ],
)
def test_an_implausible_volume_names_its_likely_cause(bulk, words):
    (doubt,) = doubts(bulk)
    assert re.search(words, doubt)


def test_the_volume_of_a_lead_is_judged_too():
    sodium = Bulk(element="Na", lattice="bcc", a_A=4.23)
    (doubt,) = doubts(sodium, surface=Surface(miller=[0, 0, 1], lead=replace(IRON, a_A=4.23)))
    assert doubt.startswith("surface: lead: The crystal is too dilute")


def test_the_remedies_for_an_overlap_work():
    polonium_like = Bulk(element="Fe", lattice="sc", a_A=2.35)
    (doubt,) = doubts(replace(polonium_like, radii_A=[1.0]))
    assert "crystal overlap by 24%" in doubt and "Leave out radii_A" in doubt and doubts(polonium_like) == []

    def film(*layers):
        return doubts(PLATINUM, surface=Surface(miller=[1, 1, 1], overlayers=layers))

    (doubt,) = film(Layer("Vac", spacing_A=1.85))
    assert "layers 0 and 1 overlap by 21%" in doubt and "smaller radius_A" in doubt
    assert film(Layer("Vac", spacing_A=1.95)) == []
    assert film(Layer("Vac", spacing_A=1.85, radius_A=1.42), Layer("Vac", radius_A=1.58)) == []
    (doubt,) = film(Layer("Fe", spacing_A=2.5, shift=[-1 / 3] * 2))
    assert "Fill the gaps" in doubt


@pytest.mark.filterwarnings("error::spinkkr.AccuracyWarning")
def test_the_solvers_warn_before_they_start(copper):
    with pytest.raises(AccuracyWarning, match="bohr"):
        solve_bulk(replace(IRON, a_A=5.42))
    with pytest.raises(AccuracyWarning, match="layers 0 and 1 overlap"):
        solve_surface(copper, Surface(miller=[1, 1, 1], overlayers=[Layer("Vac", spacing_A=1.7)]))
    neighbours = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1], [1, -1, 0]]
    with pytest.raises(AccuracyWarning, match="Mn among Cl"):
        solve_cluster(copper, Cluster([Atom("Mn", [0, 0, 0]), *(Atom("Cl", site) for site in neighbours)]))
