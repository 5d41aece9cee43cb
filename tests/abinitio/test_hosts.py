"""Self-consistent crystals and surfaces."""

from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk as ase_bulk

from spinkkr.abinitio import Bulk, Method, Surface, solve_bulk, solve_surface
from spinkkr.abinitio.solution import Stage
from spinkkr.core.errors import ConvergenceError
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


def test_work_function_is_stable_as_layers_are_added(copper, copper_001):
    thicker = solve_surface(copper, Surface(miller=[0, 0, 1], substrate_layers=7, vacuum_layers=5))
    assert thicker.work_function_eV == pytest.approx(copper_001.work_function_eV, abs=0.05)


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
    assert not list(tmp_path.iterdir())
    with pytest.raises(ConvergenceError, match="max_iterations"):
        solve_surface(solution, Surface(miller=[0, 0, 1]))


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


def test_a_stage_of_format_1_opens():
    stage = Stage.from_tree(read_tree(Path(__file__).parent / "format-1" / "bulk.h5"))
    assert stage.converged
    assert stage.spheres.numbers.tolist() == [26]
    assert stage.spin_moments == pytest.approx([2.268], abs=1e-3)
    assert (stage.spheres.mesh.r * stage.spheres.potential)[0, 0] == pytest.approx(-2 * 26, abs=0.01)
