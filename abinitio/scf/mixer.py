"""From a state and its residual to the next state."""

from dataclasses import replace

import numpy as np

from spinkkr.abinitio.anderson import Anderson
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import State
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray

_MIXING = 0.7
_LONGEST_STEP, _SHORTEST_LIMIT = 0.1, 0.01  # Ry, for the states of an atom against the Fermi level
_EMPTY_SPHERE_SHARE = 0.3  # an empty sphere has no narrow levels, so less of its step counts


class Mixer:
    """Preconditioned Anderson mixing, with a limit on the length of a step."""

    def __init__(self, spheres: Spheres, level_is_fermi: bool, plain_steps: int) -> None:
        mesh, self._level_is_fermi = spheres.mesh, level_is_fermi
        x = mesh.r / mesh.r[:, -1:]
        # Besides the volume, the metric weighs the shell where d electrons live, which holds little of it.
        self._metric = (3 * x**2 + 2 * x) * mesh.weights / mesh.r[:, -1:]
        self._scale = np.sqrt(self._pack(self._metric, self._metric, 1.0))
        self._longest, self._last_step = _LONGEST_STEP, 0 * self._scale
        self.restart(plain_steps)

    def restart(self, plain_steps: int) -> None:
        self._anderson, self._best = Anderson(plain_steps), np.inf

    def next(
        self, state: State, potential: FloatArray, field: FloatArray, level: float, screening: Screening
    ) -> State:
        """`potential`, `field` and `level` are the residuals."""

        def precondition(rows: FloatArray) -> FloatArray:
            potentials, fields, levels = self._unpack(rows)
            potentials, levels = screening.screen(potentials, fields, levels)
            return _MIXING * self._pack(potentials, fields, levels)

        spheres = state.spheres
        point, residual = (
            self._pack(spheres.potential, spheres.field, state.level),
            self._pack(potential, field, level),
        )
        size = float(np.linalg.norm(precondition(residual[None]) * self._scale))
        if size > 4 * self._best:
            self.restart(plain_steps=1)
        self._best = min(self._best, size)
        step = self._anderson.next(point, residual, precondition, self._scale) - point

        potential, field, shift = self._unpack(step)
        moved = np.abs(screening.shifts(potential) - shift * self._level_is_fermi)
        moved += np.abs(field * self._metric).sum(axis=1)
        reach = (np.where(spheres.numbers > 0, 1.0, _EMPTY_SPHERE_SHARE) * moved).max()
        if reach > self._longest:
            # Out here the response is far from linear, so the history would only mislead.
            step *= self._longest / reach
            self._anderson.restart()
            turned_back = (step * self._scale**2) @ self._last_step < 0
            self._longest = float(
                np.clip(self._longest * (0.5 if turned_back else 1.3), _SHORTEST_LIMIT, _LONGEST_STEP)
            )
        self._last_step = step
        potential, field, shift = self._unpack(point + step)
        return State(replace(spheres, potential=potential, field=field), float(shift))

    @staticmethod
    def _pack(potential: FloatArray, field: FloatArray, level: FloatArray | float) -> FloatArray:
        batch = potential.shape[:-2]
        return np.concatenate([np.reshape(part, (*batch, -1)) for part in (potential, field, level)], axis=-1)

    def _unpack(self, rows: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        both = rows[..., :-1].reshape(*rows.shape[:-1], 2, *self._metric.shape)
        return both[..., 0, :, :], both[..., 1, :, :], rows[..., -1]
