"""The search for the critical temperature: what it finds, its error, and why it may find none."""

import numpy as np
import pytest

from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.averages import mean_and_error
from spinkkr.montecarlo.order import Instability
from spinkkr.montecarlo.premises import premises
from spinkkr.montecarlo.reweighting import Reweighted
from spinkkr.spinmodels import SpinModel, mean_field_tc, rpa_tc, terms

CUBIC_K = 167.45  # k Tc = 1.4430 |J|
AXES = np.eye(3, dtype=int)


def lattice(J_meV=-10, *more, dimension=3, K_meV=0, **options):
    parts = [terms.exchange(0, 0, cell=cell, J_meV=J_meV) for cell in AXES[:dimension]]
    parts += [terms.onsite_tensors([np.diag([0, 0, K_meV])]), *more]
    return SpinModel(
        [[0, 0, 0]], [2.0], parts, cell_A=2.5 * AXES, periodic=np.arange(3) < dimension, **options
    )


def test_critical_temperature_of_the_simple_cubic_ferromagnet():
    result = temperature_scan(lattice(), [156, 164, 168, 172, 180], sizes=[12, 6], sweeps=4000, seed=1)
    assert result.critical_temperature_K == pytest.approx(CUBIC_K, rel=0.005)
    assert result.critical_temperature_error_K < 0.0025 * CUBIC_K and result.search_converged
    assert result.order == "total" and result.critical_temperature_reason is None
    assert result.spins.shape == (5, 12**3, 3)
    assert result.binder == pytest.approx(result.binder_by_size[1, :5], abs=1e-12)


@pytest.mark.parametrize("given", [[300, 60, 140, 220], [20, 1000]])
def test_the_given_temperatures_need_not_come_near_it(given):
    result = temperature_scan(lattice(), given, sizes=[5, 10], sweeps=2000, seed=1)
    assert result.critical_temperature_K == pytest.approx(CUBIC_K, abs=2)
    assert result.temperatures_K.tolist() == given and result.magnetization.shape == (len(given),)
    sampled = result.binder_temperatures_K.tolist()
    assert sampled[: len(given)] == given and min(abs(kelvin - CUBIC_K) for kelvin in sampled) < 5
    assert result.binder_by_size.shape == (2, len(sampled)) and result.equilibrated.all()


def test_the_scatter_over_seeds_is_that_of_the_error_bars():
    options = {"sizes": [3, 6], "sweeps": 900, "precision": 0.01}
    runs = [temperature_scan(lattice(), [100, 250], seed=seed, **options) for seed in range(24)]
    found, errors = np.transpose(
        [(run.critical_temperature_K, run.critical_temperature_error_K) for run in runs]
    )
    assert 0.6 < found.std(ddof=1) / np.sqrt((errors**2).mean()) < 1.45


def test_reweighting_gives_the_exact_cumulant_with_an_honest_error():
    # With a flat density of states the energy is exponential, and m² = E + 1 has known moments.
    kT, targets, generator, scores = (
        np.linspace(0.8, 1.3, 8),
        np.array([0.9, 1.15]),
        np.random.default_rng(0),
        [],
    )
    exact = 1 - (2 * targets**2 + 2 * targets + 1) / (3 * (targets + 1) ** 2)
    for _ in range(60):
        energy = (kT[:, None] * generator.standard_exponential((300, 8, 2))).repeat(3, axis=0)
        value, error = mean_and_error(Reweighted(kT, energy, energy + 1).binder(targets))
        scores.append((value - exact) / error)
    assert np.abs(np.mean(scores, axis=0)).max() < 0.4 and 0.75 < np.std(scores) < 1.25


@pytest.mark.parametrize("field_T", [0, 5])
def test_an_antiferromagnet_gets_its_own_order_parameter(field_T):
    # Reversing one sublattice gives the ferromagnet, and a weak field hardly moves the transition.
    model = lattice(10, field_T=[0, 0, field_T])
    result = temperature_scan(model, [100, 250], sizes=[4, 8], sweeps=1500, precision=0.005, seed=1)
    assert result.order == "wave" and result.critical_temperature_K == pytest.approx(CUBIC_K, rel=0.02)


def test_a_chosen_order_parameter_is_kept():
    bonds = [terms.exchange(0, 1, cell=np.array(cell) - 1, J_meV=10) for cell in np.ndindex(2, 2, 2)]
    model = SpinModel([[0, 0, 0], [1, 1, 1]], [2.0, 2.0], bonds, cell_A=2 * AXES)
    options = {"temperatures_K": [215, 260], "sizes": [4, 8], "sweeps": 1000, "precision": 0.005, "seed": 1}
    with pytest.warns(AccuracyWarning, match="cannot see the order of this model. Leave order out"):
        blind = temperature_scan(model, order="total", **options)
    assert blind.critical_temperature_K is None and not blind.search_converged
    # The bcc ferromagnet has k Tc = 2.054 |J|.
    found = temperature_scan(model, order="sublattice", **options)
    assert found.order == "sublattice" and found.critical_temperature_K == pytest.approx(238.4, rel=0.02)


