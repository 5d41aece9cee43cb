"""Folding, twisting and measuring, each against a route that shares no code with it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr import InputError
from spinkkr.core.spins import random_spins
from spinkkr.montecarlo.observables import topological_charge
from spinkkr.spinmodels import SpinModel, micromagnetic_bulk, micromagnetic_film, terms, wall_profile
from spinkkr.spinmodels.textures.planes import Seam, chain_of_planes, nearest_planes
from spinkkr.spinmodels.textures.skyrmion import SkyrmionFilm

X, Y, Z = np.eye(3)
quick = settings(derandomize=True, deadline=None, max_examples=15, database=None)


def oblique_model(rng, **options):
    """Two sites, one of them outside the cell, with tensors and a fourth-order term."""
    cells = [[1, 0, 0], [0, 1, 0], [-1, 2, 1], [0, 0, 1]]
    tensors = rng.normal(size=(4, 3, 3)) - 10 * np.eye(3)
    parts = [
        terms.exchange_tensors([0, 1, 0, 1], [0, 0, 1, 1], tensors, cells=cells),
        terms.onsite_tensors(rng.normal(size=(2, 3, 3))),
        terms.three_spin([0, 1, 0], cells=[[0, 0, 0], [1, 0, 0], [-1, 1, 0]], Y_meV=0.7),
    ]
    cell = 3 * np.eye(3) + rng.uniform(-0.8, 0.8, (3, 3))
    return SpinModel([[0.2, 0, 0], [4.1, -1.3, 0.9]], [2, 1], parts, cell_A=cell, **options)


@quick
@given(st.tuples(*[st.integers(-3, 3)] * 3).filter(any), st.integers(0, 100))
def test_a_chain_of_planes_has_the_energy_of_the_lattice(indices, seed):
    rng, miller = np.random.default_rng(seed), np.array(indices) // np.gcd.reduce(indices)
    model, waves = oblique_model(rng), rng.normal(size=(3, 2, 3))
    reciprocal = np.linalg.solve(model.cell_A, miller)
    assert (nearest_planes(model.cell_A, reciprocal / np.linalg.norm(reciprocal)) == miller).all()
    chain, normal = chain_of_planes(model, miller)
    assert chain.cell_A @ normal == pytest.approx([1 / np.linalg.norm(reciprocal), 0, 0])

    def energy_per_site(lattice):
        phase = 2 * np.pi / 5 * (lattice.positions_A @ reciprocal)[:, None]
        own = waves[:, np.arange(lattice.site_count) % 2]
        spins = own[0] + own[1] * np.cos(phase) + own[2] * np.sin(2 * phase)
        return lattice.energy(spins / np.linalg.norm(spins, axis=1, keepdims=True)) / lattice.site_count

    folded, whole = chain.replace(supercell=[5, 1, 1]), model.replace(supercell=[5, 5, 5])
    assert energy_per_site(folded) == pytest.approx(energy_per_site(whole), abs=1e-10)


def test_a_twisted_ring_is_half_of_a_ring_with_the_reversed_copy():
    rng = np.random.default_rng(0)
    model = oblique_model(rng, supercell=[6, 3, 2])
    spins = random_spins(model.site_count, rng)
    doubled = model.replace(supercell=[12, 3, 2]).energy(np.vstack([spins, -spins]))
    assert Seam(model, 0, "").closed(-np.eye(3)).energy(spins) == pytest.approx(doubled / 2)


@quick
@given(st.floats(3, 9), st.floats(-2, 2), st.floats(-np.pi, np.pi))
def test_the_angle_fit_finds_its_own_form_in_a_shuffled_cluster(d_w, centre, azimuth):
    rng = np.random.default_rng(1)
    z = rng.permutation(np.repeat([-6.1, -4.3, -2.5, 0, 2.5, 4.3, 6.1], [9, 4, 1, 1, 1, 4, 9]))
    theta = -np.pi / 2 * np.tanh(2 * (z - centre) / d_w)
    middle = np.cos(azimuth) * Y + np.sin(azimuth) * Z
    spins = np.outer(np.sin(theta), X) + np.outer(np.cos(theta), middle)
    profile = wall_profile(np.column_stack([rng.normal(size=(29, 2)), z]), spins, normal=Z, left=X)
    assert profile.angle_width_A == pytest.approx(d_w, rel=1e-6)
    assert profile.rotation_axis == pytest.approx(np.cross(X, middle))


@pytest.mark.parametrize(
    ("middle", "kind"),
    [(X, "neel right"), (-X, "neel left"), (-Y, "bloch right"), (Y, "bloch left"), (X + Y, "mixed right")],
)
def test_type_and_chirality_do_not_depend_on_the_side_one_comes_from(middle, kind):
    x = np.arange(-30.0, 31)
    spins = np.outer(-np.tanh(x / 4), Z) + np.outer(1 / np.cosh(x / 4), middle / np.linalg.norm(middle))
    for sign in 1, -1:
        profile = wall_profile(np.outer(x, X), spins, normal=sign * X, left=sign * Z)
        assert f"{profile.type} {profile.chirality}" == kind and profile.width_A == pytest.approx(4)
    assert wall_profile(np.outer(x, X), [Z] * 61, normal=X, left=Z).type == "none"


def test_a_skyrmion_across_the_boundary_has_the_measures_of_its_formula():
    cell = [[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 9]]
    film = SkyrmionFilm(SpinModel([[0, 0, 0]], [1], cell_A=cell, supercell=[90, 90, 1]))
    spins = film.seed(Z, np.array([4.3, 2.2]), 10.0, 4.0, (1, np.pi / 2))
    shape = film.shape(spins, Z)
    assert shape.charge == pytest.approx(topological_charge(film.model)(spins), abs=1e-4)
    assert (shape.charge, shape.radius_A, shape.helicity_deg) == pytest.approx((-1, 10, 90), rel=2e-3)
    assert shape.centre_A == pytest.approx([4.3, 2.2], abs=1e-3) and shape.type == "bloch"
    r = np.linspace(1e-3, 40, 4000)
    theta = 2 * np.arctan2(np.sinh(2.5), np.sinh(r / 4))
    drag = np.pi * np.trapezoid(r * np.gradient(theta, r) ** 2 + np.sin(theta) ** 2 / r, r)
    assert shape.dissipation == pytest.approx(drag * np.eye(2), rel=0.01, abs=0.01)
    anti = film.shape(film.seed(Z, np.zeros(2), 10.0, 4.0, (-1, 0.0)), Z)
    assert anti.type == "antiskyrmion" and anti.charge == pytest.approx(1, abs=1e-3)


def test_si_constants_give_the_moment_of_iron():
    model = micromagnetic_bulk(A_pJ_per_m=20, K_MJ_per_m3=0.05, Ms_MA_per_m=1.7, spacing_A=2.0)
    assert model.basis_moments_muB[0] == pytest.approx(1.7e6 * 8e-30 / 9.2740100783e-24)


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"A_meV": -1}, "A_meV"),
        ({"A_meV": [1] * 3}, "A_meV"),
        ({"K_meV_per_nm2": 0}, "spacing_A"),
        ({"dmi": ""}, "dmi"),
    ],
)
def test_bad_constants_are_refused(change, place):
    with pytest.raises(InputError, match=f"^{place}"):
        micromagnetic_film(**{"A_meV": 50, "K_meV_per_nm2": 2} | change)
