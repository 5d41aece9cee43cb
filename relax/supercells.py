"""To tell whether a supercell can hold the order, it is compared with other supercells."""

import warnings
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.checkpoint import checkpoints_in
from spinkkr.core.energy import Energy
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.parallel import serial_blas
from spinkkr.core.spins import random_spins
from spinkkr.relax import quasi_newton
from spinkkr.relax.landscape import Landscape
from spinkkr.relax.result import Relaxation
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.scale import energy_scale_meV
from spinkkr.spinmodels.textures.order import LARGEST_CELL, tiled
from spinkkr.spinmodels.waves.reciprocal import repeating_cell
from spinkkr.spinmodels.waves.spirals import NOTICEABLE_LOSS, OrderedState, OrderSearch
from spinkkr.spinmodels.waves.stability import Wave, softest_wave
from spinkkr.spinmodels.waves.zone import reciprocal_vectors, zone_axes

_MOST_TERMS = 50_000  # in a supercell that is tried
_DIPOLES_AS_TERMS = 30  # for each site
_RANDOM_STARTS, _RANDOM_STARTS_UP_TO_SITES = 3, 100
_ZONE_UP_TO_SITES = 150
_ITERATIONS = 1000
_SAME_ENERGY = 1e-8  # of the energy scale
_SAME_SPIN = 1e-4
_EXACT_UP_TO_CELLS = 12  # a longer period counts as incommensurate


class _Trial(NamedTuple):
    """A trial is a state with the shape (*supercell, basis sites, 3), and the energy of one spin."""

    energy_meV: float
    spins: FloatArray

    @property
    def shape(self) -> IntArray:
        return np.array(self.spins.shape[:3])


def rivals_of(energy: Energy) -> "Rivals | None":
    """Return the rival orders of a perfect lattice coupled along a periodic direction, or None."""
    if not isinstance(energy, SpinModel) or len(energy.pinned):
        return None
    if energy.basis_count * np.where(energy.periodic, 1, energy.supercell).prod() > LARGEST_CELL:
        return None
    # An open end may cut off the only terms that reach along a periodic direction.
    return Rivals(energy) if zone_axes(repeating_cell(energy)).any() else None


