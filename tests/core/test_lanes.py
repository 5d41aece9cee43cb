"""The vector types, the polynomial functions and the generator, against NumPy and published values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from spinkkr.core.engine import elementary, philox
from spinkkr.core.engine import lanes as v
from spinkkr.core.errors import InputError


@njit
def functions_of(x, out):
    for row in range(len(x)):
        value = v.load(x, row)
        cosine, sine = elementary.circle(value)
        for index, result in enumerate((elementary.exp(value), elementary.log(value), cosine, sine)):
            v.store(out[index], row, result)


@njit
def geometry_of(a, b, sources, out):
    first, second = v.load_triple(a, 0), v.load_triple(b, 0)
    v.store(out, 0, v.cross(first, second) / 2 - first * v.dot(first, second))
    v.store(out, 1, v.where(v.dot(first, second) < 0.0, v.normalized(first), 7.0))
    v.store(out, 2, v.permute(first, v.load_words(sources, 0)))


@njit
def raw_words(key, counter, out):
    a, b, c, d = counter
    for index, word in enumerate(philox.philox(key, v.words(a), v.words(b), v.words(c), v.words(d))):
        v.store(out, index, v.from_bits(word))


@njit
def draw(key, chain, sites, uniform, normal, directions):
    for step in range(len(uniform)):
        site = v.load_words(sites, 0)
        numbers = philox.uniforms(key, v.words(chain), step, site)
        for index in range(4):
            v.store(uniform[step], index, numbers[index])
        v.store(normal, step, philox.normals(key, v.words(chain), step, site))
        v.store(directions, step, philox.direction(numbers[0], numbers[1]))


def evaluate(x):
    out = np.empty((4, len(x)))
    functions_of(x.reshape(-1, v.WIDTH), out)
    return out


def samples(key, chain=0, steps=50_000):
    arrays = [np.empty((steps, count, v.WIDTH)) for count in (4, 3, 3)]
    draw(key, chain, np.arange(v.WIDTH, dtype=np.int32), *arrays)
    return arrays


def test_polynomials_are_accurate_to_1e_13():
    x = np.linspace(-700, 700, 80_000)
    assert np.abs(evaluate(x)[0] / np.exp(x) - 1).max() < 1e-13
    assert (evaluate(np.full(8, -1e9))[0] < 1e-300).all()
    x = np.concatenate([np.geomspace(1e-300, 1e300, 8000), np.linspace(1e-3, 3, 80_000)])
    assert np.abs(evaluate(x)[1] / np.log(x) - 1).max() < 1e-13
    x = np.linspace(-0.5, 0.5, 80_000)
    assert np.abs(evaluate(x)[2:] - [np.cos(2 * np.pi * x), np.sin(2 * np.pi * x)]).max() < 1e-13


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32))
def test_vector_arithmetic_matches_numpy(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 3, v.WIDTH))
    sources = rng.integers(v.WIDTH, size=v.WIDTH, dtype=np.int32)
    out = v.aligned_zeros(3, 3)
    geometry_of(a, b, sources, out)
    products = (a * b).sum(axis=0)
    assert out.ctypes.data % 64 == 0
    assert out[0] == pytest.approx(np.cross(a, b, axis=0) / 2 - a * products, abs=1e-13)
    assert out[1] == pytest.approx(np.where(products < 0, a / np.linalg.norm(a, axis=0), 7), abs=1e-13)
    assert (out[2] == a[:, sources]).all()


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        (0, (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (-1, (0xFFFFFFFF,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            0x299F31D0A4093822,
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_known_answers(key, counter, expected):
    out = np.empty((4, v.WIDTH))
    raw_words(key, counter, out)
    assert (out.view(np.uint64) == np.array(expected, dtype=np.uint64)[:, None]).all()


def test_numbers_have_their_distributions():
    uniform, normal, directions = samples(key=5)
    assert uniform.min() > 0 and uniform.max() < 1
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.linalg.norm(directions, axis=1) - 1).max() < 1e-12
    for axis in range(3):
        assert stats.kstest(normal[:, axis].ravel(), "norm").pvalue > 1e-3
        assert stats.kstest(directions[:, axis].ravel(), "uniform", args=(-1, 2)).pvalue > 1e-3
    assert (normal**4).mean() == pytest.approx(3, abs=4 * np.sqrt(96 / normal.size))


def test_neighbouring_keys_chains_steps_and_sites_are_uncorrelated():
    streams = [samples(key, chain)[1].reshape(-1, 3 * v.WIDTH) for key, chain in [(5, 0), (6, 0), (5, 1)]]
    columns = np.hstack([*streams, np.roll(streams[0], 1, axis=0)])
    correlations = np.corrcoef(columns.T) - np.eye(columns.shape[1])
    assert np.abs(correlations).max() * np.sqrt(len(columns)) < 5


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True, 2**63])
def test_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed"):
        philox.chosen_seed(seed)
