"""Chains that turn two spins at a time, so that the total moment keeps its direction.

The move is that of Asselin, Evans, Barker, Chantrell, Yanes, Chubykalo-Fesenko, Hinzke and Nowak,
"Constrained Monte Carlo method and calculation of the temperature dependence of magnetic anisotropy", 2010.
One spin makes a Metropolis trial. A second undoes the change of moment across the axis and stays on its own
side of the equator. With M the moment and z that spin's height along the axis, the Boltzmann factor is
multiplied by the Jacobian (M'/M)² |z/z'|.
"""

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.energy import Energy
from spinkkr.core.engine.elementary import log
from spinkkr.core.engine.lanes import (
    Lanes,
    Triple,
    dot,
    inlined,
    kernel,
    lanes,
    load,
    load_triple,
    load_words,
    normalized,
    sqrt,
    store,
    triple,
    where,
    words,
)
from spinkkr.core.engine.philox import direction, uniforms
from spinkkr.core.spins import random_spins
from spinkkr.montecarlo.chains import PackedChains, Start, WalkerChains, proposed
from spinkkr.montecarlo.moves import SweepBatch
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.packed.couplings import Couplings
from spinkkr.spinmodels.packed.fields import linear_terms, nonlinear_terms
from spinkkr.spinmodels.packed.grid import Rows


def _partners(generator: np.random.Generator, sweeps: int, count: int) -> IntArray:
    """For each site of each sweep, any other site."""
    return (np.arange(count) + generator.integers(1, count, size=(sweeps, count))) % count


@inlined
def _turn(rows: Rows, terms: Couplings, spins: FloatArray, visit: int, new: Triple) -> Lanes:
    """Turn one row, and return the change of energy."""
    row, kind = rows.row[visit], rows.kind[visit]
    old = load_triple(spins, row)
    change = dot(new - old, linear_terms(terms, spins, row, kind)[0])
    if terms.is_nonlinear:
        change += nonlinear_terms(terms, spins, row, kind, new)[0]
        change -= nonlinear_terms(terms, spins, row, kind, old)[0]
    store(spins, row, new)
    return change


@kernel
def _run_pair_sweeps(
    rows: Rows, terms: Couplings, spins: FloatArray, batch: SweepBatch, axes: FloatArray, partners: IntArray
) -> None:
    axis, chain, width = load_triple(axes, 0), load_words(batch.chain, 0), load(batch.width, 0)
    moment = lanes(0)
    for visit in range(len(rows.row)):
        moment += terms.moment[terms.basis[rows.kind[visit]]] * dot(load_triple(spins, rows.row[visit]), axis)
    for sweep in range(len(batch.record)):
        total_change, accepted = lanes(0), lanes(0)
        for visit in range(len(rows.row)):
            other = partners[sweep, visit]
            first, second, third, _ = uniforms(batch.key, chain, batch.first_pass + sweep, words(visit))
            old, other_old = load_triple(spins, rows.row[visit]), load_triple(spins, rows.row[other])
            other_muB = terms.moment[terms.basis[rows.kind[other]]]
            new = normalized(old + width * direction(first, second))
            gain = terms.moment[terms.basis[rows.kind[visit]]] * (new - old)
            across = other_old - gain * (1 / other_muB)
            across -= axis * dot(across, axis)
            room, old_height = 1.0 - dot(across, across), dot(other_old, axis)
            height = where(old_height < 0.0, -1.0, 1.0) * sqrt(where(room < 1e-30, 1e-30, room))
            other_new = across + axis * height
            new_moment = moment + dot(gain, axis) + other_muB * (height - old_height)
            change = _turn(rows, terms, spins, visit, new) + _turn(rows, terms, spins, other, other_new)
            jacobian = new_moment * new_moment * old_height / (moment * moment * height) + 1e-300
            accept = change < load(batch.kT_meV, sweep) * log(jacobian / third)
            accept = accept & (lanes(1e-30) < room) & (lanes(0) < new_moment)
            store(spins, rows.row[visit], where(accept, new, old))
            store(spins, rows.row[other], where(accept, other_new, other_old))
            moment = where(accept, new_moment, moment)
            total_change += where(accept, change, 0.0)
            accepted += where(accept, 1.0, 0.0)
        store(batch.record[sweep, 0], 0, triple(total_change, accepted, 0))
        for visit in range(len(rows.row)):
            basis, record = terms.basis[rows.kind[visit]], batch.record[sweep, 0]
            slot = 1 + batch.sublattice[basis]
            store(
                record,
                slot,
                load_triple(record, slot) + terms.moment[basis] * load_triple(spins, rows.row[visit]),
            )


class PackedPairChains(PackedChains):
    """Chain c keeps its moment along `axes[c]`."""

    def __init__(self, model: SpinModel, axes: FloatArray, start: Start, key: int) -> None:
        super().__init__(model, len(axes), start, "metropolis", key, fold=False)
        self._axes = np.ascontiguousarray(axes[self._chain].swapaxes(1, 2))
        # Any two spins may pair up, so one thread takes a whole array.
        self._slabs = self._slabs[[0, -1]]

    def _sweep(self, array: int, batch: SweepBatch, board: IntArray, first_chunk: int) -> None:
        generator = np.random.default_rng([self.key, array, batch.first_pass])
        partners = _partners(generator, len(batch.record), self._model.site_count)
        _run_pair_sweeps(self._rows, self._terms, self._spins[array], batch, self._axes[array], partners)


class WalkerPairChains(WalkerChains):
    """The same through `Energy.walker`."""

    def __init__(self, energy: Energy, axes: FloatArray, start: Start, key: int) -> None:
        super().__init__(energy, len(axes), start, key)
        self._axes = axes

    def _sweep(self, chain: int, kT_meV: float, width: float) -> int:
        walker, generator, axis = self._walkers[chain], self._generators[chain], self._axes[chain]
        moments, accepted = self._source.moments_muB, 0
        steps, limits = (
            width * random_spins(len(moments), generator),
            generator.standard_exponential(len(moments)),
        )
        for site, other in enumerate(_partners(generator, 1, len(moments))[0].tolist()):
            old, other_old = walker.spins[[site, other]]
            new = (old + steps[site]) / np.linalg.norm(old + steps[site])
            gain = moments[site] * (new - old)
            across = other_old - gain / moments[other]
            across -= axis * (across @ axis)
            if (room := 1 - across @ across) <= 0:
                continue
            moment, old_height = moments @ walker.spins @ axis, other_old @ axis
            height = np.copysign(np.sqrt(room), old_height)
            if (new_moment := moment + gain @ axis + moments[other] * (height - old_height)) <= 0:
                continue
            change = proposed(walker, site, new)
            walker.accept()
            change += proposed(walker, other, across + height * axis)
            if change < kT_meV * (
                limits[site] + np.log((new_moment / moment) ** 2 * old_height / height + 1e-300)
            ):
                self._energy[chain] += change
                accepted += 1
            else:
                walker.propose(site, old)
            walker.accept()
        return accepted
