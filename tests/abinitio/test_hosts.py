"""Self-consistent crystals and surfaces."""

from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk as ase_bulk

from spinkkr.abinitio import (
    Atom,
    Bulk,
    Cluster,
    Layer,
    Method,
    Surface,
    solve_bulk,
    solve_cluster,
    solve_surface,
)
from spinkkr.abinitio.atom.free_atom import free_atom
from spinkkr.abinitio.scf import density
from spinkkr.abinitio.solution import Stage
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.store import read_tree

IRON = Bulk(element="Fe", lattice="bcc", a_A=2.8665)
TINY = {"accuracy": "quick", "relativity": "scalar", "contour_points": 10, "surface_kmesh": 10}


def test_dirac_iron_has_the_moments_of_other_codes(iron):
    (site,) = iron.sites
    assert iron.converged
    assert site.electrons == pytest.approx(26, abs=1e-9)
    # JuKKR and AkaiKKR at lmax 2; the spin moment is SPR-KKR's, which fixes the Fermi level as we do.
    assert [site.orbital_moment_muB] * 2 == pytest.approx([0.054, 0.051], abs=0.01)
    assert site.spin_moment_muB == pytest.approx(2.286, abs=0.03)


@pytest.mark.parametrize(
    ("options", "peers"), [({"lmax": 3}, [2.259, 2.244]), ({"lmax": 2, "charge_count": "spheres"}, [2.292])]
)
def test_scalar_iron_has_the_moment_of_other_codes_and_no_orbital_moment(options, peers):
    (site,) = solve_bulk(IRON, Method(accuracy="quick", xc="vwn", relativity="scalar", **options)).sites
    assert [site.spin_moment_muB] * len(peers) == pytest.approx(peers, abs=0.03)
    assert abs(site.orbital_moment_muB) < 1e-10


def test_copper_is_found_to_have_no_moment(copper):
    assert copper.converged
    assert copper.sites[0].spin_moment_muB == 0


def test_a_larger_cell_of_the_same_crystal_gives_the_same():
    method = Method(accuracy="quick", relativity="none", bulk_kmesh=28, contour_points=10)
    primitive = solve_bulk(IRON, method)
    cubic = solve_bulk(Bulk(structure=ase_bulk("Fe", a=2.8665, cubic=True), spin=[1, 2, 3]), method)
    assert cubic.fermi_energy_Ry == pytest.approx(primitive.fermi_energy_Ry, abs=1e-3)
    assert [site.spin_moment_muB for site in cubic.sites] == pytest.approx(
        2 * [primitive.sites[0].spin_moment_muB], abs=0.02
    )


def test_an_antiferromagnetic_compound_keeps_its_order_and_its_charge():
    positions = [[0, 0, 0], [0.5, 0.5, 0.5], [0.25, 0.25, 0.25], [0.75, 0.75, 0.75]]
    atoms = Atoms("Fe2Rh2", scaled_positions=positions, cell=2.99 * (1 - np.eye(3)), magmoms=[3, -3, 0, 0])
    solution = solve_bulk(Bulk(structure=atoms), Method(**TINY, bulk_kmesh=14))
    first, second, rhodium, _ = solution.sites
    assert solution.converged
    assert sum(site.electrons for site in solution.sites) == pytest.approx(2 * (26 + 45))
    assert np.dot(first.spin, second.spin) == pytest.approx(-1)
    assert first.spin_moment_muB == pytest.approx(second.spin_moment_muB, abs=1e-3)
    assert 2.9 < first.spin_moment_muB < 3.3
    assert rhodium.spin_moment_muB < 1e-3


def test_a_shallow_d_shell_is_taken_into_the_valence():
    gallium = solve_bulk(Bulk(element="Ga", lattice="fcc", a_A=4.2), Method(**TINY, bulk_kmesh=10))
    assert gallium.converged
    assert gallium.fermi_energy_Ry - gallium._stage.bottom > 1.3  # 3d lies 1.1 Ry below the Fermi level


def test_surface_is_neutral_and_bulk_like_inside(copper_001):
    electrons = np.array([site.electrons for site in copper_001.sites])
    assert copper_001.converged
    assert electrons.sum() == pytest.approx(4 * 29, abs=2e-3)
    assert electrons[:2] == pytest.approx(29, abs=3e-3)
    assert abs(electrons[-1]) < 2e-4
    assert copper_001.work_function_eV == pytest.approx(4.59, rel=0.2)


