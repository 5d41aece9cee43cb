"""Small files of each format, other codes' real ones where at hand, and models with every kind of term."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from spinkkr.core.spins import random_spins
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.formats import read_model

OWN = Path(__file__).parent / "samples"
SAMPLES = Path(__file__).parents[3] / "shared" / "references" / "files"


@pytest.fixture(scope="session")
def samples():
    if not SAMPLES.is_dir():
        pytest.skip("other codes' sample files are not here")
    return SAMPLES


@pytest.fixture(scope="session")
def own():
    return OWN


def copier(root, tmp_path):
    def copy(folder):
        target = tmp_path / folder.replace("/", "-")
        target.mkdir()
        for file in filter(Path.is_file, (root / folder).iterdir()):
            shutil.copyfile(file, target / file.name)
        return target

    return copy


@pytest.fixture
def copy_of(samples, tmp_path):
    """A folder of other codes' files that may be changed."""
    return copier(samples, tmp_path)


@pytest.fixture
def own_copy(tmp_path):
    """A folder of our samples that may be changed."""
    return copier(OWN, tmp_path)


@pytest.fixture(scope="session")
def read():
    """`read_model`, whose warnings the tests take from its result."""

    def quietly(path, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read_model(path, **options)

    return quietly


@pytest.fixture(scope="session")
def edit():
    def replace(path, old, new, count=1):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new, count), encoding="utf-8")

    return replace


@pytest.fixture(scope="session")
def energies():
    """Of three random configurations, on the model's own supercell or another."""

    def compute(model, supercell=None):
        model = model if supercell is None else model.replace(supercell=supercell, periodic=[True] * 3)
        rng = np.random.default_rng(0)
        return np.array([model.energy(random_spins(model.site_count, rng)) for _ in range(3)])

    return compute


@pytest.fixture(scope="session")
def rich_model():
    """Two sites in an oblique cell, with random values for all that the code can be given."""

    def build(code, seed=0, periodic=(True, True, False)):
        rng = np.random.default_rng(seed)
        cell = np.diag([3.0, 3.5, 4.0]) + rng.uniform(-0.5, 0.5, (3, 3))
        bonds = [
            (0, 1, [0, 0, 0]),
            (1, 0, [1, 0, 0]),
            (0, 0, [0, 1, 0]),
            (1, 1, [1, -1, 0]),
            (0, 1, [0, 0, -1]),
        ]
        parts = [
            terms.exchange(
                i,
                j,
                cell=offset,
                J_meV=rng.normal(0, 10),
                D_meV=rng.normal(size=3),
                tensor_meV=None if code == "spirit" or seed % 2 else rng.normal(size=(3, 3)),
            )
            for i, j, offset in bonds
        ]
        parts += [
            terms.onsite_tensors(rng.normal(size=(1, 3, 3))),
            terms.cubic_anisotropy(1, K1_meV=rng.normal(), K2_meV=0 if code == "spirit" else rng.normal()),
            terms.biquadratic(0, 1, cell=[0, 1, 0], B_meV=rng.normal()),
        ]
        if code == "spirit":
            parts.append(terms.four_spin([0, 1, 0, 1], cells=[[0, 0, 0]] * 2 + [[1, 0, 0]] * 2, K_meV=0.7))
        if code != "uppasd":
            parts.append(terms.uniaxial_anisotropy(1, axis=rng.normal(size=3), K_meV=rng.normal()))
        options = {"supercell": (4, 3, 2), "periodic": periodic, "field_T": rng.normal(0, 5, 3)}
        positions = np.array([[0.1, 0.1, 0.1], [0.6, 0.5, 0.7]]) @ cell
        return SpinModel(positions, [2.2, 1.4], parts, cell_A=cell, **options)

    return build
