"""Walls and skyrmions at rest, against the continuum theory."""

import json
import re

import numpy as np
import pytest

from spinkkr import AccuracyWarning, InputError
from spinkkr.relax import domain_wall, skyrmion, skyrmion_barrier, wall_barrier
from spinkkr.spinmodels import SpinModel, micromagnetic_bulk, micromagnetic_film, terms

pytestmark = pytest.mark.filterwarnings("error::spinkkr.AccuracyWarning")
X, Y, Z = np.eye(3)
TUNGSTEN = {"A_meV": [58.8, 51.1], "D_meV_per_nm": [-8.0, 6.9], "K_meV_per_nm2": [1.4, 3.0, 0]}


def square(J=-20.0, K=-0.4, D=0.0, extra=(), **options):
    """A wall normal to x has the width 2.5 √(J/2K) Å, and the energy 4 √(JK/2) − π|D| for each row."""
    parts = [terms.exchange(0, 0, cell=step, J_meV=J, D_meV=D * np.cross(Z, step)) for step in (X, Y)]
    parts += [terms.uniaxial_anisotropy(0, axis=Z, K_meV=K), *extra]
    return SpinModel([[0, 0, 0]], [2], parts, cell_A=np.diag([2.5, 2.5, 20]), **options)


@pytest.mark.parametrize("J", [-20, 20])
@pytest.mark.parametrize(
    "options", [{}, {"flat": False}, {"boundary": "twisted"}, {"boundary": "twisted", "flat": False}]
)
def test_every_geometry_gives_the_same_wall_in_ferro_and_antiferromagnets(J, options):
    wall = domain_wall(square(J, D=0.3, supercell=[100, 2, 1]), **options)
    assert wall.flat == options.get("flat", True) and wall.stable and wall.profile.type == "neel"
    assert wall.energy_meV == pytest.approx(2 * (8 - 0.3 * np.pi), rel=2e-3)
    assert wall.energy_meV_per_nm == pytest.approx(wall.energy_meV / 0.5)
    assert wall.width_A == pytest.approx(12.5, rel=0.01)


@pytest.mark.parametrize(
    ("normal", "plane", "energy", "kind", "stable"),
    [
        (X, Y, 11.16, "neel", True),
        (X, X, 53.13, "bloch", False),
        (Y, Y, 33.83, "bloch", False),
        (Y, X, 27.85, "neel", False),
    ],
)
def test_iron_on_tungsten_with_the_plane_held(normal, plane, energy, kind, stable):
    wall = domain_wall(micromagnetic_film(**TUNGSTEN), normal=normal, plane=plane)
    assert wall.energy_meV_per_nm == pytest.approx(energy, rel=2e-3)
    assert (wall.profile.type, wall.stable, wall.converged) == (kind, stable, True)
    assert np.abs(wall.spins @ plane).max() < 1e-8


def test_iron_on_tungsten_relaxed_freely():
    first, second = (domain_wall(micromagnetic_film(**TUNGSTEN), normal=normal) for normal in (X, Y))
    assert (first.profile.type, first.profile.chirality, first.degenerate) == ("neel", "right", False)
    # The best wall in one plane, tilted by 46°, is an upper bound.
    assert second.profile.type == "mixed" and 0.99 * 27.08 < second.energy_meV_per_nm < 27.08
    assert 90 - second.profile.tilt_deg == pytest.approx(46, abs=1)


def test_a_wall_turns_from_bloch_to_neel_and_costs_nothing_at_the_critical_dmi():
    def wall(D):
        return domain_wall(micromagnetic_film(A_meV=50, K_meV_per_nm2=[6, 4, 0], D_meV_per_nm=D), normal=X)

    assert [wall(D).profile.type for D in (0, 4, 8)] == ["bloch", "mixed", "neel"]
    critical = 4 * np.sqrt(50 * 6) / np.pi
    assert wall(0.998 * critical).energy_meV > 0
    with pytest.warns(AccuracyWarning, match="not the ground state"):
        assert wall(1.002 * critical).energy_meV < 0


def test_si_constants_with_bulk_dmi_on_a_skew_normal():
    model = micromagnetic_bulk(A_pJ_per_m=10, K_MJ_per_m3=0.4, D_mJ_per_m2=-0.5, dmi="bulk")
    wall = domain_wall(model, normal=[2, 1, 0])
    assert wall.energy_mJ_per_m2 == pytest.approx(8 - 0.5 * np.pi, rel=1e-3)
    assert wall.width_A == pytest.approx(50, rel=2e-3)
    assert (wall.profile.type, wall.profile.chirality) == ("bloch", "right")


