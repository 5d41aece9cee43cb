"""Exchange tensors and anisotropy from the band energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.spins import random_spins
from spinkkr.mapping import judge_map, map_exchange
from spinkkr.mapping.quality import model_error
from spinkkr.mapping.tensors import along_three_axes, missing_fields, over_the_sphere
from spinkkr.relax import newton
from spinkkr.spinmodels import SpinModel, terms


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.integers(0, 10**6), st.booleans())
def test_a_known_model_is_returned(seed, with_field):
    rng = np.random.default_rng(seed)
    first, second = np.triu_indices(3, 1)
    exchange, onsite = rng.normal(size=(2, 3, 3, 3))
    onsite += onsite.swapaxes(1, 2)
    onsite -= np.einsum("ixx->i", onsite)[:, None, None] / 3 * np.eye(3)
    parts = [terms.exchange_tensors(first, second, exchange), terms.onsite_tensors(onsite)]
    bare, fields = SpinModel(np.eye(3), [1, 2, 3], parts), rng.normal(size=(3, 3))

    def turned(rotation):
        return bare.replace(terms=[*parts, terms.local_fields(fields @ rotation.T)])

    spins = np.outer([1, -1, 1], random_spins(1, rng))
    found, found_onsite = (
        along_three_axes(turned(np.eye(3)), turned, spins) if with_field else over_the_sphere(bare)
    )
    assert found[first, second] == pytest.approx(exchange)
    assert found_onsite == pytest.approx(onsite)
    assert missing_fields(turned(np.eye(3)), bare, spins) == pytest.approx(fields)


def test_reversing_a_pair_transposes_its_tensor(chromium_trimer):
    exchange = over_the_sphere(chromium_trimer.band_energy)[0]
    assert exchange == pytest.approx(exchange.transpose(1, 0, 3, 2), abs=1e-8)
    assert np.abs(exchange - exchange.swapaxes(2, 3)).max() > 0.1


def test_trimer_is_antiferromagnetic_and_obeys_c3v(chromium_trimer):
    exchange, onsite = over_the_sphere(chromium_trimer.band_energy)
    assert np.trace(exchange[0, 1]) / 3 > 50
    turn, mirror = Rotation.from_euler("z", -120, degrees=True).as_matrix(), np.diag([1, -1, -1])
    for rotation, sites in ((turn, [1, 2, 0]), (mirror, [2, 1, 0])):
        assert rotation @ exchange @ rotation.T == pytest.approx(exchange[sites][:, sites], abs=1e-4)
        assert rotation @ onsite @ rotation.T == pytest.approx(onsite[sites], abs=1e-4)
    # Moriya: D lies in the mirror plane that bisects the bond, which for this pair runs along x.
    along, *across = map_exchange(chromium_trimer).model.pairs()[1].D_meV
    assert abs(along) < 1e-4 < 0.01 < np.abs(across).min()


def test_d_and_k_vanish_without_spin_orbit(dimer_without_spin_orbit):
    model = map_exchange(dimer_without_spin_orbit).model
    (pair,) = model.pairs()
    assert abs(pair.J_meV) > 5
    assert pair.tensor_meV == pytest.approx(pair.J_meV * np.eye(3), abs=1e-6)
    assert np.abs(model.onsite_meV).max() < 1e-6


def test_model_has_the_band_energys_anisotropy_and_its_cost_of_canting(chromium_trimer):
    band, model = chromium_trimer.band_energy, map_exchange(chromium_trimer).model
    along_x, along_z = np.tile([1.0, 0, 0], (3, 1)), np.tile([0, 0, 1.0], (3, 1))
    canted = along_z + 0.05 * random_spins(3, np.random.default_rng(0))
    canted /= np.linalg.norm(canted, axis=1, keepdims=True)
    for spins in (along_x, canted):
        exact = band.energy(spins) - band.energy(along_z)
        assert model.energy(spins) - model.energy(along_z) == pytest.approx(exact, rel=0.03)


def test_frustrated_trimer_is_planar_and_its_model_is_flagged(chromium_trimer):
    mapped = map_exchange(chromium_trimer)
    with pytest.warns(AccuracyWarning, match="at 10 K the model's energy is off"):
        judge_map(mapped, chromium_trimer, chromium_trimer.band_energy.spins, temperature_K=10)
    assert model_error(mapped.model, mapped.model).torque_meV == 0
    for energy in (mapped.model, chromium_trimer.band_energy):
        minimum = newton(energy, random_spins(3, np.random.default_rng(1)))
        assert minimum.converged
        assert minimum.max_torque_meV < 1e-4
        assert (minimum.spins @ minimum.spins.T)[np.triu_indices(3, 1)] == pytest.approx(-0.5, abs=0.01)
        assert np.abs(minimum.spins[:, 2]).max() < 0.02


def test_a_magnetic_host_acts_as_a_field_and_inversion_forbids_d(iron_in_iron):
    mapped = map_exchange(iron_in_iron)
    (pair,) = mapped.model.pairs()
    up = np.tile([0, 0, 1.0], (2, 1))
    # JuKKR with Lloyd's formula gives 12.23 meV, counting each pair twice and with the other sign.
    assert pair.J_meV == pytest.approx(-2 * 12.23, rel=0.2)
    assert np.abs(pair.D_meV).max() < 1e-4
    assert mapped.model.energy(-up) - mapped.model.energy(up) > 200
