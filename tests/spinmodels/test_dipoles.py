"""Dipolar sums against direct summation and known lattice sums."""

from itertools import product

import numpy as np
import pytest
from scipy import constants, special

from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.dipoles import DIPOLE_MEV_A3
from spinkkr.spinmodels.ewald import dipole_sums

CELL = np.array([[2.5, 0.1, 0.0], [3.4, 2.8, 0.2], [0.0, 0.3, 3.1]])
BASIS = np.array([[0, 0, 0], [1.2, 4.1, -1.3]])


def direct_energy(model, spins, images):
    moments = model.moments_muB[:, None] * spins
    box = np.array(model.supercell)[:, None] * model.cell_A
    shifts = (
        np.array(list(product(*(range(-images, images + 1) if p else [0] for p in model.periodic)))) @ box
    )
    r = shifts[:, None, None] + model.positions_A[None, None] - model.positions_A[None, :, None]
    length = np.linalg.norm(r, axis=-1)
    length[length == 0] = np.inf
    along = np.einsum("ix,sijx->sij", moments, r) * np.einsum("jx,sijx->sij", moments, r)
    return 0.5 * 0.0536815112 * (moments @ moments.T / length**3 - 3 * along / length**5).sum()


def test_prefactor():
    joule_m3 = constants.mu_0 * constants.value("Bohr magneton") ** 2 / (4 * np.pi)
    assert pytest.approx(joule_m3 * 1e33 / constants.e, rel=1e-8) == DIPOLE_MEV_A3


@pytest.mark.parametrize(
    ("periodic", "images"),
    [((0, 0, 0), 1), ((1, 0, 0), 200), ((0, 0, 1), 200), ((1, 1, 0), 12), ((0, 1, 1), 12)],
)
def test_energy_matches_the_direct_sum(periodic, images):
    model = SpinModel(
        BASIS, [2, 3], cell_A=CELL, supercell=(3, 2, 2), periodic=np.array(periodic, bool), dipolar=True
    )
    spins = random_spins(model.site_count, np.random.default_rng(1))
    # The tail of the direct sum is a series in 1/(images + ½), which is extrapolated away.
    counts = images * np.array([1, 2, 3, 4])
    powers = np.array([0, 1, 3, 5]) if sum(periodic) == 2 else np.array([0, 2, 4, 6])
    partial = [direct_energy(model, spins, count) for count in counts]
    limit = np.linalg.solve((images / (counts[:, None] + 0.5)) ** powers, partial)[0]
    assert model.energy(spins) == pytest.approx(limit, abs=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_sums_do_not_depend_on_the_splitting(dimension):
    waves = np.array([[0, 0, 0], [1e-6, 0, 0], [0.3, -1.2, 0.5]])[:, :dimension]
    separations = np.vstack([BASIS, CELL[:1], [[30, 9, 40]]])
    soft, sharp = (dipole_sums(CELL[:dimension], separations, waves, sharpness) for sharpness in (0.6, 1.5))
    np.testing.assert_allclose(soft, sharp, atol=1e-10)


@pytest.mark.parametrize(
    ("second", "periodic", "exact"),
    [
        ([0, 1, 0], (False, True, False), 2 * special.zeta(3)),
        ([0, 1, 0], (True, True, False), 9.0336),
        ([0.5, 0.75**0.5, 0], (True, True, False), 11.0342),
    ],
)
@pytest.mark.parametrize("size", [1, 9])
def test_sum_of_inverse_cubes(second, periodic, exact, size):
    cell = [[1, 0, 0], second, [0, 0, 1]]
    model = SpinModel(
        [[0, 0, 0]], [1], cell_A=cell, supercell=np.where(periodic, size, 1), periodic=periodic, dipolar=True
    )
    upright = model.energy(np.tile([0.0, 0, 1], (model.site_count, 1))) / model.site_count
    assert 2 * upright / DIPOLE_MEV_A3 == pytest.approx(exact, abs=5e-5)


def test_simple_cubic_energies_of_luttinger_and_tisza():
    model = SpinModel([[0, 0, 0]], [1], cell_A=np.eye(3), supercell=(2, 2, 2), dipolar=True)
    x, y, z = model.positions_A.T
    per_spin = [
        model.energy(np.outer(sign, [0, 0, 1])) / 8 / DIPOLE_MEV_A3
        for sign in (1**x, (-1) ** (x + y), (-1) ** z)
    ]
    np.testing.assert_allclose(per_spin, [-2 * np.pi / 3, -2.6768, 4.8437], atol=5e-5)


def test_sites_on_top_of_each_other_are_refused():
    with pytest.raises(InputError, match="sites 0 and 1"):
        SpinModel([[0, 0, 0], CELL[1]], [1, 1], cell_A=CELL, dipolar=True)
