"""The spin models of crystals and films."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms

from spinkkr.abinitio import (
    Atom,
    Bulk,
    Cluster,
    Layer,
    MagneticCell,
    Method,
    Surface,
    magnetic_anisotropy,
    solve_bulk,
    solve_cluster,
    solve_surface,
)
from spinkkr.abinitio.green import zone
from spinkkr.abinitio.host.solution import solved_host
from spinkkr.abinitio.periodic.band_energy import PeriodicBandEnergy
from spinkkr.abinitio.periodic.cell import periodic_spins
from spinkkr.abinitio.periodic.curvatures import curvatures
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames
from spinkkr.mapping import map_exchange, map_lattice
from spinkkr.mapping.doubts.lattice import LatticeJudge
from spinkkr.mapping.periodic import bonds
from spinkkr.mapping.periodic.continuum import Reach, micromagnetics
from spinkkr.mapping.periodic.equivalent import axis_permuting_operations, by_symmetry
from spinkkr.mapping.periodic.induced import mediated
from spinkkr.spinmodels import SpinModel, Symmetry, spiral_energy, terms

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.core.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def iron_map(scalar_iron):
    return map_lattice(MagneticCell(scalar_iron), radius_A=10)


@pytest.fixture(scope="module")
def film_map(iron_on_gold):
    return map_lattice(MagneticCell(iron_on_gold), radius_A=6)


def shells(model):
    return list(
        {
            round(pair.distance_A, 4): pair for pair in sorted(model.pairs(), key=lambda p: p.distance_A)
        }.values()
    )


def test_iron_has_the_couplings_of_jukkr(iron_map):
    """At lmax 3, with pairs counted twice and the other sign, it gives 11.06, 10.94, −0.26, −1.92."""
    found = [pair.J_meV for pair in shells(iron_map.model)[:4]]
    assert found[:2] == pytest.approx([-22.1, -21.9], rel=0.2)
    assert found[2:] == pytest.approx([0.52, 3.84], abs=0.7)
    assert len(iron_map.model.pairs()) == 169  # half of the 338 neighbours within 10 Å


def test_the_pairs_add_up_to_the_on_site_term(iron_map):
    assert iron_map.sum_rule.faded_meV == pytest.approx(iron_map.sum_rule.onsite_meV, rel=0.05)


def test_the_model_fades_the_outer_pairs_alone(iron_map):
    faded, computed = (
        np.array([p.J_meV for p in each.pairs()]) for each in (iron_map.model, iron_map.unfaded)
    )
    distances = np.array([pair.distance_A for pair in iron_map.unfaded.pairs()])
    assert faded == pytest.approx(iron_map.weights * computed)
    assert (iron_map.weights[distances < 5.7] == 1).all()
    assert iron_map.weights[distances > 9.9].max() < 0.01
    assert -2 * faded.sum() == pytest.approx(iron_map.sum_rule.faded_meV[0])


def test_a_sharp_cut_keeps_every_pair_as_computed(scalar_iron, iron_map):
    sharp = map_lattice(MagneticCell(scalar_iron), radius_A=8, fade=False)
    assert (sharp.weights == 1).all()
    wanted = [pair.J_meV for pair in shells(iron_map.unfaded)[:5]]
    assert [pair.J_meV for pair in shells(sharp.model)[:5]] == pytest.approx(wanted, abs=0.05)


def test_the_t2g_part_of_the_first_coupling_of_iron_is_antiferromagnetic(iron_map):
    found = iron_map.by_orbital
    t2g, eg = (found.orbitals.index(name) for name in ("t2g", "eg"))
    second = np.flatnonzero(found.distance_A > 2.8)[0]
    assert found.J_meV[0, t2g, t2g] > 10
    assert found.J_meV[second, t2g, eg] == pytest.approx(0, abs=1e-8)
    assert found.J_meV[0].sum() == pytest.approx(shells(iron_map.model)[0].J_meV)


def test_bulk_and_embedded_cluster_give_the_same_tensor(iron, iron_in_iron):
    lattice = map_lattice(MagneticCell(iron), radius_A=3).model
    (pair,) = (pair for pair in lattice.pairs() if pair.cell == (1, 0, 0))
    (embedded,) = map_exchange(iron_in_iron).model.pairs()
    assert pair.J_meV == pytest.approx(embedded.J_meV, rel=0.02)
    rest, other = (each.tensor_meV - each.J_meV * np.eye(3) for each in (pair, embedded))
    assert np.abs(rest - other).max() < 0.1 * np.abs(rest).max()
    assert max(np.abs(each.D_meV).max() for each in lattice.pairs()) < 1e-10  # every bond has inversion


def test_a_film_obeys_moriyas_rules_and_has_the_anisotropy_of_its_electrons(iron_on_gold, film_map):
    model = film_map.model
    below = np.array(iron_on_gold.sites[1].position_A)
    symmetry = Symmetry(
        [model.basis_positions_A[0], below], cell_A=model.cell_A, species=["Fe", "Au"], polar_axis=[0, 0, 1]
    )
    assert not symmetry.violations(model)
    assert np.linalg.norm(shells(model)[0].D_meV) > 0.05
    in_plane = model.energy(np.array([[1.0, 0, 0]])) - model.energy(np.array([[0, 0, 1.0]]))
    assert in_plane == pytest.approx(magnetic_anisotropy(iron_on_gold).torque_meV[1], rel=0.15)


def test_the_hessian_of_a_supercell_is_the_sum_of_the_pairs_that_wrap_onto_it(iron_on_gold, monkeypatch):
    """Exactly so on one k-mesh, with the antisymmetric part that gives the DM vector its sign."""
    for module in ("green.zone", "periodic.band_energy"):
        monkeypatch.setattr(f"spinkkr.abinitio.{module}.divisions_at", lambda *_: np.array([6, 6]))
    host = solved_host(iron_on_gold).host.turned(np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]))
    band = PeriodicBandEnergy(host, np.array([2]), np.ones(1), np.array([3, 1, 1]), 1.0)
    cells = np.array([(i, j) for i in (1, 4) for j in range(6)])
    summed = curvatures(host, Pairs(np.full(12, 2), np.full(12, 2), -cells @ host.lattice.vectors)).pairs.sum(
        axis=0
    )
    frame = tangent_frames(band.spins)[0]
    assert frame.T @ band.hessian(band.spins)[:2, 2:4] @ frame == pytest.approx(summed, abs=1e-6)
    assert abs(summed[0, 2] - summed[2, 0]) > 0.1


def test_film_and_embedded_cluster_give_the_same_dm_vector(iron_on_gold, monkeypatch):
    # A cluster's width would refine the mesh, and at 12 divisions that moves D.
    monkeypatch.setattr(
        zone, "divisions_at", lambda *given, at=zone.divisions_at: at(*given[:3], 0 * given[3])
    )
    film = map_lattice(MagneticCell(iron_on_gold), radius_A=3).model
    (pair,) = (pair for pair in film.pairs() if pair.cell == (1, 0, 0))
    dimer = solve_cluster(iron_on_gold, Cluster([Atom("Fe", [0, 0, 1]), Atom("Fe", [1, 0, 1])]))
    (embedded,) = map_exchange(dimer).model.pairs()
    assert np.linalg.norm(pair.D_meV - embedded.D_meV) < 0.15 * np.linalg.norm(pair.D_meV)


def test_dm_vectors_grow_in_proportion_to_spin_orbit_coupling(iron_on_gold, changed_host):
    def dm(strength):
        settings = replace(solved_host(iron_on_gold).host.settings, spin_orbit_strength=strength)
        host = changed_host(iron_on_gold, settings=settings)
        return shells(map_lattice(MagneticCell(host), radius_A=3).model)[0].D_meV

    weak, twice = dm(0.002), dm(0.004)
    assert np.linalg.norm(weak) > 1e-4
    assert np.linalg.norm(twice - 2 * weak) < 0.05 * np.linalg.norm(twice)


def test_a_canted_crystal_is_mapped_about_its_own_order(iron_map, changed_host):
    atoms = Atoms("Fe2", scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[2.8665] * 3)
    bulk = Bulk(structure=atoms, spins=[[0, 0, 1], [0.1, 0, 1]])
    solution = solve_bulk(bulk, Method(accuracy="quick", xc="vwn", contour_points=10, bulk_kmesh=12))
    canted = map_lattice(MagneticCell(solution), radius_A=2.6)
    assert canted.micromagnetics is None
    aligned = changed_host(
        solution, spheres=replace(solution._stage.spheres, directions=np.tile([0, 0, 1.0], (2, 1)))
    )
    first, second = (
        each.model.pairs()[0] for each in (canted, map_lattice(MagneticCell(aligned), radius_A=2.6))
    )
    assert first.J_meV == pytest.approx(second.J_meV, rel=0.1)
    assert np.abs(first.tensor_meV - first.J_meV * np.eye(3)).max() < 0.1


def test_a_magnetic_substrate_pulls_a_canted_film_along_its_own_moments():
    method = Method(accuracy="quick", relativity="scalar", contour_points=10, bulk_kmesh=14, surface_kmesh=12)
    iron = solve_bulk(Bulk(element="Fe", lattice="bcc", a_A=2.8665), method)
    face = Surface(
        miller=[1, 1, 0], substrate_layers=2, overlayers=[Layer("Co", spin=[1, 0, 0])], vacuum_layers=2
    )
    cell = MagneticCell(solve_surface(iron, face), elements=["Co"])
    mapped = map_lattice(cell, radius_A=3.5)
    assert mapped.model.zeeman_meV[0, 2] < -20
    assert mapped.model.gradient(mapped.spins) == pytest.approx(
        cell.band_energy.gradient(mapped.spins), rel=0.02, abs=1e-3
    )


def test_an_induced_moment_that_is_folded_in_gives_the_energy_of_one_that_relaxes():
    lattice = Lattice(np.diag([4.0, 30, 30]), np.array([[0, 0, 0], [2.0, 0, 0]]))
    spin, follower = np.array([0]), np.array([1])
    pairs, links = bonds.bonds_within(lattice, spin, spin, 9), bonds.bonds_within(lattice, follower, spin, 3)
    added, softening = mediated(
        lattice, np.tile([0, 0, 1.0], (2, 1)), pairs, links, np.tile(-6 * np.eye(3), (2, 1, 1))
    )
    # Between two spins θ apart it lies halfway, at −12 cos(θ/2) = const − 3 cos θ to second order.
    assert added[:2] == pytest.approx(np.tile(-3 * np.eye(3), (2, 1, 1)))
    assert not added[2:].any()
    assert softening[0] == pytest.approx(12 - 2 * 3)


def test_micromagnetic_constants_give_the_energy_of_a_long_spiral():
    cell = [[2.5, 0, 0], [1.25, 2.5 * 0.75**0.5, 0], [0, 0, 20]]
    surface = Symmetry([[0, 0, 0]], cell_A=cell, polar_axis=[0, 0, 1])
    first = surface.orbit(terms.exchange(0, 0, cell=[1, 0, 0], J_meV=-10, D_meV=[0, 1, 0]))
    model = SpinModel([[0, 0, 0]], [2.0], [first], cell_A=cell, periodic=[True, True, False])
    found, q = micromagnetics(model, np.ones(1), Reach(5, 10)), 0.01
    energies = spiral_energy(model, [[q, 0, 0], [0, 0, 0]], axis=[0, 1, 0])
    assert energies[0] - energies[1] == pytest.approx(
        found.exchange_meV_A2[0, 0] * q**2 + found.spiralisation_meV_A[1, 0] * q, rel=1e-3
    )
    assert found.exchange_error_meV_A2 == 0


def test_spiralisation_follows_the_bond_that_takes_up_the_twist():
    """Two springs in series: the soft one turns by three quarters of a cell's angle, and not by half."""
    soft = terms.exchange(0, 1, J_meV=-10, D_meV=[0, 1, 0])
    stiff = terms.exchange(1, 0, cell=[1, 0, 0], J_meV=-30)
    model = SpinModel([[0, 0, 0], [2, 0, 0]], [2.0, 2.0], [soft, stiff], cell_A=np.diag([4.0, 20, 20]))
    found = micromagnetics(model, np.ones(2), Reach(5, 10))
    assert found.exchange_meV_A2[0, 0] == pytest.approx((10 * 3**2 + 30 * 1**2) / 2)
    assert found.spiralisation_meV_A[1, 0] == pytest.approx(3)


