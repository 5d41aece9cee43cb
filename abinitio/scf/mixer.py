"""From a state and its residual to the next state."""

import numpy as np

from spinkkr.abinitio.anderson import Anderson
from spinkkr.abinitio.scf.screening import Screening
from spinkkr.abinitio.scf.state import Parts, Potentials
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import FloatArray

_MIXING = 0.7
_LONGEST_STEP, _SHORTEST_LIMIT = 0.1, 0.01  # Ry, for the states of an atom against the Fermi level
_EMPTY_SPHERE_SHARE = 0.3  # an empty sphere has no narrow levels, so less of its step counts


class Mixer:
    """This does preconditioned Anderson mixing, with a limit on the length of a step."""

    def __init__(self, spheres: Spheres, level_is_fermi: bool, plain_steps: int) -> None:
        mesh, self._level_is_fermi = spheres.mesh, level_is_fermi
        x = mesh.r / mesh.r[:, -1:]
        # Besides the volume, the metric weighs the shell where d electrons live, which holds little of it.
        self._metric = (3 * x**2 + 2 * x) * mesh.weights / mesh.r[:, -1:]
        self._scale = np.sqrt(Parts(self._metric, self._metric, np.ones(())).packed())
        self._longest, self._last_step = _LONGEST_STEP, 0 * self._scale
        self.restart(plain_steps)

    def restart(self, plain_steps: int) -> None:
        self._anderson, self._best = Anderson(plain_steps), np.inf

    def next(self, state: Potentials, residuals: Parts, screening: Screening) -> Potentials:
        """Return the next input, from this one and what its output differs from it by."""

        def precondition(rows: FloatArray) -> FloatArray:
            parts = residuals.unpacked(rows)
            potentials, levels = screening.screen(parts.potential, parts.field, parts.level)
            return _MIXING * parts._replace(potential=potentials, level=levels).packed()

        spheres, point, residual = state.spheres, state.parts().packed(), residuals.packed()
        size = float(np.linalg.norm(precondition(residual[None]) * self._scale))
        if size > 4 * self._best:
            self.restart(plain_steps=1)
        self._best = min(self._best, size)
        step = self._anderson.next(point, residual, precondition, self._scale) - point

        change = residuals.unpacked(step)
        moved = np.abs(screening.shifts(change.potential) - change.level * self._level_is_fermi)
        moved += np.abs(change.field * self._metric).sum(axis=1)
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
        return state.with_parts(residuals.unpacked(point + step))
