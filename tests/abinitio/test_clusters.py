"""Embedding, and the band energy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.abinitio import Atom, Bulk, Cluster, Method, solve_bulk, solve_cluster
from spinkkr.abinitio.blocks import diagonal_blocks, diagonal_of_inverse
from spinkkr.abinitio.cluster.embedding import embedding_of
from spinkkr.abinitio.cluster.problem import ClusterProblem
from spinkkr.abinitio.geometry.cluster import sites_of
from spinkkr.abinitio.green import zone
from spinkkr.abinitio.host.solution import solved_host
from spinkkr.abinitio.scattering.single_site import scatterers_of
from spinkkr.core.energy import Energy
from spinkkr.core.spins import move_along, random_spins, rotate, tangent_frames

seeds = given(seed=st.integers(0, 10**6))
few = settings(derandomize=True, deadline=None, max_examples=6)


def test_diagonal_of_inverse():
    matrix = np.random.default_rng(0).normal(size=(17 * 18, 17 * 18, 2)) @ [1, 1j]
    assert diagonal_of_inverse(matrix, 18) == pytest.approx(
        diagonal_blocks(np.linalg.inv(matrix), 18), abs=1e-8
    )


@pytest.mark.parametrize(("name", "elements"), [("gold_111", ["Au", "Vac"]), ("iron", ["Fe", "Fe"])])
def test_host_atoms_embedded_in_their_host_change_nothing(name, elements, request, monkeypatch):
    host = request.getfixturevalue(name)
    # Keep the host's own k-mesh, which at this size is too coarse to agree with the cluster's finer one.
    monkeypatch.setattr(
        zone, "divisions_at", lambda *given, at=zone.divisions_at: at(*given[:3], 0 * given[3])
    )
    cluster = solve_cluster(host, Cluster([Atom(element, [0, 0, n]) for n, element in enumerate(elements)]))
    assert cluster.converged
    for site, index in zip(cluster.sites, embedding_of(cluster).problem.sites.host_sites, strict=True):
        for quantity in ("electrons", "spin_moment_muB", "orbital_moment_muB"):
            assert getattr(site, quantity) == pytest.approx(getattr(host.sites[index], quantity), abs=2e-4)


def friedel_sum(cluster):
    """The electrons added to the whole crystal, by Lloyd's formula at the Fermi level."""
    problem, stage = embedding_of(cluster).problem, cluster._stage
    medium, phases = problem.medium(stage.bottom), []
    for point, energy in enumerate(medium.contour.energies):
        phase = 1
        for spheres, sign in ((stage.spheres.take(problem.symmetry.leaders), -1), (problem.host_spheres, 1)):
            waves = scatterers_of(spheres, problem.solved.host.settings).at(energy)
            jost = waves.jost_determinants[problem.symmetry.orbit]
            dyson = np.linalg.slogdet(np.array(list(medium.inverse_greens(point, waves.t))))[0]
            phase *= (dyson.prod() * (jost / abs(jost)).prod()) ** sign
        phases.append(np.angle(phase))
    # The last points lie too near the axis for their k-mesh, so come down to it from those before.
    near = slice(-5, -2)
    return np.polyfit(medium.contour.energies[near].imag, np.unwrap(phases)[near], 1)[1] / np.pi


def test_screening_charge_approaches_the_friedel_sum():
    copper = solve_bulk(Bulk(element="Cu", lattice="fcc", a_A=3.615), Method(relativity="scalar"))
    cluster = solve_cluster(copper, Cluster([Atom("Zn", [0, 0, 0])], environment_shells=2))
    gained = np.cumsum([site.electrons - 29 for site in cluster.sites])
    total = friedel_sum(cluster) % 2
    assert len(gained) == 19
    assert total == pytest.approx(1, abs=0.1)
    assert abs(gained[-1] - 1) < 0.02 < 0.1 < abs(gained[0] - 1)


def test_trimer_has_the_published_moments_and_environment(chromium_trimer):
    sites = chromium_trimer.sites
    elements = [site.element for site in sites]
    assert chromium_trimer.converged
    assert (elements[:3], elements.count("Au"), elements.count("Vac")) == (3 * ["Cr"], 6, 16)
    # Balogh, "First principles simulations of magnetic nanostructures" (2015): 4.2, and 0.021 to 0.038.
    assert [site.spin_moment_muB for site in sites[:3]] == pytest.approx(3 * [4.2], abs=0.15)
    assert np.ptp([site.spin_moment_muB for site in sites[:3]]) < 1e-5
    assert -0.04 < sites[0].orbital_moment_muB < -0.015


def test_without_shells_only_the_atoms_are_listed(copper_001, tmp_path):
    bare, with_shell = (
        solve_cluster(copper_001, Cluster([Atom("Co", [0, 0, 1])], environment_shells=shells), store=tmp_path)
        for shells in (0, 1)
    )
    assert (len(bare.sites), len(with_shell.sites), with_shell.reused) == (1, 13, True)
    assert with_shell.band_energy.energy(np.array([[1.0, 0, 0]])) == pytest.approx(0, abs=1e-7)


