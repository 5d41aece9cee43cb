"""The single-site problem."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import spherical_jn, spherical_yn

from spinkkr.abinitio import Method, angular
from spinkkr.abinitio.atom.bound import LIGHT_SPEED, Orbital, RadialPotential
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Scatterers
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.spheres import flat_spheres

RADIUS = 2.7
MODES = {"dirac": (LIGHT_SPEED, True), "scalar": (LIGHT_SPEED, False), "none": (np.inf, False)}


def atom(number, direction=(0.0, 0.0, 1.0)):
    return atomic_spheres(np.array([number]), RADIUS, np.array([direction]), Settings.of(Method()))


def hankel(l, z, derivative=False):
    return spherical_jn(l, z, derivative) + 1j * spherical_yn(l, z, derivative)


@pytest.mark.parametrize("energy", [0.6, 0.3 + 0.4j, -0.4 + 0.05j])
def test_square_well_has_its_closed_form(energy):
    t = Scatterers(flat_spheres(RADIUS, [-0.8]), 3, np.inf, False).at(energy).t[0]
    l, p, q = np.tile(angular.degrees(3), 2), np.sqrt(energy + 0j), np.sqrt(energy + 0.8 + 0j)
    slope = q * spherical_jn(l, q * RADIUS, True) / spherical_jn(l, q * RADIUS)
    standing = p * spherical_jn(l, p * RADIUS, True) - slope * spherical_jn(l, p * RADIUS)
    outgoing = p * hankel(l, p * RADIUS, True) - slope * hankel(l, p * RADIUS)
    assert t == pytest.approx(np.diag(standing / (1j * p * outgoing)), rel=1e-4, abs=1e-12)


def test_relativistic_square_well_has_its_closed_form():
    c, energy, depth = 6.0, 0.6, 0.8
    waves = Scatterers(flat_spheres(RADIUS, [-depth]), 2, c, True).at(energy)
    p, q = (np.sqrt(e * (1 + e / c**2)) for e in (energy, energy + depth))
    expected = []
    for kappa in (-1, 1, -2, 2, -3):
        l, other = (kappa, kappa - 1) if kappa > 0 else (-kappa - 1, -kappa)
        inside = q / (c**2 + energy + depth) * spherical_jn(other, q * RADIUS) / spherical_jn(l, q * RADIUS)
        standing, outgoing = (
            p / (c**2 + energy) * wave(other, p * RADIUS) - inside * wave(l, p * RADIUS)
            for wave in (spherical_jn, hankel)
        )
        expected += 2 * abs(kappa) * [standing / (1j * p * outgoing)]
    assert np.sort_complex(np.linalg.eigvals(waves.t[0])) == pytest.approx(
        np.sort_complex(expected), rel=1e-4
    )


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sampled_from([24, 27, 78]), st.sampled_from(list(MODES)), st.floats(0.05, 1.2))
def test_scattering_is_unitary_at_real_energy(number, mode, energy):
    waves = Scatterers(atom(number, (0.6, 0.0, -0.8)), 2, *MODES[mode]).at(energy)
    scattering = np.eye(18) - 2j * waves.momentum * waves.t[0]
    assert scattering @ scattering.conj().T == pytest.approx(np.eye(18), abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_wronskian_is_constant(mode):
    waves = Scatterers(atom(26), 3, *MODES[mode]).at(0.5 + 0.2j)
    (large, small), (other_large, other_small) = (
        each[0, ..., 200:].swapaxes(0, 1) for each in (waves.regular, waves.irregular)
    )
    wronskian = np.einsum("easr,eaur->esur", large, other_small) - np.einsum(
        "easr,eaur->esur", small, other_large
    )
    size = np.abs(wronskian[..., -1]).max(axis=2)[:, :, None, None]
    assert np.abs((wronskian - wronskian[..., -1:]) / size).max() < 1e-4


@pytest.mark.parametrize("spin_orbit", [True, False])
def test_large_light_speed_gives_schroedinger(spin_orbit):
    spheres = atom(26, (0.0, 0.6, 0.8))
    limit = Scatterers(spheres, 2, np.inf, False).at(0.5 + 0.1j).t
    assert Scatterers(spheres, 2, 1e6, spin_orbit).at(0.5 + 0.1j).t == pytest.approx(limit, abs=1e-4)
    assert np.abs(Scatterers(spheres, 2, LIGHT_SPEED, spin_orbit).at(0.5 + 0.1j).t - limit).max() > 1e-2


def test_without_field_t_is_diagonal_in_kappa_mu():
    spheres = atom(79, (0.6, 0.0, 0.8))
    t = Scatterers(replace(spheres, field=0 * spheres.field), 3, LIGHT_SPEED, True).at(0.4 + 0.1j).t[0]
    coupling = np.einsum("xab,xbc->ac", angular.orbital_momentum(3), angular.pauli(3))
    for operator in [*angular.total_momentum(3), coupling]:
        assert np.abs(operator @ t - t @ operator).max() < 1e-10
    assert np.abs(angular.pauli(3)[2] @ t - t @ angular.pauli(3)[2]).max() > 0.1


@pytest.mark.parametrize(("kappa", "lande"), [(1, 2 / 3), (-2, 4 / 3)])
def test_weak_field_splits_levels_by_their_lande_factors(kappa, lande):
    mesh, field = RadialMesh(2.0), 1e-4
    level, _ = RadialPotential(mesh, -24 / mesh.r, LIGHT_SPEED).bound_state(Orbital(2, kappa, 1))
    coulomb = replace(
        flat_spheres(2.0, [0]), potential=-24 / mesh.r[None], field=np.full((1, mesh.points), field)
    )
    scatterers = Scatterers(coulomb, 2, LIGHT_SPEED, True)

    def pole(pair):
        phase = scatterers.at(level + 10 * field).jost_determinants[0, pair]
        return brentq(
            lambda e: (scatterers.at(e).jost_determinants[0, pair] / phase).real,
            level - 10 * field,
            level + 10 * field,
        )

    # Pairs 2 and 3 are the p waves with μ = −1/2 and 1/2. The field acts on spin alone: ⟨σ_z⟩ = 2 (g − 1) μ.
    assert (pole(3) - pole(2)) / field == pytest.approx(2 * (lande - 1), rel=1e-2)


@pytest.mark.parametrize("mode", MODES)
def test_density_of_states_follows_the_phase_shifts(mode):
    energy, step = 0.62, 1e-5
    scatterers = Scatterers(atom(26), 2, *MODES[mode])

    def in_sphere(scatterers):
        return scatterers.mesh.integral(scatterers.at(energy).traces(np.zeros((1, 18, 18))).radial[:, 0])[0]

    def scattering(energy):
        waves = scatterers.at(energy)
        return np.linalg.det(np.eye(18) - 2j * waves.momentum * waves.t[0])

    waves, l = scatterers.at(energy), np.tile(angular.degrees(2), 2)
    z = waves.momentum * RADIUS
    below = (2 * l + 1) / z * hankel(l, z) - hankel(l + 1, z)
    outside = z**2 * RADIUS / 2 * (hankel(l, z) ** 2 - below * hankel(l + 1, z)) @ np.diag(waves.t[0])
    change = (
        in_sphere(scatterers) - in_sphere(Scatterers(flat_spheres(RADIUS, [0]), 2, *MODES[mode])) + outside
    )
    krein = np.angle(scattering(energy + step) / scattering(energy - step)) / (4 * np.pi * step)
    assert -change.imag / np.pi == pytest.approx(krein, rel=2e-4)


def test_t_turns_with_its_moment():
    direction = np.array([2, -3, -6]) / 7
    t = Scatterers(atom(26, direction), 2, LIGHT_SPEED, False).at(0.5 + 0.1j).t[0]
    along_z = Scatterers(atom(26), 2, LIGHT_SPEED, False).at(0.5 + 0.1j).t[0]
    expected = direction * np.trace(angular.pauli(2)[2] @ along_z)
    assert np.einsum("xab,ba->x", angular.pauli(2), t) == pytest.approx(expected)
