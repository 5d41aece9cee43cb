"""Every driver runs on the band energy as it does on a spin model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, det, inv

from spinkkr.abinitio.blocks import diagonal_blocks
from spinkkr.abinitio.green import elimination
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import move_along, random_spins, tangent_frames
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.llg import evolve
from spinkkr.montecarlo import anneal, temperature_scan
from spinkkr.relax import gneb, newton
from spinkkr.spinmodels import SpinModel, spin_waves, terms
from spinkkr.spinmodels.augmented import AugmentedEnergy

HBAR_MEV_FS = 658.2119569


def canted(spins):
    return move_along(spins, 0.2 * tangent_frames(spins)[:, 0])


def test_dynamics_keeps_the_band_energy_without_damping_and_lowers_it_with(chromium_trimer):
    band = chromium_trimer.band_energy
    free, damped = (evolve(band, canted(band.spins), duration_fs=40, damping=alpha) for alpha in (0, 0.5))
    assert np.abs(free.spins - canted(band.spins)).max() > 0.05
    assert np.ptp(free.energy_meV) < 1e-4 * free.energy_meV[0]
    assert np.diff(damped.energy_meV).max() < 0
    assert damped.energy_meV[-1] < 0.2 * damped.energy_meV[0]


def test_annealing_and_newton_find_a_120_degree_state(chromium_trimer):
    band = chromium_trimer.band_energy
    cold = anneal(band, seed=1).spins
    chiralities = [newton(band, band.spins * [sign, 1, 1]).energy_meV for sign in (1, -1)]
    assert min(abs(newton(band, cold).energy_meV - each) for each in chiralities) < 0.02
    assert band.energy(cold) < 10


@pytest.mark.parametrize("surrogate_meV", [None, -20])
def test_sampling_gives_the_boltzmann_average_of_a_dimer(dimer_without_spin_orbit, surrogate_meV):
    band, kelvin = dimer_without_spin_orbit.band_energy, 400
    # Without spin-orbit coupling the energy depends on the one angle between the spins.
    cosines, weights = np.polynomial.legendre.leggauss(24)
    energies = np.array([band.energy(np.array([[0, 0, 1], [np.sqrt(1 - c * c), 0, c]])) for c in cosines])
    weights = weights * np.exp(-energies / (BOLTZMANN_MEV_PER_K * kelvin))
    options = {"sweeps": 3000}
    if surrogate_meV is not None:
        bond = terms.exchange(0, 1, J_meV=surrogate_meV)
        options = {"sweeps": 1500, "surrogate": SpinModel(np.eye(3)[:2], band.moments_muB, [bond])}
    scan = temperature_scan(band, [kelvin], seed=1, **options)
    assert (scan.surrogate_acceptance is None) == (surrogate_meV is None)
    assert scan.energy_error_meV[0] < 0.01 * np.ptp(energies)
    assert abs(scan.energy_meV[0] - weights @ energies / weights.sum() / 2) < 4 * scan.energy_error_meV[0]


def test_low_rank_updates_make_the_same_chain_as_whole_determinants(chromium_trimer):
    with pytest.warns(AccuracyWarning, match="Not equilibrated"):
        quick, plain = (
            temperature_scan(chromium_trimer.band_energy, [300], sampler=sampler, sweeps=40, seed=1)
            for sampler in ("metropolis", "recompute")
        )
    assert quick.energy_error_meV > 0.1
    assert quick.energy_meV == pytest.approx(plain.energy_meV, abs=1e-8)
    assert quick.spins == pytest.approx(plain.spins, abs=1e-12)


def test_the_joint_energy_and_gradient_are_those_of_the_separate_calls(chromium_trimer):
    band, spins = chromium_trimer.band_energy, random_spins(3, np.random.default_rng(0))
    energy, gradient = band.energy_and_gradient(spins)
    assert energy == pytest.approx(band.energy(spins), abs=1e-9)
    step = 1e-4 * tangent_frames(spins)[:, 0]
    change = band.energy(move_along(spins, step)) - band.energy(move_along(spins, -step))
    assert change == pytest.approx(2 * np.vdot(gradient, step), rel=1e-5)


def test_turning_in_halves_gives_the_same_energy(chromium_trimer, monkeypatch):
    band, spins = chromium_trimer.band_energy, random_spins(3, np.random.default_rng(0))
    spins[1] = -band.spins[1]
    whole = band.energy(spins)
    monkeypatch.setattr("spinkkr.abinitio.green.turning.SAFE_PHASE_STEP", 0.1)
    assert band.energy(spins) == pytest.approx(whole, abs=1e-8)
    monkeypatch.setattr("spinkkr.abinitio.cluster.band_energy._MOST_HALVINGS", 0)
    with pytest.raises(ConvergenceError, match="cannot be followed"):
        band.energy(spins)


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(sites=st.integers(1, 6), size=st.sampled_from([1, 2, 5]), seed=st.integers(0, 99))
def test_elimination_agrees_with_dense_algebra(sites, size, seed):
    rng, total = np.random.default_rng(seed), sites * size
    green, changes = (rng.normal(size=(*s, 2)) @ [1, 1j] for s in [(total, total), (sites, size, size)])
    matrix = np.eye(total) - block_diag(*changes) @ green
    in_sequence, last = elimination.in_sequence_and_last(green[None], changes[None])[0]
    assert elimination.determinants(in_sequence[None], changes[None]).prod() == pytest.approx(det(matrix))
    exact, turned = green @ inv(matrix), green[None].copy()
    for site in range(sites):
        elimination.turn(turned, changes[None, site], site)
    elimination.turn(last, changes, 0)
    assert turned[0] == pytest.approx(exact, abs=1e-8)
    assert last == pytest.approx(diagonal_blocks(exact, size), abs=1e-8)


def test_small_oscillations_have_the_frequency_that_the_hessian_predicts(chromium_trimer):
    band = chromium_trimer.band_energy
    # The field opens a gap for every mode, and the pinned spin leaves two.
    sites = SpinModel(np.eye(3), band.moments_muB, field_T=[0, 0, 30], pinned=[0])
    energy = AugmentedEnergy(band, sites)
    minimum = newton(energy, band.spins).spins
    frames, offsets = tangent_frames(minimum), []
    for kick in 1e-5 * np.eye(6)[2:].reshape(4, 3, 2):
        start = move_along(minimum, np.einsum("ia,iax->ix", kick, frames))
        end = evolve(energy, start, duration_fs=8, damping=0).spins
        assert end[0] == pytest.approx(band.spins[0], abs=1e-12)
        offsets.append(np.einsum("iax,ix->ia", frames, end)[1:].ravel())
    turns = np.sort(np.angle(np.linalg.eigvals(offsets)))[2:]
    assert HBAR_MEV_FS * turns / 8 == pytest.approx(spin_waves(energy, minimum), rel=1e-3)
    with pytest.raises(InputError, match="only a SpinModel has wave vectors"):
        spin_waves(energy, minimum, [0.1, 0, 0])


def test_the_path_between_two_minima_of_the_band_energy_crosses_a_saddle(chromium_trimer):
    band = chromium_trimer.band_energy
    start = newton(band, band.spins).spins
    path = gneb(band, start, -start, images=7, tolerance_meV=1e-4)
    saddle = path.spins[path.saddle]
    assert path.converged and path.barrier_meV > 0.01
    assert np.abs(band.gradient(saddle)).max() < 2e-4
    assert (np.linalg.eigvalsh(band.hessian(saddle)) < 0).sum() == 1
    assert band.energy(saddle) - band.energy(start) == pytest.approx(path.barrier_meV, abs=1e-8)