def test_the_order_parameter_is_one_in_each_ground_state_and_zero_across_it():
    # Second neighbours of the other sign give columns, along any of three axes.
    diagonals = [
        a + sign * b for a, b in zip(AXES, np.roll(AXES, 1, axis=0), strict=True) for sign in (1, -1)
    ]
    model = lattice(10, *(terms.exchange(0, 0, cell=cell, J_meV=5) for cell in diagonals), supercell=[4] * 3)
    order, cells = Instability(model, [4]).order, np.indices((4, 4, 4)).reshape(3, -1)
    weights = order.weights_on(model)
    for axis in range(3):
        columns = (-1.0) ** (cells.sum(axis=0) - cells[axis])
        assert ((weights @ columns) ** 2).sum() == pytest.approx(1)
    assert len(weights) == 3 and np.abs(weights @ (-1.0) ** cells.sum(axis=0)).max() < 1e-12


def test_the_estimates_are_those_of_mean_field_theory_and_the_rpa():
    rpa, mean_field = premises(lattice(), [4, 8], "auto").estimates_K
    assert rpa == pytest.approx(rpa_tc(lattice()), rel=0.07)
    assert mean_field == pytest.approx(20 / BOLTZMANN_MEV_PER_K)
    anisotropic = lattice(K_meV=-4)
    assert Instability(anisotropic, [4]).mean_field_K == pytest.approx(mean_field_tc(anisotropic), rel=1e-3)


def two_sites(moments, bonds, **options):
    parts = [terms.exchange(i, j, cell=cell, J_meV=J_meV) for i, j, cell, J_meV in bonds]
    return SpinModel([[0, 0, 0], [1, 1, 1]], moments, parts, cell_A=2 * AXES, **options)


def caesium_chloride(moments, field_T):
    bonds = [(0, 1, np.array(cell) - 1, 1) for cell in np.ndindex(2, 2, 2)]
    return two_sites(moments, bonds, field_T=[0, 0, field_T])


def test_a_site_that_hardly_joins_in_does_not_move_the_transition():
    model = two_sites([0.6, 7.0], [(0, 1, (0, 0, 0), -0.01), *((0, 0, cell, -10) for cell in AXES)])
    result = temperature_scan(model, [100, 250], sizes=[4, 8], sweeps=1000, precision=0.005, seed=1)
    assert result.order == "wave" and result.critical_temperature_K == pytest.approx(CUBIC_K, rel=0.02)


def test_sublattices_in_a_field_leave_out_what_it_induces():
    assert premises(caesium_chloride([2.0, 2.0], 60), [4, 8], "sublattice").order.name == "wave"
    assert premises(caesium_chloride([2.0, 2.0], 0), [4, 8], "sublattice").order.name == "sublattice"


def test_sizes_are_judged_before_a_field():
    assert "such as [6, 12]" in premises(lattice(10, field_T=[0, 0, 1]), [5, 8], "auto").obstacle.reason


@pytest.mark.parametrize("J_meV", [-10, -0.02])
def test_the_anisotropy_of_a_film_is_that_of_its_spins_however_its_layers_are_coupled(J_meV):
    across = terms.exchange(0, 0, cell=(0, 0, 1), J_meV=J_meV)
    film = premises(lattice(-10, across, dimension=2, K_meV=-1, supercell=[1, 1, 2]), [16, 32], "auto").film
    assert film.anisotropy_meV == pytest.approx(2 * 16**2, rel=0.05)


def test_dipoles_count_towards_the_anisotropy_of_a_film():
    plain, dipolar = (
        premises(lattice(dimension=2, K_meV=-0.2, dipolar=on), [8, 16], "auto") for on in (False, True)
    )
    assert 0 < dipolar.film.anisotropy_meV < plain.film.anisotropy_meV and "too low" in dipolar.doubt(60)


def test_a_crossing_that_moves_with_size_is_told():
    with pytest.warns(AccuracyWarning, match="still moves with size"):
        result = temperature_scan(lattice(K_meV=-4), [100, 300], sizes=[2, 4, 8], sweeps=2000, seed=1)
    assert result.crossings_K[0] < result.crossings_K[1] == result.critical_temperature_K


def dimers():
    return SpinModel(
        [[0, 0, 0], [1, 1, 1]], [2.0] * 2, [terms.exchange(0, 1, cell=(1, 1, 1), J_meV=-9)], cell_A=3 * AXES
    )


