"""Markov chains side by side: compiled for a `SpinModel`, through its walker for any other `Energy`."""

import json
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import Energy, RecomputingWalker, Walker, pinned_sites
from spinkkr.core.engine.lanes import WIDTH, aligned_zeros
from spinkkr.core.engine.team import ROWS_PER_CALL
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.parallel import spread_map
from spinkkr.core.spins import random_spins
from spinkkr.core.store import Tree
from spinkkr.montecarlo.division import ByArrays, BySlabs, divide
from spinkkr.montecarlo.moves import HEAT_BATH, METROPOLIS, OVER_RELAXATION, REVERSAL, SweepBatch, run_sweeps
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.packed.couplings import LocalTerms, check_energy

SAMPLERS = {
    "metropolis": [METROPOLIS],
    "heat-bath": [HEAT_BATH],
    "over-relaxation": [METROPOLIS, OVER_RELAXATION, OVER_RELAXATION],
}
_BEST_IF_LINEAR = [HEAT_BATH, OVER_RELAXATION, OVER_RELAXATION, OVER_RELAXATION]
# Strong anisotropy refuses most moves that ignore it, and only a reversal crosses its barrier.
_BEST_IF_NONLINEAR = [HEAT_BATH, OVER_RELAXATION, METROPOLIS, OVER_RELAXATION, REVERSAL]

LARGE_FROM_SITES = 12_000  # from here on, eight replicas side by side fall out of the cache
FEW_NEIGHBOURS = 60
MOST_SUBLATTICES = 32
_MAX_DIPOLAR_BONDS = 1e8

Start = Callable[[int], FloatArray]


class Record(NamedTuple):
    """It holds what some sweeps of all chains have measured."""

    energy_meV: FloatArray  # (sweeps, chains), total
    moments_muB: FloatArray  # (sweeps, chains, sublattices + patterns, 3); the patterns' sums have no unit
    acceptance: FloatArray  # (chains,) of the Metropolis trials; NaN if the sampler makes none
    kept: FloatArray  # (chains,) the accepted share of a surrogate's proposals; NaN without one


class Chains(Protocol):
    """These are Markov chains that advance together, each at a temperature of its own."""

    key: int
    """Of their random numbers."""

    saturation_muB: FloatArray
    """Of each sublattice."""

    longest_batch: int
    """The number of sweeps that should not be exceeded in one `run`."""

    target_acceptance: float
    """What the Metropolis step is adapted to."""

    def run(self, kT_meV: FloatArray, width: FloatArray) -> Record:
        """Make a sweep for each row of `kT_meV` (sweeps, chains), with Metropolis steps `width`."""

    def spins(self, chain: int) -> FloatArray:
        """Return a copy of the chain's configuration."""

    def verify(self) -> None:
        """Stop if the energy that was tracked move by move is not that of the configuration."""

    def state(self) -> Tree:
        """Return all that `run` changes, for a checkpoint."""

    def restore(self, state: Tree) -> None: ...


def generator_state(generator: np.random.Generator) -> str:
    """Return the state of a random generator as text, for a checkpoint."""
    return json.dumps(generator.bit_generator.state)


def generator_at(state: str) -> np.random.Generator:
    """Return the generator that has this `generator_state`."""
    generator = np.random.default_rng(0)
    generator.bit_generator.state = json.loads(state)
    return generator


def is_compiled(energy: Energy) -> bool:
    """Tell whether the compiled kernels can hold this energy."""
    if not isinstance(energy, SpinModel):
        return False
    bonds = (
        np.where(energy.periodic, 1, 2).prod(where=np.array(energy.supercell) > 1)
        * float(energy.site_count) ** 2
    )
    return not energy.dipolar or bonds <= _MAX_DIPOLAR_BONDS


def neighbour_count(energy: Energy) -> float:
    """Count the neighbours of a lattice's mean spin. A cluster is cheap in any case, and counts as none."""
    if not isinstance(energy, SpinModel) or energy.cell_A is None:
        return 0
    return 2 * len(energy.terms["pairs"]) / energy.basis_count


