"""Every sampler against results known in closed form or by quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad

from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo import anisotropy_scan, anneal, field_sweep, observables, temperature_scan
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("error::spinkkr.core.errors.AccuracyWarning")
SAMPLERS = ["metropolis", "heat-bath", "over-relaxation", "auto", "tempering", "walker"]


class Opaque:
    """An `Energy` that is no `SpinModel`."""

    def __init__(self, model):
        self.moments_muB, self.walker = model.moments_muB, model.walker
        self.energy, self.gradient, self.hessian = model.energy, model.gradient, model.hessian


def scan(model, kelvin, sampler, **options):
    if sampler == "walker":
        return temperature_scan(Opaque(model), kelvin, sweeps=3000, seed=1, **options)
    chosen = "metropolis" if sampler == "tempering" else sampler
    return temperature_scan(
        model, kelvin, sampler=chosen, tempering=sampler == "tempering", seed=1, **options
    )


def langevin(x):
    return 1 / np.tanh(x) - 1 / x


def assert_within_errors(value, error, exact, largest_error):
    assert np.max(error) < largest_error
    assert (np.abs(value - exact) <= 4 * error + 1e-12).all(), (value, error, exact)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_one_spin_in_a_field(sampler):
    field, kelvin = np.array([3.0, -4.0, -12.0]), np.array([2.0, 15.0, 80.0])
    result = scan(SpinModel([[0, 0, 0]], [2.0], field_T=field), kelvin, sampler)
    zeeman = 2 * BOHR_MAGNETON_MEV_PER_T * 13
    x = zeeman / (BOLTZMANN_MEV_PER_K * kelvin)
    vector = np.outer(langevin(x), field / 13)
    assert_within_errors(result.magnetization_vector, result.magnetization_vector_error, vector, 0.04)
    assert_within_errors(result.energy_meV, result.energy_error_meV, -zeeman * langevin(x), 0.04)
    assert_within_errors(result.specific_heat, result.specific_heat_error, 1 - (x / np.sinh(x)) ** 2, 0.15)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("exchange", [-10, 10])
def test_open_chain(sampler, exchange):
    count, kelvin = 6, np.array([30.0, 100.0])
    bond = terms.exchange(0, 0, cell=[1, 0, 0], J_meV=exchange)
    model = SpinModel(
        [[0, 0, 0]], [2.0], [bond], cell_A=np.eye(3), supercell=[count, 1, 1], periodic=[False] * 3
    )
    result = scan(
        model, kelvin, sampler, observables={"S": observables.structure_factor(model, [[1.0, 0, 0]])}
    )
    x = -exchange / (BOLTZMANN_MEV_PER_K * kelvin)
    apart = np.abs(np.arange(count) - np.arange(count)[:, None])
    correlations = langevin(x)[:, None, None] ** apart
    bonds = (count - 1) / count
    assert_within_errors(result.energy_meV, result.energy_error_meV, bonds * exchange * langevin(x), 0.1)
    heat = bonds * (1 - (x / np.sinh(x)) ** 2)
    assert_within_errors(result.specific_heat, result.specific_heat_error, heat, 0.08)
    rms = np.sqrt(correlations.mean(axis=(1, 2)))
    assert_within_errors(result.magnetization, result.magnetization_error, rms, 0.02)
    waves = (correlations * np.cos(apart)).sum(axis=(1, 2))[:, None] / count
    assert_within_errors(result.observables["S"], result.observables_error["S"], waves, 0.08)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_one_spin_with_anisotropy_and_a_field(sampler):
    axis = {"axis": [0, 0, 1]}
    parts = [terms.uniaxial_anisotropy(0, K_meV=K, order=n, **axis) for K, n in [(-3, 2), (2, 4), (-1.5, 6)]]
    result = scan(SpinModel([[0, 0, 0]], [2.0], parts, field_T=[0, 0, 5]), [15.0, 25.0], sampler)

    def energy(z):
        return -3 * z**2 + 2 * z**4 - 1.5 * z**6 - 10 * BOHR_MAGNETON_MEV_PER_T * z

    def weighted(z, power):
        return energy(z) ** power * np.exp(-energy(z) / (15 * BOLTZMANN_MEV_PER_K))

    exact = quad(weighted, -1, 1, args=1)[0] / quad(weighted, -1, 1, args=0)[0]
    assert_within_errors(result.energy_meV[0], result.energy_error_meV[0], exact, 0.05)


def test_reversals_cross_a_barrier_that_traps_metropolis():
    easy = terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=-500)
    model, watch = SpinModel([[0, 0, 0]], [2.0], [easy], field_T=[0, 0, 5]), {"z": lambda spins: spins[0, 2]}
    result = temperature_scan(model, [10], seed=1)
    z = 1 - 10 * BOLTZMANN_MEV_PER_K / 1000
    exact = z * np.tanh(z * BOHR_MAGNETON_MEV_PER_T / BOLTZMANN_MEV_PER_K)
    assert_within_errors(
        result.magnetization_vector[0, 2], result.magnetization_vector_error[0, 2], exact, 0.01
    )
    with pytest.warns(AccuracyWarning, match="Not equilibrated: at 10 K"):
        trapped = temperature_scan(model, [10], sampler="metropolis", sweeps=2000, observables=watch, seed=1)
    assert not trapped.equilibrated[0]


def test_two_free_spins_fix_the_definitions_of_susceptibility_and_binder_cumulant():
    # |m| = cos(θ/2) with cos θ uniform: ⟨|m|⟩ = 2/3, ⟨m²⟩ = 1/2 and ⟨m⁴⟩ = 1/3.
    result = temperature_scan(SpinModel(np.eye(3)[:2], [3.0, 3.0]), [10], seed=1)
    exact = 6**2 * (1 / 2 - 4 / 9) * BOHR_MAGNETON_MEV_PER_T / (2 * 10 * BOLTZMANN_MEV_PER_K)
    assert_within_errors(result.susceptibility, result.susceptibility_error, exact, 0.01 * exact)
    assert_within_errors(result.binder, result.binder_error, 5 / 9, 0.002)


@pytest.mark.parametrize("sampler", ["auto", "walker"])
def test_a_pinned_spin_acts_as_a_field(sampler):
    model = SpinModel(np.eye(3)[:2], [1.0, 3.0], [terms.exchange(0, 1, J_meV=-2)], pinned=[0])
    if sampler == "auto":
        result = scan(model, [10], sampler, spins=[[1, 0, 0], [0, 0, 1]])
    else:
        with pytest.MonkeyPatch.context() as patch, pytest.warns(RuntimeWarning, match="slow"):
            patch.setattr("spinkkr.montecarlo.samplers.is_compiled", lambda energy: False)
            result = scan(model, [10], "auto", spins=[[1, 0, 0], [0, 0, 1]], sweeps=2000, replicas=1)
    exact = [(1 + 3 * langevin(0.2 / BOLTZMANN_MEV_PER_K)) / 4, 0, 0]
    assert_within_errors(result.magnetization_vector, result.magnetization_vector_error, exact, 0.03)


def test_a_folded_lattice_of_dimers():
    pair = terms.exchange(0, 1, cell=[1, 0, 0], J_meV=-10)
    model = SpinModel([[0, 0, 0], [0.5, 0, 0]], [1.0, 2.0], [pair], cell_A=np.eye(3), supercell=[27, 15, 15])
    result = temperature_scan(model, [60], sweeps=600, seed=1)
    correlation = langevin(10 / (60 * BOLTZMANN_MEV_PER_K))
    assert result.replicas == 1
    assert_within_errors(result.energy_meV, result.energy_error_meV, -5 * correlation, 0.002)
    rms = np.sqrt((5 + 4 * correlation) / 9 / 6075)
    assert_within_errors(result.magnetization, result.magnetization_error, rms, 0.03 * rms)
    assert_within_errors(
        result.sublattice_magnetization, result.sublattice_magnetization_error, 6075**-0.5, 1e-3
    )


def test_field_sweep_follows_the_langevin_curve():
    fields = np.outer([-20, 1, 8], [0, 1, 0])
    result = field_sweep(SpinModel([[0, 0, 0]], [2.0], field_T=[50, 0, 0]), fields, temperature_K=10, seed=1)
    exact = np.outer(langevin(fields[:, 1] * 0.2 * BOHR_MAGNETON_MEV_PER_T / BOLTZMANN_MEV_PER_K), [0, 1, 0])
    assert_within_errors(result.magnetization_vector, result.magnetization_vector_error, exact, 0.005)
    assert (result.fields_T == fields).all() and result.spins.shape == (3, 1, 3)


def test_field_sweep_remembers_its_history():
    parts = [terms.exchange(0, 0, cell=cell, J_meV=-10) for cell in np.eye(3, dtype=int)]
    parts.append(terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=-1))
    model = SpinModel([[0, 0, 0]], [2.0], parts, cell_A=np.eye(3), supercell=[4, 4, 4])
    result = field_sweep(model, np.outer([40, 0, -40, 0], [0, 0, 1]), temperature_K=10, sweeps=1000, seed=1)
    assert result.magnetization_vector[:, 2] == pytest.approx([1, 1, -1, -1], abs=0.04)


def test_annealing_reaches_the_frustrated_triangle():
    model = SpinModel(np.eye(3), [4.0] * 3, [terms.exchange(i, (i + 1) % 3, J_meV=100) for i in range(3)])
    assert anneal(model, seed=1).energy_meV == pytest.approx(-150, abs=0.01)
    assert anneal(Opaque(model), seed=1).energy_meV == pytest.approx(-150, abs=1)


def constrained_by_weighting(model, kelvin, angles):
    """Free energy per spin: random states are turned so that their moment lies along z, and weighted."""
    spins = random_spins(3 * 200_000, np.random.default_rng(0)).reshape(-1, 3, 3)
    z = np.einsum("i,kix->kx", model.moments_muB, spins)
    x = np.cross(z, random_spins(len(z), np.random.default_rng(1)))
    frames = np.stack([x, np.cross(z, x), z], axis=1)
    spins = np.einsum("kax,kix->kia", frames / np.linalg.norm(frames, axis=2, keepdims=True), spins)
    kT, weights = BOLTZMANN_MEV_PER_K * kelvin, []
    for angle in np.radians(angles):
        s = spins @ np.array(
            [[np.cos(angle), 0, -np.sin(angle)], [0, 1, 0], [np.sin(angle), 0, np.cos(angle)]]
        )
        energy = sum(((s[:, p.i] @ p.tensor_meV) * s[:, p.j]).sum(axis=1) for p in model.pairs())
        energy += sum(((s[:, i] @ model.onsite_meV[i]) * s[:, i]).sum(axis=1) for i in range(3))
        weights.append(np.exp(-energy / kT))
    relative = np.array(weights) / np.mean(weights, axis=1, keepdims=True)
    free_energy = -kT / 3 * np.log(np.mean(weights, axis=1) / np.mean(weights[0]))
    return free_energy, kT / 3 * (relative - relative[0]).std(axis=1) / np.sqrt(len(spins))


@pytest.mark.parametrize("compiled", [True, False])
def test_constrained_free_energy_matches_direct_weighting(compiled):
    parts = [
        terms.exchange(0, 1, J_meV=-3, D_meV=[1, 0, 0.5], tensor_meV=np.diag([0.8, 0, -0.8])),
        terms.exchange(1, 2, J_meV=-2),
        terms.uniaxial_anisotropy(0, axis=[1, 0, 2], K_meV=-2),
        terms.uniaxial_anisotropy(2, axis=[0, 0, 1], K_meV=-3),
    ]
    model = SpinModel(np.eye(3), [1.0, 2.0, 1.5], parts)
    energy, options = (model, {"replicas": 3}) if compiled else (Opaque(model), {"sweeps": 2000})
    result = anisotropy_scan(energy, [30], angles_deg=[0, 20, 40, 60, 80], seed=1, **options)
    exact, noise = constrained_by_weighting(model, 30, result.angles_deg)
    assert exact[-1] > 0.3
    error = np.hypot(result.free_energy_error_meV[0], noise)
    assert_within_errors(result.free_energy_meV[0], error, exact, 0.015 if compiled else 0.05)


def test_anisotropy_falls_with_the_cube_of_the_magnetisation():
    # The Callen–Callen law is the limit of low temperature and weak anisotropy.
    parts = [terms.exchange(0, 0, cell=cell, J_meV=-10) for cell in np.eye(3, dtype=int)]
    parts.append(terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=-0.02))
    model = SpinModel([[0, 0, 0]], [2.0], parts, cell_A=np.eye(3), supercell=[5, 5, 5])
    result = anisotropy_scan(model, [10, 20], angles_deg=[45], sweeps=4000, replicas=4, seed=1)
    exponent = np.log(-result.torque_meV / 0.02) / np.log(result.magnetization)
    assert exponent == pytest.approx(3, abs=0.1)
