"""Reciprocal space against closed forms, and against the same model in real space."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import move_along, random_spins, rotate
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K
from spinkkr.relax import ground_state, newton
from spinkkr.spinmodels import (
    SpinModel,
    Symmetry,
    exchange_matrix,
    luttinger_tisza,
    mean_field_tc,
    rpa_tc,
    spin_waves,
    spiral_energy,
    stiffness,
    terms,
)

X, Y, Z = np.eye(3)
ORIGIN = [[0, 0, 0]]
TRIANGULAR = np.array([X, [0.5, 0.75**0.5, 0], 9 * Z])
CUBIC = {"sc": np.eye(3), "bcc": 0.5 - np.eye(3), "fcc": (1 - np.eye(3)) / 2}
# Watson's integrals ⟨1/(1 − γ_q)⟩, and the number of nearest neighbours.
WATSON = {
    "sc": (6**0.5 / (32 * np.pi**3) * special.gamma(np.array([1, 5, 7, 11]) / 24).prod(), 6),
    "bcc": (special.gamma(1 / 4) ** 4 / (4 * np.pi**3), 8),
    "fcc": (9 * special.gamma(1 / 3) ** 6 / (2 ** (14 / 3) * np.pi**4), 12),
}
seeds = given(st.integers(0, 2**32 - 1))
quick = settings(derandomize=True, deadline=None, max_examples=5)


def bravais(cell, parts, dimension=3, **options):
    symmetry = Symmetry(ORIGIN, cell_A=cell)
    spread = [symmetry.orbit(part) for part in parts]
    return SpinModel(ORIGIN, [2], spread, cell_A=cell, periodic=np.arange(3) < dimension, **options)


def chain(*parts, **options):
    return SpinModel(ORIGIN, [2], parts, cell_A=np.eye(3), periodic=[True, False, False], **options)


def bond(cell, J, **options):
    return terms.exchange(0, 0, cell=cell, J_meV=J, **options)


def triangular(J1, J2, *parts, **options):
    return bravais(TRIANGULAR, [bond(X, J1), bond(X + Y, J2), *parts], 2, **options)


def caesium_chloride(J, moments=(2, 2), *parts):
    basis = [[0, 0, 0], [0.5, 0.5, 0.5]]
    symmetry = Symmetry(basis, cell_A=np.eye(3), species="AB")
    spread = [symmetry.orbit(part) for part in (terms.exchange(0, 1, J_meV=J), *parts)]
    return SpinModel(basis, moments, spread, cell_A=np.eye(3))


def random_model(rng, higher_order=True, **options):
    cells = [[0, 0, 0], [1, 0, 0], [0, -1, 0], [2, 1, 0]]
    parts = [
        terms.exchange_tensors(
            [0, 0, 1, 0], [1, 0, 1, 1], rng.normal(size=(4, 3, 3)) - 4 * np.eye(3), cells=cells
        )
    ]
    if higher_order:
        parts += [
            terms.onsite_tensors(rng.normal(size=(2, 3, 3))),
            terms.local_fields(rng.normal(size=(2, 3))),
            terms.cubic_anisotropy(0, K1_meV=0.5, K2_meV=0.7),
            terms.four_spin([0, 1, 0, 1], cells=cells, K_meV=0.2),
            terms.biquadratic(0, 1, cell=X, B_meV=-0.4),
            terms.scalar_chirality([0, 1, 1], cells=cells[:3], chi_meV=0.3),
        ]
    cell = 2 * np.eye(3) + 0.2 * rng.normal(size=(3, 3))
    return SpinModel([[0, 0, 0], [1, 0.7, 0.5]], [2, 3], parts, cell_A=cell, dipolar=True, **options)


@quick
@seeds
@pytest.mark.parametrize("periodic", [(True, False, False), (True, True, False), (True, True, True)])
def test_exchange_matrix_gives_the_energy_of_any_state(periodic, seed):
    rng = np.random.default_rng(seed)
    shape = np.where(periodic, [3, 2, 2], 1)
    model = random_model(rng, higher_order=False, supercell=shape, periodic=periodic)
    spins = random_spins(model.site_count, rng)
    q = (np.indices(shape).reshape(3, -1).T / shape) @ (2 * np.pi * np.linalg.inv(model.cell_A).T)
    phases = np.exp(-1j * q @ model.positions_A.T).reshape(len(q), -1, 2)
    waves = np.einsum("qca,cax->qax", phases, spins.reshape(-1, 2, 3))
    total = np.einsum("qax,qabxy,qby", waves.conj(), exchange_matrix(model, q), waves) / (2 * len(q))
    assert total == pytest.approx(model.energy(spins), abs=1e-9)


@quick
@seeds
def test_spiral_energy_is_that_of_the_spiral_in_a_supercell(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, supercell=(11, 11, 1), periodic=(True, True, False), field_T=[1, 2, 3])
    q = np.array([2, -3, 0]) / 11 @ (2 * np.pi * np.linalg.inv(model.cell_A).T)
    axis, *start = random_spins(3, rng)
    spins = np.vstack([rotate(start[n % 2][None], axis, q @ r) for n, r in enumerate(model.positions_A)])
    assert spiral_energy(model, q, axis=axis, spins=start) == pytest.approx(
        model.energy(spins) / 242, abs=1e-9
    )


@pytest.mark.parametrize("J2", [0.2, 0.2501, 0.4, 3.0])
def test_j1_j2_chain(J2):
    model = chain(bond(X, -1), bond(2 * X, J2))
    mode = luttinger_tisza(model)
    assert np.cos(mode.q_per_A[0]) == pytest.approx(min(1, 1 / (4 * J2)), abs=1e-6)
    assert mode.energy_meV == pytest.approx(spiral_energy(model, mode.q_per_A), abs=1e-12)


@pytest.mark.parametrize(
    ("J1", "J2", "state"),
    [
        (-1, 0.3332, "ferromagnet"),
        (-1, 0.3335, "spiral"),
        (1, 0.1249, "120°"),
        (1, 0.1251, "rows"),
        (1, 0.9998, "rows"),
        (1, 1.0002, "spiral"),
    ],
)
def test_phase_boundaries_of_the_triangular_lattice(J1, J2, state):
    length = np.linalg.norm(luttinger_tisza(triangular(J1, J2)).q_per_A)
    points = {"ferromagnet": 0, "120°": 4 * np.pi / 3, "rows": 2 * np.pi / 3**0.5}
    assert next((name for name, q in points.items() if abs(length - q) < 1e-5), "spiral") == state


def test_dm_vector_picks_the_sense_of_a_spiral():
    model = chain(bond(X, -10, D_meV=-2 * Y))
    assert spiral_energy(model, np.arctan(0.2) * X, axis=Y) == pytest.approx(-np.hypot(10, 2))
    assert luttinger_tisza(model).energy_meV == pytest.approx(-np.hypot(10, 2))


@pytest.mark.parametrize(("B", "K"), [(0.03, 0), (0, 0.02), (-0.03, 0), (0.03, -0.02)])
def test_fourth_order_terms_choose_between_rows_and_3q(B, K):
    higher = (
        terms.biquadratic(0, 0, cell=X, B_meV=B),
        terms.four_spin([0] * 4, cells=[0 * X, X, X + Y, Y], K_meV=K),
    )
    model = triangular(1, 0.5, *higher, supercell=(2, 2, 1))
    rows = np.array([Z, Z, -Z, -Z])
    tetrahedron = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    splitting = (model.energy(tetrahedron) - model.energy(rows)) / 4
    assert splitting == pytest.approx(-8 / 3 * (B + K), abs=1e-12)
    spins = ground_state(model, starts=4).best.spins
    cosines = (spins @ spins.T)[np.triu_indices(4, 1)]
    np.testing.assert_allclose(np.abs(cosines), 1 / 3 if splitting < 0 else 1, atol=1e-5)


def test_ferromagnetic_magnons_with_gap_and_nonreciprocity():
    model = chain(
        bond(X, -10, D_meV=0.5 * Z), terms.uniaxial_anisotropy(0, axis=Z, K_meV=-0.3), field_T=4 * Z
    )
    k = np.linspace(-3, 3, 13)
    # The spins of exp(i(kx − ωt)) circle anticlockwise in time, and so clockwise along x: D_z lowers k > 0.
    expected = 20 * (1 - np.cos(k)) - np.sin(k) + 0.6 + 8 * BOHR_MAGNETON_MEV_PER_T
    np.testing.assert_allclose(spin_waves(model, [Z], np.outer(k, X), g_factor=2)[:, 0], expected)


def test_magnons_of_the_120_degree_state():
    model = triangular(1, 0, supercell=(3, 3, 1))
    corner = 4 * np.pi / 3 * X
    spins = np.outer(np.cos(model.positions_A @ corner), X) + np.outer(np.sin(model.positions_A @ corner), Y)
    q = np.array([0.3, 0.2, 0])
    folded = q + np.indices((3, 3, 1)).reshape(3, -1).T / 3 @ (2 * np.pi * np.linalg.inv(TRIANGULAR).T)
    gamma = np.cos(folded @ np.array([X, TRIANGULAR[1], TRIANGULAR[1] - X]).T).mean(axis=1)
    expected = np.sort(3 * np.sqrt((1 - gamma) * (1 + 2 * gamma)))
    np.testing.assert_allclose(spin_waves(model, spins, q, g_factor=2), expected)
    np.testing.assert_allclose(spin_waves(model, spins, 0 * q)[:3], 0, atol=1e-6)


def test_magnons_solve_the_equation_of_motion_with_every_term():
    rng = np.random.default_rng(4)
    cell = random_model(rng, periodic=(True, True, False), field_T=[20, 0, 60])
    state = newton(cell, [Z, Z], tolerance_meV=1e-11).spins
    model, spins = cell.replace(supercell=(3, 3, 1)), np.tile(state, (9, 1))

    def rate(displacement):
        moved = move_along(spins, np.cross(spins, np.cross(displacement.reshape(-1, 3), spins)))
        return (2 / model.moments_muB[:, None] * np.cross(moved, model.gradient(moved))).ravel()

    motion = np.array([rate(1e-5 * unit) - rate(-1e-5 * unit) for unit in np.eye(54)]).T / 2e-5
    for wave in ([0, 0, 0], [1, 0, 0], [-1, 0, 0], [1, 2, 0]):
        q = np.array(wave) / 3 @ (2 * np.pi * np.linalg.inv(cell.cell_A).T)
        bloch = np.exp(1j * model.positions_A @ q).repeat(3)[:, None] * np.tile(np.eye(6), (9, 1)) / 3
        expected = np.sort(np.linalg.eigvals(1j * bloch.conj().T @ motion @ bloch).real)[-2:]
        np.testing.assert_allclose(spin_waves(cell, state, q, g_factor=2), expected, rtol=1e-7)


def test_open_direction_gives_a_band_for_each_layer():
    slab = bravais(np.eye(3), [bond(X, -1)], 2, supercell=(7, 7, 4))
    expected = 2 * (1 - np.cos(0.4)) + 2 * (1 - np.cos(np.pi * np.arange(4) / 4))
    np.testing.assert_allclose(spin_waves(slab, [Z], 0.4 * X, g_factor=2), expected)


def test_stiffness_of_a_simple_cubic_ferromagnet():
    model = bravais(2.5 * np.eye(3), [bond(X, -10)])
    np.testing.assert_allclose(stiffness(model, g_factor=2), 62.5 * np.eye(3), atol=1e-12)
    assert stiffness(model, damping_per_A=0.2, g_factor=2)[0, 0] == pytest.approx(62.5 * np.exp(-0.5))


def test_negative_stiffness_warns():
    with pytest.warns(AccuracyWarning, match="spiral"):
        assert stiffness(chain(bond(X, -1), bond(2 * X, 0.5)), g_factor=2)[0, 0] == pytest.approx(-1)


def test_stiffness_is_the_curvature_of_a_ferrimagnets_acoustic_band():
    bonds = [terms.exchange(0, 1, cell=-cell, J_meV=J) for cell, J in ((0 * X, 9), (X, 2), (Y, 4), (Z, 1))]
    bonds += [bond(X + Y, -1), terms.biquadratic(0, 1, cell=-X, B_meV=-0.7)]
    model = SpinModel([[0, 0, 0], [0.3, 0.6, 0.2]], [3, 1], bonds, cell_A=TRIANGULAR)
    q = 2e-4 * random_spins(6, np.random.default_rng(0))
    expected = np.einsum("qx,xy,qy->q", q, stiffness(model, [Z, -Z]), q)
    np.testing.assert_allclose(spin_waves(model, [Z, -Z], q)[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("lattice", CUBIC)
def test_mean_field_and_rpa_of_cubic_lattices(lattice):
    model = bravais(CUBIC[lattice], [bond(X, -10)])
    integral, neighbours = WATSON[lattice]
    mean_field = neighbours * 10 / 3 / BOLTZMANN_MEV_PER_K
    assert mean_field_tc(model) == pytest.approx(mean_field)
    assert rpa_tc(model) == pytest.approx(mean_field / integral, rel=1e-5)


@pytest.mark.parametrize("J", [-10, 10])
def test_two_sublattices_give_the_bcc_temperatures(J):
    model = caesium_chloride(J)
    assert mean_field_tc(model) == pytest.approx(80 / 3 / BOLTZMANN_MEV_PER_K)
    assert rpa_tc(model, [Z, -np.sign(J) * Z]) == pytest.approx(
        mean_field_tc(model) / WATSON["bcc"][0], rel=1e-5
    )


def test_rpa_of_unequal_sublattices_matches_a_direct_solution():
    def direct(points):
        k = np.meshgrid(*[(np.arange(points) + 0.5) * np.pi / points] * 3)
        own, across = 2 * (3 - np.cos(k).sum(axis=0)), 8 * np.cos(np.array(k) / 2).prod(axis=0)

        def green(ratio):
            first, second = 8 * ratio + 3 * own, 8 / ratio
            return np.mean(second / (first * second - across**2)), np.mean(
                first / (first * second - across**2)
            )

        return 1 / (3 * green(optimize.brentq(lambda ratio: np.subtract(*green(ratio)), 0.1, 2))[0])

    expected = np.polyfit([1 / 12, 1 / 24, 1 / 48], [direct(n) for n in (12, 24, 48)], 2)[-1]
    model = caesium_chloride(1, (3, 1), bond(X, -3))
    assert BOLTZMANN_MEV_PER_K * rpa_tc(model, [Z, -Z]) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("K", [-3.0, 3.0, -100.0])
def test_mean_field_feels_onsite_anisotropy(K):
    model = chain(bond(X, -10), terms.uniaxial_anisotropy(0, axis=[1, 2, 3], K_meV=K))

    def excess(thermal):
        along = special.hyp1f1(1.5, 2.5, -K / thermal) / special.hyp1f1(0.5, 1.5, -K / thermal) / 3
        return 20 * max(along, (1 - along) / 2) - thermal

    assert BOLTZMANN_MEV_PER_K * mean_field_tc(model) == pytest.approx(optimize.brentq(excess, 1, 30))


def test_rpa_says_what_it_cannot_do():
    cubic = [bond(cell, -1) for cell in np.eye(3)]
    with pytest.warns(AccuracyWarning, match="anisotropic"):
        rpa_tc(SpinModel(ORIGIN, [2], [*cubic, terms.onsite_tensors([np.diag([0, 0, 1])])], cell_A=np.eye(3)))
    # Uncoupled planes that lie obliquely in the cell.
    with pytest.raises((ConvergenceError, InputError)):
        rpa_tc(SpinModel(ORIGIN, [2], [bond(X - Y, -1), bond(Y - 2 * Z, -1)], cell_A=np.eye(3)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rpa_tc(triangular(-1, 0)), "fewer than three dimensions"),
        (lambda: rpa_tc(caesium_chloride(1)), "not the ground state"),
        (lambda: rpa_tc(caesium_chloride(1), [X, Y]), "not collinear"),
        (lambda: mean_field_tc(chain(terms.biquadratic(0, 0, cell=X, B_meV=1))), "multi-spin"),
        (lambda: mean_field_tc(chain(terms.local_fields([Z]))), "local fields"),
        (lambda: luttinger_tisza(chain(bond(X, 1), field_T=Z)), "quadratic"),
        (lambda: spin_waves(chain(bond(X, 1)), [Z], X), "unstable"),
        (lambda: spin_waves(chain(bond(X, -1), field_T=X), [Z], X), "torque"),
        (lambda: spin_waves(chain(bond(X, -1)), [Z, Z], X), "spins"),
        (lambda: stiffness(caesium_chloride(1), [Z, -Z]), "net moment"),
        (lambda: stiffness(caesium_chloride(1, (3, 1))), "against each other"),
        (lambda: exchange_matrix(chain(), [1, 2]), "q_per_A"),
    ],
)
def test_what_would_be_wrong_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
