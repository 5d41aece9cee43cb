"""The Rashba host, against integrals over its bands, exact limits and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.spatial.transform import Rotation
from scipy.special import j0, j1, kv

from spinkkr.abinitio.rashba import Impurity, RashbaCluster, RashbaGas, dimer_couplings
from spinkkr.abinitio.rashba.energy import InverseT
from spinkkr.abinitio.rashba.gas import PAULI, green, onsite_change
from spinkkr.core.errors import InputError
from spinkkr.core.spins import move_along, random_spins, tangent_frames
from spinkkr.llg import evolve
from spinkkr.mapping import fit_model, map_exchange
from spinkkr.montecarlo import temperature_scan
from spinkkr.relax import ground_state

GOLD = RashbaGas()
KINETIC = 3809.98211 / 0.26  # ħ²/2m in meV Å²
TRIMER = [[0, 0], [10.42, 0], [5.21, 10.42 * 0.75**0.5]]
# Resonances so wide that the phase shifts are π and π/2 at every energy.
UNITARY = Impurity([0, 0], majority_meV=-1e14, minority_meV=0, minority_width_meV=1e14)


def iron(points, gas=GOLD):
    return RashbaCluster(gas, [Impurity(point) for point in points])


@pytest.mark.parametrize("k", [0.15 + 0.03j, 0.03 + 0.03j])
def test_greens_function_is_the_integral_over_the_bands(k):
    gas, arm, q = RashbaGas(alpha_meV_A=-1500), np.array([6.0, 8.0]), np.linspace(0, 60, 300_001)
    energy, split = gas.bottom_meV + KINETIC * k**2, gas.alpha_meV_A * q
    upper, lower = (1 / (energy - KINETIC * q**2 - sign * split) for sign in (1, -1))
    plain = 1 / (KINETIC * (k**2 - q**2))

    def integral(values):
        return simpson(q * values, x=q) / (2 * np.pi)

    # H = ħ²q²/2m + α q σ·(z × q̂). The gas without α is taken out, and added in closed form.
    even = integral(j0(10 * q) * ((upper + lower) / 2 - plain)) - kv(0, -10j * k) / (2 * np.pi * KINETIC)
    odd = 1j * integral(j1(10 * q) * (upper - lower) / 2) * (0.6 * PAULI[1] - 0.8 * PAULI[0])
    assert green(gas, np.array([k]), arm[None])[0, 0] == pytest.approx(even * np.eye(2) + odd, rel=1e-4)
    assert onsite_change(gas, np.array([k]))[0] == pytest.approx(
        integral((upper + lower) / 2 - plain), rel=1e-4
    )


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 10**6))
def test_derivatives_and_walker_agree_with_the_energy(seed):
    rng = np.random.default_rng(seed)
    gas = RashbaGas(alpha_meV_A=rng.uniform(-3000, 3000), fermi_energy_meV=rng.uniform(0, 600))
    atoms = [
        Impurity([4 * i, rng.uniform(0, 20)], K_meV=rng.normal(), minority_meV=rng.uniform(-300, 300))
        for i in range(4)
    ]
    band, spins, step = RashbaCluster(gas, atoms).band_energy, random_spins(4, rng), rng.normal(size=(4, 2))
    tangent = np.einsum("ia,iax->ix", step, tangent_frames(spins))
    below, here, above = (band.energy(move_along(spins, h * tangent)) for h in (-1e-4, 0, 1e-4))
    assert np.sum(band.gradient(spins) * tangent) == pytest.approx((above - below) / 2e-4, rel=1e-5, abs=1e-6)
    curvature = step.ravel() @ band.hessian(spins) @ step.ravel()
    assert curvature == pytest.approx((above - 2 * here + below) / 1e-8, rel=1e-4, abs=1e-3)
    assert band.energy(-spins) == pytest.approx(here, abs=1e-9)
    walker = band.walker(spins)
    for site, direction in zip(rng.integers(4, size=12), random_spins(12, rng), strict=True):
        walker.propose(3 - site, -direction)
        here += walker.propose(site, direction)
        walker.accept()
    assert here == pytest.approx(band.energy(walker.spins), abs=1e-8)


def test_large_turns_keep_to_one_branch_of_the_logarithm():
    band = iron(TRIMER).band_energy
    angles = np.linspace(0, np.pi, 41)
    path = [np.array([[np.sin(a), 0, np.cos(a)], [0, 0, 1], [0, 0, 1]]) for a in angles]
    slopes = [band.gradient(s)[0] @ [s[0, 2], 0, -s[0, 0]] for s in path]
    assert band.energy(path[-1]) - band.energy(path[0]) == pytest.approx(simpson(slopes, x=angles), abs=1e-4)


def test_the_contour_gives_the_integral_along_the_real_axis():
    cluster, spins = iron(TRIMER), random_spins(3, np.random.default_rng(0))
    k = np.linspace(1e-9, GOLD.k_fermi_per_A, 8001) + 1e-14j
    matrix = InverseT(GOLD, cluster.sites, k).matrix(spins)
    alone = matrix * np.kron(np.eye(3), np.ones((2, 2)))
    phases = [np.angle(np.linalg.eigvals(each)).sum(axis=1) for each in (matrix, alone)]
    exact = simpson((phases[0] - phases[1]) * 2 * KINETIC * k.real, x=k.real) / np.pi
    assert cluster.band_energy.energy(spins) == pytest.approx(exact, abs=1e-4)


def test_without_spin_orbit_coupling_the_rkky_limit_is_that_of_a_plain_gas():
    gas = RashbaGas(alpha_meV_A=0)
    distances = np.pi * np.array([30.25, 30.75]) / gas.k_fermi_per_A
    limit = dimer_couplings(gas, distances, impurity=UNITARY, rkky=True)
    # With (t↑ − t↓)/2 = iħ²/m and the asymptotic Hankel function, J = (ħ²/2m) sin(2 k_F r)/(π r)².
    assert limit.J_meV == pytest.approx(KINETIC * np.array([1, -1]) / (np.pi * distances) ** 2, rel=1e-3)
    assert np.abs([limit.D_meV, limit.I_meV]).max() < 1e-12


def test_multiple_scattering_fades_with_distance():
    full, limit = (dimer_couplings(GOLD, [10.42, 2000], rkky=rkky) for rkky in (False, True))
    for key in ("J_meV", "D_meV", "I_meV"):
        near, far = getattr(full, key) / getattr(limit, key)
        assert near < 0.9
        assert far == pytest.approx(1, abs=0.005)


def test_the_dimer_has_the_published_ratio_and_its_chirality_follows_alpha():
    dimer, mirrored = (dimer_couplings(replace(GOLD, alpha_meV_A=alpha), 10.42) for alpha in (-400, 400))
    assert -dimer.D_meV / dimer.J_meV == pytest.approx([0.96 / 3.45], abs=0.01)
    assert (mirrored.J_meV, mirrored.D_meV) == (pytest.approx(dimer.J_meV), pytest.approx(-dimer.D_meV))
    (pair,) = map_exchange(iron(TRIMER[:2])).model.pairs()
    assert pair.D_meV == pytest.approx([0, dimer.D_meV[0], 0], abs=0.01)


def test_turning_the_atoms_and_their_spins_together_changes_nothing():
    turn, spins = Rotation.from_euler("z", 0.7), random_spins(3, np.random.default_rng(0))
    turned = iron(np.array(TRIMER) @ turn.as_matrix()[:2, :2].T)
    assert turned.band_energy.energy(turn.apply(spins)) == pytest.approx(
        iron(TRIMER).band_energy.energy(spins)
    )


def test_friedel_oscillations_are_what_a_weak_probe_feels():
    spins, point = random_spins(2, np.random.default_rng(3)), [17.0, -9.0]
    pair = iron(TRIMER[:2])
    waves = pair.friedel_oscillations([point, TRIMER[0]], spins=spins)
    assert np.isnan(waves.charge[1])
    # Far from its resonances a probe is the potential −(2ħ²/m) Γ/ε_σ δ(r) for spin σ.
    probe = Impurity(
        point, majority_meV=-1e9, majority_width_meV=1e4, minority_meV=5e8, minority_width_meV=1e4
    )
    up, down = 4 * KINETIC * 1e-5, -4 * KINETIC * 2e-5
    band = RashbaCluster(GOLD, [*pair.sites, probe]).band_energy
    for axis in np.eye(3):
        felt = band.energy(np.vstack([spins, axis])) - pair.band_energy.energy(spins)
        assert felt == pytest.approx(
            (up + down) / 2 * waves.charge[0] + (up - down) / 2 * waves.spin[0] @ axis, rel=2e-3
        )


def test_the_density_at_one_energy_is_the_derivative_of_the_total():
    def waves(shift, **options):
        atom = Impurity([0, 0], spin=[1, 2, 3], majority_meV=-2750 - shift, minority_meV=50 - shift)
        cluster = RashbaCluster(RashbaGas(fermi_energy_meV=410 + shift), [atom])
        found = cluster.friedel_oscillations([20, 5], **options)
        return np.append(found.charge, found.spin)

    assert waves(0, bias_meV=100) == pytest.approx(waves(100.5) - waves(99.5), rel=1e-3)


def test_the_spin_density_beats_and_the_charge_does_not():
    r = np.linspace(30, 3000, 2048)
    waves = iron([[0, 0]]).friedel_oscillations(np.outer(r, [1, 0]), bias_meV=0)
    q, k, k_so = 2 * np.pi * np.fft.rfftfreq(len(r), r[1] - r[0]), GOLD.k_fermi_per_A, GOLD.k_so_per_A
    for density, peaks in ((waves.charge, [2 * k]), (waves.spin[:, 2], [2 * (k + k_so), 2 * (k - k_so)])):
        spectrum = np.abs(np.fft.rfft(r * density * np.hanning(len(r))))
        gaps = np.abs(q[spectrum > 0.2 * spectrum.max(), None] - peaks)
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 2 * q[1]


def test_maps_and_drivers_take_it():
    cluster = iron(TRIMER)
    band, model = cluster.band_energy, fit_model(cluster, configurations=30).model
    exact, mapped = (ground_state(energy, starts=4).best.spins for energy in (band, model))
    assert 0 <= band.energy(mapped) - band.energy(exact) + 1e-9 < 0.1
    assert (exact @ exact.T)[np.triu_indices(3, 1)] == pytest.approx(-0.5, abs=0.05)
    motion = evolve(band, random_spins(3, np.random.default_rng(0)), duration_fs=300, damping=0)
    assert np.ptp(motion.energy_meV) < 1e-3
    hot = [temperature_scan(energy, [60], sweeps=1000, seed=1) for energy in (band, model)]
    assert abs(hot[0].magnetization - hot[1].magnetization) < 4 * np.hypot(
        *(h.magnetization_error for h in hot)
    )


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda: RashbaGas(effective_mass=0), "effective_mass"),
        (lambda: RashbaGas(fermi_energy_meV=-5), "fermi_energy_meV"),
        (lambda: RashbaGas(alpha_meV_A="strong"), "alpha_meV_A"),
        (lambda: Impurity([0, 0, 1]), "position_A"),
        (lambda: Impurity([0, 0], minority_width_meV=-1), "minority_width_meV"),
        (lambda: iron([]), "impurities"),
        (lambda: iron([[0, 0], [0.5, 0]]), "impurities[1]"),
        (lambda: iron([[0, 0]]).friedel_oscillations([5, 5], bias_meV=-500), "bias_meV"),
        (lambda: dimer_couplings(GOLD, [10, 0]), "distances_A"),
    ],
)
def test_bad_input_is_refused(make, place):
    with pytest.raises(InputError) as refusal:
        make()
    assert refusal.value.place == place
