"""Every driver runs on the band energy as it does on a spin model."""

import numpy as np

from spinkkr.core.spins import move_along, tangent_frames
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.llg import evolve
from spinkkr.montecarlo import anneal, temperature_scan
from spinkkr.relax import newton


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


def test_metropolis_gives_the_boltzmann_average_of_a_dimer(dimer_without_spin_orbit):
    band, kelvin = dimer_without_spin_orbit.band_energy, 400
    # Without spin-orbit coupling the energy depends on the one angle between the spins.
    cosines, weights = np.polynomial.legendre.leggauss(24)
    energies = np.array([band.energy(np.array([[0, 0, 1], [np.sqrt(1 - c * c), 0, c]])) for c in cosines])
    weights = weights * np.exp(-energies / (BOLTZMANN_MEV_PER_K * kelvin))
    scan = temperature_scan(band, [kelvin], sweeps=3000, seed=1)
    assert scan.energy_error_meV[0] < 0.01 * np.ptp(energies)
    assert abs(scan.energy_meV[0] - weights @ energies / weights.sum() / 2) < 4 * scan.energy_error_meV[0]
