"""The self-consistency loop of bulk, surface and cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spinkkr.abinitio.atom.elements import is_transition_metal
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.mixer import Mixer
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.scf.state import Outcome, Parts, Potentials, Response
from spinkkr.abinitio.scf.window import Window, window_holds
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.progress import progress_bar

# Residuals in Ry. Until the charge has settled, a moment could be lost in a band that is briefly full.
_CHARGE_SETTLED = 0.1
# Below this the bands are checked against the contour only at the end.
_LEVELS_SETTLED = 0.03
# Below this induced moments keep their axes: where inner and outer polarisation cancel, the axis is
# ill-defined and would never settle.
_AXES_SETTLED = 3e-3
# Steps without extrapolation: after the moments are let go, and after they were lost on the way.
_PLAIN_STEPS, _CAUTIOUS_STEPS = 3, 12
_DEAD_MOMENT = 0.02  # μB
_PROBE = 0.05  # of a free atom's field


@dataclass(frozen=True)
class Loop:
    """This iterates until every sphere's root mean square residual is below the tolerance.

    It also ends if a band comes near the start of the contour, or if `mortal` moments have all died. Each
    iteration appends to `residuals`, whose length `max_iterations` limits. Fields are zero except where
    `magnetic`. The `induced` sites take the axis of their moment.
    """

    title: str
    respond: Callable[[Potentials], Response]
    window: Window
    settings: Settings
    residuals: list[float]
    magnetic: bool | BoolArray
    induced: BoolArray | None
    mortal: bool = False
    level_is_fermi: bool = False

    def run(self, state: Potentials, far: bool) -> Outcome:
        """Iterate from `state`. `far` says that it is only a first guess.

        Extrapolation also finds the non-magnetic state where it is unstable. So atoms that end without a
        moment are probed with a small field, and if that grows they start again with a generous one.
        """
        outcome = self._iterate(state, far, _PLAIN_STEPS if far else 0)
        spheres, moments = outcome.state.spheres, outcome.response.electrons.valence.spin_moments
        dead = np.array([is_transition_metal(number) for number in spheres.numbers])
        dead &= np.linalg.norm(moments, axis=1) < _DEAD_MOMENT
        if self.induced is not None:
            dead &= ~self.induced
        finished = outcome.converged or (self.mortal and outcome.response.has_no_moment)
        dead &= self.magnetic
        if not (finished and dead.any()):
            return outcome
        generous = (
            dead[:, None]
            * atomic_spheres(spheres.numbers, spheres.radii, spheres.directions, self.settings).field
        )
        if self._gain(outcome, _PROBE * generous) < 1:
            return outcome
        return self._iterate(_with_more_field(outcome.state, generous), False, _CAUTIOUS_STEPS)

    def _gain(self, outcome: Outcome, probe: FloatArray) -> float:
        """Return the factor by which an iteration multiplies a small added field."""
        weights = outcome.state.spheres.mesh.weights * probe
        for _ in range(2):
            answer = self.respond(_with_more_field(outcome.state, probe)).electrons.field
            answer = (answer - outcome.response.electrons.field) * (probe != 0)
            gain = float(np.vdot(weights, answer) / np.vdot(weights, probe))
            probe = answer / max(gain, 0.1)
        return gain

    def _iterate(self, state: Potentials, holding_fields: bool, plain_steps: int) -> Outcome:
        mixer, mesh = Mixer(state.spheres, self.level_is_fermi, plain_steps), state.spheres.mesh
        volume = 3 * mesh.weights * mesh.r**2 / mesh.r[:, -1:] ** 3
        turning, rough = self.induced, holding_fields

        def squares(values: FloatArray) -> FloatArray:
            return (volume * values**2).sum(axis=1)

        with progress_bar(self.title) as advance:
            while True:
                spheres, response = state.spheres, self.respond(state)
                potential = response.electrons.potential + response.outside[:, None] - spheres.potential
                field = np.reshape(self.magnetic, (-1, 1)) * response.electrons.field - spheres.field
                level = response.level - state.level
                error = float(np.sqrt(np.max([*(squares(potential) + squares(field)), level**2])))
                self.residuals.append(error)
                advance(status=f"iteration {len(self.residuals)}, residual {error:.1e} Ry")

                # A dying moment has a small residual only because it is small itself.
                dying = (
                    self.mortal and not rough and squares(field).sum() > 1e-4 * squares(spheres.field).sum()
                )
                converged = error < self.settings.tolerance_Ry and not dying
                exhausted = np.isnan(error) or len(self.residuals) >= self.settings.max_iterations
                if (converged or error > _LEVELS_SETTLED) and not window_holds(
                    self.window, spheres, self.settings
                ):
                    return Outcome(state, response, converged=False, needs_new_window=not exhausted)
                if converged or exhausted or (self.mortal and not holding_fields and response.has_no_moment):
                    return Outcome(state, response, converged, needs_new_window=False)

                if holding_fields and squares(potential).max() < _CHARGE_SETTLED**2:
                    holding_fields = False
                    mixer.restart(plain_steps)
                residuals = Parts(potential, field * (not holding_fields), np.array(level))
                state = mixer.next(state, residuals, response.screening)
                turning = turning if error > _AXES_SETTLED else None
                if turning is not None:
                    state = replace(
                        state, spheres=replace(state.spheres, directions=_turned(spheres, response, turning))
                    )


def _with_more_field(state: Potentials, field: FloatArray) -> Potentials:
    return replace(state, spheres=replace(state.spheres, field=state.spheres.field + field))


def _turned(spheres: Spheres, response: Response, turning: BoolArray) -> FloatArray:
    """Return the axis of each induced moment, with the sense that keeps the field continuous."""
    valence, old = response.electrons.valence, spheres.directions
    along = np.einsum("ix,ix->i", valence.spin_moments, old)[:, None]
    # Polarisation of either sign along the old axis speaks for that axis.
    kept = spheres.mesh.integral(np.abs(valence.magnetization))[:, None]
    new = kept * old + np.copysign(1.0, along) * (valence.spin_moments - along * old)
    lengths = np.linalg.norm(new, axis=1, keepdims=True)
    return np.where(turning[:, None] & (lengths > 1e-6), new / (lengths + 1e-300), old)
