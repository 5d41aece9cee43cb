"""Spectra, anisotropy and the band energy of crystals and films."""

import numpy as np
import pytest

from spinkkr.abinitio import MagneticCell, density_of_states, magnetic_anisotropy, spectral_function
from spinkkr.abinitio.host.solution import solved_host
from spinkkr.abinitio.periodic.cell import periodic_spins
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.spins import move_along, random_spins, rotate, tangent_frames
from spinkkr.core.units import BOHR_A


@pytest.fixture(scope="module")
def film_energy(iron_on_gold):
    return MagneticCell(iron_on_gold, supercell=[2, 1, 1]).band_energy


def test_projections_are_the_traces_that_self_consistency_uses(iron_on_gold):
    host = solved_host(iron_on_gold).host.turned(
        np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    )
    green = host.at(0.4 + 0.1j, host.equation())
    average = green.paths.average(0.5)
    factors, constants = green.waves.projections(np.broadcast_to(np.eye(18), (5, 1, 18, 18)))
    whole = host.spheres.mesh.integral(green.traces(average).radial[:, 0])
    projected = np.einsum("ioab,iab->io", factors, average.blocks) + constants
    assert projected[:, 0] == pytest.approx(whole, rel=1e-9)


def test_the_density_of_states_holds_the_moment_and_has_cubic_symmetry(scalar_iron):
    found = density_of_states(scalar_iron, np.linspace(-10, 0, 81), broadening_eV=0.125)
    states = found.states_per_eV[:, 0]
    up, down = np.trapezoid(states.sum(axis=2), found.energies_eV, axis=0)
    # Lorentzian tails carry a few per cent across the Fermi level.
    assert up - down == pytest.approx(scalar_iron.sites[0].spin_moment_muB, rel=0.06)
    assert up + down == pytest.approx(8, rel=0.06)
    assert states.min() > 0
    for first, second in (("dxy", "dyz"), ("dxy", "dxz"), ("dz2", "dx2-y2"), ("px", "pz")):
        assert states[..., found.orbitals.index(first)] == pytest.approx(
            states[..., found.orbitals.index(second)]
        )


@pytest.mark.parametrize("name", ["iron", "iron_on_gold"])
def test_the_spectral_function_averages_to_the_density_of_states(name, request):
    host, energies = request.getfixturevalue(name), [-3.0, -0.5]
    reciprocal = solved_host(host).host.lattice.reciprocal / BOHR_A
    mesh = (np.indices(len(reciprocal) * [9]).reshape(len(reciprocal), -1).T + 0.5) / 9 @ reciprocal
    spectral = spectral_function(host, mesh, energies, broadening_eV=2.0)
    states = density_of_states(host, energies, broadening_eV=2.0).states_per_eV.sum(axis=3)
    assert spectral.states_per_eV.mean(axis=1) == pytest.approx(states.sum(axis=2), abs=5e-3)
    along = np.einsum("eix,ix->ei", spectral.spin_per_eV.mean(axis=1), [site.spin for site in host.sites])
    assert along == pytest.approx(states[..., 0] - states[..., 1], abs=5e-3)


def test_the_surface_state_of_gold_is_split_into_two_of_opposite_spin(gold_111):
    energies = np.arange(-0.8, 0.9, 0.01)
    found = spectral_function(gold_111, [[0.1, 0, 0], [-0.1, 0, 0]], energies, broadening_eV=0.01)
    spin = found.spin_per_eV[:, :, 2:4].sum(axis=2)
    tangential = spin[:, 0, 1]
    assert 0.03 < abs(energies[tangential.argmax()] - energies[tangential.argmin()]) < 0.2
    assert np.abs(spin[:, 0, 0]).max() < 1e-6 * tangential.max()
    assert spin[:, 1] == pytest.approx(-spin[:, 0], abs=1e-5)


@pytest.mark.filterwarnings("ignore:The anisotropy by torque")
def test_a_film_has_one_anisotropy_by_torque_and_by_its_band_energy(iron_on_gold, changed_host):
    cell = MagneticCell(iron_on_gold)
    spheres = iron_on_gold._stage.spheres
    bare = changed_host(
        iron_on_gold, spheres=spheres.with_sites([0, 1, 3, 4], _unpolarised(spheres.take([0, 1, 3, 4])))
    )
    found = magnetic_anisotropy(bare, [[0, 0, 1], [0, 1, 0]])
    assert abs(found.torque_meV[1]) > 0.1
    assert cell.band_energy.energy(np.array([[0.0, 1, 0]])) == pytest.approx(found.torque_meV[1], rel=0.02)


