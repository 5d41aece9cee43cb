"""Every term against its formula, and energy, gradient, Hessian and walker against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.spins import move_along, random_spins, tangent_frames
from spinkkr.core.store import read_tree, write_tree
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.model import arrays_of

CELL = np.array([[2.5, 0.1, 0.0], [0.4, 2.8, 0.2], [0.0, 0.3, 3.1]])
BASIS = [[0, 0, 0], [1.2, 1.1, 1.3]]
RING = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, -1]]
AXIS = np.array([1, 2, 2]) / 3
TENSOR = np.array([[1.0, 0.2, -0.7], [0.5, -2.0, 0.3], [0.1, 0.9, 0.4]])
EVERY_TERM = [
    terms.exchange(0, 1, J_meV=-3, D_meV=[0.3, -0.2, 0.5]),
    terms.exchange(1, 1, cell=[2, 0, -1], tensor_meV=TENSOR),
    terms.exchange(0, 0, cell=[0, 1, 0], J_meV=1.5),
    terms.local_fields(TENSOR[:2]),
    terms.onsite_tensors([TENSOR, 2 * TENSOR]),
    terms.uniaxial_anisotropy(0, axis=[1, 2, 2], K_meV=-0.4),
    terms.uniaxial_anisotropy(0, axis=[1, 2, 2], K_meV=0.6, order=4),
    terms.uniaxial_anisotropy(1, axis=[1, 2, 2], K_meV=0.7, order=6),
    terms.cubic_anisotropy(1, K1_meV=0.8, K2_meV=-1.1, axes=[[1, 1, 0], [-1, 1, 0], [0, 0, 1]]),
    terms.polynomial_anisotropy(0, {(3, 0, 1): 0.3, (1, 2, 3): -0.9}),
    terms.biquadratic(0, 1, cell=[-1, 0, 0], B_meV=0.9),
    terms.chiral_biquadratic(0, 1, cell=[-1, 0, 0], C_meV=[0.1, 0.4, -0.3]),
    terms.three_spin([0, 1, 0], cells=RING[:3], Y_meV=-0.5),
    terms.four_spin([0, 1, 0, 1], cells=RING, K_meV=0.35),
    terms.scalar_chirality([1, 0, 0], cells=RING[1:], chi_meV=0.45),
    terms.pair_product([0, 0, 1, 1], cells=RING, first_meV=TENSOR, second=TENSOR.T),
]
FIELD = np.array([1.0, -2.0, 3.0])

lattices = given(
    st.tuples(*[st.integers(1, 3)] * 3), st.tuples(*[st.booleans()] * 3), st.integers(0, 2**32 - 1)
)
quick = settings(derandomize=True, deadline=None, max_examples=25)


def full_model(supercell=(2, 2, 1), periodic=(True, False, True), **options):
    return SpinModel(
        BASIS,
        [2, 3],
        EVERY_TERM,
        cell_A=CELL,
        supercell=supercell,
        periodic=periodic,
        field_T=FIELD,
        **options,
    )


def written_out_energy(spins, supercell, periodic):
    """`EVERY_TERM` as plain formulas. A spin beyond an open boundary is zero, which removes its terms."""
    grid = spins.reshape(*supercell, 2, 3)
    total = 0.0
    for home in np.ndindex(*supercell):

        def s(site, cell=(0, 0, 0), home=home):
            wraps, index = np.divmod(np.add(home, cell), supercell)
            return np.zeros(3) if wraps[~np.array(periodic)].any() else grid[(*index, site)]

        a, b = s(0), s(1)
        total += -3 * a @ b + np.cross(a, b) @ [0.3, -0.2, 0.5]
        total += b @ TENSOR @ s(1, [2, 0, -1]) + 1.5 * a @ s(0, [0, 1, 0])
        total += TENSOR[0] @ a + TENSOR[1] @ b
        total += a @ TENSOR @ a + 2 * b @ TENSOR @ b - 0.4 * (a @ AXIS) ** 2
        total += 0.6 * (a @ AXIS) ** 4 + 0.7 * (b @ AXIS) ** 6
        u, v, w = (b[0] + b[1]) ** 2 / 2, (b[0] - b[1]) ** 2 / 2, b[2] ** 2
        total += 0.8 * (u * v + v * w + w * u) - 1.1 * u * v * w
        total += 0.3 * a[0] ** 3 * a[2] - 0.9 * a[0] * a[1] ** 2 * a[2] ** 3
        left = s(1, [-1, 0, 0])
        total += 0.9 * (a @ left) ** 2 + (np.cross(a, left) @ [0.1, 0.4, -0.3]) * (a @ left)
        j, k, l = s(1, RING[1]), s(0, RING[2]), s(1, RING[3])
        total += -0.5 * (a @ j) * (j @ k) + 0.35 * ((a @ j) * (k @ l) + (a @ l) * (j @ k) - (a @ k) * (j @ l))
        total += 0.45 * b @ np.cross(s(0, [0, 1, 0]), s(0, [-1, 1, -1]))
        total += (a @ TENSOR @ s(0, RING[1])) * (s(1, RING[2]) @ TENSOR.T @ l)
        total -= 5.7883818060e-2 * FIELD @ (2 * a + 3 * b)
    return total


@quick
@lattices
def test_energy_is_the_written_out_hamiltonian(supercell, periodic, seed):
    model = full_model(supercell, periodic)
    spins = random_spins(model.site_count, np.random.default_rng(seed))
    assert isinstance(model, Energy)
    assert model.energy(spins) == pytest.approx(written_out_energy(spins, supercell, periodic), abs=1e-10)


@quick
@lattices
def test_gradient_and_hessian_are_derivatives_along_great_circles(supercell, periodic, seed):
    rng = np.random.default_rng(seed)
    model = full_model(supercell, periodic, dipolar=seed % 2 == 1)
    spins = random_spins(model.site_count, rng)
    step = rng.normal(size=(model.site_count, 2))
    tangent = np.einsum("ia,iax->ix", step, tangent_frames(spins))
    h = 2e-3
    e = np.array([model.energy(move_along(spins, k * h * tangent)) for k in range(-2, 3)])
    hessian = sparse.csr_array(model.hessian(spins)).toarray()
    assert np.vdot(model.gradient(spins), tangent) == pytest.approx(
        e @ [1, -8, 0, 8, -1] / (12 * h), abs=1e-5
    )
    assert step.ravel() @ hessian @ step.ravel() == pytest.approx(
        e @ [-1, 16, -30, 16, -1] / (12 * h**2), abs=1e-5
    )
    np.testing.assert_allclose(hessian, hessian.T, atol=1e-12)
    np.testing.assert_allclose((model.gradient(spins) * spins).sum(axis=1), 0, atol=1e-12)


@quick
@lattices
def test_walker_changes_are_differences_of_totals(supercell, periodic, seed):
    rng = np.random.default_rng(seed)
    model = full_model(supercell, periodic, dipolar=seed % 2 == 1)
    spins = random_spins(model.site_count, rng)
    walker = model.walker(spins)
    for direction in random_spins(8, rng):
        site, trial = rng.integers(model.site_count), spins.copy()
        trial[site] = direction
        assert walker.propose(site, direction) == pytest.approx(
            model.energy(trial) - model.energy(spins), abs=1e-10
        )
        if rng.random() < 0.6:
            walker.accept()
            spins = trial
        np.testing.assert_array_equal(walker.spins, spins)


@pytest.mark.parametrize(
    "model",
    [
        full_model(dipolar=True, pinned=[1, 5]),
        SpinModel(BASIS, [1, 2], [terms.exchange(0, 1, J_meV=2)]),
        SpinModel([[0, 0, 0]], [1]),
    ],
)
def test_stored_model_reads_back(model, tmp_path):
    write_tree(tmp_path / "model.h5", model.to_tree())
    copy = SpinModel.from_tree(read_tree(tmp_path / "model.h5"))
    spins = random_spins(model.site_count, np.random.default_rng(0))
    assert copy.energy(spins) == model.energy(spins)
    assert copy.pinned.tolist() == model.pinned.tolist()
    np.testing.assert_array_equal(copy.positions_A, model.positions_A)


def test_pairs_are_listed_as_given():
    first, second, _ = full_model().pairs()
    assert (first.i, first.j, first.cell, first.J_meV) == (0, 1, (0, 0, 0), -3)
    np.testing.assert_allclose(first.D_meV, [0.3, -0.2, 0.5])
    assert second.distance_A == pytest.approx(np.linalg.norm(2 * CELL[0] - CELL[2]))


def test_replace_changes_only_what_is_named():
    model = full_model(pinned=[3])
    assert model.replace(field_T=[0, 0, 1]).pinned.tolist() == [3]
    larger = model.replace(supercell=(3, 2, 2), pinned=())
    spins = random_spins(24, np.random.default_rng(0))
    assert larger.energy(spins) == full_model((3, 2, 2)).energy(spins)
    with pytest.raises(InputError, match="pinned"):
        model.replace(supercell=(3, 2, 2))
    with pytest.raises(AttributeError, match="replace"):
        model.field_T = [0, 0, 1]


def lattice_with(*parts, **options):
    return SpinModel(BASIS, [2, 3], parts, cell_A=CELL, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: terms.exchange(0, 1, J_meV=np.nan), r"pair \(0, 1\) J_meV: nan is not a finite"),
        (
            lambda: terms.exchange_tensors([0], [1], np.full((1, 3, 3), np.inf)),
            r"tensors_meV\[0\].*not a finite",
        ),
        (lambda: lattice_with(terms.exchange(0, 1), terms.exchange(0, 1)), r"pairs\[1\].*twice.*pairs\[0\]"),
        (
            lambda: lattice_with(
                terms.exchange(0, 0, cell=[1, -1, 0]), terms.exchange(0, 0, cell=[-1, 1, 0])
            ),
            "twice",
        ),
        (lambda: lattice_with(terms.biquadratic(0, 1, B_meV=1), terms.biquadratic(1, 0, B_meV=1)), "twice"),
        (lambda: lattice_with(terms.exchange(0, 2)), "site 2 does not exist. Use sites 0 to 1"),
        (lambda: lattice_with(terms.exchange(-1, 0)), "site -1 does not exist"),
        (lambda: terms.exchange(1, 1), "itself"),
        (lambda: lattice_with(terms.exchange_tensors([1], [1], [TENSOR])), "itself"),
        (lambda: terms.exchange(0, 1, cell=[0.5, 0, 0]), "whole numbers"),
        (lambda: lattice_with(supercell=[0, 1, 1]), "supercell"),
        (lambda: lattice_with(pinned=[2]), "pinned: site 2"),
        (lambda: SpinModel(BASIS, [2, -3]), r"moments_muB\[1\]"),
        (lambda: SpinModel(BASIS, [2, 3], supercell=[2, 1, 1]), "cluster"),
        (lambda: SpinModel(BASIS, [2, 3], [terms.exchange(0, 1, cell=[1, 0, 0])]), "cluster"),
        (lambda: SpinModel(BASIS, [2, 3], cell_A=np.ones((3, 3))), "no volume"),
        (lambda: lattice_with().energy(np.ones((2, 3))), "unit vector"),
        (lambda: lattice_with().energy(np.full((2, 3), np.nan)), "unit vector"),
        (lambda: lattice_with().energy(np.eye(3)), "2 magnetic sites"),
        (
            lambda: arrays_of(lattice_with(supercell=[500] * 3, dipolar=True)).dipoles,
            "dipolar table would take",
        ),
        (lambda: lattice_with(supercell=[20] * 3, dipolar=True).hessian(None), "hessian_operator"),
        (lambda: SpinModel.from_tree({}), "stored model"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