class Rivals:
    """A minimum has to compete with these ordered states of its lattice, each in a supercell of its own."""

    def __init__(self, model: SpinModel) -> None:
        self._model, self._cell = model, repeating_cell(model)
        self._axes = zone_axes(self._cell)
        self._own, self._reciprocal = np.array(model.supercell), reciprocal_vectors(self._cell)
        self._noise = _SAME_ENERGY * energy_scale_meV(model)
        self._rng = np.random.default_rng(0)

    def fitting_start(self) -> FloatArray:
        """Return the lowest of them that the model's own supercell holds, on all of its sites."""
        fitting = [trial for trial in self._trials if not (self._own % trial.shape).any()]
        return tiled(self._lowest(fitting).spins, self._model)

    def check_ground_state(self, state: Relaxation) -> None:
        """Warn if another supercell holds a noticeably lower state."""
        self._warn(state, self._trials, self._growing_wave(state))

    def check_minimum(self, state: Relaxation, start: FloatArray | None) -> None:
        """Warn if `state` is a minimum only because of its supercell. None stands for a random `start`.

        A metastable order is what a relaxation is asked for, and so is a wall or a skyrmion that was seeded.
        """
        by_cell = self._model.site_energies(state.spins).reshape(*self._own, -1)
        if np.ptp(by_cell.mean(axis=(*np.flatnonzero(~self._axes), 3))) <= 100 * self._noise:
            if (wave := self._growing_wave(state)) is not None:
                self._warn(state, self._trials, wave)
            return
        seed = None if start is None else self._one_period(start.reshape(*self._own, -1, 3))
        is_seeded = seed is not None and (np.array(seed.shape[:3])[self._axes] > 1).any()
        if not is_seeded and (self._own % self._lowest(self._trials).shape).any():
            self._warn(state, self._trials, None)

    def _warn(self, state: Relaxation, trials: list[_Trial], wave: Wave | None) -> None:
        found = state.energy_meV / self._model.site_count
        if wave is not None:
            trials = [*trials, *self._grown(state, wave)]
        best = self._lowest(trials)
        is_exact = _is_commensurate(self._turns(self._search.lowest.q_per_A))
        margin = self._noise + (0 if is_exact else NOTICEABLE_LOSS * self._search.gain_meV)
        if found - best.energy_meV > margin:
            shape = np.where(self._axes, best.shape, self._own)
            near = shape * -(-self._own // shape)
            remedy = f"Use that supercell or a multiple, such as {near.tolist()}"
            if (near == self._own).all():
                remedy = "The given supercell holds it too, and a ground-state search finds it"
            elif (near == shape).all():
                remedy = "Use that supercell or a multiple"
            digits = max(5, 2 + int(np.log10(abs(found) / (found - best.energy_meV) + 1)))
            message = (
                f"This is not the ground state of the lattice: it has {found:.{digits}g} meV a spin in the "
                f"supercell {self._own.tolist()}, and the supercell {shape.tolist()} holds an order of "
                f"{best.energy_meV:.{digits}g} meV. {remedy}."
            )
        elif wave is not None and -wave.curvature_meV > 4 * margin:  # a spiral's is twice its loss
            message = (
                f"This state is a minimum only within the supercell {self._own.tolist()}: {wave}. None of "
                "the supercells tried holds a lower one; try one that is as long as that wave."
            )
        else:
            return
        warnings.warn(message, AccuracyWarning, stacklevel=4)

    def _lowest(self, trials: list[_Trial]) -> _Trial:
        """Return the lowest trial, and of equals the one in the smallest supercell."""
        lowest = min(trial.energy_meV for trial in trials)
        equals = [trial for trial in trials if trial.energy_meV <= lowest + self._noise / 10]
        return min(equals, key=lambda trial: trial.spins.size)

    @cached_property
    def _search(self) -> OrderSearch:
        with serial_blas():
            return OrderSearch(self._cell)

    @cached_property
    def _trials(self) -> list[_Trial]:
        """Return the candidate orders, each relaxed in its own supercell.

        Fields and higher-order terms act in the relaxation, though not in the choice of the supercells.
        """
        search, single = self._search, np.ones(self._axes.sum(), dtype=int)
        starts = [(single, search.doubled), (2 * single, search.doubled)]
        for spiral in [search.lowest] if search.lowest is search.at_mode else [search.lowest, search.at_mode]:
            if spiral.axis is not None and spiral.q_per_A.any():
                starts += self._approximants(self._thinnest(spiral))
        trials, seen = [], set()
        for periods, state in starts:
            shape = np.ones(3, dtype=int)
            shape[self._axes] = periods
            trials.append(self._relaxed(self._unfolded(search.on_cells(state, shape))))
            if (sites := trials[-1].spins.size // 3) <= _RANDOM_STARTS_UP_TO_SITES and (*shape,) not in seen:
                randoms = random_spins(_RANDOM_STARTS * sites, self._rng).reshape(-1, *trials[-1].spins.shape)
                trials += map(self._relaxed, randoms)
            seen.add((*shape,))
        return [trial._replace(spins=self._one_period(trial.spins)) for trial in trials]

    def _thinnest(self, spiral: OrderedState) -> OrderedState:
        """Return a long spiral turned onto one reciprocal vector, if that costs nothing noticeable.

        It costs about the same in any direction, but an oblique one needs a larger cell.
        """
        if self._axes.sum() == 1 or _is_commensurate(self._turns(spiral.q_per_A)):
            return spiral
        best = min(self._search.along_axes(spiral), key=lambda each: each.energy_meV)
        allowed = NOTICEABLE_LOSS / 2 * abs(self._search.doubled.energy_meV - spiral.energy_meV)
        return best if best.energy_meV - spiral.energy_meV <= allowed else spiral

    def _approximants(self, spiral: OrderedState) -> list[tuple[IntArray, OrderedState]]:
        """Return the spiral in the smallest supercell that hardly costs it energy, and in the model's."""
        search, turns, own = self._search, self._turns(spiral.q_per_A), self._own[self._axes]

        def fitted(periods: IntArray) -> OrderedState:
            return spiral._replace(q_per_A=np.rint(turns * periods) / periods @ self._reciprocal)

        allowed = NOTICEABLE_LOSS / 4 * abs(search.doubled.energy_meV - spiral.energy_meV) + self._noise / 10
        periods = np.ones_like(own)
        for longest in np.unique(np.geomspace(2, _MOST_TERMS, 200).astype(int)).tolist():
            if not self._is_affordable(longer := _periods(turns, longest)):
                break
            periods = longer
            if search.spiral_energy_meV(spiral, fitted(periods).q_per_A) - spiral.energy_meV <= allowed:
                break
        choices = [periods, own // np.gcd(np.rint(turns * own).astype(int), own)]
        if periods.max() ** len(own) * self._cell.site_count <= _RANDOM_STARTS_UP_TO_SITES:
            choices.append(np.full_like(own, periods.max()))  # for orders of several wave vectors
        return [(each, fitted(each)) for each in np.unique(choices, axis=0) if self._is_affordable(each)]

    def _growing_wave(self, state: Relaxation) -> Wave | None:
        """Return the softest wave about `state`, if it is unstable and the state's period is short enough."""
        spins = self._one_period(state.spins.reshape(*self._own, -1, 3))
        if spins.size > 3 * _ZONE_UP_TO_SITES:
            return None
        cell, flat = as_one_cell(self._model.replace(supercell=spins.shape[:3])), spins.reshape(-1, 3)
        with serial_blas():
            wave = softest_wave(cell, flat)
        torque = np.linalg.norm(cell.gradient(flat), axis=1).max()
        return wave if wave.curvature_meV < -10 * torque - self._noise else None

    def _grown(self, state: Relaxation, wave: Wave) -> list[_Trial]:
        """Return `state` relaxed in a supercell that holds it and about one `wave`, if affordable."""
        spins = self._one_period(state.spins.reshape(*self._own, -1, 3))
        shape = np.array(spins.shape[:3])
        turns = self._turns(wave.q_per_A) * shape[self._axes]
        longest = int(1.5 / max(np.abs(turns - np.rint(turns)).max(), 1 / _MOST_TERMS))
        shape[self._axes] *= _periods(turns, longest)
        if not self._is_affordable(shape[self._axes]):
            return []
        trial = self._relaxed(np.tile(spins, (*(shape // spins.shape[:3]), 1, 1)))
        return [trial._replace(spins=self._one_period(trial.spins))]

    def _relaxed(self, start: FloatArray) -> _Trial:
        """Return `start` relaxed. Any state bounds the ground state from above, so it need not converge."""
        landscape = Landscape(self._model.replace(supercell=start.shape[:3]))
        spins = start.reshape(-1, 3)
        point = landscape.start(spins + 1e-3 * random_spins(len(spins), self._rng))
        tolerance = quasi_newton.TOLERANCE_MEV / 10 * landscape.tolerance_factor
        with checkpoints_in(None):
            state = quasi_newton.run_lbfgs(landscape, point, tolerance, _ITERATIONS)
        return _Trial(state.energy_meV / len(spins), state.spins.reshape(start.shape))

    def _one_period(self, spins: FloatArray) -> FloatArray:
        """Return the smallest block of cells that gives `spins` when it is repeated periodically."""
        for axis in np.flatnonzero(self._model.periodic).tolist():
            count = spins.shape[axis]
            for period in (period for period in range(1, count) if count % period == 0):
                if np.abs(spins - np.roll(spins, period, axis)).max() < _SAME_SPIN:
                    spins = spins.take(np.arange(period), axis)
                    break
        return spins

    def _unfolded(self, spins: FloatArray) -> FloatArray:
        """Return spins of cells that span the open directions, rearranged into the model's cells."""
        spans = np.where(self._model.periodic, 1, self._own)
        split = spins.reshape(*spins.shape[:3], *spans, -1).transpose(0, 3, 1, 4, 2, 5, 6)
        return split.reshape(*(spans * spins.shape[:3]), -1, 3)

    def _turns(self, q_per_A: FloatArray) -> FloatArray:
        """Return the full turns from one cell to the next, along each periodic direction with couplings."""
        return q_per_A @ np.linalg.pinv(self._reciprocal)

    def _is_affordable(self, periods: IntArray) -> bool:
        terms = self._cell.site_count + sum(map(len, self._cell.terms.values()))
        if self._cell.dipolar:
            terms += _DIPOLES_AS_TERMS * self._cell.site_count
        return bool(np.prod(periods, dtype=float) * terms <= _MOST_TERMS)


def _is_commensurate(turns: FloatArray) -> bool:
    whole = turns * _periods(turns, _EXACT_UP_TO_CELLS)
    return bool(np.abs(whole - np.rint(whole)).max() < 1e-5)


def _periods(turns: FloatArray, longest: int) -> IntArray:
    """Return for each direction the cells, up to `longest`, in which `turns` is most nearly whole."""
    return np.array([Fraction(each).limit_denominator(longest).denominator for each in turns.tolist()])
