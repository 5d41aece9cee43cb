"""Spin models fitted to energies and torques."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.mapping import fit_model, map_exchange
from spinkkr.mapping.invariance import symmetry_of
from spinkkr.mapping.ridge import ridge_fit
from spinkkr.spinmodels import SpinModel, Symmetry, terms
from spinkkr.spinmodels.tables import dm_vector

pytestmark = pytest.mark.filterwarnings("ignore:The .*second-order spin model misses")

SQUARE = 2.5 * np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])


def quartet(model, *sites):
    """The first factor of the row on these sites."""
    table = model.terms["quartets"]
    return table.values[table.sites.tolist().index(list(sites)), 0]


def supported_square(*more):
    symmetry = Symmetry(SQUARE, polar_axis=[0, 0, 1])
    parts = [terms.exchange(0, 1, J_meV=-20, D_meV=[0, 0.4, 0.1]), terms.biquadratic(0, 1, B_meV=3)]
    return SpinModel(SQUARE, [2] * 4, [*map(symmetry.orbit, parts), *more])


@settings(derandomize=True, deadline=None, max_examples=3)
@given(st.integers(0, 10**6), st.booleans())
def test_a_fit_to_a_known_model_returns_its_parameters(seed, breaks_time_reversal):
    rng = np.random.default_rng(seed)
    exchange, onsite, chiral = rng.normal(size=(6, 3, 3)), rng.normal(size=(4, 3, 3)), rng.normal(size=3)
    onsite += onsite.swapaxes(1, 2)
    onsite -= np.einsum("ixx->i", onsite)[:, None, None] / 3 * np.eye(3)
    b, y, k, cubic = rng.normal(size=4)
    fields, chi = rng.normal(size=(4, 3)) * breaks_time_reversal, 0.7 * breaks_time_reversal
    parts = [
        terms.exchange_tensors(*np.triu_indices(4, 1), exchange),
        terms.onsite_tensors(onsite),
        terms.local_fields(fields),
        terms.biquadratic(0, 1, B_meV=b),
        terms.chiral_biquadratic(1, 2, C_meV=chiral),
        terms.three_spin([0, 1, 2], Y_meV=y),
        terms.four_spin([0, 1, 2, 3], K_meV=k),
        terms.scalar_chirality([0, 1, 2], chi_meV=chi),
        terms.cubic_anisotropy(3, K1_meV=cubic),
    ]
    mapped = fit_model(SpinModel(SQUARE, [1, 2, 3, 4], parts), seed=seed)
    model, close = mapped.model, {"abs": 1e-7}
    assert model.terms["pairs"].values == pytest.approx(exchange, **close)
    assert model.onsite_meV == pytest.approx(onsite, **close)
    assert model.zeeman_meV == pytest.approx(fields, **close)
    assert model.terms["triplets"].values.sum() == pytest.approx(chi, **close)
    assert dm_vector(quartet(model, 1, 2, 1, 2)) == pytest.approx(chiral, **close)
    for sites, value in {(0, 1, 0, 1): b, (0, 1, 1, 2): y, (0, 1, 2, 3): k, (0, 2, 1, 3): -k}.items():
        assert quartet(model, *sites) == pytest.approx(value * np.eye(3), **close)
    assert mapped.error.torque_meV < 1e-7
    assert model.moments_muB.tolist() == [1, 2, 3, 4]


def test_the_energy_and_not_the_geometry_decides_the_symmetry():
    def order(model):
        return len(symmetry_of(model, SQUARE))

    bare = SpinModel(SQUARE, [2] * 4, [terms.exchange(i, j, J_meV=1) for i, j in combinations(range(4), 2)])
    assert order(bare) == 32  # D4h, with and without time reversal
    assert order(supported_square()) == 16
    # In a field along z the mirrors survive only together with time reversal.
    in_field = symmetry_of(supported_square().replace(field_T=[0, 0, 1]), SQUARE)
    assert sorted(each.sense for each in in_field) == [-1] * 4 + [1] * 4
    assert order(supported_square(terms.uniaxial_anisotropy(0, axis=[1, 2, 3], K_meV=0.01))) == 2


@pytest.mark.parametrize("field_T", [0, 5])
def test_a_symmetric_model_is_returned_from_few_parameters(field_T):
    known = supported_square().replace(field_T=[0, 0, field_T])
    mapped = fit_model(known, configurations=20)
    assert mapped.error.torque_meV < 1e-7
    assert mapped.model.pairs()[0].D_meV == pytest.approx([0, 0.4, 0.1], abs=1e-7)


def test_missing_isotropic_terms_do_not_leak_into_the_spin_orbit_terms():
    mapped = fit_model(supported_square(), order=2)
    assert mapped.error.torque_meV > 1
    assert mapped.model.pairs()[0].D_meV == pytest.approx([0, 0.4, 0.1], abs=1e-7)
    assert mapped.error.total_torque_meV < 1e-7


def test_a_fit_around_a_state_gives_the_couplings_of_that_state():
    dimer = SpinModel(SQUARE[:2], [1, 1], [terms.exchange(0, 1, J_meV=1), terms.biquadratic(0, 1, B_meV=2)])
    for sign in (1, -1):
        mapped = fit_model(dimer, order=2, around=[[0, 0, 1], [0, 0, sign]], spread_deg=2)
        assert mapped.model.pairs()[0].J_meV == pytest.approx(1 + sign * 4, rel=0.01)
    with pytest.warns(AccuracyWarning, match="held-out"):
        fit_model(dimer, order=2)


def test_given_configurations_are_split_and_a_lone_spin_is_fitted():
    lone = SpinModel([[0, 0, 0]], [1], [terms.uniaxial_anisotropy(0, axis=[1, 1, 0], K_meV=1, order=4)])
    mapped = fit_model(lone, configurations=random_spins(40, np.random.default_rng(5))[:, None])
    assert mapped.error.configurations == 8
    assert mapped.error.energy_meV < 1e-7
    assert fit_model(SpinModel(SQUARE, [1] * 4), configurations=10).error.torque_meV == 0


def test_the_ridge_silences_terms_that_the_data_do_not_call_for():
    rng = np.random.default_rng(0)
    matrix, true = rng.normal(size=(80, 60)), np.append(rng.normal(size=5), np.zeros(55))
    data = matrix @ true + 0.1 * rng.normal(size=80)
    found, plain = ridge_fit(matrix, data, true == 0), np.linalg.lstsq(matrix, data)[0]
    assert np.linalg.norm(found - true) < 0.3 * np.linalg.norm(plain - true)


def test_fourth_order_cuts_the_trimers_error_threefold(chromium_trimer):
    fourth = fit_model(chromium_trimer, configurations=40)
    for second in (fit_model(chromium_trimer, order=2, configurations=40), map_exchange(chromium_trimer)):
        assert fourth.error.torque_meV < second.error.torque_meV / 3
        assert fourth.error.energy_meV < second.error.energy_meV / 3
    assert "order 12" in fourth.reference  # C3v and time reversal


def test_a_magnetic_host_gives_a_field(iron_in_iron):
    mapped = fit_model(iron_in_iron, around=[[0, 0, 1]] * 2, configurations=30)
    assert mapped.error.torque_relative < 0.05
    assert (mapped.model.zeeman_meV[:, 2] < -50).all()


@pytest.mark.parametrize(
    ("options", "place"),
    [
        ({"order": 3}, "order"),
        ({"order": 2, "radius_A": 3}, "radius_A"),
        ({"radius_A": -1}, "radius_A"),
        ({"seed": -1}, "seed"),
        ({"configurations": 3}, "configurations"),
        ({"configurations": np.ones((12, 3, 3))}, "configurations"),
        ({"configurations": np.ones((12, 4, 3)), "around": np.ones((4, 3))}, "around"),
        ({"spread_deg": 10}, "spread_deg"),
        ({"positions_A": np.zeros((4, 3))}, "positions_A"),
    ],
)
def test_bad_options_are_refused(options, place):
    with pytest.raises(InputError) as refusal:
        fit_model(supported_square(), **options)
    assert refusal.value.place == place


def test_a_bare_band_energy_needs_positions(chromium_trimer):
    with pytest.raises(InputError, match="positions_A"):
        fit_model(chromium_trimer.band_energy)
    with pytest.raises(InputError, match="no energy of spins"):
        fit_model("Cr")
