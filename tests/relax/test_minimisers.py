"""Newton–Raphson, L-BFGS, the search and the rotation scan, on states that are known in closed form."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import random_spins
from spinkkr.relax import ground_state, lbfgs, newton, rotation_scan
from spinkkr.relax.chart import Chart
from spinkkr.relax.landscape import Landscape
from spinkkr.relax.quadratic import quadratic_model
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("error")
seeds = given(st.integers(0, 2**32 - 1))
quick = settings(derandomize=True, deadline=None, max_examples=12)
X, Y, Z = np.eye(3)


class Noisy:
    """A model behind the bare protocol, with the offset and the rounding noise of a band energy."""

    def __init__(self, model, noise=1e-9):
        self.model, self.noise, self.moments_muB = model, noise, model.moments_muB
        self.rng = np.random.default_rng(0)

    def energy(self, spins):
        return self.model.energy(spins) - 5e4 + self.noise * self.rng.normal()

    def gradient(self, spins):
        return self.model.gradient(spins) + self.noise * np.cross(spins, self.rng.normal(size=spins.shape))

    def hessian(self, spins):
        return self.model.hessian(spins).toarray() + self.noise * self.rng.normal(size=(2 * len(spins),) * 2)

    def walker(self, spins):
        return self.model.walker(spins)


def cluster(count, parts, **options):
    return SpinModel(np.outer(np.arange(count), X), np.full(count, 2.0), parts, **options)


def triangle(first=0, Dz=0.0):
    return [terms.exchange(first + k, first + (k + 1) % 3, J_meV=100, D_meV=Dz * Z) for k in range(3)]


def chain(length, K=-0.1, **options):
    parts = [terms.exchange(0, 0, cell=[1, 0, 0], J_meV=-20), terms.uniaxial_anisotropy(0, axis=Z, K_meV=K)]
    return cluster(
        1, parts, cell_A=np.diag([2.5, 20, 20]), supercell=(length, 1, 1), periodic=[False] * 3, **options
    )


@quick
@seeds
def test_chart_has_the_derivatives_of_its_own_map(seed):
    rng = np.random.default_rng(seed)
    landscape = Landscape(
        cluster(4, [*triangle(Dz=30), terms.exchange(0, 3, J_meV=-50)], field_T=99 * X), [1]
    )
    point = landscape.start(random_spins(4, rng))
    chart = Chart(point, landscape.free)
    step, probe = 0.4 * rng.normal(size=(2, 6))

    def at(v):
        return landscape.at(chart.spins_at(v))

    slope = (at(step + 1e-5 * probe).energy - at(step - 1e-5 * probe).energy) / 2e-5
    assert chart.gradient_at(step, at(step)) @ probe == pytest.approx(slope, abs=1e-5)
    bend = (at(3e-4 * probe).energy - 2 * point.energy + at(-3e-4 * probe).energy) / 9e-8
    assert probe @ chart.hessian(landscape.hessian(point.spins)) @ probe == pytest.approx(bend, abs=1e-2)


@quick
@seeds
@pytest.mark.parametrize("Dz", [0.0, 1e-3, 1.0])
def test_newton_follows_a_soft_rigid_rotation_through_noise(Dz, seed):
    model = cluster(3, triangle(Dz=Dz))
    result = newton(Noisy(model), random_spins(3, np.random.default_rng(seed)))
    assert result.converged and result.iterations <= 25 and result.max_torque_meV < 1e-7
    assert model.energy(result.spins) == pytest.approx(-150 - 1.5 * np.sqrt(3) * Dz, abs=1e-9)
    assert abs(result.lowest_hessian_meV) < 1e-6
    assert len(result.history.energy_meV) == result.iterations + 1
    assert np.diff(result.history.energy_meV).max() < 1e-7


@quick
@seeds
@pytest.mark.parametrize("J", [0.0, -1e-3])
def test_newton_follows_a_valley_that_is_no_rigid_rotation(J, seed):
    model = cluster(6, [*triangle(Dz=1e-2), *triangle(3, Dz=-1e-2), terms.exchange(0, 3, J_meV=J)])
    result = newton(Noisy(model), random_spins(6, np.random.default_rng(seed)))
    assert result.converged and result.iterations <= 60
    assert model.energy(result.spins) == pytest.approx(-300 - 3e-2 * np.sqrt(3) + J, abs=1e-9)


@pytest.mark.parametrize("start", [[Z, Z, Z], [Z, Z, -Z]])
def test_newton_leaves_an_exact_stationary_point(start):
    model = cluster(3, triangle())
    assert newton(model, start).energy_meV == pytest.approx(-150, abs=1e-10)
    stayed = newton(model, start, leave_saddles=False)
    assert stayed.converged and stayed.iterations == 0 and stayed.lowest_hessian_meV < -99


def test_newton_can_end_on_a_saddle_that_no_symmetry_protects():
    easy, hard = (terms.uniaxial_anisotropy(0, axis=axis, K_meV=K) for axis, K in ((Z, -1), ([0, 1, 0], 2)))
    model, start = cluster(1, [easy, hard]), [[1, 0.2, 0.1]]
    saddle = newton(model, start, leave_saddles=False)
    assert saddle.spins[0] == pytest.approx(X, abs=1e-7) and saddle.lowest_hessian_meV == pytest.approx(-2)
    assert newton(model, start).energy_meV == pytest.approx(-1)


def test_newton_leaves_a_saddle_without_curvature():
    result = newton(cluster(1, [terms.uniaxial_anisotropy(0, axis=Z, K_meV=-1, order=4)]), [X])
    assert result.energy_meV == pytest.approx(-1) and result.lowest_hessian_meV == pytest.approx(4)


@pytest.mark.parametrize("length", [100, 1000])
def test_newton_leaves_a_hard_axis_and_reports_the_gap(length):
    result = newton(chain(length), np.tile(X, (length, 1)))
    assert result.energy_meV == pytest.approx(-20 * (length - 1) - 0.1 * length, abs=1e-8)
    assert result.lowest_hessian_meV == pytest.approx(0.2, abs=1e-7)


@pytest.mark.parametrize("minimise", [newton, lbfgs])
def test_wall_between_pinned_ends(minimise):
    model = chain(400, pinned=[0, 399])
    angles = np.pi * np.clip(np.linspace(-2, 3, 400), 0, 1)
    start = np.outer(np.cos(angles), Z) + np.outer(np.sin(angles), X)
    result = minimise(model, start)
    np.testing.assert_allclose(result.spins[[0, -1]], start[[0, -1]], atol=1e-15)
    # 4 √(AK), with A = |J|/2.
    assert result.energy_meV - model.energy(np.tile(Z, (400, 1))) == pytest.approx(4.0, rel=1e-3)


def test_iterated_and_dense_hessians_agree_with_dipoles_and_pins():
    parts = [terms.exchange(0, 0, cell=cell, J_meV=-2, D_meV=0.3 * np.cross(Z, cell)) for cell in (X, Y)]
    options = {"supercell": (14, 13, 1), "periodic": [True, False, False], "field_T": [1, 0, 2]}
    model = cluster(1, parts, cell_A=2.5 * np.eye(3), dipolar=True, **options)
    result = newton(model, random_spins(182, np.random.default_rng(1)), pinned=[0])
    assert result.lowest_hessian_meV == pytest.approx(
        np.linalg.eigvalsh(model.hessian(result.spins)[2:, 2:])[0]
    )


@pytest.mark.parametrize("seed", [None, 0])
def test_lanczos_finds_the_lowest_modes_degenerate_ones_too(seed):
    model = chain(200)
    spins = np.tile(Z, (200, 1)) if seed is None else random_spins(200, np.random.default_rng(seed))
    values = [value for value, _ in islice(quadratic_model(model.hessian_operator(spins)).modes(), 4)]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(model.hessian(spins).toarray())[:4], atol=1e-7)


def test_search_warns_when_one_random_start_stands_alone():
    rng = np.random.default_rng(0)
    glass = cluster(
        12, [terms.uniaxial_anisotropy(k, axis=rng.normal(size=3), K_meV=-1) for k in range(12)], field_T=Z
    )
    parts = [*glass.terms.values(), *(terms.exchange(k, k + 1, J_meV=0.3) for k in range(11))]
    with pytest.warns(AccuracyWarning, match="Only one of 5 starts"):
        assert len(ground_state(glass.replace(terms=parts), starts=5).minima) == 5


def test_the_lowest_candidate_leads_the_search_unless_the_given_spins_are_as_low():
    wells = [terms.uniaxial_anisotropy(k, axis=Z, K_meV=-1) for k in range(2)]
    model = cluster(2, [*wells, terms.exchange(0, 1, J_meV=0.1)])
    assert ground_state(model, [Z, Z], starts=1).best.energy_meV == pytest.approx(-1.9)
    with pytest.warns(AccuracyWarning, match="Only one of 2 starts"):  # the second start is uniform
        search = ground_state(model, [Z, Z], starts=2, candidates=[[-Z, -Z], [Z + 0.2 * X, -Z]])
    assert [each.energy_meV for each in search.minima] == pytest.approx([-2.1, -1.9])
    assert search.best.iterations > 0 and search.best.spins == pytest.approx(np.array([Z, -Z]), abs=1e-6)
    kept = ground_state(model, [-Z, Z], starts=2, candidates=[[Z, -Z]]).best
    assert kept.spins == pytest.approx(np.array([-Z, Z]))
    with pytest.raises(InputError, match="candidates"):
        ground_state(model, candidates=[Z, Z])


@quick
@seeds
def test_lbfgs_converges_below_the_noise_of_the_energy(seed):
    model = cluster(3, triangle(Dz=1.0))
    result = lbfgs(Noisy(model), random_spins(3, np.random.default_rng(seed)))
    assert result.max_torque_meV < 1e-6 and result.lowest_hessian_meV is None
    assert model.energy(result.spins) == pytest.approx(-150 - 1.5 * np.sqrt(3), abs=1e-9)


@pytest.mark.parametrize("minimise", [newton, lbfgs, ground_state])
@pytest.mark.parametrize(("noise", "limit"), [(0, 1), (1e-2, 100)])
def test_failure_is_reported(minimise, noise, limit):
    energy = Noisy(cluster(3, triangle(Dz=1.0)), noise)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        result = minimise(energy, [X, Y, Z], max_iterations=limit)
    assert not getattr(result, "best", result).converged


def test_search_lists_both_minima_of_a_moment_in_a_field():
    model = cluster(1, [terms.uniaxial_anisotropy(0, axis=Z, K_meV=-1)], field_T=2 * Z)
    search = ground_state(model, starts=20, seed=3)
    zeeman = 4 * 5.7883818060e-2
    np.testing.assert_allclose([found.energy_meV for found in search.minima], [-1 - zeeman, -1 + zeeman])
    assert search.best is search.minima[0] and sum(search.counts) == 20 and search.unconverged == 0


def test_search_counts_symmetric_copies_once_and_ignores_the_thread_count(monkeypatch):
    model = cluster(3, triangle())
    searches = []
    for threads in "12":
        monkeypatch.setenv("SPINKKR_THREADS", threads)
        searches.append(ground_state(model, starts=6))
    assert searches[0].counts == (6,)
    np.testing.assert_array_equal(searches[0].best.spins, searches[1].best.spins)


def test_rotation_is_right_handed_and_keeps_the_zero():
    scan = rotation_scan(cluster(1, [], field_T=Y), [X], axis=3 * Z, step_deg=30)
    np.testing.assert_array_equal(scan.angles_deg, np.arange(0, 360, 30))
    expected = -2 * 5.7883818060e-2 * np.sin(np.radians(scan.angles_deg))
    np.testing.assert_allclose(scan.energies_meV, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: newton(model, [X, Y]), "3 magnetic sites"),
        (lambda model: newton(model, [X, Y, 0 * Z]), r"spins\[2\]"),
        (lambda model: newton(model, [X, Y, Z], tolerance_meV=0), "tolerance_meV"),
        (lambda model: lbfgs(model, [X, Y, Z], max_iterations=2.5), "max_iterations"),
        (lambda model: newton(model, [X, Y, Z], pinned=[0, 1, 2]), "every spin"),
        (lambda model: newton([X, Y, Z], model), "not an Energy"),
        (lambda model: ground_state(model, pinned=[0]), "no direction"),
        (lambda model: ground_state(model, seed=-1), "seed"),
        (lambda model: rotation_scan(model, [X, Y, Z], axis=Z, step_deg=0), "step_deg"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(cluster(3, triangle()))


def test_an_energy_that_is_not_finite_stops_the_run():
    with pytest.raises(ConvergenceError, match="not finite"):
        newton(Noisy(cluster(3, triangle()), np.nan), [X, Y, Z])