@pytest.mark.parametrize("radius", [1.0, 100.0, float("nan")])
def test_a_radius_out_of_range_is_refused(scalar_iron, radius):
    with pytest.raises(InputError, match="nearest pair"):
        map_lattice(MagneticCell(scalar_iron), radius_A=radius)


def test_turns_that_a_symmetry_relates_are_computed_once(iron):
    iron = solved_host(iron).host
    pairs = bonds.bonds_within(iron.lattice, np.array([0]), np.array([0]), 8.0)
    pairs = pairs.take(bonds.each_once(iron.lattice, pairs))
    turns = np.eye(3), np.roll(np.eye(3), 1, axis=0)
    known, direct = (curvatures(iron.turned(turn), pairs, 7) for turn in turns)
    image = by_symmetry(iron, axis_permuting_operations(iron), pairs, known, turns)
    for name, values in vars(direct).items():
        assert getattr(image, name) == pytest.approx(values, abs=1e-6)
    assert by_symmetry(iron, axis_permuting_operations(iron)[:1], pairs, known, turns) is None


def test_the_anisotropy_of_a_model_is_judged_by_the_torque_on_another_mesh(
    iron_on_gold, film_map, monkeypatch
):
    monkeypatch.setattr("spinkkr.mapping.periodic.probe._FINER", 1)
    (same,) = LatticeJudge(film_map.model, periodic_spins(MagneticCell(iron_on_gold)), False).anisotropy
    doubled = [replace(table, values=2 * table.values) for table in film_map.model.terms.values()]
    (twice,) = LatticeJudge(
        film_map.model.replace(terms=doubled), periodic_spins(MagneticCell(iron_on_gold)), False
    ).anisotropy
    assert (same.value, twice.value) == pytest.approx((0, 0.5), abs=0.1)
