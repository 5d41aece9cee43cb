"""Symmetry orbits, Moriya's rules, vacancies and alloys."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins
from spinkkr.spinmodels import SpinModel, Symmetry, random_alloy, remove_sites, terms
from spinkkr.spinmodels.tables import dm_vector

X, Y, Z = np.eye(3)
ORIGIN = [[0, 0, 0]]
TRIANGULAR = np.array([X, [0.5, 0.75**0.5, 0], 9 * Z])
FCC = (1 - np.eye(3)) / 2
seeds = given(st.integers(0, 2**32 - 1))
quick = settings(derandomize=True, deadline=None, max_examples=8)


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.outer(np.cos(angles), X) + np.outer(np.sin(angles), Y)


def test_interface_dm_vectors_follow_the_bonds():
    orbit = Symmetry(ORIGIN, cell_A=TRIANGULAR, polar_axis=Z).orbit(terms.exchange(0, 0, cell=X, D_meV=2 * Y))
    pairs = SpinModel(ORIGIN, [1], [orbit], cell_A=TRIANGULAR).pairs()
    assert len(pairs) == 3
    for pair in pairs:
        np.testing.assert_allclose(pair.D_meV, 2 * np.cross(Z, pair.cell @ TRIANGULAR), atol=1e-12)


def test_a_cell_of_lower_symmetry_hides_no_bond():
    symmetry = Symmetry([[0, 0, 0], TRIANGULAR[1]], cell_A=np.diag([1, 3**0.5, 9]))
    assert len(symmetry.orbit(terms.exchange(0, 1, J_meV=1))) == 6


@pytest.mark.parametrize(
    ("others", "allowed"),
    [
        ([Y + Z, -Y - Z], []),  # a centre of inversion between the two
        ([Y + Z, 2 * Y - 3 * Z], [Y, Z]),  # a mirror that bisects the bond
        ([Y + 0.3 * X], [Z]),  # a mirror that holds the bond
        ([[0.3, 1, 1], [-0.3, -1, 1]], [X, Y]),  # a twofold axis across the bond
        ([[0.3, 1, 0], [0.3, -1, 0], [0.7, 1, 1], [0.7, -1, -1]], [X]),  # an axis along the bond
    ],
)
def test_moriyas_rules(others, allowed):
    symmetry = Symmetry([-X, X, *others], species="MM" + "O" * len(others))
    vectors = dm_vector(symmetry.allowed_tensors(0, 1))
    expected = sum((np.outer(axis, axis) for axis in allowed), np.zeros((3, 3)))
    np.testing.assert_allclose(2 * vectors.T @ vectors, expected, atol=1e-10)


def test_point_groups_of_clusters():
    assert [len(Symmetry(ring(n))) for n in (3, 5)] == [12, 20]
    assert len(Symmetry(ring(3), polar_axis=Z)) == 6
    assert len(Symmetry([-X, X]).allowed_tensors(0, 1)) == 2
    assert len(Symmetry([-X, X], polar_axis=Z).allowed_tensors(1, 0)) == 4


@quick
@seeds
def test_orbits_give_an_invariant_energy(seed):
    rng = np.random.default_rng(seed)
    tilt = Rotation.random(rng=rng).as_matrix()
    # Two rings related by S6, an improper rotation without a mirror, and two more that remove all else.
    turn = Rotation.from_rotvec(np.pi / 3 * Z).as_matrix() @ np.diag([1, 1, -1])
    positions = np.array(
        [np.linalg.matrix_power(turn, n) @ arm for arm in ([2, 0, 1], [3, 1, 2]) for n in range(6)]
    )
    symmetry = Symmetry(positions @ tilt.T + 5)
    parts = [
        terms.exchange_tensors([0, 0], [1, 8], rng.normal(size=(2, 3, 3))),
        terms.uniaxial_anisotropy(0, axis=rng.normal(size=3), K_meV=1),
        terms.local_fields(rng.normal(size=(1, 3))),
        terms.cubic_anisotropy(6, K1_meV=1, K2_meV=2),
        terms.chiral_biquadratic(0, 2, C_meV=rng.normal(size=3)),
        terms.three_spin([0, 2, 4], Y_meV=1),
        terms.four_spin([0, 1, 7, 9], K_meV=1),
        terms.scalar_chirality([0, 1, 6], chi_meV=1),
    ]
    model = SpinModel(positions @ tilt.T + 5, np.ones(12), map(symmetry.orbit, parts))
    spins = random_spins(12, rng)
    moved = np.roll(spins.reshape(2, 6, 3), 1, axis=1).reshape(12, 3) @ (-tilt @ turn @ tilt.T).T
    assert len(symmetry) == 6 and symmetry.violations(model) == []
    assert model.energy(moved) == pytest.approx(model.energy(spins), abs=1e-10)


def test_each_tetrahedron_of_fcc_has_three_rings():
    orbit = Symmetry(ORIGIN, cell_A=FCC).orbit(terms.four_spin([0] * 4, cells=[0 * X, X, Y, Z], K_meV=1))
    assert SpinModel(ORIGIN, [1], [orbit], cell_A=FCC).energy(np.array([Z])) == pytest.approx(2 * 3)


@pytest.mark.parametrize(
    "term",
    [
        terms.exchange(0, 0, cell=X, J_meV=100, D_meV=1e-3 * Y),
        terms.uniaxial_anisotropy(0, axis=X, K_meV=1),
        terms.cubic_anisotropy(0, K1_meV=1),
        terms.chiral_biquadratic(0, 0, cell=X, C_meV=Z),
        terms.scalar_chirality([0] * 3, cells=[0 * X, X, Y], chi_meV=1),
    ],
)
def test_forbidden_terms_are_reported(term):
    with pytest.raises(InputError, match="symmetry forbids"):
        Symmetry(ORIGIN, cell_A=TRIANGULAR).orbit(term)


def test_a_term_beside_its_orbit_is_given_twice():
    orbit = Symmetry(ORIGIN, cell_A=TRIANGULAR).orbit(terms.biquadratic(0, 0, cell=X, B_meV=1))
    with pytest.raises(InputError, match="twice"):
        SpinModel(ORIGIN, [1], [orbit, terms.biquadratic(0, 0, cell=-Y, B_meV=1)], cell_A=TRIANGULAR)


def test_violations_name_the_forbidden_part():
    bonds = [
        terms.exchange(0, 0, cell=cell, J_meV=-1, D_meV=D)
        for cell, D in ((X, 0.1 * Y), (Y, 0 * Y), (Z, 0 * Y))
    ]
    symmetry = Symmetry(ORIGIN, cell_A=np.eye(3))
    (found,) = symmetry.violations(SpinModel(ORIGIN, [1], bonds, cell_A=np.eye(3)))
    np.testing.assert_allclose(dm_vector(found.forbidden_meV), 0.1 * np.cross(Z, found.cell), atol=1e-12)
    assert len(symmetry.violations(SpinModel(ORIGIN, [1], bonds[1:], cell_A=np.eye(3)))) == 3


@quick
@seeds
def test_a_vacancy_is_a_spin_of_zero_length(seed):
    rng = np.random.default_rng(seed)
    parts = [
        terms.exchange_tensors([0, 0], [0, 0], rng.normal(size=(2, 3, 3)), cells=[X, 2 * Y - X]),
        terms.scalar_chirality([0] * 3, cells=[0 * X, X, Y], chi_meV=1),
        terms.four_spin([0] * 4, cells=[0 * X, X, X + Y, Y], K_meV=1),
    ]
    options = {
        "supercell": (3, 4, 1),
        "periodic": (True, bool(seed % 2), False),
        "field_T": Z,
        "dipolar": True,
    }
    model = SpinModel(ORIGIN, [2], parts, cell_A=2 * TRIANGULAR, pinned=[2, 5, 9], **options)
    spins = random_spins(12, rng)
    assert remove_sites(model, []).energy(spins) == pytest.approx(model.energy(spins), abs=1e-10)
    # Every term is linear in spin 5 but that with its own dipolar images, so ±x, ±y, ±z average it away.
    mean = np.mean([model.energy(np.vstack([spins[:5], s, spins[6:]])) for s in (X, Y, Z, -X, -Y, -Z)])
    diluted = remove_sites(model, [5])
    assert diluted.energy(np.delete(spins, 5, axis=0)) == pytest.approx(mean, abs=1e-10)
    assert diluted.pinned.tolist() == [2, 8]


def test_orbits_keep_the_species_that_share_a_place():
    orbit = Symmetry(ORIGIN * 2, cell_A=TRIANGULAR, species="AB").orbit(terms.exchange(0, 1, cell=X, J_meV=1))
    assert orbit.sites.tolist() == [[0, 1]] * 6


def binary_chain(length):
    couplings = np.array([[-1.0, 2.0], [2.0, -5.0]])
    bonds = [terms.exchange(a, b, cell=X, J_meV=couplings[a, b]) for a, b in np.ndindex(2, 2)]
    return couplings, SpinModel(ORIGIN * 2, [2, 3], bonds, cell_A=np.eye(3), supercell=(length, 1, 1))


def test_alloy_couples_each_pair_by_its_species():
    couplings, parent = binary_chain(200)
    model, species = random_alloy(parent, [0.3, 0.6], seed=1)
    assert np.bincount(species).tolist() == [60, 120]
    np.testing.assert_array_equal(model.moments_muB, 2 + species)
    spins = random_spins(180, np.random.default_rng(0))
    touching = (np.roll(model.positions_A[:, 0], -1) - model.positions_A[:, 0]) % 200 == 1
    bonds = couplings[species, np.roll(species, -1)] * (spins * np.roll(spins, -1, axis=0)).sum(axis=1)
    assert model.energy(spins) == pytest.approx(bonds[touching].sum())
    np.testing.assert_array_equal(random_alloy(parent, [0.3, 0.6], seed=1).species, species)
    assert (random_alloy(parent, [0.3, 0.6], seed=2).species != species).any()


@pytest.mark.parametrize(
    ("shares", "message"), [([0.5, 0.6], "add up"), ([-0.1, 1], "negative"), ([0, 0], "no site")]
)
def test_bad_concentrations_are_refused(shares, message):
    with pytest.raises(InputError, match=message):
        random_alloy(binary_chain(4)[1], shares, seed=0)


def test_arguments_of_the_wrong_kind_are_named():
    for call in lambda: remove_sites("model.h5", [0]), lambda: random_alloy(None, [0.5], seed=0):
        with pytest.raises(InputError, match=r"model: a \w+ is not a SpinModel"):
            call()
    with pytest.raises(InputError, match="coefficients_meV"):
        terms.polynomial_anisotropy(0, [0.1])
