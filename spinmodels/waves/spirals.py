"""The lowest order of unit spins is sought among single spirals, and states that repeat within two cells.

The lowest mode of J(q) obeys only the weak constraint that the squared spins have the mean 1, so that on
unequal sites it may be no state at all. Here each spin has length 1. A Lagrange multiplier λ for each site
gives a stricter bound, the lowest mode of J(q) + λ, after Lyons and Kaplan, "Method for determining
ground-state spin configurations", 1960. With the λ of the best state so far, it proves that state or points
to a lower one.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.spins import for_message
from spinkkr.spinmodels.model import SpinModel, lattice_of
from spinkkr.spinmodels.scale import energy_scale_meV
from spinkkr.spinmodels.waves.zone import (
    LatticeSum,
    in_first_zone,
    lowest_eigenvalue,
    lowest_wave,
    reciprocal_vectors,
    zone_axes,
)

# Of what a spiral gains over the states of the doubled cell. A period that is 5 to 10% off loses this much.
NOTICEABLE_LOSS = 0.01
_NOTICEABLE_EXCESS = 0.005  # of the energy scale, above the bound
_COLLINEAR_RAD = 0.05
_SAME_ENERGY = 1e-9  # of the energy scale
_ROUNDS = 3
_STEP_IN_ZONE = 1e-6


class OrderedState(NamedTuple):
    """These spins turn right-handedly about `axis` by q·r; or without an axis, they fill a doubled cell.

    `spins` has the shape (cells, sites, 3), and for a spiral holds one cell before the turn. A doubled cell
    has the q of its largest Fourier component. The energy is that of one site.
    """

    energy_meV: float
    q_per_A: FloatArray
    spins: FloatArray
    axis: FloatArray | None
    multipliers_meV: FloatArray


class OrderSearch:
    """This search runs on the pairs, dipoles and second-order anisotropy of a one-cell model.

    `mode_q_per_A` is where J(q) has its lowest mode. `lowest` is the best state found, `doubled` the best
    that repeats within two cells, and `at_mode` the best spiral with the wave vector of that mode.
    """

    def __init__(self, cell: SpinModel, mode_q_per_A: FloatArray | None = None) -> None:
        self._cell, self._rng = cell, np.random.default_rng(0)
        self._couplings = LatticeSum(cell, cell.terms["pairs"], 2 * cell.onsite_meV)
        if mode_q_per_A is None:
            mode_q_per_A = lowest_wave(cell, self._couplings, as_check=True)
        self.mode_q_per_A = mode_q_per_A
        self._scale = energy_scale_meV(cell) or 1.0
        self._noise = _SAME_ENERGY * self._scale
        self._reciprocal = reciprocal_vectors(cell)
        corners = np.array(list(product([0, 1], repeat=len(self._reciprocal))))
        self._corners = corners / 2 @ self._reciprocal
        self._signs = (-1.0) ** (corners @ corners.T) / np.sqrt(len(corners))
        # With phases that count whole cells only, J is real at the corners of the zone.
        phases = np.exp(1j * self._corners @ cell.basis_positions_A.T).repeat(3, axis=1)
        self._at_corners = (phases[:, :, None] * self._couplings(self._corners) * phases[:, None].conj()).real
        self._bound = self._lowest_mode_meV(mode_q_per_A)
        self.lowest = self.doubled = self._lowest_doubled()
        self.at_mode = self._spiral_from(mode_q_per_A, self._couplings, self._reciprocal[:0])
        self._keep_if_lower(self.at_mode)
        self._improve()

    @property
    def gain_meV(self) -> float:
        """Return how far the best state lies below all that repeat within two cells."""
        return self.doubled.energy_meV - self.lowest.energy_meV

    @property
    def departs_from_mode(self) -> bool:
        """Tell whether the order is noticeably not the lowest mode, in its wave vector or in its angles.

        A collinear order with that wave vector never is: unequal sites only give its mode unequal lengths.
        """
        excess = self.lowest.energy_meV - self._bound
        if excess <= self._noise:
            return False
        if self.lowest.axis is not None:
            loss = self.at_mode.energy_meV - self.lowest.energy_meV
            if loss > NOTICEABLE_LOSS * self.gain_meV + self._noise:
                return True
        elif self._lowest_mode_meV(self.lowest.q_per_A) > self._bound + self._noise:
            return True
        elif np.abs(np.cross(self.lowest.spins, self.lowest.spins[0, 0])).max() < _COLLINEAR_RAD:
            return False
        return excess > _NOTICEABLE_EXCESS * self._scale

    @property
    def q_per_A(self) -> FloatArray:
        """Return the wave vector of the order. Where the mode's own is as good, it is that."""
        is_as_good = self.at_mode.energy_meV <= self.lowest.energy_meV + self._noise
        return self.mode_q_per_A if is_as_good else self.lowest.q_per_A

    def departure(self) -> str:
        """Return what to tell the user if the order `departs_from_mode`."""
        mode, order = (for_message(q) for q in (self.mode_q_per_A, self.lowest.q_per_A))
        kind = "repeats within two cells" if self.lowest.axis is None else "is a spiral"
        return (
            f"The Luttinger–Tisza mode at q = {mode} /Å has no unit spins, so its {self._bound:.6g} meV "
            f"a site is only a bound. The lowest state found {kind}, with q = {order} /Å and "
            f"{self.lowest.energy_meV:.6g} meV a site. A ground-state search in a supercell that holds it "
            "also tries distorted spirals and several wave vectors, which may be as low or lower."
        )

    def along_axes(self, spiral: OrderedState) -> list[OrderedState]:
        """Return the best spirals of about this length along each reciprocal vector, for thin cells."""
        corner = np.rint(2 * spiral.q_per_A @ np.linalg.pinv(self._reciprocal)) / 2 @ self._reciprocal
        length = np.linalg.norm(spiral.q_per_A - corner)
        return [
            self._spiral_from(corner + length * row / np.linalg.norm(row), self._couplings, row[None])
            for row in self._reciprocal
        ]

    def spiral_energy_meV(self, spiral: OrderedState, q_per_A: FloatArray) -> float:
        """Return the energy per site that `spiral` would have with this wave vector."""
        assert spiral.axis is not None
        return self._spiral_terms(spiral.spins[0], spiral.axis, q_per_A)[0]

    def on_cells(self, state: OrderedState, shape: IntArray) -> FloatArray:
        """Return the spins of `state` in this many cells along each lattice vector, as (*shape, sites, 3)."""
        cells = np.moveaxis(np.indices(tuple(shape)), 0, -1)
        if state.axis is None:
            parities = cells[..., zone_axes(self._cell)] % 2
            return state.spins[parities @ 2 ** np.arange(parities.shape[-1])[::-1]]
        points = (cells @ lattice_of(self._cell))[..., None, :] + self._cell.basis_positions_A
        along, circling = spiral_parts(state.spins[0], state.axis)
        return along + (circling * np.exp(1j * points @ state.q_per_A)[..., None]).real

    def _lowest_mode_meV(self, q: FloatArray) -> float:
        return lowest_eigenvalue(self._couplings, q) / 2

    def _keep_if_lower(self, state: OrderedState) -> None:
        if state.energy_meV < self.lowest.energy_meV - self._noise:
            self.lowest = state

    def _improve(self) -> None:
        for _ in range(_ROUNDS if len(self._reciprocal) else 0):
            before = self.lowest
            if before.energy_meV <= self._bound + self._noise:
                return
            shift = np.diag(before.multipliers_meV.repeat(3))

            def constrained(q: FloatArray, shift: FloatArray = shift) -> ComplexArray:
                return self._couplings(q) + shift

            q = lowest_wave(self._cell, constrained, as_check=True)
            if lowest_eigenvalue(constrained, q) > -100 * self._noise:
                return
            for start, matrices in (q, constrained), (self.mode_q_per_A, self._couplings):
                self._keep_if_lower(self._spiral_from(start, matrices, self._reciprocal))
            if self.lowest is before:
                return

    def _lowest_doubled(self) -> OrderedState:
        """Return the best state of the doubled cell, from the zone's corner modes and from random spins."""
        values, vectors = np.linalg.eigh(self._at_corners)
        shape, best = (len(self._corners), self._cell.basis_count, 3), None
        for corner in [*np.argsort(np.rint(values[:, 0] / self._noise), kind="stable"), None, None]:
            start = self._rng.normal(size=shape)
            if corner is not None:
                mode = vectors[corner, :, :3] @ (self._rng.normal(size=3) * [1, 0.1, 0.1])
                start = np.outer(self._signs[corner], mode).reshape(shape) + 1e-3 * start / shape[1] ** 0.5
            state = self._relaxed_doubled(start)
            if best is None or state.energy_meV < best.energy_meV - self._noise:
                best = state
            if best.energy_meV <= values.min() / 2 + self._noise:
                break
        assert best is not None
        return best

    def _relaxed_doubled(self, start: FloatArray) -> OrderedState:
        def energy_and_gradient(spins: FloatArray, _: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            waves = self._signs @ spins.reshape(len(start), -1)
            fields = (self._signs @ (self._at_corners @ waves[..., None])[..., 0]).reshape(-1, 3)
            return float(np.vdot(spins, fields)) / 2 / len(spins), fields / len(spins), np.zeros(0)

        flat, _ = self._minimised(energy_and_gradient, start.reshape(-1, 3), np.zeros(0))
        energy, gradient, _ = energy_and_gradient(flat, np.zeros(0))
        multipliers = -len(flat) * (flat * gradient).sum(axis=1).reshape(len(start), -1).mean(axis=0)
        weights = np.linalg.norm(self._signs @ flat.reshape(len(start), -1), axis=1)
        q = in_first_zone(self._corners[weights.argmax()], self._reciprocal)
        return OrderedState(energy, q, flat.reshape(start.shape), None, multipliers)

    def _spiral_from(
        self, q: FloatArray, matrices: Callable[[FloatArray], ComplexArray], moves: FloatArray
    ) -> OrderedState:
        """Return the best spiral near the lowest modes of `matrices` at `q`, which relaxes along `moves`."""
        modes = linalg.eigh(matrices(q[None])[0], subset_by_index=(0, 2))[1]
        wave = (modes @ (self._rng.normal(size=(3, 2)) @ [1, 1j] * [1, 0.5, 0.5])).reshape(-1, 3)
        start = np.vstack([wave.real, np.cross(wave.imag, wave.real).sum(axis=0)])
        start += 1e-3 * np.abs(start).max() * self._rng.normal(size=start.shape)
        # In radians from one cell to the next, q is about as stiff as a spin.
        directions = moves / (2 * np.pi)

        def energy_and_gradient(
            vectors: FloatArray, turns: FloatArray
        ) -> tuple[float, FloatArray, FloatArray]:
            spins, axis, here = vectors[:-1], vectors[-1], q + turns @ directions
            by_turns = np.zeros(0)
            if len(moves):
                circling = spiral_parts(spins, axis)[1].ravel()
                beside = self._couplings(here + _STEP_IN_ZONE * np.vstack([directions, -directions]))
                ahead, behind = (beside @ circling @ circling.conj()).real.reshape(2, -1) / 4 / len(spins)
                by_turns = (ahead - behind) / (2 * _STEP_IN_ZONE)
            return *self._spiral_terms(spins, axis, here), by_turns

        vectors, turns = self._minimised(energy_and_gradient, start, np.zeros(len(directions)))
        spins, axis, found = vectors[:-1], vectors[-1], q + turns @ directions
        energy, gradient = self._spiral_terms(spins, axis, found)
        multipliers = -len(spins) * (spins * gradient[:-1]).sum(axis=1)
        reduced = in_first_zone(found, self._reciprocal) if len(moves) else found
        along, circling = spiral_parts(spins, axis)
        phases = np.exp(1j * self._cell.basis_positions_A @ (found - reduced))
        turned = along + (circling * phases[:, None]).real
        return OrderedState(energy, reduced, turned[None], axis, multipliers)

    def _spiral_terms(self, spins: FloatArray, axis: FloatArray, q: FloatArray) -> tuple[float, FloatArray]:
        """Return the phase-averaged energy of a site, and its derivatives by the spins and the axis."""
        along, circling = spiral_parts(spins, axis)
        steady = (self._at_corners[0] @ along.ravel()).reshape(-1, 3)
        turning = (self._couplings(q[None])[0] @ circling.ravel()).reshape(-1, 3) / 2
        energy = (np.vdot(along, steady) + np.vdot(circling, turning).real) / 2
        excess = steady - turning.real
        by_spins = turning.real + np.outer(excess @ axis, axis) - np.cross(turning.imag, axis)
        by_axis = excess @ axis @ spins + spins @ axis @ excess - np.cross(spins, turning.imag).sum(axis=0)
        return float(energy) / len(spins), np.vstack([by_spins, by_axis]) / len(spins)

    def _minimised(
        self,
        function: Callable[[FloatArray, FloatArray], tuple[float, FloatArray, FloatArray]],
        vectors: FloatArray,
        numbers: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the unit vectors and free numbers that minimise `function`, which gives both slopes."""

        def objective(point: FloatArray) -> tuple[float, FloatArray]:
            given = point[: vectors.size].reshape(-1, 3)
            units = _normalised(given)
            value, by_units, by_numbers = function(units, point[vectors.size :])
            across = by_units - (by_units * units).sum(axis=1, keepdims=True) * units
            by_given = across / np.linalg.norm(given, axis=1, keepdims=True)
            return value / self._scale, np.append(by_given, by_numbers) / self._scale

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 500, "maxcor": 20}
        start = np.append(_normalised(vectors), numbers)
        found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
        return _normalised(found[: vectors.size].reshape(-1, 3)), found[vectors.size :]


def spiral_parts(spins: FloatArray, axis: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Return the parts of s(r) = along + Re(circling exp(i q·r))."""
    along = np.outer(spins @ axis, axis)
    return along, spins - along - 1j * np.cross(axis, spins)


def _normalised(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