@few
@seeds
def test_torque_and_hessian_equal_finite_differences(chromium_trimer, seed):
    band, rng, h = chromium_trimer.band_energy, np.random.default_rng(seed), 2e-4
    spins, first, second = random_spins(3, rng), *rng.normal(size=(2, 3, 2))

    def energy(x):
        return band.energy(move_along(spins, np.einsum("ia,iax->ix", h * x, tangent_frames(spins))))

    assert isinstance(band, Energy)
    slope = np.einsum("ix,iax,ia->", band.gradient(spins), tangent_frames(spins), first)
    assert slope == pytest.approx((energy(first) - energy(-first)) / (2 * h), abs=1e-3)
    mixed = energy(first + second) - energy(first - second) - energy(second - first) + energy(-first - second)
    assert first.ravel() @ band.hessian(spins) @ second.ravel() == pytest.approx(
        mixed / (4 * h * h), abs=0.02
    )


@few
@seeds
def test_global_rotation_is_free_only_without_spin_orbit(dimer_without_spin_orbit, chromium_trimer, seed):
    rng = np.random.default_rng(seed)
    changes = []
    for band in (dimer_without_spin_orbit.band_energy, chromium_trimer.band_energy):
        spins = random_spins(len(band.spins), rng)
        changes.append(band.energy(rotate(spins, random_spins(1, rng)[0], 1.3)) - band.energy(spins))
    assert abs(changes[0]) < 1e-6 < 1e-4 < abs(changes[1])


@few
@seeds
def test_time_reversal_is_a_symmetry(chromium_trimer, seed):
    band, spins = chromium_trimer.band_energy, random_spins(3, np.random.default_rng(seed))
    assert band.energy(-spins) == pytest.approx(band.energy(spins), abs=1e-6)


@pytest.mark.parametrize("name", ["chromium_trimer", "iron_in_iron"])
def test_lloyds_energy_is_the_integral_of_the_torque(name, request):
    band = request.getfixturevalue(name).band_energy
    start = band.spins
    lengths = np.array([np.pi, 2.0, 1.0])[: len(start), None]
    tangents = tangent_frames(start)[:, 0]
    nodes, weights = np.polynomial.legendre.leggauss(48)
    work = 0
    for x, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        velocity = lengths * (np.cos(x * lengths) * tangents - np.sin(x * lengths) * start)
        work += weight * np.vdot(band.gradient(move_along(start, x * lengths * tangents)), velocity)
    assert abs(work) > 50
    assert band.energy(start) == pytest.approx(0, abs=1e-8)
    assert band.energy(move_along(start, lengths * tangents)) == pytest.approx(work, abs=1e-3)


def test_walker_follows_the_total_energy(chromium_trimer):
    band, rng = chromium_trimer.band_energy, np.random.default_rng(3)
    walker = band.walker(random_spins(3, rng))
    for step in range(24):
        before, trial = walker.spins.copy(), walker.spins.copy()
        trial[step % 3] = random_spins(1, rng)[0]
        assert walker.propose(step % 3, trial[step % 3]) == pytest.approx(
            band.energy(trial) - band.energy(before), abs=1e-6
        )
        if step % 4:
            walker.accept()
        assert walker.spins == pytest.approx(trial if step % 4 else before)


@pytest.mark.parametrize(
    ("sites", "spins", "order"),
    [([[0, 0, 1]], [[0, 0, 1]], 3), ([[0, 0, 1], [1, 0, 1]], [[1, 1, 2], [1, -1, -2]], 2)],
)
def test_symmetry_changes_nothing(gold_111, sites, spins, order):
    atoms = [Atom("Fe", site, spin=spin) for site, spin in zip(sites, spins, strict=True)]
    cluster = solve_cluster(gold_111, Cluster(atoms))
    problem, stage = embedding_of(cluster).problem, cluster._stage
    assert problem.symmetry.lengths.max() == order

    plain = ClusterProblem(problem.solved, problem.sites, symmetric=False)
    plain._start = lambda: stage.spheres
    again = plain.solve()
    assert len(again.residuals) == 1  # self-consistent as it is
    assert again.electrons == pytest.approx(stage.electrons, abs=1e-7)
    assert again.orbital_moments == pytest.approx(stage.orbital_moments, abs=1e-7)
    turned = random_spins(len(atoms), np.random.default_rng(0))
    without = replace(embedding_of(cluster), problem=plain).band_energy().energy(turned)
    assert cluster.band_energy.energy(turned) == pytest.approx(without, abs=1e-6)


def test_a_large_guest_takes_its_semicore_shell_into_the_valence(copper_001):
    lead = solve_cluster(copper_001, Cluster([Atom("Pb", [0, 0, 1])]))
    assert lead.converged
    assert lead._stage.bottom < copper_001._stage.bottom - 0.5
    assert sum(site.electrons for site in lead.sites) == pytest.approx(82 + 4 * 28.73 + 4 * 0.27, abs=0.3)


def test_a_moment_that_was_lost_on_the_way_comes_back(copper_001):
    cluster = Cluster([Atom("Co", [0, 0, 1])])
    solved = solved_host(copper_001)
    problem = ClusterProblem(solved, sites_of(cluster, solved.host.crystal, solved.stack))
    start = problem._start()
    problem._start = lambda: replace(start, field=0 * start.field)
    expected = solve_cluster(copper_001, cluster).sites[0].spin_moment_muB
    assert expected > 1.5
    assert problem.solve().spin_moments[0] == pytest.approx(expected, abs=1e-3)
