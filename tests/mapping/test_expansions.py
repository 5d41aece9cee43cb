"""Couplings about any reference, Fourier components and spherical harmonics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins
from spinkkr.mapping import fourier_components, map_local_exchange, site_harmonics
from spinkkr.spinmodels import SpinModel, terms

PLACES = 2.5 * np.eye(3)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.integers(0, 10**6))
def test_any_reference_returns_a_heisenberg_model(seed):
    rng = np.random.default_rng(seed)
    tensors = rng.normal(size=(3, 1, 1)) * np.eye(3)
    known = SpinModel(PLACES, [1] * 3, [terms.exchange_tensors(*np.triu_indices(3, 1), tensors)])
    mapped = map_local_exchange(known, random_spins(3, rng))
    assert mapped.model.terms["pairs"].values == pytest.approx(tensors)
    assert mapped.error.torque_meV < 1e-10


@pytest.mark.parametrize("degrees", [0, 60, 90, 180])
def test_biquadratic_exchange_makes_j_depend_on_the_angle(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    dimer = SpinModel(PLACES[:2], [1, 1], [terms.exchange(0, 1, J_meV=10), terms.biquadratic(0, 1, B_meV=2)])
    (pair,) = map_local_exchange(dimer, [[0, 0, 1], [sin, 0, cos]]).model.pairs()
    # Across the spins' plane the Hessian is E′(cos θ), and within it E′ cos θ − E″ sin²θ.
    assert pair.J_meV == pytest.approx(10 + 4 * cos - 4 * sin**2 * cos / (1 + cos**2))


def test_the_local_model_has_the_band_energys_torques_and_hessian(chromium_trimer):
    band, spins = chromium_trimer.band_energy, random_spins(3, np.random.default_rng(2))
    near, far = (map_local_exchange(chromium_trimer, spins, spread_deg=spread) for spread in (1, 2))
    assert near.model.gradient(spins) == pytest.approx(band.gradient(spins), abs=1e-8)
    assert near.model.hessian(spins).toarray() == pytest.approx(band.hessian(spins), abs=1e-6)
    assert far.error.torque_meV / near.error.torque_meV == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("step", "orders"), [(5, 9), (7, 9), (40, 5)])
def test_fourier_components_are_returned_from_any_step(step, orders):
    angles = np.arange(0, 360, step)
    theta = np.radians(angles)
    series = fourier_components(angles, 3 - 15.2 * np.cos(2 * theta) + 2 * np.cos(4 * theta) + np.sin(theta))
    assert series.cos_meV == pytest.approx([3, 0, -15.2, 0, 2, 0, 0, 0, 0][:orders], abs=1e-10)
    assert series.sin_meV == pytest.approx(np.eye(orders)[1], abs=1e-10)


def test_fourier_components_state_what_they_leave_over():
    angles = np.arange(0, 360, 5)
    assert fourier_components(angles, np.cos(np.radians(10 * angles))).residual_meV == pytest.approx(0.5**0.5)
    assert fourier_components([0, 180], [1, 3]).cos_meV == pytest.approx([2])


def test_harmonics_have_the_textbook_signs_and_norms():
    parts = [
        terms.exchange(0, 1, J_meV=3),
        terms.onsite_tensors([np.diag([1, -1, 0])]),
        terms.polynomial_anisotropy(0, {(4, 0, 0): 1, (2, 2, 0): -6, (0, 4, 0): 1}),
    ]
    model, spins = SpinModel(PLACES[:2], [1, 1], parts), np.array([[0, 0, 1], [2 / 7, 3 / 7, 6 / 7]])
    expected = np.zeros(25)
    expected[0] = -18 / 7 * np.sqrt(4 * np.pi)
    expected[[3, 1, 2]] = 3 * spins[1] * np.sqrt(4 * np.pi / 3)
    expected[[8, 24]] = 4 * np.sqrt(np.pi / 15), 16 / 3 * np.sqrt(np.pi / 35)
    series = site_harmonics(model, spins, site=0)
    assert series.coefficients_meV == pytest.approx(expected, abs=1e-10)
    assert (series.l[8], series.m[8], series.residual_meV) == (2, 2, pytest.approx(0, abs=1e-10))
    short = site_harmonics(model, spins, site=0, lmax=2)
    assert short.residual_meV == pytest.approx(expected[24] / np.sqrt(4 * np.pi))
    for options in ({"site": 2}, {"site": 0, "lmax": 13}):
        with pytest.raises(InputError):
            site_harmonics(model, spins, **options)


def test_harmonics_of_the_trimer_obey_its_mirror(chromium_trimer):
    # The mirror x → −x with time reversal keeps the radial state, and reverses only x of spin 1.
    series = site_harmonics(chromium_trimer, chromium_trimer.band_energy.spins, site=1)
    odd_in_x = (series.m % 2 == 1) == (series.m >= 0)
    assert np.abs(series.coefficients_meV[odd_in_x]).max() < 1e-3
    assert series.coefficients_meV[1] < -100
    assert series.residual_meV < 1
