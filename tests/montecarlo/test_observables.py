"""Structure factor, chirality and topological charge on textures whose values are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins
from spinkkr.montecarlo import observables
from spinkkr.spinmodels import SpinModel

HEIGHT = np.sqrt(3) / 2
LAYERS = {
    "square": ([[1, 0, 0], [0, 1, 0]], [[0, 0, 0]]),
    "left-handed": ([[0, 1, 0], [1, 0, 0]], [[0, 0, 0]]),
    "triangular": ([[1, 0, 0], [0.5, HEIGHT, 0]], [[0, 0, 0]]),
    "honeycomb": ([[1, 0, 0], [0.5, HEIGHT, 0]], [[0, 0, 0], [-0.5, HEIGHT / 3 - 2 * HEIGHT, 0.1]]),
}


def layer(name, length=20, periodic=True):
    vectors, basis = LAYERS[name]
    lattice = {"cell_A": [*vectors, [0, 0, 9]], "supercell": [length, length, 1]}
    return SpinModel(basis, [1.0] * len(basis), periodic=[periodic, periodic, False], **lattice)


def skyrmion(positions, winding):
    """Down at the centre and up outside, so that the charge is −winding."""
    x, y, _ = (positions - positions.mean(axis=0)).T
    polar, azimuth = np.pi * (1 - np.hypot(x, y) / 6).clip(min=0), winding * np.arctan2(y, x)
    return np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("winding", [1, -1, 2])
def test_charge_of_a_skyrmion(name, winding):
    positions = layer(name).positions_A
    for model in layer(name), layer(name, periodic=False), SpinModel(positions, np.ones(len(positions))):
        assert observables.topological_charge(model)(skyrmion(positions, winding)) == pytest.approx(-winding)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.sampled_from(list(LAYERS)), st.integers(0, 1000))
def test_charge_on_a_torus_is_whole(name, seed):
    model = layer(name, length=5)
    charge = observables.topological_charge(model)(
        random_spins(model.site_count, np.random.default_rng(seed))
    )
    assert charge == pytest.approx(round(charge), abs=1e-10)


def test_charge_needs_one_layer():
    stacked = SpinModel([[0, 0, 0], [0, 0, 0.5]], [1, 1], cell_A=np.eye(3), supercell=[4, 4, 1])
    for model in stacked, layer("square").replace(supercell=[4, 4, 4]):
        with pytest.raises(InputError, match="one layer"):
            observables.topological_charge(model)
    assert observables.topological_charge(stacked, sites=[1])(np.tile([0, 0, 1.0], (32, 1))) == 0


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.tuples(*[st.integers(1, 4)] * 3), st.integers(0, 1000))
def test_structure_factor_is_the_plain_sum(supercell, seed):
    rng = np.random.default_rng(seed)
    model = SpinModel(
        rng.random((3, 3)), [1, 2, 3], cell_A=np.eye(3) + 0.2 * rng.random((3, 3)), supercell=supercell
    )
    spins, waves = random_spins(model.site_count, rng), rng.normal(size=(5, 3))
    plain = np.linalg.norm(np.exp(1j * waves @ model.positions_A.T) @ spins, axis=1) ** 2 / len(spins)
    assert observables.structure_factor(model, waves)(spins) == pytest.approx(plain)


def test_chiralities_of_a_conical_spiral():
    model, cone = layer("triangular", length=6), 0.7
    phase = 2 * np.pi / 3 * (np.indices((6, 6)).reshape(2, -1).T @ [1, 2])
    spins = np.column_stack(
        [np.sin(cone) * np.cos(phase), np.sin(cone) * np.sin(phase), np.full(36, np.cos(cone))]
    )
    cells, twist = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], HEIGHT * np.sin(cone) ** 2
    assert observables.vector_chirality(model, [0] * 3, cells=cells)(spins) == pytest.approx([0, 0, twist])
    assert observables.vector_chirality(model, [0] * 2, cells=cells[::2])(spins) == pytest.approx(
        [0, 0, -twist]
    )
    assert observables.scalar_chirality(model, [0] * 3, cells=cells)(spins) == pytest.approx(
        3 * twist * np.cos(cone)
    )
