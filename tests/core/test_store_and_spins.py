"""Storage, threads and spin geometry."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from spinkkr.core.errors import InputError
from spinkkr.core.parallel import parallel_map
from spinkkr.core.spins import move_along, random_spins, rotate, tangent_frames, unit_spins
from spinkkr.core.store import fingerprint, read_tree, write_tree


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.floats(-3, 3))
def test_frames_and_rotations_are_right_handed(seed, angle):
    spins = np.vstack([random_spins(3, np.random.default_rng(seed)), np.eye(3), -np.eye(3)])
    frames = tangent_frames(spins)
    assert np.cross(frames[:, 0], frames[:, 1]) == pytest.approx(spins)
    assert rotate(spins, spins[0], angle) == pytest.approx(
        Rotation.from_rotvec(angle * spins[0]).apply(spins)
    )
    assert move_along(spins, angle * frames[:, 0])[:1] == pytest.approx(
        rotate(spins[:1], frames[0, 1], angle)
    )


def test_a_zero_spin_is_named():
    with pytest.raises(InputError, match=r"spins\[1\]"):
        unit_spins([[0, 0, 2], [0, 0, 0]], 2)


def test_a_tree_comes_back_and_survives_a_failed_write(tmp_path):
    path = tmp_path / "tree.h5"
    write_tree(path, {"name": "Å", "inner": {"flag": True, "values": np.arange(3.0), "labels": ["a", "b"]}})
    with pytest.raises(TypeError):
        write_tree(path, {"name": object()})
    tree = read_tree(path)
    assert (tree["name"], tree["inner"]["flag"], tree["inner"]["labels"]) == ("Å", True, ["a", "b"])
    assert tree["inner"]["values"].tolist() == [0, 1, 2]
    assert list(tmp_path.iterdir()) == [path]


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(tmp_path / "new.h5", "w") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        read_tree(tmp_path / "new.h5")


def test_a_fingerprint_sees_the_last_digit_but_not_the_order_of_keys():
    assert fingerprint({"a": np.ones(2), "b": 1}) == fingerprint({"b": 1, "a": np.ones(2)})
    assert fingerprint(np.ones(2)) != fingerprint(np.nextafter(np.ones(2), 2))


def test_threads_keep_the_order_and_pass_errors_on(monkeypatch):
    monkeypatch.setenv("SPINKKR_THREADS", "3")
    assert parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(5)) == [0, 0, 1, 3, 6]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, range(5))
