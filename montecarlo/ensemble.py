"""Replicas at several temperatures: step adaptation, parallel tempering and the collection of series."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checkpoint import ResumableLoop, resumable
from spinkkr.core.errors import InputError
from spinkkr.core.store import Tree
from spinkkr.montecarlo.chains import Chains, Record, generator_at, generator_state
from spinkkr.montecarlo.order import OrderParameter
from spinkkr.montecarlo.series import Recorder, Series

Observables = Mapping[str, Callable[[FloatArray], ArrayLike]]

_WIDTHS = 1e-8, 20.0  # at the upper end a trial hardly remembers the old direction
_SWEEPS_PER_EXCHANGE = 10


def adapted(width: FloatArray, acceptance: FloatArray, target: float) -> FloatArray:
    """Return a Metropolis step that comes closer to the target acceptance."""
    factor = np.nan_to_num((acceptance + 0.1) / (target + 0.1), nan=1.0)
    return np.clip(width * factor, *_WIDTHS)


class Ensemble:
    """Tempering exchanges temperatures, not spins, so `chain_at[t, r]` says where replica r of t now is."""

    def __init__(
        self,
        chains: Chains,
        kT_meV: FloatArray,
        replicas: int,
        tempering_key: int | None = None,
        order: OrderParameter | None = None,
    ) -> None:
        self._order = order or OrderParameter("total")
        self.chains, self._kT = chains, kT_meV
        self.chain_at = np.arange(len(kT_meV) * replicas).reshape(-1, replicas)
        self._width = np.ones(len(kT_meV))
        self._generator = None if tempering_key is None else np.random.default_rng(tempering_key)
        self._exchanges, self._loops, self._ladder = 0, 0, np.argsort(kT_meV)
        self.acceptance = np.zeros(len(kT_meV))
        # The accepted share of a surrogate's proposals: in the last equilibration or measurement.
        self.kept = np.full(len(kT_meV), np.nan)

    def _run(self, kT_meV: FloatArray) -> Record:
        """Call `Chains.run` with `kT_meV` (sweeps, temperatures), and sort its results likewise."""
        temperature_of = np.argsort(self.chain_at, axis=None) // self.chain_at.shape[1]
        energy, moments, *shares = self.chains.run(kT_meV[:, temperature_of], self._width[temperature_of])
        acceptance, kept = (share[self.chain_at].mean(axis=1) for share in shares)
        return Record(energy[:, self.chain_at], moments[:, self.chain_at], acceptance, kept)

    def _exchange(self, energy_meV: FloatArray, kT_meV: FloatArray) -> None:
        if self._generator is None:
            return
        self._exchanges += 1
        cold, hot = self._ladder[self._exchanges % 2 : -1 : 2], self._ladder[self._exchanges % 2 + 1 :: 2]
        cost = (1 / kT_meV[cold] - 1 / kT_meV[hot])[:, None] * (energy_meV[hot] - energy_meV[cold])
        swap = cost < self._generator.standard_exponential(cost.shape)
        lower, upper = self.chain_at[cold], self.chain_at[hot]
        self.chain_at[cold], self.chain_at[hot] = np.where(swap, upper, lower), np.where(swap, lower, upper)

    def _resumable(self, inputs: Any, progress: Callable[[], Tree]) -> AbstractContextManager[ResumableLoop]:
        def state() -> Tree:
            return progress() | {
                "chains": self.chains.state(),
                "chain_at": self.chain_at,
                "width": self._width,
                "exchanges": self._exchanges,
                "generator": None if self._generator is None else generator_state(self._generator),
            }

        self._loops += 1
        name = type(self.chains).__name__, self.chains.key, self._loops
        return resumable(lambda: [*name, self._kT, inputs], state)

    def _restore(self, state: Tree) -> None:
        self.chains.restore(state["chains"])
        self.chain_at, self._width, self._exchanges = state["chain_at"], state["width"], state["exchanges"]
        self._generator = generator_at(state["generator"]) if "generator" in state else None

    def equilibrate(
        self, kT_meV: FloatArray, advance: Callable[..., None], adaptations: int = 40, hold: int = 1
    ) -> None:
        """Follow the schedule `kT_meV` (rows, temperatures), `hold` sweeps a row, and adapt the step."""
        sweeps = len(kT_meV) * hold
        batch = max(1, min(sweeps // adaptations, self.chains.longest_batch))
        done, kept = 0, np.zeros(len(self._kT))
        with self._resumable([kT_meV, hold], lambda: {"done": done, "kept": kept}) as loop:
            if loop.saved is not None:
                self._restore(loop.saved)
                done, kept = loop.saved["done"], loop.saved["kept"]
                advance(done)
            while done < sweeps:
                part = kT_meV[np.arange(done, min(done + batch, sweeps)) // hold]
                record = self._run(part)
                self._width = adapted(self._width, record.acceptance, self.chains.target_acceptance)
                self._exchange(record.energy_meV[-1], part[-1])
                done, kept = done + len(part), kept + record.kept * len(part)
                advance(len(part))
                loop.passed()
        if sweeps:
            self.kept = kept / sweeps

    def measure(
        self, sweeps: int, observables: Observables, observe_every: int, advance: Callable[..., None]
    ) -> Series:
        """Make `sweeps` sweeps, each of which ends with a measurement."""
        recorders = [Recorder(sweeps), *(Recorder(sweeps // observe_every) for _ in observables)]
        periods = [observe_every] * bool(observables) + [_SWEEPS_PER_EXCHANGE] * (self._generator is not None)
        done, self.kept = 0, np.zeros(len(self._kT))

        def progress() -> Tree:
            recorded = {str(index): recorder.state() for index, recorder in enumerate(recorders)}
            return {"done": done, "recorded": recorded, "shares": [self.acceptance, self.kept]}

        with self._resumable([sweeps, list(observables)], progress) as loop:
            if loop.saved is not None:
                self._restore(loop.saved)
                done, (self.acceptance, self.kept) = loop.saved["done"], loop.saved["shares"]
                for index, recorder in enumerate(recorders):
                    recorder.restore(loop.saved["recorded"][str(index)])
                advance(done)
            while done < sweeps:
                stop = min(sweeps, done + self.chains.longest_batch, *((done // n + 1) * n for n in periods))
                record = self._run(np.broadcast_to(self._kT, (stop - done, len(self._kT))))
                recorders[0].add(self._quantities(record))
                self.acceptance += record.acceptance * (stop - done) / sweeps
                self.kept += record.kept * (stop - done) / sweeps
                if observables and stop % observe_every == 0:
                    for recorder, values in zip(
                        recorders[1:], self._observe(observables).values(), strict=True
                    ):
                        recorder.add(values[None])
                if stop % _SWEEPS_PER_EXCHANGE == 0:
                    self._exchange(record.energy_meV[-1], self._kT)
                advance(stop - done)
                done = stop
                loop.passed()
        self.chains.verify()
        measured, *observed = (recorder.blocks() for recorder in recorders)
        columns = *range(5), slice(5, 8), slice(8, 17), slice(17, None)
        return Series._make([*map(measured.part, columns), dict(zip(observables, observed, strict=True))])

    def _quantities(self, record: Record) -> FloatArray:
        """Return the quantities of `Series` at each sweep, side by side along the last axis."""
        saturation = self.chains.saturation_muB
        moments = record.moments_muB[..., : len(saturation), :]
        vector = moments.sum(axis=3) / saturation.sum()
        squares, by_sublattice = (vector**2).sum(axis=3), (moments**2).sum(axis=4) / saturation**2
        order = self._order.squares(record.moments_muB, saturation)
        scalars = (
            record.energy_meV,
            np.sqrt(squares),
            squares,
            order,
            by_sublattice @ saturation / saturation.sum(),
        )
        products = (vector[..., None] * vector[..., None, :]).reshape(*squares.shape, 9)
        return np.concatenate([np.stack(scalars, axis=3), vector, products, by_sublattice], axis=3)

    @property
    def surrogate_acceptance(self) -> FloatArray | None:
        """Return the accepted share of a surrogate's proposals, or None without one."""
        return None if np.isnan(self.kept).any() else self.kept

    def _observe(self, observables: Observables) -> dict[str, FloatArray]:
        found: dict[str, list[FloatArray]] = {name: [] for name in observables}
        for chain in self.chain_at.ravel().tolist():
            spins = self.chains.spins(chain)
            for name, function in observables.items():
                value = np.array(function(spins))
                if value.dtype.kind not in "biuf" or not np.isfinite(value).all():
                    raise InputError(
                        f"observables[{name!r}]", f"it gave {value}", "Return finite real numbers"
                    )
                found[name].append(value.astype(float))
        return {
            name: np.reshape(rows, (*self.chain_at.shape, *rows[0].shape)) for name, rows in found.items()
        }