def is_folded(energy: Energy) -> bool:
    """Tell whether the lattice is so large that one chain must fill all lanes."""
    if not isinstance(energy, SpinModel) or energy.dipolar or energy.site_count < LARGE_FROM_SITES:
        return False
    return energy.site_count >= 64 * energy.basis_count


def sublattices(energy: Energy) -> IntArray:
    """Label each site of the cell: on its own if the cell is small and repeated, or else all alike."""
    if not isinstance(energy, SpinModel):
        return np.zeros(len(energy.moments_muB), dtype=np.uint32)
    is_crystal = energy.basis_count <= MOST_SUBLATTICES and energy.site_count > energy.basis_count
    return np.arange(energy.basis_count, dtype=np.uint32) * np.uint32(is_crystal)


def moment_weights(energy: Energy) -> FloatArray:
    """Return the matrix that takes the spins to the moment of each sublattice."""
    labels = np.resize(sublattices(energy), len(energy.moments_muB))
    return (labels == np.arange(labels.max() + 1)[:, None]) * energy.moments_muB


class PackedChains:
    """These chains run in the compiled kernels, eight to an array, or one if the lattice is folded."""

    target_acceptance = 0.4

    def __init__(
        self,
        model: SpinModel,
        count: int,
        start: Start,
        sampler: str,
        key: int,
        *,
        fold: bool,
        patterns: FloatArray | None = None,
    ) -> None:
        local = LocalTerms(model, dipoles=True)
        self._model, self._count, self.key, self._passes = model, count, key, 0
        self._grid = local.grid(fold=fold)
        self._terms, self._rows, self._slabs = (
            local.couplings(self._grid),
            self._grid.rows,
            self._grid.slabs(),
        )
        best = _BEST_IF_LINEAR if local.is_nearly_linear else _BEST_IF_NONLINEAR
        self._moves = np.array(SAMPLERS.get(sampler, best))
        self._sublattice = sublattices(model)
        self._patterns = self._grid.weights_per_visit(np.empty((0, 0)) if patterns is None else patterns)
        cells = model.site_count // model.basis_count
        self.saturation_muB = cells * np.bincount(self._sublattice, model.basis_moments_muB)
        self._scale_meV = (
            cells * local.stiffness_meV().sum() + abs(np.trace(self._terms.onsite.sum(axis=0))) + 1
        )

        # Lanes that are left over repeat the last chain.
        lanes = np.arange(count).repeat(WIDTH) if fold else np.arange(-(-count // WIDTH) * WIDTH)
        self._chain = np.minimum(lanes, count - 1).astype(np.int32).reshape(-1, WIDTH)
        self._spins = aligned_zeros(len(self._chain), self._grid.row_count, 3)
        self.energy_meV, self._is_complete = np.empty(count), True
        for chain in range(count):
            spins = start(chain)
            self.put(chain, spins, model.energy(spins))
        if not fold:
            lane = self._place(count - 1)[1]
            self._spins[-1, ..., lane + 1 :] = self._spins[-1, ..., lane : lane + 1]

        self._sweep_cost = len(self._grid.rows.row) * len(self._moves) * self._terms.row_cost
        self.longest_batch = int(np.clip(ROWS_PER_CALL / (len(self._chain) * self._sweep_cost), 1, 1000))

    @cached_property
    def _division(self) -> ByArrays | BySlabs:
        return divide(self._grid, self._terms, self._slabs, self._spins)

    def _all_spins(self) -> FloatArray:
        """Return the packed spins, with what the other ranks have done to them."""
        if not self._is_complete:
            self._division.complete(self._spins)
            self._is_complete = True
        return self._spins

    def _place(self, chain: int) -> tuple[int, int]:
        return (chain, 0) if self._grid.folded else divmod(chain, WIDTH)

    def put(self, chain: int, spins: FloatArray, energy_meV: float) -> None:
        """Give a chain this configuration, which has this energy."""
        array, lane = self._place(chain)
        self._grid.pack(spins, self._spins[array], lane)
        self.energy_meV[chain] = energy_meV

    def run_there_and_back(self, kT_meV: FloatArray, width: FloatArray, passes: int) -> FloatArray:
        """Sweep, then sweep with sites and moves in reverse order; return the Metropolis acceptance.

        Each single move obeys detailed balance, and so does a sequence of them that is a palindrome.
        A sweep in a fixed order does not. The grid must not be folded, so that it has no ghosts.
        """
        self._slabs, acceptance = self._slabs[[0, -1]], np.zeros(self._count)
        for _ in range(2):
            acceptance += self.run(np.tile(kT_meV, (-(-passes // len(self._moves)), 1)), width).acceptance / 2
            flipped = {name: getattr(self._rows, name)[::-1].copy() for name in ("row", "kind", "site")}
            self._rows, self._moves = self._rows._replace(**flipped), self._moves[::-1].copy()
        return acceptance

    def run(self, kT_meV: FloatArray, width: FloatArray) -> Record:
        sweeps, slabs = len(kT_meV), len(self._slabs) - 1
        sums_per_slab = 1 + len(self.saturation_muB) + self._patterns.shape[1]
        record, no_field = (
            aligned_zeros(len(self._chain), sweeps, slabs, sums_per_slab, 3),
            aligned_zeros(0, 3),
        )

        def batch_of(array: int) -> SweepBatch:
            chain = self._chain[array]
            lane_kT = np.ascontiguousarray(kT_meV[:, chain])
            setting = self._moves, self.key, self._passes, chain, lane_kT, width[chain]
            return SweepBatch(
                *setting, self._slabs, self._sublattice, self._patterns, no_field, record[array]
            )

        self._division.run(self._sweep, batch_of, record, sweeps * self._sweep_cost)
        self._is_complete = False
        self._passes += sweeps * len(self._moves)
        sums = record.sum(axis=2)
        if self._grid.folded:
            sums = sums.sum(axis=-1, keepdims=True)
        sums = sums.transpose(1, 0, 4, 2, 3).reshape(sweeps, -1, *sums.shape[2:4])[:, : self._count]
        energy = self.energy_meV + sums[:, :, 0, 0].cumsum(axis=0)
        self.energy_meV = energy[-1].copy()
        trials = (self._moves == METROPOLIS).sum() * (self._model.site_count - len(self._model.pinned))
        acceptance = sums[:, :, 0, 1].mean(axis=0) / (trials or np.nan)
        return Record(energy, sums[:, :, 1:], acceptance, np.full(self._count, np.nan))

    def _sweep(self, array: int, batch: SweepBatch, board: IntArray, first_chunk: int) -> None:
        run_sweeps(self._rows, self._terms, self._spins[array], batch, board, first_chunk)

    def spins(self, chain: int) -> FloatArray:
        array, lane = self._place(chain)
        return self._grid.unpack(self._all_spins()[array], lane)

    def verify(self) -> None:
        for chain in {0, self._count - 1}:
            check_energy(self.energy_meV[chain], self._model.energy(self.spins(chain)), self._scale_meV)

    def state(self) -> Tree:
        return {"spins": self._all_spins(), "energy_meV": self.energy_meV, "passes": self._passes}

    def restore(self, state: Tree) -> None:
        self._spins[:], self._is_complete = state["spins"], True
        self.energy_meV, self._passes = state["energy_meV"], state["passes"]


def proposed(walker: Walker, site: int, direction: FloatArray) -> float:
    """Call `walker.propose`, but stop at a NaN, which would be refused for ever and look frozen."""
    if not np.isfinite(change := walker.propose(site, direction)):
        raise InputError("energy", f"turning spin {site} changes it by {change}", "Check its inputs")
    return change


class WalkerChains:
    """These chains make Metropolis trials through `Energy.walker`, each on one thread of one rank."""

    longest_batch = 5
    # Only an accepted trial is dear, and these longer steps decorrelate as fast as those at 0.4.
    target_acceptance = 0.25

    def __init__(
        self,
        energy: Energy,
        count: int,
        start: Start,
        key: int,
        *,
        recompute: bool = False,
        patterns: FloatArray | None = None,
    ) -> None:
        self._source, self.key, self._recompute = energy, key, recompute
        self._walkers: dict[int, Walker] = {}
        self._start_walkers([start(chain) for chain in range(count)])
        self._energy = np.array(spread_map(energy.energy, self._spins))
        self._generators = [np.random.default_rng([key, chain]) for chain in range(count)]
        self._free = np.setdiff1d(np.arange(len(energy.moments_muB)), pinned_sites(energy))
        self._weights = moment_weights(energy)
        self.saturation_muB = self._weights.sum(axis=1)
        if patterns is not None:
            self._weights = np.vstack([self._weights, patterns])

    def _start_walkers(self, spins: list[FloatArray]) -> None:
        def start(chain: int) -> None:
            source, own = self._source, spins[chain]
            self._walkers[chain] = RecomputingWalker(source, own) if self._recompute else source.walker(own)

        self._spins = spins
        spread_map(start, range(len(spins)))

    def run(self, kT_meV: FloatArray, width: FloatArray) -> Record:
        sweeps, count = kT_meV.shape

        def advance(chain: int) -> tuple[FloatArray, FloatArray, float, FloatArray]:
            walker, acceptance = self._walkers[chain], 0.0
            energy, moments = np.empty(sweeps), np.empty((sweeps, len(self._weights), 3))
            for sweep in range(sweeps):
                accepted = self._sweep(chain, kT_meV[sweep, chain], width[chain])
                acceptance += accepted / max(1, sweeps * len(self._free))
                energy[sweep], moments[sweep] = self._energy[chain], self._weights @ walker.spins
            return energy, moments, acceptance, walker.spins.copy()

        energies, moments, acceptance, spins = zip(*spread_map(advance, range(count)), strict=True)
        record = Record(
            np.stack(energies, axis=1),
            np.stack(moments, axis=1),
            np.array(acceptance),
            np.full(count, np.nan),
        )
        self._spins, self._energy = list(spins), record.energy_meV[-1].copy()
        return record

    def _sweep(self, chain: int, kT_meV: float, width: float) -> int:
        """Make one trial for each free site, and return how many were accepted."""
        walker, generator, accepted = self._walkers[chain], self._generators[chain], 0
        # A site turns only at its own trial, so all trials of a sweep can be drawn at once.
        trials = walker.spins[self._free] + width * random_spins(len(self._free), generator)
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        limits = kT_meV * generator.standard_exponential(len(self._free))
        for site, trial, limit in zip(self._free.tolist(), trials, limits, strict=True):
            if (change := proposed(walker, site, trial)) < limit:
                walker.accept()
                self._energy[chain] += change
                accepted += 1
        return accepted

    def spins(self, chain: int) -> FloatArray:
        return self._spins[chain].copy()

    def state(self) -> Tree:
        generators = spread_map(generator_state, self._generators)
        return {"spins": np.array(self._spins), "energy_meV": self._energy, "generators": generators}

    def restore(self, state: Tree) -> None:
        self._start_walkers(list(state["spins"]))
        self._energy, self._generators = state["energy_meV"], list(map(generator_at, state["generators"]))

    def verify(self) -> None:
        actual = np.array(spread_map(self._source.energy, self._spins))
        drift = np.abs(actual - self._energy).max()
        if drift > 1e-3 + 1e-9 * np.abs(actual).max():
            message = (
                f"The walker's energy changes add up to {drift:.2g} meV more or less than the energy changed"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