@pytest.mark.parametrize(
    ("model", "reason", "is_answer"),
    [
        (lattice(dimension=1, K_meV=-5), "fewer than two dimensions", True),
        (dimers(), "fewer than two dimensions", True),
        (lattice(dimension=2), "isotropic film", True),
        (lattice(10, dimension=2), "isotropic film", True),
        (lattice(dimension=2, K_meV=1), "freely in a plane", True),
        (lattice(10, dimension=2, field_T=[0, 1, 1]), "freely in a plane", True),
        (lattice(field_T=[0, 0, 1e-3]), "field polarises", True),
        (lattice(K_meV=-1, field_T=[1, 0, 0.1]), "field polarises", True),
        (lattice(K_meV=-1e-3, field_T=[1, 0, 0]), "field polarises", True),
        (lattice(-10, terms.local_fields([[0, 0, 1.0]])), "field polarises", True),
        (lattice(-10, terms.exchange(0, 0, cell=(0, 0, 2), J_meV=5)), "such as [6, 12]", False),
        # A spiral of twelve cells gains little over the ferromagnet, but the larger lattice would take it.
        (lattice(-10, terms.exchange(0, 0, cell=(0, 0, 2), J_meV=2.887)), "do not all hold", False),
        (caesium_chloride([2.0, 2.02], 20), "canted ferrimagnet", False),
        (caesium_chloride([2.0, 1.0], 1), "field polarises", True),
    ],
)
def test_a_model_without_a_transition_on_these_sizes_says_why(model, reason, is_answer):
    obstacle = premises(model, [4, 10], "auto").obstacle
    assert reason in obstacle.reason and obstacle.is_answer == is_answer


@pytest.mark.parametrize(
    "model",
    [
        lattice(dimension=2, K_meV=-1e-4),
        lattice(dimension=2, dipolar=True),
        lattice(10, dimension=2, K_meV=-1, field_T=[0, 0, 1]),
        lattice(-10, terms.cubic_anisotropy(0, K1_meV=5), dimension=2),
        lattice(K_meV=1, field_T=[0, 0, 1]),
    ],
)
def test_a_model_that_keeps_a_symmetry_to_break_is_searched(model):
    assert premises(model, [4, 8], "auto").obstacle is None


def test_a_field_across_an_easy_axis_leaves_the_transition():
    model = lattice(K_meV=-8, field_T=[60, 0, 0], supercell=[8] * 3)
    found = temperature_scan(model, [100, 300], sizes=[4, 8], sweeps=1000, precision=0.005, seed=1)
    along_axis = {"square": lambda spins: spins[:, 2].mean() ** 2}
    kelvin = found.critical_temperature_K * np.array([0.88, 1.15])
    below, above = temperature_scan(model, kelvin, observables=along_axis, sweeps=3000, seed=1).observables[
        "square"
    ]
    assert below > 0.15 and above < 0.03


def test_sizes_that_do_not_hold_the_order_fail_and_name_some_that_do():
    with pytest.warns(AccuracyWarning, match=r"such as \[4, 8\]"):
        result = temperature_scan(lattice(10), [100, 250], sizes=[3, 5], sweeps=1000, seed=1)
    assert result.critical_temperature_K is None and not result.search_converged


@pytest.mark.parametrize(("given", "side"), [([40, 80, 140], "higher"), ([250, 400, 800], "lower")])
def test_a_transition_outside_the_given_range_is_not_searched_for(given, side):
    with pytest.warns(AccuracyWarning, match=f"outside the given range.*Give {side} temperatures"):
        result = temperature_scan(lattice(), given, sizes=[4, 8], sweeps=1000, seed=1)
    assert result.critical_temperature_K is None and result.search_converged
    assert result.binder_temperatures_K.tolist() == given


def test_a_small_film_says_by_how_much_it_falls_short():
    # Sizes 32 and 64 give 78 K.
    with pytest.warns(AccuracyWarning, match=r"too low by about 1\d%. Sizes such as \[32, 64\]"):
        result = temperature_scan(
            lattice(dimension=2, K_meV=-0.5), [50, 100], sizes=[8, 16], sweeps=2000, seed=1
        )
    assert result.critical_temperature_K == pytest.approx(0.89 * 78, rel=0.04)


def test_a_precision_out_of_reach_is_not_converged():
    with pytest.warns(AccuracyWarning, match="not converged: its error is"):
        result = temperature_scan(lattice(), [100, 250], sizes=[3, 6], sweeps=1000, precision=1e-6, seed=1)
    assert result.critical_temperature_K == pytest.approx(CUBIC_K, rel=0.04) and not result.search_converged


@pytest.mark.parametrize("options", [{"precision": 0.01}, {"precision": 0.5, "sizes": [2, 4]}])
def test_a_precision_is_a_share_of_a_critical_temperature(options):
    with pytest.raises(InputError, match=r"^precision"):
        temperature_scan(lattice(), [100, 200], **options)


@pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")
def test_a_large_film_is_not_caught_in_domains():
    result = temperature_scan(lattice(dimension=2, K_meV=-4), [20, 40], sizes=[6, 48], sweeps=100, seed=1)
    assert result.magnetization.min() > 0.85 and "ordered even at 40 K" in result.critical_temperature_reason


def test_an_order_with_a_period_is_carried_to_a_larger_lattice():
    small, large = (lattice(10, K_meV=-1, supercell=[size] * 3) for size in (4, 6))
    found = premises(small, [4, 6], "auto")
    noisy = np.outer((-1) ** np.indices((4, 4, 4)).sum(axis=0).ravel(), [0, 0, 1.0])
    noisy[:3] *= -1
    assert found.has_domains and large.energy(found.order.perfected(noisy, small, large)) == pytest.approx(
        -31 * 216
    )