def _unpolarised(spheres):
    spheres.field[:] = 0
    return spheres


def test_cubic_iron_is_all_but_isotropic_by_both_routes(iron):
    found = magnetic_anisotropy(iron, [[0, 0, 1], [1, 0, 0]])
    assert np.abs([found.torque_meV, found.force_theorem_meV]).max() < 1e-3


def test_torque_and_hessian_are_the_derivatives_of_the_energy(film_energy):
    assert isinstance(film_energy, Energy)
    assert film_energy.energy(film_energy.spins) == pytest.approx(0, abs=1e-9)
    rng = np.random.default_rng(1)
    spins, step = random_spins(2, rng), rng.normal(size=(2, 2))
    tangent, h = np.einsum("ia,iax->ix", step, tangent_frames(spins)), 1e-3
    down, here, up = (film_energy.energy(move_along(spins, n * h * tangent)) for n in (-1, 0, 1))
    assert (up - down) / (2 * h) == pytest.approx(np.vdot(film_energy.gradient(spins), tangent), rel=1e-4)
    assert (up - 2 * here + down) / h**2 == pytest.approx(
        step.ravel() @ film_energy.hessian(spins) @ step.ravel(), rel=1e-3
    )
    walker = film_energy.walker(spins)
    change = walker.propose(1, -spins[1])
    walker.accept()
    assert film_energy.energy(walker.spins) - here == pytest.approx(change)


@pytest.mark.parametrize("name", ["iron", "iron_on_gold"])
def test_the_energy_of_a_half_turn_is_the_integrated_torque(name, request):
    band = periodic_spins(MagneticCell(request.getfixturevalue(name))).band_energy(np.array([2, 1, 1]), 0.3)
    axis, (nodes, weights) = (
        np.array([0.0, 1, 0]),
        np.polynomial.legendre.leggauss(100 if name == "iron" else 40),
    )

    def turned(angle):
        return np.vstack([band.spins[:1], rotate(band.spins[1:], axis, angle)])

    path = [turned(np.pi / 2 * (node + 1)) for node in nodes]
    work = np.pi / 2 * weights @ [band.gradient(spins)[1] @ np.cross(axis, spins[1]) for spins in path]
    assert band.energy(turned(np.pi)) == pytest.approx(work, abs=0.1)
    assert abs(work) > 30


def test_turning_all_spins_costs_nothing_without_spin_orbit_coupling(scalar_iron):
    band = MagneticCell(scalar_iron).band_energy
    assert np.abs(band.hessian(band.spins)).max() < 1e-6
    assert band.energy(np.array([[0.6, 0, -0.8]])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "place"),
    [
        (lambda iron, copper: MagneticCell(copper), "elements"),
        (lambda iron, copper: MagneticCell(copper, elements=["Cu"]).band_energy, "host"),
        (lambda iron, copper: MagneticCell(iron, elements=["Co"]), "elements[0]"),
        (lambda iron, copper: MagneticCell(iron, supercell=[2, 2]), "supercell"),
        (lambda iron, copper: MagneticCell(iron, supercell=[30] * 3).band_energy, "supercell"),
        (lambda iron, copper: magnetic_anisotropy(copper), "host"),
        (lambda iron, copper: magnetic_anisotropy(iron, [0, 0, 1]), "axes"),
        (lambda iron, copper: density_of_states("Fe", [0]), "host"),
        (lambda iron, copper: density_of_states(iron, [40]), "energies_eV"),
        (lambda iron, copper: density_of_states(iron, [0], broadening_eV=0), "broadening_eV"),
        (lambda iron, copper: spectral_function(iron, [0, 0, 0], [0]), "k_per_A"),
    ],
)
def test_bad_requests_are_refused(iron, copper, call, place):
    with pytest.raises(InputError) as caught:
        call(iron, copper)
    assert caught.value.place == place
