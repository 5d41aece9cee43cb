"""Driven walls and skyrmions, against the one-dimensional model and Thiele's equation."""

import numpy as np
import pytest

from benchmarks.validation import walls as theory
from spinkkr import AccuracyWarning, InputError
from spinkkr.llg import SlonczewskiTorque, ZhangLiTorque, skyrmion_motion, wall_motion
from spinkkr.relax import domain_wall, skyrmion

pytestmark = pytest.mark.filterwarnings("error::spinkkr.AccuracyWarning")
X, Y, Z = np.eye(3)
ALPHA, WALKER = theory.ALPHA, theory.ALPHA * theory.HARD / theory.ZEEMAN


@pytest.fixture(scope="module")
def wall():
    """On a coarse grid, which is quick and costs about 1%."""
    return domain_wall(theory.film(spacing_A=10), normal=X)


def test_a_field_drives_a_wall_up_to_walkers_breakdown(wall):
    fields = WALKER * np.array([0.97, 1.04])
    run = wall_motion(wall, damping=ALPHA, added_field_T=Z, strengths=fields)
    assert run.converged and run.precessing.tolist() == [False, True]
    assert run.velocity_m_per_s[0] == pytest.approx(theory.field_velocity(fields[0]), rel=0.02)
    assert run.velocity_m_per_s[1] == pytest.approx(theory.field_velocity(fields[1]), rel=0.03)
    assert run.breakdown_strength == pytest.approx(WALKER, rel=0.02)
    assert run.centres_A[-1] > np.ptp(wall.positions_A)


@pytest.mark.parametrize(
    ("supercell", "options", "along"),
    [([1, 1, 1], {"normal": [2, 1, 0]}, 2 / 5**0.5), ([90, 1, 1], {"normal": -X, "flat": False}, -1)],
)
def test_a_current_carries_a_wall_with_its_part_along_the_normal(supercell, options, along):
    wall = domain_wall(theory.film(spacing_A=7).replace(supercell=supercell), **options)
    flow = ZhangLiTorque(velocity_m_per_s=150 * X, nonadiabaticity=2 * ALPHA)
    run = wall_motion(wall, damping=ALPHA, torques=[flow])
    assert run.converged and run.velocity_m_per_s[0] == pytest.approx(300 * along, rel=0.015)


def test_spin_orbit_torque_moves_a_neel_wall_by_its_chirality():
    torque = SlonczewskiTorque(polarizer=Y, damping_like_T=0.03)
    walls = [domain_wall(theory.film(D, 0, spacing_A=7), normal=X) for D in (2, -2)]
    left, right = (wall_motion(each, damping=ALPHA, torques=[torque]).velocity_m_per_s[0] for each in walls)
    assert abs(left) == pytest.approx(theory.torque_speed(0.03, 2), rel=0.01)
    assert right == pytest.approx(-left, rel=1e-3)


def test_a_torque_moves_an_antiferromagnets_wall_and_a_field_adds_nothing():
    wall, torque = (
        domain_wall(theory.lattice(1, 20, -0.4, 0.3)),
        SlonczewskiTorque(polarizer=Y, damping_like_T=0.1),
    )
    run = wall_motion(wall, damping=0.1, torques=[torque], added_field_T=0.2 * Z)
    assert abs(run.velocity_m_per_s[0]) == pytest.approx(np.pi / 2 * theory.GAMMA * 1.25, rel=0.015)


def test_a_run_that_is_too_short_or_too_hard_says_so(wall):
    with pytest.warns(AccuracyWarning, match="steady"):
        assert not wall_motion(wall, added_field_T=0.01 * Z, max_duration_fs=2000).converged
    with pytest.raises(InputError, match="overturns"):
        wall_motion(wall, added_field_T=5 * Z)


def test_a_skyrmion_follows_thieles_equation():
    state = skyrmion(theory.lattice(2, -10, -0.4, 2.3).replace(field_T=1.5 * Z), size_A=110)
    gyration, drag = 4 * np.pi * state.charge * np.array([[0, 1], [-1, 0]]), state.dissipation
    run = skyrmion_motion(state, torques=[ZhangLiTorque(velocity_m_per_s=150 * X)], damping=0.4)
    vx, vy = np.linalg.solve(gyration - 0.4 * drag, gyration @ [150, 0])
    assert run.converged and run.hall_angle_deg == pytest.approx(np.degrees(np.arctan2(vy, vx)), rel=0.01)
    assert run.velocity_m_per_s == pytest.approx([vx, vy], rel=0.03)
