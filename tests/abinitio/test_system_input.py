"""Geometry, and the refusal of bad systems."""

from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk as ase_bulk
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.abinitio import Atom, Bulk, Cluster, Layer, Method, Surface, check_system
from spinkkr.abinitio.geometry.cluster import sites_of
from spinkkr.abinitio.geometry.crystal import crystal_of
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.structure.packing import largest_overlap
from spinkkr.abinitio.structure.symmetry import operations
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.units import BOHR_A

GOLD = Bulk(element="Au", lattice="fcc", a_A=4.0644)
FACE = Surface(miller=[1, 1, 1], substrate_layers=4, vacuum_layers=5)
UP, DOWN = [[0, 0, 1], [0, 1, 1], [1, 0, 1]], [[0, 1, 1], [1, 1, 1], [1, 0, 1]]


def cluster(*sites, **options):
    return Cluster([Atom("Cr", site) for site in sites], **options)


@pytest.mark.parametrize(
    ("stacking", "sites", "gold", "vacuum"),
    [("fcc", UP, 6, 16), ("fcc", DOWN, 7, 15), ("hcp", UP, 7, 16), ("hcp", DOWN, 6, 15)],
)
def test_trimers_have_the_published_environments(stacking, sites, gold, vacuum):
    """Table 4.1 of Balogh, "First principles simulations of magnetic nanostructures" (2015)."""
    stack = stack_of(GOLD, replace(FACE, stacking=stacking))
    numbers = stack.numbers[sites_of(cluster(*sites), crystal_of(GOLD), stack).host_sites[3:]]
    assert ((numbers == 79).sum(), (numbers == 0).sum()) == (gold, vacuum)


@pytest.mark.parametrize(
    ("miller", "stacking", "site", "position"),
    [
        ([0, 0, 1], "fcc", [1, 0, 1], [1.5, 0.5, np.sqrt(1 / 2)]),
        ([0, 0, 1], "fcc", [0, 1, 2], [0, 1, np.sqrt(2)]),
        ([1, 1, 1], "fcc", [0, 0, -1], [-0.5, -np.sqrt(1 / 12), -np.sqrt(2 / 3)]),
        ([1, 1, 1], "hcp", [0, 0, 1], [-0.5, -np.sqrt(1 / 12), np.sqrt(2 / 3)]),
    ],
)
def test_site_positions(miller, stacking, site, position):
    stack = stack_of(GOLD, replace(FACE, miller=miller, stacking=stacking))
    found = sites_of(cluster(site), crystal_of(GOLD), stack).positions[0]
    assert found * BOHR_A / (4.0644 / np.sqrt(2)) == pytest.approx(position)


def test_a_rounded_structure_file_keeps_its_symmetry(tmp_path):
    atoms = ase_bulk("Co", "hcp", a=2.507, c=4.07)
    ase.io.write(
        tmp_path / "co.xyz", Atoms("Co2", atoms.positions.round(3), cell=atoms.cell[:].round(3), pbc=True)
    )
    crystal = crystal_of(Bulk(structure=tmp_path / "co.xyz"))
    assert len(operations(crystal.lattice, crystal.numbers, np.zeros((2, 3)), True)) == 48
    assert crystal.lattice.positions * BOHR_A == pytest.approx(atoms.positions, abs=2e-3)


@pytest.mark.parametrize(
    ("atoms", "empty", "fractions"),
    [
        (ase_bulk("Si"), 2, [[0.5] * 3, [0.75] * 3]),
        (
            Atoms(
                "NiMnSb", scaled_positions=np.outer([0, 0.25, 0.75], [1, 1, 1]), cell=2.96 * (1 - np.eye(3))
            ),
            1,
            [[0.5] * 3],
        ),
        (ase_bulk("Co", "hcp", a=2.507, c=4.07), 0, []),
    ],
)
def test_open_crystals_get_empty_spheres_in_their_voids(atoms, empty, fractions):
    crystal = crystal_of(Bulk(structure=atoms))
    assert crystal.numbers.tolist() == atoms.numbers.tolist() + empty * [0]
    found = crystal.lattice.positions[len(atoms) :] @ np.linalg.inv(crystal.lattice.vectors)
    assert sorted(found.round(6).tolist()) == fractions
    assert 4 / 3 * np.pi * (crystal.radii**3).sum() == pytest.approx(crystal.lattice.measure)
    assert largest_overlap(crystal.lattice, crystal.radii) < 0.18


