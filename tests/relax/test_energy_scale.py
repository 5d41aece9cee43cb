"""Multiplying every energy by one factor multiplies the results by it, and changes no verdict."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from spinkkr import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.relax import domain_wall, gneb, ground_state, lbfgs, newton, skyrmion
from spinkkr.spinmodels import (
    SpinModel,
    Symmetry,
    luttinger_tisza,
    mean_field_tc,
    spin_waves,
    stiffness,
    terms,
)

pytestmark = pytest.mark.filterwarnings("error")
X, Y, Z = np.eye(3)


def at_any_scale(test):
    drawn = given(st.floats(-8, 4).map(lambda exponent: 10**exponent))(example(1e-8)(example(1e4)(test)))
    return settings(derandomize=True, deadline=None, max_examples=2)(drawn)


def moment(scale, **options):
    return SpinModel([0 * X], [2], [terms.onsite_tensors([scale * np.diag([0.5, 0, -1])])], **options)


def film(scale, J=-20.0, K=-1.6, D=0.0, extra=(), **options):
    parts = [
        terms.exchange(0, 0, cell=step, J_meV=scale * J, D_meV=scale * D * np.cross(Z, step))
        for step in (X, Y)
    ]
    parts += [terms.uniaxial_anisotropy(0, axis=Z, K_meV=scale * K), *extra]
    return SpinModel([0 * X], [2], parts, cell_A=np.diag([2.5, 2.5, 20]), **options)


@at_any_scale
def test_minimisers(scale):
    bonds = [terms.exchange(k, (k + 1) % 3, J_meV=100 * scale, D_meV=scale * Z) for k in range(3)]
    trimer, start = SpinModel(np.eye(3), [2] * 3, bonds), random_spins(3, np.random.default_rng(0))
    for state in newton(trimer, [Z, Z, -Z]), lbfgs(trimer, start):
        assert state.converged and state.energy_meV / scale == pytest.approx(-150 - 1.5 * 3**0.5, rel=1e-11)
    flat = SpinModel([0 * X], [2], [terms.uniaxial_anisotropy(0, axis=Z, K_meV=-scale, order=4)])
    assert newton(flat, [X]).energy_meV / scale == pytest.approx(-1)


@at_any_scale
def test_the_search_tells_minima_apart(scale):
    search = ground_state(moment(scale, field_T=0.01 * scale * Z), starts=8, seed=3)
    zeeman = 0.02 * 5.7883818060e-2
    assert [each.energy_meV / scale for each in search.minima] == pytest.approx([-1 - zeeman, -1 + zeeman])


@at_any_scale
def test_band(scale):
    path = gneb(moment(scale), [Z], [-Z], via=[[X]], images=5)
    assert path.converged and path.barrier_meV / scale == pytest.approx(1, rel=1e-9)
    assert np.array(path.saddle_hessian_meV) / scale == pytest.approx([-2, 1], abs=1e-4)


@at_any_scale
def test_walls(scale):
    # 4 √(JK/2) − π|D|, less about 1% for a wall of 2.5 cells.
    wall = domain_wall(film(scale, J=20, D=0.3), normal=X)
    assert wall.energy_meV / scale == pytest.approx(16 - 0.3 * np.pi, rel=0.01)
    assert (wall.profile.type, wall.stable, wall.degenerate) == ("neel", True, False)
    held = domain_wall(film(scale, D=0.3), normal=X, plane=X)
    assert held.energy_meV / scale == pytest.approx(16, rel=0.01)
    assert (held.converged, held.stable, held.degenerate) == (True, False, True)
    with pytest.raises(InputError, match="no wall rests"):
        domain_wall(film(scale, field_T=0.01 * scale * Z), left=Z)


@pytest.mark.parametrize("scale", [1e-8, 1e4])
def test_skyrmion(scale):
    def relaxed(factor):
        with pytest.warns(AccuracyWarning, match="reaches its images"):
            return skyrmion(film(factor, -10, -0.5, 3.5, supercell=[14, 14, 1], field_T=10 * factor * Z))

    found, ordinary = relaxed(scale), relaxed(1)
    assert found.converged and found.type == "neel"
    assert found.energy_meV / scale == pytest.approx(ordinary.energy_meV, rel=1e-7)


@at_any_scale
def test_reciprocal_space(scale):
    model = film(scale)
    assert spin_waves(model, [Z], g_factor=2) / scale == pytest.approx([3.2])
    assert stiffness(model, g_factor=2)[0, 0] / scale == pytest.approx(125)
    assert mean_field_tc(model) / scale == pytest.approx(mean_field_tc(film(1)), rel=1e-9)
    assert luttinger_tisza(model).energy_meV / scale == pytest.approx(-41.6)
    with pytest.raises(InputError, match="torque"):
        spin_waves(model, [Z + 1e-3 * X])
    with pytest.raises(InputError, match="unstable"):
        spin_waves(film(scale, J=20), [Z])
    assert Symmetry([0 * X], cell_A=model.cell_A).violations(film(scale, D=0.01))


@at_any_scale
def test_an_odd_supercell_is_noticed(scale):
    with pytest.warns(AccuracyWarning, match=r"supercell \[2, 2, 1\] holds"):
        ground_state(film(scale, J=20, supercell=[3, 2, 1]), starts=3)


def test_a_given_tolerance_is_in_meV_at_any_scale():
    assert newton(moment(1e-8), [X + Z], tolerance_meV=1e-7).iterations == 0
    assert lbfgs(moment(1e-8), [X + Z], tolerance_meV=1e-7).iterations == 0
    assert newton(moment(1e4), [X + Z], tolerance_meV=1e-10).max_torque_meV <= 1e-10