@pytest.mark.parametrize("degrees", [0, 30, 41])
def test_a_ferrimagnetic_honeycomb_is_isotropic(degrees):
    cell = np.array([[3, 0, 0], [1.5, 1.5 * 3**0.5, 0], [0, 0, 15]])
    parts = [terms.exchange(0, 1, cell=step, J_meV=30) for step in (0 * X, -X, -Y)]
    parts += [terms.uniaxial_anisotropy(site, axis=Z, K_meV=-0.05) for site in (0, 1)]
    model = SpinModel([0 * X, (cell[0] + cell[1]) / 3], [1, 3], parts, cell_A=cell)
    normal = np.cos(np.radians(degrees)) * X + np.sin(np.radians(degrees)) * Y
    wall, stiffness, area = domain_wall(model, normal=normal), 30 * 3 * 3 / 4, np.linalg.det(cell[:2, :2])
    assert wall.normal @ normal > np.cos(np.radians(0.5))
    assert wall.energy_meV_per_nm == pytest.approx(40 * np.sqrt(stiffness * 0.1) / area, rel=1e-3)
    assert wall.spins[:2] == pytest.approx(np.array([-Z, Z]))


def test_strong_anisotropy_leaves_one_broken_bond():
    wall = domain_wall(square(K=-30))
    assert wall.energy_meV == pytest.approx(40) and wall.profile.type == "abrupt" and np.isnan(wall.width_A)


def test_a_strip_with_canted_edges_folds_to_the_same_wall():
    endless = domain_wall(square(D=1, supercell=[1, 5, 1], periodic=[True, False, False]), normal=X)
    finite = domain_wall(square(D=1, supercell=[110, 5, 1], periodic=[False] * 3), normal=X)
    assert endless.flat and not finite.flat and endless.energy_meV == pytest.approx(finite.energy_meV)


def test_a_right_angle_between_cubic_domains():
    cubic = terms.cubic_anisotropy(0, K1_meV=0.2)
    wall = domain_wall(square(K=0, extra=[cubic]), left=Y, right=Z)
    assert wall.energy_meV == pytest.approx(np.sqrt(10 * 0.2), rel=2e-3)


def test_a_transverse_field_tilts_the_domains():
    h = 0.3
    wall = domain_wall(square(field_T=h * 0.8 / (2 * 0.057883818) * Y), normal=X)
    assert wall.left[1] == pytest.approx(h) and wall.profile.through == pytest.approx(Y, abs=1e-3)
    assert wall.energy_meV == pytest.approx(8 * (np.sqrt(1 - h**2) - h * np.arccos(h)), rel=2e-3)


def test_a_pinned_end_off_the_easy_axis_is_kept_and_told_of():
    with pytest.warns(AccuracyWarning):
        wall = domain_wall(square(supercell=[80, 1, 1], periodic=[False] * 3), left=Z, right=X)
    # Half a wall, and the other half of the last site's anisotropy.
    assert wall.spins[-1] == pytest.approx(X) and wall.energy_meV == pytest.approx(4 + 0.2, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (square(20, extra=[terms.exchange(0, 0, cell=[1, -1, 0], J_meV=20)]), {}, "unstable"),
        (square(20, supercell=[40, 3, 1]), {"flat": False}, "even number"),
        (square(field_T=Z), {"left": Z}, "no wall rests"),
        (square(), {"left": X}, "90° away"),
        (square(), {"normal": Z}, "three layers"),
        (square(), {"normal": X + Z}, "out of the directions"),
        (square(), {"left": Z, "right": Z}, "same domain"),
        (square(), {"plane": Z}, "do not lie in it"),
        (square(field_T=0.1 * Y), {"boundary": "twisted"}, "twist"),
    ],
)
def test_what_has_no_wall_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        domain_wall(model, **options)


class Opaque:
    """An energy that is no `SpinModel`."""

    def __init__(self, model):
        self.moments_muB, self.energy, self.gradient = model.moments_muB, model.energy, model.gradient
        self.hessian, self.walker = lambda spins: model.hessian(spins).toarray(), model.walker


@pytest.mark.parametrize("opaque", [False, True])
def test_in_a_contact_between_leads_the_helical_wall_is_a_saddle(opaque):
    count, J, K = 7, -30.0, -0.3
    fields = np.zeros((count, 3))
    fields[[0, -1]] = J * X, -J * X
    parts = [terms.exchange(k, k + 1, J_meV=J) for k in range(count - 1)]
    parts += [terms.local_fields(fields), terms.uniaxial_anisotropy(3, axis=Z, K_meV=K)]
    model = SpinModel(np.outer(np.arange(count), 2.5 * Z), [2] * count, parts)
    energy, options = (Opaque(model), {"positions_A": model.positions_A}) if opaque else (model, {})
    helical = domain_wall(energy, left=X, through=Y, boundary="free", leave_saddles=False, **options)
    assert helical.profile.type == "bloch" and helical.lowest_hessian_meV < 0 and not helical.stable
    assert helical.profile.angles_deg == pytest.approx(90 - 22.5 * np.arange(1, 8))
    cycloidal = domain_wall(energy, spins=helical.spins, boundary="free", **options)
    assert cycloidal.profile.type == "neel" and cycloidal.stable and np.isnan(cycloidal.energy_meV)
    assert cycloidal.total_energy_meV - helical.total_energy_meV == pytest.approx(K)