def test_work_function_and_surface_energy_are_stable_as_layers_are_added(copper, copper_001):
    thicker = solve_surface(copper, Surface(miller=[0, 0, 1], substrate_layers=7, vacuum_layers=5))
    assert thicker.work_function_eV == pytest.approx(copper_001.work_function_eV, abs=0.05)
    added = thicker.total_energy_Ry - copper_001.total_energy_Ry
    assert added == pytest.approx(3 * copper.total_energy_Ry, abs=2e-3)


def test_iron_has_a_larger_moment_at_its_surface():
    bulk = solve_bulk(IRON, Method(**TINY | {"bulk_kmesh": 16, "surface_kmesh": 16}))
    surface = solve_surface(bulk, Surface(miller=[1, 1, 0], substrate_layers=4, vacuum_layers=2))
    moments = [site.spin_moment_muB for site in surface.sites]
    assert surface.converged
    assert moments[0] == pytest.approx(bulk.sites[0].spin_moment_muB, abs=0.08)
    assert moments[3] > moments[0] + 0.2


def test_a_stage_is_reused_only_for_the_same_input(tmp_path):
    aluminium, method = Bulk(element="Al", lattice="fcc", a_A=4.05), Method(**TINY, bulk_kmesh=20)
    first, second = (solve_bulk(aluminium, method, store=tmp_path) for _ in range(2))
    assert (first.reused, second.reused) == (False, True)
    assert first.sites == second.sites
    assert not solve_bulk(Bulk(element="Al", lattice="fcc", a_A=4.0501), method, store=tmp_path).reused
    face = Surface(miller=[1, 1, 1], substrate_layers=2, vacuum_layers=2)
    solved, stored = (solve_surface(bulk, face, store=tmp_path) for bulk in (first, second))
    assert stored.reused
    assert stored.work_function_eV == solved.work_function_eV


def test_an_unconverged_stage_says_so_and_is_neither_stored_nor_built_on(tmp_path):
    solution = solve_bulk(IRON, Method(**TINY, bulk_kmesh=8, max_iterations=3), store=tmp_path)
    assert (solution.converged, solution.iterations) == (False, 3)
    assert not list(tmp_path.glob("*.h5"))
    with pytest.raises(ConvergenceError, match="max_iterations"):
        solve_surface(solution, Surface(miller=[0, 0, 1]))


def test_an_interrupted_stage_resumes_to_the_uninterrupted_result(tmp_path, monkeypatch):
    options = TINY | {"bulk_kmesh": 10}
    whole = solve_bulk(IRON, Method(**options))
    solve_bulk(IRON, Method(**options, max_iterations=whole.iterations - 2), store=tmp_path)
    computed = []
    monkeypatch.setattr(
        density, "counted_valence", lambda *given, f=density.counted_valence: computed.append(1) or f(*given)
    )
    resumed = solve_bulk(IRON, Method(**options), store=tmp_path)
    assert len(computed) == 2
    assert resumed.sites == whole.sites
    assert [path.suffix for path in tmp_path.iterdir()] == [".h5"]


def test_the_total_energy_is_that_of_other_codes_but_for_the_spin_orbit_term_of_the_core():
    """JuKKR and AkaiKKR give −2541.1358 and −2541.1336 Ry with scalar-relativistic cores; ours is Dirac's."""
    method = Method(accuracy="quick", xc="vwn", relativity="scalar", charge_count="spheres", bulk_kmesh=20)
    assert -2541.135 - 0.06 < solve_bulk(IRON, method).total_energy_Ry < -2541.135 - 0.04


def test_a_dilute_crystal_has_the_energy_of_free_atoms():
    argon = solve_bulk(
        Bulk(element="Ar", lattice="fcc", a_A=8.5),
        Method(xc="vwn", relativity="none", bulk_kmesh=4, contour_points=24),
    )
    assert argon.total_energy_Ry == pytest.approx(free_atom(18, "vwn", np.inf).total_energy, abs=3e-3)


def test_an_interface_of_a_compound_with_itself_is_its_bulk():
    atoms = Atoms("FeAl", scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[2.9] * 3)
    compound = Bulk(structure=atoms, spins=[1, 0])
    bulk = solve_bulk(compound, Method(**TINY | {"bulk_kmesh": 20, "surface_kmesh": 16}))
    layers = solve_surface(bulk, Surface(miller=[0, 0, 1], lead=compound, substrate_layers=3, lead_layers=3))
    assert abs(bulk.sites[0].electrons - 26) > 0.2  # so the planes are charged
    assert layers.work_function_eV is None
    # The two outermost layers also screen what the leads gain or lose on the layers' k-mesh.
    electrons = np.tile([site.electrons for site in bulk.sites], 3)
    assert [site.electrons for site in layers.sites[1:-1]] == pytest.approx(electrons[1:-1], abs=3e-3)
    assert layers.total_energy_Ry == pytest.approx(3 * bulk.total_energy_Ry, abs=5e-3)


