"""That error bars have the right size, and that bad runs say so."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spinkkr.core.errors import AccuracyWarning
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.statistics import estimate, unsettled
from spinkkr.spinmodels import SpinModel, terms


def autoregressive(memory, steps, replicas, seed):
    """Unit variance, and a correlation memory^t."""
    noise = np.random.default_rng(seed).normal(size=(steps + 1000, replicas))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[1000:]


def cubic(length):
    bonds = [terms.exchange(0, 0, cell=cell, J_meV=-10) for cell in np.eye(3, dtype=int)]
    return SpinModel([[0, 0, 0]], [2.0], bonds, cell_A=2.5 * np.eye(3), supercell=[length] * 3)


@pytest.mark.parametrize("memory", [0, 0.8, 0.98])
def test_error_of_a_correlated_series(memory):
    series = [autoregressive(memory, 20_000, 2, seed) for seed in range(40)]
    exact = np.sqrt((1 + memory) / (1 - memory) / 40_000)
    assert np.mean([estimate(one).error for one in series]) == pytest.approx(exact, rel=0.06)
    assert not any(unsettled(one) for one in series)


def test_short_drifting_and_split_series_are_recognised():
    series = autoregressive(0.5, 10_000, 4, seed=0)
    assert "independent samples" in unsettled(autoregressive(0.99, 2000, 1, seed=0))
    assert unsettled(series + 1.5 * np.exp(-np.arange(10_000) / 200)[:, None]) == "still drifts"
    assert unsettled(series + np.array([0, 0, 0, 0.15])) == "differs between replicas"
    assert estimate(np.full((100, 2), 0.1)).error == 0


@pytest.mark.filterwarnings("ignore:Not equilibrated")
def test_error_bars_match_the_scatter_of_independent_runs():
    # One temperature many times over gives independent runs in one call.
    result = temperature_scan(
        cubic(4), [165] * 160, sampler="metropolis", sweeps=4000, tempering=False, seed=1
    )
    for name in "magnetization", "specific_heat", "susceptibility", "binder":
        scatter, claimed = getattr(result, name).std(ddof=1), getattr(result, f"{name}_error").mean()
        assert scatter == pytest.approx(claimed, rel=0.2), name
    assert result.energy_meV.std(ddof=1) == pytest.approx(result.energy_error_meV.mean(), rel=0.2)
    assert result.equilibrated.mean() > 0.98


def test_a_run_that_has_not_equilibrated_says_so():
    options = {"sampler": "metropolis", "sweeps": 300, "equilibration_sweeps": 0, "seed": 1}
    with pytest.warns(AccuracyWarning, match="Not equilibrated: at 165 K .* Raise sweeps"):
        result = temperature_scan(cubic(10), [165, 2000], spins=np.ones((1000, 3)), **options)
    assert not result.equilibrated[0]