def test_a_small_atom_gets_a_small_sphere_and_equivalent_atoms_equal_ones():
    sites = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0], [0.5, 0.5, 0.5]]
    radii = crystal_of(Bulk(structure=Atoms("Fe4N", scaled_positions=sites, cell=[3.795] * 3))).radii
    assert radii[1] == radii[2] == radii[3]
    assert radii[4] < 0.65 * radii[1]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-3, 3), min_size=3, max_size=3).filter(any), st.sampled_from(["fcc", "bcc", "hcp"])
)
def test_every_face_is_the_same_crystal(miller, lattice):
    bulk = Bulk(element="Co", lattice=lattice, a_A={"fcc": 3.54, "bcc": 2.82, "hcp": 2.5}[lattice])
    crystal, stack = crystal_of(bulk), stack_of(bulk, Surface(miller=miller, lead=bulk))
    layers = stack.lattice(stack.with_leads(2, 2))
    shells = [
        np.linalg.norm(each.neighbours(each.positions[len(each) // 2], 9.0)[1], axis=1)
        for each in (layers, crystal.lattice)
    ]
    assert shells[0] == pytest.approx(shells[1])


def test_relaxed_layers_keep_the_volume_between_them():
    layers = [Layer("Cr", spacing_A=2.0), Layer("Cr", spacing_A=2.1)]
    stack = stack_of(GOLD, replace(FACE, overlayers=layers))
    assert np.diff(stack.middle.positions[3:6, 2]) * BOHR_A == pytest.approx([2.0, 2.1])
    height = np.ptp(stack.faces()) - abs(stack.lower.step[2])
    assert 4 / 3 * np.pi * (stack.middle.radii**3).sum() == pytest.approx(stack.lattice().measure * height)


def test_layers_with_a_radius_share_their_volume_in_that_proportion():
    plain = stack_of(GOLD, replace(FACE, overlayers=["Cr", "Pt"])).middle.radii
    layers = [Layer("Cr", radius_A=1.5), Layer("Pt", radius_A=1.6)]
    radii = stack_of(GOLD, replace(FACE, overlayers=layers)).middle.radii
    assert radii[5] / radii[4] == pytest.approx(1.6 / 1.5)
    assert (radii**3).sum() == pytest.approx((plain**3).sum())
    assert np.delete(radii, [4, 5]) == pytest.approx(np.delete(plain, [4, 5]))


@pytest.mark.filterwarnings("error")
def test_an_overlap_that_the_crystal_lacks_draws_a_warning():
    check_system(GOLD, surface=replace(FACE, overlayers=[Layer("Cr", spacing_A=2.1)]))
    on_top = [Layer("Cr", spacing_A=2.6, shift=[-1 / 3] * 2)]
    with pytest.warns(AccuracyWarning, match="overlap by 24%, and those of the crystal by 11%"):
        check_system(GOLD, surface=replace(FACE, overlayers=on_top))


def test_an_overlayer_is_not_lost_on_a_plane_of_empty_spheres():
    atoms = Atoms("FeX", scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[2.6] * 3)
    with pytest.raises(InputError, match="only empty spheres"):
        stack_of(Bulk(structure=atoms), Surface(miller=[0, 0, 1], overlayers=["Co"]))


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        ({"bulk": replace(GOLD, element="gold")}, "bulk.element", '"Au"'),
        ({"bulk": replace(GOLD, element="Gd")}, "bulk.element", "f shell"),
        ({"bulk": replace(GOLD, element="U")}, "bulk.element", "beyond Bi"),
        ({"bulk": replace(GOLD, lattice="diamond")}, "bulk.lattice", "fcc"),
        ({"bulk": replace(GOLD, a_A=0.40644)}, "bulk.a_A", "in Å"),
        ({"bulk": replace(GOLD, a_A=float("nan"))}, "bulk.a_A", "positive"),
        ({"bulk": replace(GOLD, c_A=4.0)}, "bulk.c_A", "cubic"),
        ({"bulk": replace(GOLD, spin=[0, 0, 0])}, "bulk.spin", "no direction"),
        ({"bulk": Bulk(structure="missing.cif")}, "bulk.structure", "missing.cif"),
        (
            {"bulk": Bulk(structure=Atoms("C2", [[0, 0, 0], [1.2, 0, 0]], cell=[7.0] * 3))},
            "bulk.structure",
            "empty spheres",
        ),
        ({"bulk": replace(GOLD, spins=[1, -1])}, "bulk.spins", "1 atoms"),
        ({"bulk": replace(GOLD, radii_A=[-1])}, "bulk.radii_A", "positive"),
        ({"bulk": Bulk(structure=Atoms("Fe2", cell=[2.9] * 3))}, "bulk.structure", "share a site"),
        ({"surface": replace(FACE, miller=[0, 0, 0])}, "surface.miller", "not all zero"),
        ({"surface": replace(FACE, cell=[[1, 1], [2, 2]])}, "surface.cell", "span"),
        ({"surface": replace(FACE, termination=1)}, "surface.termination", "no atom 1"),
        ({"surface": replace(FACE, lead_layers=4)}, "surface.lead_layers", "no lead"),
        ({"surface": replace(FACE, lead=GOLD)}, "surface.vacuum_layers", "lead_layers"),
        ({"surface": Surface(miller=[1, 1, 1], lead=replace(GOLD, a_A=4.0))}, "surface.lead", "Strain"),
        (
            {"surface": Surface(miller=[1, 1, 1], lead=replace(GOLD, element="Gd"))},
            "surface.lead.element",
            "f shell",
        ),
        (
            {"surface": replace(FACE, overlayers=[Layer(["Cr", "Cr"])])},
            "surface.overlayers[0].element",
            "list of 1",
        ),
        (
            {"surface": replace(FACE, overlayers=[Layer("Cr", spin=[0, 1])])},
            "surface.overlayers[0].spin",
            "list of 1",
        ),
        (
            {"surface": replace(FACE, overlayers=[Layer("Cr", spacing_A=0.2)])},
            "surface.overlayers[0].spacing_A",
            "2.347",
        ),
        (
            {"surface": replace(FACE, overlayers=[Layer("Cr", spacing_A=1.9, shift=[-1 / 3] * 2)])},
            "surface.overlayers",
            "overlap",
        ),
        (
            {"surface": replace(FACE, overlayers=[Layer("Cr", radius_A=1.5)])},
            "surface.overlayers[0].radius_A",
            "one layer alone",
        ),
        (
            {"surface": replace(FACE, overlayers=2 * [Layer("Cr", radius_A=2.9)])},
            "surface.overlayers[0].radius_A",
            "scaled by 0.55",
        ),
        ({"cluster": cluster([0, 0, 1, 1])}, "cluster.atoms[0].site", "no atom 1"),
        (
            {"cluster": cluster([0, 0, 1], environment=[[0, 0, 9]])},
            "cluster.environment[0]",
            "vacuum_layers by 4",
        ),
        ({"surface": replace(FACE, miller=[0, 0, 1], stacking="hcp")}, "surface.stacking", "fcc(111)"),
        ({"surface": replace(FACE, vacuum_layers=0)}, "surface.vacuum_layers", "from 2"),
        ({"cluster": Cluster([])}, "cluster.atoms", "empty"),
        ({"cluster": Cluster([Atom("Xx", [0, 0, 1])])}, "cluster.atoms[0].element", "not an element"),
        ({"cluster": Cluster([Atom("Cr", [0, 0, 1], spin=[0, 0, 0])])}, "cluster.atoms[0].spin", "direction"),
        ({"cluster": cluster([0, 0, 1], [0, 0, 1])}, "cluster.atoms[1].site", "atom 0 already"),
        ({"cluster": cluster([0, 0, 7])}, "cluster.atoms[0].site", "vacuum_layers by 2"),
        ({"cluster": cluster([0, 0, -3])}, "cluster.atoms[0].site", "substrate_layers by 1"),
        ({"cluster": cluster([0.5, 0, 1])}, "cluster.atoms[0].site", "whole numbers"),
        ({"cluster": cluster([0, 0, 1], [5000, 0, 1])}, "cluster.atoms", "apart"),
        ({"cluster": cluster(*[[i, j, 1] for i in range(40) for j in range(40)])}, "cluster", "GB of memory"),
    ],
)
def test_bad_systems_are_refused(changes, place, words):
    system = {"bulk": GOLD, "surface": FACE, "cluster": cluster(*UP)} | changes
    with pytest.raises(InputError) as caught:
        check_system(system.pop("bulk"), **system)
    assert caught.value.place == place
    assert words in str(caught.value)


@pytest.mark.parametrize("options", [{"lmax": 4}, {"xc": "pbe"}, {"accuracy": "best"}, {"tolerance_Ry": 0.0}])
def test_bad_methods_are_refused(options):
    with pytest.raises(InputError, match=f"method.{next(iter(options))}"):
        Method(**options)
