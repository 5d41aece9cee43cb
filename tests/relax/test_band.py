"""Barriers that are known in closed form."""

import numpy as np
import pytest

from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T
from spinkkr.relax import gneb, newton
from spinkkr.relax.band import _hides_higher_point
from spinkkr.relax.landscape import Landscape
from spinkkr.spinmodels import SpinModel, terms

pytestmark = pytest.mark.filterwarnings("error")
X, Y, Z = np.eye(3)


def moment(K_meV=(0.5, 0, -1), **options):
    return SpinModel([[0, 0, 0]], [2], [terms.onsite_tensors([np.diag(K_meV)])], **options)


@pytest.mark.parametrize("images", [4, 9])
def test_stoner_wohlfarth_barrier(images):
    h = 0.3
    path = gneb(moment(field_T=-h / BOHR_MAGNETON_MEV_PER_T * Z), [Z], [-Z], images=images)
    assert path.converged and path.barrier_meV == pytest.approx((1 - h) ** 2, abs=1e-9)
    assert path.spins[path.saddle, 0, 2] == pytest.approx(h, abs=1e-4)
    np.testing.assert_allclose(path.saddle_hessian_meV, [-2 * (1 - h**2), 1], atol=1e-4)
    assert path.distances_rad[-1] == pytest.approx(np.pi, abs=1e-4)


def test_a_guess_over_the_summit_slides_to_the_pass():
    assert gneb(moment(), [Z], [-Z], via=[[X]], images=7).barrier_meV == pytest.approx(1, abs=1e-9)


def test_soft_barrier_of_a_stiff_cluster():
    parts = [terms.exchange(k, k + 1, J_meV=-100) for k in range(3)]
    model = SpinModel(
        np.outer(range(4), X), [2] * 4, [*parts, terms.onsite_tensors([np.diag([0.05, 0, -0.02])] * 4)]
    )
    assert gneb(model, [Z] * 4, [-Z] * 4, images=6).barrier_meV == pytest.approx(0.08, abs=1e-7)


def test_pinned_spins_stay_along_the_path():
    parts = [terms.exchange(0, 1, J_meV=-0.4), terms.onsite_tensors([np.diag([0.5, 0, -1])] * 2)]
    path = gneb(SpinModel([X, -X], [2, 2], parts, pinned=[0]), [Z, Z], [Z, -Z], images=6)
    assert path.barrier_meV == pytest.approx(1.2**2, abs=1e-9)
    np.testing.assert_array_equal(path.spins[:, 0], [Z] * 6)


def test_the_top_is_a_stationary_point():
    model = moment(field_T=[1, 3, 2])
    path = gneb(model, newton(model, [Z]).spins, newton(model, [-Z]).spins, images=6)
    assert np.abs(model.gradient(path.spins[path.saddle])).max() < 1e-5


def test_doubtful_paths_warn():
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert not gneb(moment(), [Z], [-Z], max_iterations=2).converged
    with pytest.warns(AccuracyWarning, match="initial state"):
        gneb(moment(), [Z + 0.2 * Y], [-Z], images=5)
    with pytest.warns(AccuracyWarning, match="no first-order saddle"):
        gneb(moment(), [Z], [-Z], via=[[X]], images=3, tolerance_meV=0.05)


def test_a_barrier_between_two_images_is_not_reported_as_zero():
    model = moment(field_T=-0.95 / BOHR_MAGNETON_MEV_PER_T * Z)
    with pytest.warns(AccuracyWarning, match="between two images"):
        assert not gneb(model, [Z], [-Z], images=4).converged
    assert gneb(model, [Z], [-Z], images=14).barrier_meV == pytest.approx(0.05**2, abs=1e-8)


@pytest.mark.parametrize(("field", "hidden"), [(-1, True), (1, False)])
def test_a_higher_peak_between_two_images_is_noticed(field, hidden):
    # Peaks near 45° and 135°, of which the field raises one. Only the second has an image on it.
    model = SpinModel([[0, 0, 0]], [2], [terms.polynomial_anisotropy(0, {(0, 2, 2): 4})], field_T=field * Z)
    angles = np.radians([0, 25, 65, 90, 135, 180])
    points = [Landscape(model).start([np.cos(angle) * Z + np.sin(angle) * Y]) for angle in angles]
    assert _hides_higher_point(points, -np.diff(angles)[:, None, None] * X, -8, 1e-4) == hidden


@pytest.mark.parametrize(("final", "options"), [(Z, {}), (-Z, {"images": 2}), (-Z, {"via": [X]})])
def test_bad_paths_are_refused(final, options):
    with pytest.raises(InputError):
        gneb(moment(), [Z], [final], **options)
