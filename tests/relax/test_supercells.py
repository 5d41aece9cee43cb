"""A ground-state search knows whether its supercell can hold the order."""

import json
import re

import numpy as np
import pytest

from spinkkr import AccuracyWarning
from spinkkr.relax import ground_state
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("error")
X, Y, Z = np.eye(3)
TRIANGULAR = [X, [0.5, 0.75**0.5, 0], 9 * Z]


def bond(cell, J, **options):
    return terms.exchange(0, 0, cell=cell, J_meV=J, **options)


def lattice(parts, supercell, cell=(X, Y, Z), **options):
    return SpinModel([0 * X], [2], parts, cell_A=3 * np.array(cell), supercell=supercell, **options)


def spiral(period):
    """The J1–J2 chain, and the energy of a spin in its spiral."""
    turn = 2 * np.pi / period
    J2 = 10 / (4 * np.cos(turn))
    return [bond(X, -10), bond(2 * X, J2)], -10 * np.cos(turn) + J2 * np.cos(2 * turn)


CUBIC = [bond(step, 10) for step in (X, Y, Z)]
FRUSTRATED = [bond(step, 10) for step in (X, Y, Y - X)]
CHIRAL = [bond(X, -10, D_meV=Y)]
# Neighbours at right angles, which no wave of the quadratic terms hints at.
BIQUADRATIC = [bond(X, -1), terms.biquadratic(0, 0, cell=X, B_meV=1)]


@pytest.mark.parametrize(
    ("model", "energy", "within"),
    [
        (lattice(CUBIC, [3, 3, 3]), -30, 1e-9),
        (lattice(CUBIC, [1, 1, 1]), -30, 1e-9),
        (lattice(CUBIC, [3, 2, 3], periodic=[True, False, True]), -25, 1e-9),
        (lattice([bond(X, 10), terms.uniaxial_anisotropy(0, axis=Z, K_meV=-1)], [31, 1, 1]), -11, 1e-9),
        (lattice(FRUSTRATED, [4, 4, 1], TRIANGULAR), -15, 1e-9),
        # The supercell that is named may lose 0.25% of the 0.93 meV that the spiral gains.
        (lattice(spiral(7.3)[0], [10, 1, 1]), spiral(7.3)[1], 0.0025 * 0.93),
        (lattice(CHIRAL, [8, 1, 1]), -np.hypot(10, 1), 2e-4),
        (lattice([*CHIRAL, bond(Y, -10, D_meV=-X)], [4, 4, 1]), -10 - np.hypot(10, 1), 4e-4),
        (lattice(BIQUADRATIC, [1, 1, 1]), -0.25, 1e-9),
    ],
)
def test_the_supercell_that_a_warning_names_holds_the_order(model, energy, within):
    with pytest.warns(AccuracyWarning, match="not the ground state") as caught:
        ground_state(model, starts=3)
    shape, promised = re.search(
        r"supercell (\[[\d, ]*\]) holds an order of (\S+)", str(caught[0].message)
    ).groups()
    remedied = model.replace(supercell=json.loads(shape))
    found = ground_state(remedied, starts=3).best.energy_meV / remedied.site_count
    assert found == pytest.approx(energy, abs=within) and found == pytest.approx(float(promised), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "energy"),
    [
        (lattice(CUBIC, [4, 2, 2]), -30),
        (lattice(CUBIC, [3, 3, 3], periodic=[False] * 3), -20),
        (lattice([bond(step, -10) for step in (X, Y, Z)], [3, 3, 3], field_T=Z), -30.1158),
        (lattice(FRUSTRATED, [6, 3, 1], TRIANGULAR), -15),
        (lattice(spiral(7.3)[0], [15, 1, 1]), spiral(7.3)[1] + 0.002),
        (lattice([*CHIRAL, terms.uniaxial_anisotropy(0, axis=Z, K_meV=-0.2)], [8, 1, 1]), -10.2),
    ],
)
def test_a_supercell_that_serves_gives_no_warning(model, energy):
    assert ground_state(model, starts=3).best.energy_meV / model.site_count == pytest.approx(energy, abs=2e-3)


def test_the_search_finds_an_order_that_quenches_would_leave_full_of_walls():
    parts = [bond(X, 10), terms.uniaxial_anisotropy(0, axis=Z, K_meV=-8)]
    search = ground_state(lattice(parts, [60, 1, 1]), starts=3)
    assert search.best.energy_meV == pytest.approx(-18 * 60) and sum(search.counts) == 3


@pytest.mark.parametrize(("along", "energy"), [([], 0), ([bond(Y, -1)], -1)])
def test_a_bond_that_an_open_end_cuts_off_is_no_direction_of_order(along, energy):
    model = lattice([bond(X + Z, 10), *along], [3, 3, 1], periodic=[True, True, False])
    assert ground_state(model, starts=3).best.energy_meV / 9 == pytest.approx(energy)