@pytest.mark.parametrize(("change", "start"), [(0.1, 150), (-0.1, 80)])
def test_a_weak_defect_pins_with_its_change_of_anisotropy(change, start):
    count, K = 120, np.tile(np.diag([0, 0, -1.0]), (120, 1, 1))
    K[60, 2, 2] += change
    bonds = terms.exchange_tensors(range(count - 1), range(1, count), [-20 * np.eye(3)] * (count - 1))
    model = SpinModel(np.outer(np.arange(count), 2.5 * X), [2] * count, [bonds, terms.onsite_tensors(K)])
    wall = domain_wall(model, centre_A=start, tolerance_meV=1e-5)
    path = wall_barrier(wall, to_A=220)
    assert path.converged and path.barrier_meV == pytest.approx(0.1, rel=1e-3)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert not wall_barrier(wall, to_A=220, max_iterations=2).converged
    if change > 0:
        with pytest.raises(InputError, match="slides back"):
            wall_barrier(wall, to_A=160)


def test_a_skyrmion_collapses_over_the_barrier_that_spirit_finds():
    with pytest.warns(AccuracyWarning, match="reaches its images"):
        found = skyrmion(square(-10, -0.5, 3.5, supercell=[16, 16, 1], field_T=8 * Z))
    assert found.type == "neel" and found.charge == pytest.approx(-1, abs=0.01)
    path = skyrmion_barrier(found)
    assert path.converged and path.barrier_meV == pytest.approx(18.3984, abs=1e-3)


def test_an_antiferromagnetic_skyrmion_mirrors_the_ferromagnetic_one():
    first, second = (skyrmion(square(-10 * sign, -1.5, 3 * sign), size_A=80) for sign in (1, -1))
    assert first.converged and second.radius_A == pytest.approx(first.radius_A, rel=1e-3)
    assert second.energy_meV == pytest.approx(first.energy_meV)


def test_without_dmi_no_skyrmion_is_left():
    with pytest.warns(AccuracyWarning, match="No skyrmion"):
        found = skyrmion(square(), size_A=40)
    assert not found.converged and np.isnan(found.radius_A)
    with pytest.raises(InputError, match="none to start from"):
        skyrmion_barrier(found)


def test_an_easy_plane_is_named_with_remedies_that_work():
    with pytest.raises(InputError, match=r"easy plane, normal to \[0.0, 0.0, 1.0\] and 0.4 meV") as refusal:
        domain_wall(square(K=0.4, D=0.3), normal=X)
    plane, left = (json.loads(each) for each in re.findall(r"= (\[.*?\])", refusal.value.remedy))
    upright = domain_wall(square(K=0.4), normal=X, plane=plane, left=left)
    assert upright.energy_meV == pytest.approx(8, rel=2e-3) and not upright.stable
    confined = square(K=0.4, extra=[terms.uniaxial_anisotropy(0, axis=Y, K_meV=-0.4)])
    assert domain_wall(confined, normal=X).energy_meV == pytest.approx(8, rel=2e-3)
    with pytest.warns(AccuracyWarning, match="widths from an end"):
        twist = domain_wall(square(K=0.4), normal=X, length_A=100)
    assert twist.energy_meV == pytest.approx(41 * 20 * (1 - np.cos(np.pi / 41)))
    with pytest.raises(InputError, match="hardly any anisotropy"):
        domain_wall(square(K=0), normal=X)


def test_an_easy_plane_that_dm_winds_up_has_no_domains():
    with pytest.raises(InputError, match=r"easy plane.* wind up into a spiral"):
        domain_wall(square(K=0.1, D=3), normal=X)


def test_domains_that_a_long_wave_undoes_are_refused():
    model = square(K=-0.01, extra=[terms.exchange(0, 0, cell=2 * Y, J_meV=5.4)])
    with pytest.raises(InputError, match="unstable: the curvature"):
        domain_wall(model, normal=X)
    with pytest.warns(AccuracyWarning, match="unstable against a long wave"):
        domain_wall(model, normal=X, length_A=800)


@pytest.mark.parametrize("opaque", [False, True])
def test_a_wall_keeps_the_pinned_sites_of_its_energy(opaque):
    model = square(K=-2, supercell=[12, 1, 1], periodic=[False] * 3, pinned=[1, 10])
    energy, options = (Opaque(model), {"positions_A": model.positions_A}) if opaque else (model, {})
    if opaque:
        energy.pinned = model.pinned
    wall = domain_wall(energy, left=Z, boundary="free", plane=Y, **options)
    assert wall.spins[[1, 10]] == pytest.approx(np.array([Z, -Z]))
    with pytest.raises(InputError, match="site 1 is pinned"):
        domain_wall(energy, left=Z, spins=[X] * 12, **options)