def test_two_metals_share_a_fermi_level_and_are_bulk_like_away_from_their_interface(copper):
    zinc = Bulk(element="Zn", lattice="fcc", a_A=3.615)
    interface = solve_surface(copper, Surface(miller=[1, 1, 1], lead=zinc, substrate_layers=3, lead_layers=3))
    excess = np.array([site.electrons for site in interface.sites]) - np.repeat([29, 30], 3)
    assert interface.converged
    assert np.abs(excess[[0, -1]]).max() < 5e-3
    assert excess[2] > 0.02 and abs(excess.sum()) < 3e-3


def test_a_larger_cell_of_a_surface_gives_the_same(copper, copper_001):
    face = Surface(miller=[0, 0, 1], substrate_layers=4, vacuum_layers=3, cell=[[2, 0], [0, 1]])
    larger = solve_surface(copper, face)
    assert larger.work_function_eV == pytest.approx(copper_001.work_function_eV, abs=0.03)
    assert [site.electrons for site in larger.sites[::2]] == pytest.approx(
        [site.electrons for site in copper_001.sites], abs=5e-3
    )


def test_the_surface_of_a_non_magnetic_crystal_may_be_magnetic():
    method = Method(**TINY | {"bulk_kmesh": 20, "surface_kmesh": 14})
    chromium = solve_bulk(Bulk(element="Cr", lattice="bcc", a_A=2.88), method)
    bare, covered = (
        solve_surface(chromium, Surface(miller=[0, 0, 1], vacuum_layers=2, **layers))
        for layers in ({"substrate_layers": 3}, {"substrate_layers": 2, "overlayers": ["Cr"]})
    )
    assert chromium.sites[0].spin_moment_muB == 0
    assert bare.sites[2].spin_moment_muB > 1.5
    assert covered.sites[2].spin_moment_muB == pytest.approx(bare.sites[2].spin_moment_muB, abs=2e-3)


def test_a_cap_is_polarised_along_the_film_under_it(copper):
    layers = [Layer("Co", spin=[1, 0, 0]), "Cu"]
    film = solve_surface(
        copper, Surface(miller=[1, 1, 1], substrate_layers=2, overlayers=layers, vacuum_layers=2)
    )
    assert film.converged
    assert abs(film.sites[3].spin[0]) == 1
    assert film.sites[3].spin_moment_muB > 1e-3


def test_an_order_that_does_not_hold_draws_a_warning():
    atoms = Atoms("FeV", scaled_positions=[[0, 0, 0], [0.5, 0.5, 0.5]], cell=[3.05] * 3)
    with pytest.warns(AccuracyWarning, match=r"site 1 \(V\) has ended opposite"):
        solve_bulk(Bulk(structure=atoms, spins=[1, 1]), Method(**TINY, bulk_kmesh=10))


def test_a_surface_lies_on_the_crystal_as_it_was_solved():
    atoms, face = ase_bulk("Al", a=4.05), Surface(miller=[1, 1, 1], substrate_layers=2, vacuum_layers=2)
    bulk = solve_bulk(Bulk(structure=atoms), Method(**TINY, bulk_kmesh=10))
    atoms.set_cell(1.05 * atoms.cell)
    assert solve_surface(bulk, face).sites[0].radius_A == pytest.approx(bulk.sites[0].radius_A)


def test_a_stage_is_built_only_on_the_right_solution(copper_001):
    for wrong in (IRON, copper_001):
        with pytest.raises(InputError, match="solve_bulk"):
            solve_surface(wrong, Surface(miller=[0, 0, 1]))
    with pytest.raises(InputError, match="solve_bulk"):
        solve_cluster(IRON, Cluster([Atom("Co", [0, 0, 0])]))


def test_a_stage_of_format_1_opens():
    stage = Stage.from_tree(read_tree(Path(__file__).parent / "format-1" / "bulk.h5"))
    assert stage.converged
    assert stage.spheres.numbers.tolist() == [26]
    assert stage.spin_moments == pytest.approx([2.268], abs=1e-3)
    assert (stage.spheres.mesh.r * stage.spheres.potential)[0, 0] == pytest.approx(-2 * 26, abs=0.01)
