"""A map is judged on the states of a result: it warns where that is in doubt, and only there."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.abinitio import MagneticCell
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins, rotate
from spinkkr.mapping import MappedModel, fit_model, judge_map, map_lattice
from spinkkr.mapping.doubts.findings import pronounce
from spinkkr.mapping.doubts.reach import ReachJudge
from spinkkr.mapping.doubts.states import thermal_states
from spinkkr.mapping.periodic.continuum import Reach
from spinkkr.mapping.quality import model_error, scattered
from spinkkr.relax import newton
from spinkkr.spinmodels import SpinModel, spin_waves, terms

pytestmark = pytest.mark.filterwarnings("error::spinkkr.core.errors.AccuracyWarning")

UP, Y_AXIS = np.array([[0.0, 0, 1]] * 2), np.array([0.0, 1, 0])


def dimer(*parts, **options):
    return SpinModel([[0, 0, 0], [2.5, 0, 0]], [2, 2], parts, **options)


def judged(model, exact, spins, /, **options):
    return judge_map(MappedModel(model, "given", model_error(model, exact)), exact, spins, **options)


def easy(axis, K_meV=-1.0):
    return [terms.uniaxial_anisotropy(site, axis=axis, K_meV=K_meV) for site in range(2)]


@pytest.mark.parametrize(("pinned", "degrees"), [((), 30), ([0], 60)])
def test_a_minimum_that_the_true_energy_cants(pinned, degrees):
    """−20 cos θ + 20 cos² θ is lowest at 60°, and 5 meV below the parallel state."""
    exact = dimer(terms.exchange(0, 1, J_meV=-20), terms.biquadratic(0, 1, B_meV=20))
    with pytest.warns(AccuracyWarning, match='5 meV lower.*energy = "abinitio"'):
        found = judged(dimer(terms.exchange(0, 1, J_meV=-20), pinned=pinned), exact, UP)
    assert found["turn_deg"] == pytest.approx(degrees, abs=1)


def test_a_wrong_easy_axis_counts_only_if_energy_is_at_stake():
    bond = terms.exchange(0, 1, J_meV=-200)
    model = dimer(bond, *easy([0, 0, 1]))
    with pytest.warns(AccuracyWarning, match="0.6 meV lower"):
        assert judged(model, dimer(bond, *easy([1, 0, 0], -0.3)), UP)["turn_deg"] == pytest.approx(90, abs=3)
    assert judged(model, dimer(bond, *easy([1, 0, 0], -0.003)), UP)["turn_deg"] == 0


def test_a_lower_state_behind_a_barrier_is_found():
    stiff = terms.biquadratic(0, 1, B_meV=-20)
    with pytest.warns(AccuracyWarning, match="2 meV lower"):
        found = judged(
            dimer(terms.exchange(0, 1, J_meV=-39)), dimer(terms.exchange(0, 1, J_meV=1), stiff), UP
        )
    assert found["turn_deg"] == pytest.approx(180)


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 10**6), st.floats(0.9, 1.1))
def test_couplings_that_are_off_by_a_factor_are_measured_as_such(seed, factor):
    rng = np.random.default_rng(seed)
    tensor = -30 * np.eye(3) + rng.normal(size=(3, 3))
    exact, model = (
        dimer(terms.exchange_tensors([0], [1], [each * tensor]), *easy([1, 1, 1], -5 * each))
        for each in (1, factor)
    )
    spins, off = newton(model, np.ones((2, 3))).spins, abs(factor - 1)
    assert judged(model, exact, spins)["turn_deg"] < 1e-4
    assert judged(model, exact, spins, q_per_A=[0, 0, 0])["modes"] == pytest.approx(off, abs=1e-6)
    path = [rotate(spins, Y_AXIS, angle) for angle in np.linspace(0, np.pi, 20)]
    assert judged(model, exact, path)["energies"] == pytest.approx(off, abs=1e-6)
    # Two oscillators for each spin have an energy that spreads by kT. Sixteen samples give that roughly.
    assert judged(model, exact, spins, temperature_K=5)["thermal_energy"] == pytest.approx(
        off, rel=0.6, abs=1e-9
    )


def test_an_expansion_about_the_ferromagnet_holds_in_the_cold_alone():
    exact = dimer(terms.exchange(0, 1, J_meV=-10), terms.biquadratic(0, 1, B_meV=-20))
    model = dimer(terms.exchange(0, 1, J_meV=-50))
    assert judged(model, exact, UP, temperature_K=10)["thermal_energy"] < 0.05
    with pytest.warns(AccuracyWarning, match='at 600 K.*task = "fit"'):
        judged(model, exact, UP, temperature_K=600)
    assert judge_map(fit_model(exact), exact, UP, temperature_K=600)["thermal_energy"] < 1e-6


def test_the_thermal_states_follow_langevin():
    states = thermal_states(dimer(terms.exchange(0, 1, J_meV=-3)), UP, 1.0, 200)
    assert (states[:, 0] * states[:, 1]).sum(axis=1).mean() == pytest.approx(1 / np.tanh(3) - 1 / 3, abs=0.07)


def test_a_model_that_misses_only_the_anisotropy_warns_of_a_rotation():
    exact = dimer(terms.exchange(0, 1, J_meV=100), terms.cubic_anisotropy(0, K1_meV=1))
    mapped = fit_model(exact, order=2)
    assert mapped.error.torque_relative < 0.01
    path = [rotate(UP * [[1], [-1]], Y_AXIS, angle) for angle in np.linspace(0, np.pi, 13)]
    with pytest.warns(AccuracyWarning, match="varies by 0.25 meV"):
        judge_map(mapped, exact, path)


@pytest.mark.parametrize(
    ("spins", "options", "place"),
    [
        (UP[:1], {}, "spins"),
        ("up", {}, "spins"),
        ([UP], {"temperature_K": 5}, "spins"),
        (UP, {"temperature_K": 0}, "temperature_K"),
        (UP, {"model": "mine"}, "model"),
    ],
)
def test_bad_arguments_are_named(spins, options, place):
    model = dimer(terms.exchange(0, 1, J_meV=-1))
    with pytest.raises(InputError) as refusal:
        judged(model, model, spins, **options)
    assert refusal.value.place == place


def altermagnet(weight):
    """A checkerboard whose sublattices each have a far bond along their own axis, at 8 Å."""
    near = [terms.exchange(0, 1, cell=[-x, -y, 0], J_meV=40) for x in (0, 1) for y in (0, 1)]
    far = [
        terms.exchange(site, site, cell=2 * np.eye(3, dtype=int)[site], J_meV=-4 * weight) for site in (0, 1)
    ]
    cell = {"cell_A": np.diag([4.0, 4, 20]), "periodic": [True, True, False]}
    return SpinModel([[0, 0, 0], [2, 2, 0]], [2, 2], near + far, **cell)


def test_fading_that_hides_a_splitting_is_told_with_a_radius_that_shows_it():
    neel, waves, whole = UP * [[1], [-1]], np.outer(np.linspace(0, np.pi / 4, 9), [1, 0, 0]), altermagnet(1)

    def judge(radius_A):
        reach = Reach(radius_A / 2, radius_A)
        model = altermagnet(reach.weights(np.array([8.0]))[0])
        found = ReachJudge(model, whole.terms["pairs"].values, reach, 0.0, False).magnons(neel, waves)
        return pronounce(found)

    faded, computed = (np.diff(spin_waves(altermagnet(w), neel, waves)).max() for w in (0.3455, 1))
    with pytest.warns(AccuracyWarning, match=f"{faded:.1f} meV, is {computed:.1f} meV without.* 10 to 16"):
        judge(10)
    assert judge(16)["range_splitting"] < 0.1


@pytest.fixture(scope="module")
def iron_and_map(scalar_iron):
    cell = MagneticCell(scalar_iron)
    return map_lattice(cell, radius_A=14), cell


def test_iron_is_in_doubt_near_its_curie_point_and_not_in_the_cold(iron_and_map):
    rng, ferromagnet = np.random.default_rng(0), np.tile([0.0, 0, 1], (64, 1))
    assert "torques" not in judge_map(*iron_and_map, scattered(ferromagnet, 10, 1, rng)[0], temperature_K=50)
    with pytest.warns(AccuracyWarning, match=r"at 800 K.* by [3-6]\d%.*no remedy yet"):
        judge_map(*iron_and_map, scattered(ferromagnet, 60, 1, rng)[0], temperature_K=800)


def test_an_order_far_from_the_self_consistent_one_is_tested(iron_and_map):
    model = iron_and_map[0].model.replace(supercell=(1, 1, 2))
    assert "energies" not in judge_map(*iron_and_map, random_spins(1, np.random.default_rng(0)))
    wall = np.array([rotate(UP[:1], Y_AXIS, angle)[0] for angle in np.linspace(0, np.pi, 20)])
    assert "energies" not in judge_map(*iron_and_map, wall, model=model.replace(supercell=(20, 1, 1)))
    with pytest.warns(AccuracyWarning, match="up to 180°.*bulk.spins"):
        judge_map(*iron_and_map, UP * [[1], [-1]], model=model)
