"""Trajectories and thermal averages that are known in closed form."""

import numpy as np
import pytest

from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.core.units import GYROMAGNETIC_RAD_PER_FS_T as GAMMA
from spinkkr.llg import SlonczewskiTorque, SpinOrbitTorque, ZhangLiTorque, evolve
from spinkkr.montecarlo.statistics import estimate
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("error::spinkkr.core.errors.AccuracyWarning")
FREE = SpinModel([[0, 0, 0]], [2.0])
X = [[1, 0, 0]]


def spiral_to_z(phase, rise):
    """A spin that starts along x."""
    return np.column_stack([np.cos(phase) / np.cosh(rise), np.sin(phase) / np.cosh(rise), np.tanh(rise)])


def langevin(x):
    return 1 / np.tanh(x) - 1 / x


def chain(length, exchange, periodic, *extra):
    bond = terms.exchange(0, 0, cell=[1, 0, 0], J_meV=exchange)
    shape = {"supercell": [length, 1, 1], "periodic": [periodic, False, False]}
    return SpinModel([[0, 0, 0]], [2.0], [bond, *extra], cell_A=2.5 * np.eye(3), **shape)


@pytest.mark.parametrize("damping", [0, 0.1, 2])
def test_macrospin_follows_the_closed_form_at_the_default_step(damping):
    run = evolve(FREE.replace(field_T=[0, 0, 10]), X, duration_fs=10_000, damping=damping)
    phase = GAMMA * 10 / (1 + damping**2) * run.times_fs
    assert run.times_fs[[0, -1]].tolist() == [0, 10_000]
    assert np.abs(run.magnetization - spiral_to_z(phase, damping * phase)).max() < 1e-4
    assert run.energy_meV == pytest.approx(-20 * BOHR_MAGNETON_MEV_PER_T * run.magnetization[:, 2], abs=1e-12)


def test_each_site_has_its_own_damping():
    model = chain(40, 0, False).replace(field_T=[0, 0, 10])
    damping = np.linspace(0, 1, 40)
    run = evolve(model, X * 40, duration_fs=3000, damping=damping, gyromagnetic_rad_per_fs_T=2 * GAMMA)
    phase = 2 * GAMMA * 10 / (1 + damping**2) * 3000
    assert np.abs(run.spins - spiral_to_z(phase, damping * phase)).max() < 1e-4


def test_a_field_pulse_turns_the_spin_by_its_area():
    def pulse(time_fs):
        return 0, 0, 200 * np.exp(-(((time_fs - 700) / 30) ** 2))

    run = evolve(
        FREE, X, duration_fs=2000, added_field_T=pulse, record_every_fs=100, observables={"s": np.copy}
    )
    phase = GAMMA * 200 * 30 * np.sqrt(np.pi) / 1.01
    assert run.times_fs == pytest.approx(np.arange(0, 2001, 100))
    assert run.magnetization[[7, 20]] == pytest.approx(
        spiral_to_z(*np.outer([1, 0.1], [phase / 2, phase])), abs=1e-6
    )
    assert run.energy_meV[7] == pytest.approx(-400 * BOHR_MAGNETON_MEV_PER_T * run.magnetization[7, 2])
    assert run.observables["s"][:, 0] == pytest.approx(run.magnetization, abs=1e-14)


def test_a_rotating_field_at_resonance_reverses_the_spin():
    def rotating(time_fs):
        return 0.5 * np.cos(10 * GAMMA * time_fs), 0.5 * np.sin(10 * GAMMA * time_fs), 0

    model = FREE.replace(field_T=[0, 0, 10])
    run = evolve(model, [[0, 0, 1]], duration_fs=np.pi / (0.5 * GAMMA), damping=0, added_field_T=rotating)
    assert run.magnetization[:, 2] == pytest.approx(np.cos(0.5 * GAMMA * run.times_fs), abs=1e-5)


def conical_wave(length, waves, cone, phase=0.0):
    angle = 2 * np.pi * waves * np.arange(length) / length + phase
    return np.column_stack(
        [np.sin(cone) * np.cos(angle), np.sin(cone) * np.sin(angle), np.full(length, np.cos(cone))]
    )


def test_spin_wave_frequency():
    run = evolve(chain(50, -10, True), conical_wave(50, 4, 0.2), duration_fs=500, damping=0)
    field_T = 20 * (1 - np.cos(2 * np.pi * 4 / 50)) * np.cos(0.2) / (2 * BOHR_MAGNETON_MEV_PER_T)
    assert run.spins == pytest.approx(conical_wave(50, 4, 0.2, GAMMA * field_T * 500), abs=1e-7)


def test_midpoint_rule_does_not_drift_in_energy():
    model = chain(9, -10, True, terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=-2))
    start, options = (
        random_spins(9, np.random.default_rng(0)),
        {"duration_fs": 2e5, "damping": 0, "time_step_fs": 5},
    )
    runs = [evolve(model, start, solver=solver, **options) for solver in ("midpoint", "rk4")]
    symplectic, other = (abs(run.energy_meV[-250:].mean() - run.energy_meV[:250].mean()) for run in runs)
    assert symplectic < 0.005 and other > 10 * symplectic


