"""Long runs are kept in blocks, which lose no mean and no variance."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.series import MOST_BLOCKS, Recorder
from spinkkr.spinmodels import SpinModel, terms


def dimer(**options):
    return SpinModel([[0, 0, 0], [2.5, 0, 0]], [2.0, 2.0], [terms.exchange(0, 1, J_meV=-10)], **options)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(2, 30_000), st.lists(st.floats(0, 1), max_size=6))
def test_blocks_hold_the_moments_however_the_run_is_cut_and_resumed(count, cuts):
    values, recorder = 1e6 + np.random.default_rng(0).normal(size=(count, 2, 1)), Recorder(count)
    for part in np.split(values, sorted({int(cut * count) for cut in [*cuts, 1e-4]} - {0, count})):
        state, recorder = recorder.state(), Recorder(count)
        recorder.restore(state)
        recorder.add(part)
    blocks = recorder.blocks()
    kept = values[count % blocks.length :]
    assert len(blocks.mean) <= MOST_BLOCKS and len(kept) == len(blocks.mean) * blocks.length
    assert blocks.mean[-1] == pytest.approx(values[-blocks.length :].mean(axis=0), abs=1e-8)
    assert blocks.squared_deviations().mean(axis=0) == pytest.approx(kept.var(axis=0), rel=1e-6)


def test_memory_does_not_grow_with_the_sweeps_while_errors_shrink():
    peaks, results = [], []
    for sweeps in 20_000, 20_000, 320_000:
        tracemalloc.start()
        results.append(temperature_scan(dimer(), [100], sweeps=sweeps, replicas=8, seed=1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    short, long = results[1:]
    assert peaks[2] < 1.2 * peaks[1]
    assert short.energy_error_meV / long.energy_error_meV == pytest.approx(4, rel=0.15)
    assert long.independent_samples > 10 * short.independent_samples
    x = 10 / (100 * BOLTZMANN_MEV_PER_K)
    assert abs(long.energy_meV + 5 * (1 / np.tanh(x) - 1 / x)) < 4 * long.energy_error_meV
    assert abs(long.specific_heat - (1 - (x / np.sinh(x)) ** 2) / 2) < 4 * long.specific_heat_error


def test_field_susceptibility_is_the_slope_of_the_moment():
    # Langevin's function, along a field and across it.
    axis, kT = np.array([0.6, 0, 0.8]), 10 * BOLTZMANN_MEV_PER_K
    result = temperature_scan(SpinModel([[0, 0, 0]], [2.0], field_T=15 * axis), [10], seed=1)
    x = 2 * BOHR_MAGNETON_MEV_PER_T * 15 / kT
    along, across = 1 / x**2 - 1 / np.sinh(x) ** 2, (1 / np.tanh(x) - 1 / x) / x
    exact = 4 * BOHR_MAGNETON_MEV_PER_T / kT * (across * np.eye(3) + (along - across) * np.outer(axis, axis))
    assert (np.abs(result.field_susceptibility - exact) < 4 * result.field_susceptibility_error).all()
    assert result.field_susceptibility_error.max() < 0.01 * exact.max()
