"""A wall's free energy against the exact one of a chain, and its limit at low temperature."""

import numpy as np
import pytest

from benchmarks.validation import walls as theory
from spinkkr import AccuracyWarning
from spinkkr.montecarlo.walls import thermal_wall
from spinkkr.relax import domain_wall

pytestmark = pytest.mark.filterwarnings("ignore::spinkkr.AccuracyWarning")


def test_a_chain_has_the_free_energy_of_its_transfer_matrix():
    wall = domain_wall(theory.lattice(1, -20, -1), length_A=90)
    result = thermal_wall(wall, [8], sweeps=4000, seed=3)
    free, error = result.free_energy_meV[0], result.free_energy_error_meV[0]
    assert result.equilibrated[0] and error < 0.05 * (wall.energy_meV - free)
    assert free == pytest.approx(theory.chain_free_energy(-20, -1, len(wall.spins), 8), abs=3 * error)


@pytest.mark.parametrize(("J", "normal"), [(-20, [1, 0, 0]), (20, [-1, 0, 0])])
def test_a_cold_chiral_wall_is_the_relaxed_one(J, normal):
    model = theory.lattice(2, J, -1, 1.5).replace(supercell=[48, 4, 1])
    wall = domain_wall(model, normal=normal, flat=J < 0)
    result = thermal_wall(wall, [0.05], sweeps=200, seed=0)
    assert result.free_energy_meV_per_nm[0] == pytest.approx(wall.energy_meV_per_nm, rel=0.01)
    assert result.width_A[0] == pytest.approx(wall.width_A, rel=0.005)


def test_a_molten_wall_has_no_width_and_no_free_energy():
    wall = domain_wall(theory.lattice(2, -20, -1), length_A=70)
    with pytest.warns(AccuracyWarning, match="no width"):
        result = thermal_wall(wall, [600], cells_across=4, sweeps=200, seed=0)
    assert (
        np.isnan(result.width_A[0]) and abs(result.free_energy_meV[0]) < 4 * result.free_energy_error_meV[0]
    )