@pytest.mark.parametrize(
    "torque",
    [
        SlonczewskiTorque(polarizer=[0, 0, 5], field_like_T=3, damping_like_T=[1.0]),
        # 1 e·a0 in 1 V/nm is 52.918 meV, and 1 T on 2 μB is 0.11577 meV.
        SpinOrbitTorque(
            electric_field_V_per_nm=[0, 0.115768 / 52.9177, 0],
            field_like_ea0=3 * np.outer([0, 0, 1], [0, 1, 0]),
            damping_like_ea0=np.outer([0, 0, 1], [0, 1, 0]),
        ),
    ],
)
def test_field_like_and_damping_like_torques(torque):
    run = evolve(
        FREE, X, duration_fs=5000, damping=0.2, torques=[torque], current=lambda time_fs: time_fs / 2500
    )
    area = GAMMA * run.times_fs**2 / 5000 / 1.04
    assert run.magnetization == pytest.approx(
        spiral_to_z((3 - 0.2 * 1) * area, (1 + 0.2 * 3) * area), abs=1e-4
    )


@pytest.mark.parametrize("nonadiabaticity", [0.5, 1.0])
def test_a_current_moves_a_wall_at_beta_over_alpha_times_u(nonadiabaticity):
    easy, hard = (
        terms.uniaxial_anisotropy(0, axis=a, K_meV=K) for a, K in [([0, 0, 1], -0.1), ([0, 1, 0], 1)]
    )
    x = (np.arange(301) - 120) / 10
    wall, flow = np.column_stack([1 / np.cosh(x), 0 * x, -np.tanh(x)]), [100, 0, 0]
    torque = ZhangLiTorque(velocity_m_per_s=flow, nonadiabaticity=nonadiabaticity)
    run = evolve(chain(301, -20, False, easy, hard), wall, duration_fs=3e4, damping=0.5, torques=[torque])
    position_A = run.magnetization[:, 2] * 301 * 2.5 / 2
    speed = np.polyfit(run.times_fs[250:], position_A[250:], 1)[0] * 1e5
    assert speed == pytest.approx(100 * nonadiabaticity / 0.5, rel=0.005)


def test_a_current_carries_a_texture_across_an_oblique_lattice():
    cell = np.array([[2, 0, 0], [1, 1.7, 0], [0, 0, 5]])
    model, velocity = (
        SpinModel([[0, 0, 0]], [1.0], cell_A=cell, supercell=[60, 60, 1]),
        np.array([300, -500, 0]),
    )
    wave = np.linalg.solve(cell, 2 * np.pi * np.array([1, -1, 0]) / 60)

    def spiral(time_fs):
        angle = (model.positions_A - velocity * 1e-5 * time_fs) @ wave
        return np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])

    torque = ZhangLiTorque(velocity_m_per_s=velocity, nonadiabaticity=0.1)
    run = evolve(model, spiral(0), duration_fs=2000, damping=0.1, torques=[torque])
    assert np.abs(spiral(2000) - spiral(0)).max() > 1
    assert run.spins == pytest.approx(spiral(2000), abs=4e-3)


def assert_mean(series, exact, largest_error):
    found = estimate(series[:, None])
    assert found.error < largest_error and abs(found.mean - exact) < 4 * found.error, (found, exact)


@pytest.mark.parametrize(
    ("solver", "damping"), [("heun", 0.05), ("heun", 3), ("rk4", 0.5), ("midpoint", 0.5)]
)
def test_spins_in_a_field_reach_the_langevin_function(solver, damping):
    model = chain(64, 0, False).replace(field_T=[0, 0, 10])
    options = {"temperature_K": 8, "solver": solver, "damping": damping, "record_every_fs": 500, "seed": 1}
    run = evolve(model, X * 64, duration_fs=5e6 if damping < 0.1 else 1e6, **options)
    assert_mean(
        run.magnetization[200:, 2], langevin(20 * BOHR_MAGNETON_MEV_PER_T / (8 * BOLTZMANN_MEV_PER_K)), 0.005
    )


@pytest.mark.parametrize(("damping", "step_fs"), [(0.1, None), (1, None), (1, 0.1)])
def test_open_chain_is_canonical_whatever_the_damping_and_the_step(damping, step_fs):
    options = {
        "temperature_K": 60,
        "damping": damping,
        "time_step_fs": step_fs,
        "record_every_fs": 20,
        "seed": 1,
    }
    run = evolve(chain(128, -10, False), X * 128, duration_fs=4e5 if damping < 1 else 5e4, **options)
    assert_mean(run.energy_meV[150:] / 127, -10 * langevin(10 / (60 * BOLTZMANN_MEV_PER_K)), 0.03)


def test_free_spins_lose_their_direction_with_the_integral_of_the_temperature():
    # Brown's relaxation of a free moment: d⟨s⟩/dt = −2 α γ kT ⟨s⟩ / ((1 + α²) μ).
    count = 20_000
    run = evolve(
        chain(count, 0, False), X * count, duration_fs=200, damping=1, temperature_K=lambda t: t / 2, seed=1
    )
    rate = GAMMA * BOLTZMANN_MEV_PER_K / (2 * BOHR_MAGNETON_MEV_PER_T)
    assert run.magnetization[:, 0] == pytest.approx(
        np.exp(-rate * run.times_fs**2 / 4), abs=4 / np.sqrt(3 * count)
    )
