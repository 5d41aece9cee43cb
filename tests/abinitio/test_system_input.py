"""Geometry, and the refusal of bad systems."""

from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk as ase_bulk

from spinkkr.abinitio import Atom, Bulk, Cluster, Method, Surface, check_system
from spinkkr.abinitio.cluster.sites import sites_of
from spinkkr.abinitio.host.crystal import crystal_of
from spinkkr.abinitio.host.stack import stack_of
from spinkkr.abinitio.structure.symmetry import operations
from spinkkr.core.errors import InputError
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
    ("changes", "place", "words"),
    [
        ({"bulk": replace(GOLD, element="au")}, "bulk.element", '"Au"'),
        ({"bulk": replace(GOLD, element="Gd")}, "bulk.element", "f shell"),
        ({"bulk": replace(GOLD, element="U")}, "bulk.element", "beyond Bi"),
        ({"bulk": replace(GOLD, lattice="diamond")}, "bulk.lattice", "fcc"),
        ({"bulk": replace(GOLD, a_A=0.40644)}, "bulk.a_A", "in Å"),
        ({"bulk": replace(GOLD, a_A=float("nan"))}, "bulk.a_A", "positive"),
        ({"bulk": replace(GOLD, c_A=4.0)}, "bulk.c_A", "cubic"),
        ({"bulk": replace(GOLD, spin=[0, 0, 0])}, "bulk.spin", "no direction"),
        ({"bulk": Bulk(structure="missing.cif")}, "bulk.structure", "missing.cif"),
        ({"bulk": Bulk(structure=ase_bulk("Si"))}, "bulk.structure", "empty spheres"),
        ({"bulk": Bulk(structure=Atoms("Fe2", cell=[2.9] * 3))}, "bulk.structure", "share a site"),
        ({"bulk": Bulk(element="Co", lattice="hcp", a_A=2.5)}, "surface", "fcc and bcc"),
        ({"surface": replace(FACE, miller=[2, 1, 1])}, "surface.miller", "low-index"),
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
