"""Exact sampling of long-ranged pairs at the cost of short-ranged ones, through an auxiliary field.

The pairs are split into a few near ones and a far rest ½ s·R·s. With c the highest eigenvalue of R, the
matrix A = c − R is positive, and s·s is constant. So exp(−½ s·R·s / kT) is, up to a factor, the mean of
exp(−h·s / kT) over a Gaussian field h with the covariance kT A (the Hubbard–Stratonovich transformation).

Spins and field are sampled in turn. Given the spins, h is Gaussian about −A s, which Fourier transforms
give at once. Given h, the spins feel only that field and the near terms. Nothing is approximated or refused,
and the split decides only how fast the chain forgets.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.engine.lanes import WIDTH, aligned_zeros, kernel, load_words, store, words
from spinkkr.core.engine.philox import derived_key, normals
from spinkkr.core.engine.team import run_teams
from spinkkr.montecarlo.chains import PackedChains, Start
from spinkkr.montecarlo.division import ByArrays
from spinkkr.montecarlo.moves import SweepBatch, run_sweeps
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.convolution import Convolution, threads_for
from spinkkr.spinmodels.packed.transforms import Transforms
from spinkkr.spinmodels.pair_transforms import convolution_of, pair_table, transform_gain
from spinkkr.spinmodels.tables import Terms, isotropic_exchange, scalar_tensors

# A sweep passes four or five times over the direct sum, and once through the transforms.
_LEAST_GAIN = 0.6
_MOST_NEAR_NEIGHBOURS = 60
_NEIGHBOURS_PER_SWEEP = 100  # so many near ones take as long as all the rest of a sweep
_STRETCHES = np.linspace(1, 1.6, 13)
_SAMPLED_WAVES = 500
# By how much the field slows a chain for each share of the deepest eigenvalue that it takes from the short
# waves, and from the wave that orders. The second is the slowest mode in any case.
_DRAG_ON_ALL, _DRAG_ON_ORDER = 2.0, 12.0
_WORST_DRAG = 4.0
_FAINT_ANISOTROPY = 0.02  # of the near exchange; so little is left to the field
_LANES = np.arange(WIDTH, dtype=np.int32)


class NearAndFar(NamedTuple):
    """The model is the sum of the short-ranged `near` and the convolution `far`."""

    near: SpinModel
    far: Convolution


def split_model(model: SpinModel) -> NearAndFar | None:
    """Return the split that should give independent samples fastest, or None if the direct sum does.

    The near pairs are the strongest. They are made somewhat stronger still where that moves the top of R to
    the wave that orders, since the field then does not hold that wave back.
    """
    if transform_gain(model) < _LEAST_GAIN:
        return None
    pairs = model.terms["pairs"]
    exchange = isotropic_exchange(pairs.values)
    anisotropic = pairs.values - scalar_tensors(exchange)
    sizes, departures = np.abs(exchange), np.linalg.norm(anisotropic, axis=(1, 2))

    def spectrum(chosen: np.ndarray) -> ComplexArray:
        table = pair_table(model, replace(pairs, values=exchange * chosen))
        return fft.rfftn(table, axes=(0, 1, 2)).reshape(-1, *table.shape[3:])

    whole = spectrum(np.ones(len(pairs), dtype=bool))
    deepest = int(np.linalg.eigvalsh(whole)[:, 0].argmin())
    waves = [deepest, *np.random.default_rng(0).integers(len(whole), size=_SAMPLED_WAVES)]
    levels, modes = np.linalg.eigh(whole[deepest])
    depth, mode = -levels[0], modes[:, 0]
    if departures.sum() > sizes.sum() or depth <= 0:
        return None

    choices = []
    for least in _shell_bounds(sizes, _MOST_NEAR_NEIGHBOURS * model.basis_count // 2):
        near = spectrum(sizes >= least)[waves]
        for stretch in _STRETCHES:
            far = whole[waves] - stretch * near
            top = np.linalg.eigvalsh(far)[:, -1].max()
            on_order = top - (mode.conj() @ far[0] @ mode).real
            drag = 1 + (_DRAG_ON_ALL * top + _DRAG_ON_ORDER * on_order) / depth
            time = _NEIGHBOURS_PER_SWEEP + 2 * np.count_nonzero(sizes >= least) / model.basis_count
            choices.append((drag * time, drag, least, stretch))
    if not choices or min(choices)[1] > _WORST_DRAG:
        return None
    least, stretch = min(choices)[2:]
    is_near = sizes >= least
    kept = scalar_tensors(stretch * exchange)
    if departures[is_near].sum() > _FAINT_ANISOTROPY * sizes[is_near].sum():
        kept += anisotropic
    kept[~is_near] = 0
    near_pairs = Terms("pairs", pairs.sites[is_near], pairs.cells[is_near], kept[is_near])
    near_model = model.replace(terms=(model.terms | {"pairs": near_pairs}).values(), dipolar=False)
    return NearAndFar(near_model, convolution_of(model, replace(pairs, values=pairs.values - kept)))


def _shell_bounds(sizes: FloatArray, most: int) -> FloatArray:
    """Return up to eight lower bounds, each in a gap between `sizes`, that keep at most `most` of them."""
    falling = np.append(np.sort(sizes)[::-1], 0)[: most + 1]
    ratios = falling[1:] / np.maximum(falling[:-1], np.finfo(float).tiny)
    gaps = [index for index in np.argsort(ratios, kind="stable")[:8] if ratios[index] < 0.99]
    return (falling[:-1] + falling[1:])[gaps] / 2


class FarFieldChains(PackedChains):
    """These chains sweep the near model, and draw the field of the far pairs anew before each sweep."""

    def __init__(
        self,
        model: SpinModel,
        split: NearAndFar,
        count: int,
        start: Start,
        key: int,
        *,
        fold: bool,
        patterns: FloatArray | None = None,
    ) -> None:
        super().__init__(split.near, count, start, "auto", key, fold=fold, patterns=patterns)
        self._model, self._far, self._noise_key = model, split.far, derived_key(key)
        levels, modes = np.linalg.eigh(np.moveaxis(split.far.spectrum, (0, 1), (-2, -1)))
        self._top_meV = float(levels.max())
        root = (modes * np.sqrt(self._top_meV - levels)[..., None, :]) @ modes.conj().swapaxes(-1, -2)
        self._root = np.ascontiguousarray(np.moveaxis(root, (-2, -1), (0, 1)))  # √A at each wave vector
        counts, cells = split.far.multiplicities(), float(np.prod(split.far.grid))
        self._parseval = counts / cells
        # The transform of white noise. Where both k and −k are drawn, the inverse averages the two.
        self._noise_size = np.sqrt(cells / counts)
        self._idle_transforms: list[Transforms] = []
        self.energy_meV += [self._far_energy(self.spins(chain)) for chain in range(count)]

    def _far_energy(self, spins: FloatArray) -> float:
        return 0.5 * float(np.vdot(spins, self._far.gradient(spins)))

    @cached_property
    def _division(self) -> ByArrays:
        # The transform needs a whole lattice, so neither ranks nor threads share one from outside.
        return ByArrays(len(self._spins), shares_arrays=False)

    def _sweep(self, array: int, batch: SweepBatch, board: IntArray, first_chunk: int) -> None:
        try:
            transforms = self._idle_transforms.pop()
        except IndexError:
            transforms = Transforms(self._far, self._grid)
        spins, chains = self._spins[array], len(transforms.waves)
        threads = threads_for(chains * self._model.site_count) if len(self._spins) == 1 else 1
        noise = aligned_zeros(-(-2 * transforms.waves.size // (3 * WIDTH)), 3)

        def flat_waves() -> ComplexArray:
            return transforms.waves.reshape(chains, self._far.size, -1)

        def far_energy() -> FloatArray:
            """½ (c n − |√A s|²) of each chain. It leaves √A s in the waves."""
            transforms.forward(spins, threads)
            transforms.multiply(self._root)
            _sum_squares(flat_waves(), self._parseval, squares := np.zeros(chains))
            return (self._top_meV * self._model.site_count - squares) / 2

        before = far_energy()
        for sweep, kT in enumerate(batch.kT_meV):
            # h = √A (√kT ξ − √A s), where ξ is white noise.
            first_pass, one = batch.first_pass + sweep * len(batch.moves), slice(sweep, sweep + 1)
            _draw(self._noise_key, array, first_pass, _LANES, noise)
            _subtract_from_noise(noise.reshape(-1).view(complex), np.sqrt(kT), self._noise_size, flat_waves())
            transforms.multiply(self._root)
            transforms.backward(threads)
            single = batch._replace(first_pass=first_pass, kT_meV=batch.kT_meV[one], record=batch.record[one])
            self._near_sweep(spins, single._replace(field=transforms.field))
            after = far_energy()
            batch.record[sweep, 0, 0, 0, :chains] += after - before
            before = after
        self._idle_transforms.append(transforms)

    def _near_sweep(self, spins: FloatArray, batch: SweepBatch) -> None:
        def work(_: int, board: IntArray, first_chunk: int) -> None:
            run_sweeps(self._rows, self._terms, spins, batch, board, first_chunk)

        run_teams(work, 1, max(1, len(batch.slabs) // 2), self._sweep_cost)


@kernel
def _draw(key: int, array: int, step: int, lane_numbers: IntArray, noise: FloatArray) -> None:
    stream = load_words(lane_numbers, 0) + WIDTH * array
    for row in range(len(noise)):
        store(noise, row, normals(key, stream, step, words(row)))


@kernel
def _subtract_from_noise(
    noise: ComplexArray, root_kT: FloatArray, size: FloatArray, waves: ComplexArray
) -> None:
    for chain in range(len(waves)):
        for row in range(waves.shape[1]):
            own = waves[chain, row]
            drawn = noise[(chain * waves.shape[1] + row) * len(own) :]
            for k in range(len(own)):
                factor = root_kT[chain] * size[k]
                own[k] = complex(factor * drawn[k].real - own[k].real, factor * drawn[k].imag - own[k].imag)


@kernel
def _sum_squares(waves: ComplexArray, weights: FloatArray, squares: FloatArray) -> None:
    for chain in range(len(waves)):
        for row in range(waves.shape[1]):
            total, own = 0.0, waves[chain, row]
            for k in range(len(own)):
                total += weights[k] * (own[k].real ** 2 + own[k].imag ** 2)
            squares[chain] += total
