"""Long-ranged pairs by Fourier transforms, against their direct sum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.core.spins import random_spins
from spinkkr.llg import evolve
from spinkkr.llg.system import DividedEnergy
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.far_field import FarFieldChains, NearAndFar, split_model
from spinkkr.montecarlo.samplers import folding_pays, make_chains
from spinkkr.montecarlo.statistics import estimate
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.pair_transforms import convolution_of


def irregular(supercell, periodic, **options):
    """Two sites, and tensors without any symmetry that reach beyond a small supercell."""
    generator = np.random.default_rng(1)
    i, j = np.array([[0, 0, 0, 0, 1, 1, 1, 0, 1], [1, 0, 1, 0, 1, 0, 1, 1, 0]])
    cells = (
        [0, 0, 0],
        [1, 0, 0],
        [0, -1, 0],
        [0, 2, 1],
        [0, 0, 1],
        [3, 0, 0],
        [1, -3, 0],
        [2, 2, -2],
        [1, 1, 0],
    )
    far = terms.exchange_tensors(i, j, generator.normal(size=(9, 3, 3)), cells=cells)
    rest = [terms.biquadratic(0, 1, B_meV=-1), terms.onsite_tensors(generator.normal(size=(2, 3, 3)))]
    options |= {
        "cell_A": np.diag([1.5, 1.6, 1.7]),
        "supercell": supercell,
        "periodic": periodic,
        "field_T": [3, 0, 5],
    }
    return SpinModel([[0, 0, 0], [0.7, 0.5, 0.3]], [2.0, 1.2], [far, *rest], **options)


def all_pairs_far(model):
    near = model.replace(
        terms=[table for kind, table in model.terms.items() if kind != "pairs"], dipolar=False
    )
    return NearAndFar(near, convolution_of(model, model.terms["pairs"]))


def metal(length):
    """342 neighbours, whose exchange oscillates and falls off as in a metal."""
    cells = np.array([cell for cell in np.array(list(np.ndindex(7, 7, 7))) - 3 if tuple(cell) > (0, 0, 0)])
    bonds = [
        terms.exchange(0, 0, cell=cell, J_meV=-10 * np.cos(4 * (r - 1)) / r**4, D_meV=0.02 * cell / r**4)
        for cell, r in zip(cells, np.linalg.norm(cells, axis=1), strict=True)
    ]
    return SpinModel([[0, 0, 0]], [2.0], bonds, cell_A=2.5 * np.eye(3), supercell=[length] * 3)


shapes = st.tuples(*[st.integers(1, 5)] * 3).filter(lambda shape: max(shape) > 1)
lattices = st.builds(irregular, shapes, st.tuples(*[st.booleans()] * 3), dipolar=st.booleans())


@settings(derandomize=True, deadline=None, max_examples=25)
@given(lattices, st.booleans())
def test_chains_with_a_far_field_track_the_models_energy(model, fold):
    starts = [random_spins(model.site_count, np.random.default_rng(chain)) for chain in range(3)]
    chains = FarFieldChains(model, all_pairs_far(model), 3, starts.__getitem__, 1, fold=fold)
    record = chains.run(np.full((2, 3), 5.0), np.ones(3))
    assert record.energy_meV[-1] == pytest.approx([model.energy(chains.spins(c)) for c in range(3)], abs=1e-8)


@pytest.mark.parametrize(
    ("supercell", "periodic", "fold"),
    [
        ((2, 3, 2), (True, True, True), False),
        ((3, 3, 1), (False, True, False), False),
        ((4, 1, 1), (True,) * 3, True),
    ],
)
def test_the_far_field_gives_the_averages_of_the_direct_sum(supercell, periodic, fold):
    model, kT = irregular(supercell, periodic, dipolar=True, pinned=[1]), np.tile([2.0, 6.0], (2500, 4))
    start = random_spins(model.site_count, np.random.default_rng(0))
    far = FarFieldChains(model, all_pairs_far(model), 8, lambda _: start, 1, fold=fold)
    direct = make_chains(model, 8, lambda _: start, "over-relaxation", 2)
    found = []
    for chains, sweeps in (far, 700 if fold else 2500), (direct, 2500):
        record = chains.run(kT[:sweeps], np.ones(8))
        series = record.energy_meV[100:], record.moments_muB[100:, :, 0, 2]
        found.append([estimate(values[:, hot::2]) for values in series for hot in (0, 1)])
    for ours, theirs in zip(*found, strict=True):
        assert ours.samples > 100 and abs(ours.mean - theirs.mean) < 4 * np.hypot(ours.error, theirs.error)


def test_a_metal_is_split_and_keeps_its_averages():
    model = metal(8)
    assert len(split_model(model).near.terms["pairs"]) <= 30 and split_model(metal(3)) is None
    far, direct = (
        temperature_scan(model, [100, 300], sampler=sampler, sweeps=1000, replicas=4, seed=1)
        for sampler in ("auto", "over-relaxation")
    )
    for key, error in (("energy_meV", "energy_error_meV"), ("magnetization", "magnetization_error")):
        allowed = 4 * np.hypot(getattr(far, error), getattr(direct, error))
        assert (np.abs(getattr(far, key) - getattr(direct, key)) < allowed).all()


def test_a_long_ranged_lattice_gives_the_same_averages_folded():
    cells = [cell for cell in np.array(list(np.ndindex(5, 5, 5))) - 2 if tuple(cell) > (0, 0, 0)]
    bonds = [terms.exchange(0, 0, cell=cell, J_meV=-5 / (cell @ cell), D_meV=0.1 * cell) for cell in cells]
    model = SpinModel([[0, 0, 0]], [2.0], bonds, cell_A=2.5 * np.eye(3), supercell=[6, 6, 6])
    assert folding_pays(model, 2) and not folding_pays(model, 8)
    options = {"sampler": "over-relaxation", "sweeps": 2000, "seed": 1}
    folded, plain = (temperature_scan(model, [400, 900], replicas=n, **options) for n in (1, 4))
    for key, error in (("energy_meV", "energy_error_meV"), ("magnetization", "magnetization_error")):
        allowed = 4 * np.hypot(getattr(folded, error), getattr(plain, error))
        assert (np.abs(getattr(folded, key) - getattr(plain, key)) < allowed).all()


@settings(derandomize=True, deadline=None, max_examples=15)
@given(lattices)
def test_dynamics_by_transforms_follows_the_direct_sum(model):
    spins = random_spins(model.site_count, np.random.default_rng(0))
    options = {"duration_fs": 0.4, "time_step_fs": 0.1, "temperature_K": 5, "seed": 1}
    direct = evolve(model, spins, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spinkkr.llg.system._GAIN_WORTH_TRANSFORMS", 0)
        assert DividedEnergy(model).convolution is not None
        transformed = evolve(model, spins, **options)
    assert transformed.spins == pytest.approx(direct.spins, abs=1e-12)
    assert transformed.energy_meV == pytest.approx(direct.energy_meV, abs=1e-9)


@pytest.mark.filterwarnings("ignore:Not equilibrated")
@pytest.mark.parametrize(("length", "temperatures"), [(8, 9), (32, 1)])
def test_a_seed_fixes_the_result_whatever_the_threads(monkeypatch, length, temperatures):
    model, outcomes = metal(length), []
    for threads in 1, 3:
        monkeypatch.setenv("SPINKKR_THREADS", str(threads))
        kelvin = np.linspace(100, 300, temperatures)
        scan = temperature_scan(model, kelvin, sweeps=4, equilibration_sweeps=1, seed=1)
        run = evolve(model, scan.spins[0], duration_fs=0.2, time_step_fs=0.1)
        outcomes.append([scan.spins, scan.energy_meV, run.spins])
    assert all(map(np.array_equal, *outcomes))
