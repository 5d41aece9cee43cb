"""Results in reciprocal space check what they presume: a stable state, unit spins, and no pinning."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr import AccuracyWarning, InputError
from spinkkr.core.spins import random_spins
from spinkkr.relax import lbfgs
from spinkkr.spinmodels import (
    SpinModel,
    luttinger_tisza,
    mean_field_tc,
    rpa_tc,
    spin_waves,
    spiral_energy,
    stiffness,
    terms,
)
from spinkkr.spinmodels.waves.reciprocal import lowest_mode_and_order

pytestmark = pytest.mark.filterwarnings("error")
X, Y, Z = np.eye(3)
quick = settings(derandomize=True, deadline=None, max_examples=8)


def bond(cell, J, **options):
    return terms.exchange(0, 0, cell=cell, J_meV=J, **options)


def crystal(*parts, **options):
    return SpinModel([0 * X], [2], parts, cell_A=np.eye(3), **options)


def kagome(couplings):
    """The two bonds between the sites 0 and 1, then between 0 and 2, and between 1 and 2."""
    cell = np.array([2 * X, X + 3**0.5 * Y, 9 * Z])
    bonds = [(0, 1, 0 * X), (0, 1, -X), (0, 2, 0 * X), (0, 2, -Y), (1, 2, 0 * X), (1, 2, X - Y)]
    parts = [
        terms.exchange(i, j, cell=step, J_meV=J) for (i, j, step), J in zip(bonds, couplings, strict=True)
    ]
    return SpinModel([0 * X, *cell[:2] / 2], [2] * 3, parts, cell_A=cell, periodic=[True, True, False])


def test_an_instability_off_the_wave_vectors_is_refused():
    model = crystal(bond(X, -10), bond(Y, -10), bond(Z, 3), bond(2 * Z, -2))
    with pytest.raises(InputError, match=r"curvature is -12 meV at q = \[0.0, 0.0, -?3.1416\]"):
        spin_waves(model, [Z], [0 * X, X])
    with pytest.warns(AccuracyWarning, match="unstable: the curvature is -12 meV"):
        assert stiffness(model, g_factor=2).diagonal() == pytest.approx([10, 10, 5])


@quick
@given(st.floats(0.251, 2), st.sampled_from([X, X + Y, X - Y + Z]))
def test_an_instability_between_the_points_of_the_mesh_is_found(ratio, along):
    model = crystal(bond(along, -10), bond(2 * along, 10 * ratio), bond(Y, -10), bond(Z, -10))
    depth = -20 * (4 * ratio - 1) ** 2 / (8 * ratio)
    with pytest.raises((InputError, AccuracyWarning), match=f"unstable: the curvature is {depth:.3g} meV"):
        spin_waves(model, [Z])


def test_a_marginal_instability_elsewhere_only_warns():
    with pytest.warns(AccuracyWarning, match="marginally unstable"):
        energies = spin_waves(crystal(bond(X, -10, D_meV=0.01 * Z)), [Z], np.pi * X, g_factor=2)
    assert energies == pytest.approx([40])


def test_each_state_of_a_model_is_judged_anew():
    model = crystal(bond(X, -10), terms.uniaxial_anisotropy(0, axis=Z, K_meV=-1))
    assert spin_waves(model, [Z], np.pi * X, g_factor=2) == pytest.approx([42])
    with pytest.raises(InputError, match="curvature is -2 meV"):
        spin_waves(model, [X], np.pi * X)


def test_pinned_sites_hold_when_only_the_unit_cell_has_spins():
    model = crystal(bond(X, -10), supercell=[3, 1, 1], pinned=[0])
    assert spin_waves(model, [Z], g_factor=2) == pytest.approx([10, 30])


@pytest.mark.parametrize(
    "function", [stiffness, mean_field_tc, rpa_tc, luttinger_tisza, lambda model: spiral_energy(model, X)]
)
def test_results_of_the_free_lattice_say_that_they_ignore_pinning(function):
    with pytest.warns(AccuracyWarning, match="leaves the pinning out"):
        function(crystal(bond(X, -1), bond(Y, -1), bond(Z, -1), supercell=[2, 2, 2], pinned=[0]))


def test_the_rpa_ignores_anisotropic_parts_that_cancel():
    parts = [bond(step, -10, tensor_meV=np.eye(3) - 3 * np.outer(step, step)) for step in (X, Y, Z)]
    # Watson's integral is 1.516386.
    assert rpa_tc(crystal(*parts)) == pytest.approx(mean_field_tc(crystal(*parts)) / 1.516386, rel=1e-5)


def triangle_meV(a, b, c):
    """The lowest energy of three frustrated spins that are not collinear, for three positive couplings."""
    return -(a * b / c + b * c / a + c * a / b) / 2


def test_a_distorted_kagome_lattice_is_a_spiral_though_its_lowest_mode_is_uniform():
    # The triangles share only corners, so a spiral lets each have its own lowest energy.
    model = kagome([1, 1, 1, 0.9, 0.6, 0.7])
    with pytest.warns(AccuracyWarning, match="has no unit spins.* is a spiral"):
        assert not luttinger_tisza(model).q_per_A.any()
    order = lowest_mode_and_order(model)[1].lowest
    assert order.energy_meV == pytest.approx(
        (triangle_meV(1, 1, 0.6) + triangle_meV(1, 0.9, 0.7)) / 3, abs=1e-9
    )
    assert spiral_energy(model, order.q_per_A, axis=order.axis, spins=order.spins[0]) == pytest.approx(
        order.energy_meV
    )


def test_a_canted_order_is_told_from_its_collinear_mode():
    with pytest.warns(AccuracyWarning, match=f"no unit spins.* {2 * triangle_meV(1, 1, 0.7) / 3:.6g} meV"):
        luttinger_tisza(kagome([1, 1, 1, 1, 0.7, 0.7]))


@pytest.mark.parametrize("couplings", [[1] * 6, [1, 1, 1, 1, 0.4, 0.4], [-1, -1, -1, -1, -2, -2]])
def test_an_order_that_is_its_mode_gives_no_warning(couplings):
    luttinger_tisza(kagome(couplings))


@settings(derandomize=True, deadline=None, max_examples=4)
@given(st.integers(0, 2**32 - 1))
def test_no_quench_gets_below_the_order_and_the_order_not_below_the_bound(seed):
    rng = np.random.default_rng(seed)
    model = kagome(rng.normal(size=6))
    mode, search = lowest_mode_and_order(model)
    quenched = lbfgs(model.replace(supercell=[3, 4, 1]), random_spins(36, rng)).energy_meV / 36
    assert mode.energy_meV - 1e-9 <= search.lowest.energy_meV <= quenched + 1e-8
