"""`wall_motion` measures the velocity of a driven wall, in a window that follows it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_number, real_array
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.spins import move_along, tangent_frames
from spinkkr.core.units import A_PER_FS_IN_M_PER_S
from spinkkr.llg.following import LONGEST_FS, RESTING_A_PER_FS, Push, Track
from spinkkr.llg.torques import Torque, ZhangLiTorque
from spinkkr.spinmodels.textures.profile import domain_axis
from spinkkr.spinmodels.textures.wall import DomainWall, pinned_sample

_STEADY, _PERIODIC = 1e-3, 1e-2  # how well two successive velocities must agree
_BRACKET = 0.02  # the relative width to which the breakdown is narrowed
_TURN = 2 * np.pi


@dataclass(frozen=True, eq=False)
class WallMotion:
    """This is the motion of a wall under drives of several strengths.

    Attributes
    ----------
    converged
        Whether every run reached a steady motion.
    strengths
        The factors on the drive. Each of the next five arrays has one entry for each.
    velocity_m_per_s, velocity_error_m_per_s
        The velocity along the normal, and by how much it was still changing. For a precessing wall it is the
        mean over a whole turn.
    precessing
        Whether the middle of the wall keeps turning.
    steady
        It is false where time ran out, or the wall broke up.
    width_A
        The width at the end of the run.
    breakdown_strength, breakdown_strength_error
        The strength at which precession sets in (Walker's breakdown), and half the width of its bracket. They
        are None unless two of the strengths lie on either side of it.
    times_fs, centres_A, angles_deg
        The track at the last strength: how far the wall has moved, and how far its middle has turned about
        the left domain.
    """

    converged: bool
    strengths: FloatArray
    velocity_m_per_s: FloatArray
    velocity_error_m_per_s: FloatArray
    precessing: FloatArray
    steady: FloatArray
    width_A: FloatArray
    breakdown_strength: float | None
    breakdown_strength_error: float | None
    times_fs: FloatArray = field(repr=False)
    centres_A: FloatArray = field(repr=False)
    angles_deg: FloatArray = field(repr=False)


class _WallRun(NamedTuple):
    velocity: float
    error: float
    precessing: bool
    steady: bool
    width_A: float
    track: Track


def wall_motion(
    wall: DomainWall,
    *,
    damping: float = 0.1,
    added_field_T: ArrayLike = (0, 0, 0),
    torques: Iterable[Torque] = (),
    strengths: ArrayLike = (1.0,),
    max_duration_fs: float = LONGEST_FS,
) -> WallMotion:
    """Drive a wall from rest at zero temperature, and measure its velocity at each strength of the drive.

    Each run ends once the velocity is steady, or repeats from one turn of the wall's middle to the next.
    Below the breakdown, a field B along the domains gives a wall of width Δ the speed γ Δ B/α.

    Parameters
    ----------
    wall
        What `relax.domain_wall` returns for a perfect lattice between pinned ends.
    damping
        Gilbert's α, as one number above zero.
    added_field_T, torques
        The drive at the strength 1, as for `evolve` but constant in time.
    strengths
        The factors on both the field and the torques. There is one run for each.
    max_duration_fs
        The time after which a run gives up, with a warning.
    """
    window = _MovingWindow(wall, Push.checked(damping, added_field_T, torques))
    factors = real_array(strengths, (None,), "strengths")
    longest = positive_number(max_duration_fs, "max_duration_fs")
    if not len(factors):
        raise InputError("strengths", "there are none", "Give at least one")
    for factor in factors:
        window.driven_domains(factor)  # refuses, before any long run
    with progress_bar("Wall motion", len(factors)) as advance:

        def drive(factor: float) -> _WallRun:
            run = window.run(factor, longest)
            advance()
            return run

        # A single run stays with all ranks, which split its lattice if that is large.
        runs = ranks.spread(drive, factors) if len(factors) > 1 else [drive(factors[0])]
        breakdown = _breakdown(window, factors, runs, longest)
    velocity, error, precessing, steady, width = map(np.array, list(zip(*runs, strict=True))[:5])
    if not steady.all():
        message = (
            f"At the strengths {factors[~steady].tolist()} the wall did not reach a steady motion. "
            "Raise max_duration_fs; or, where the velocity is NaN, the drive has destroyed the wall."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    centres, angles = (np.array(runs[-1].track.points) - runs[-1].track.points[0]).T
    return WallMotion(
        bool(steady.all()),
        factors,
        A_PER_FS_IN_M_PER_S * velocity,
        A_PER_FS_IN_M_PER_S * error,
        precessing,
        steady,
        width,
        *breakdown,
        np.array(runs[-1].track.times),
        centres,
        np.degrees(angles),
    )


def _breakdown(
    window: "_MovingWindow", factors: FloatArray, runs: list[_WallRun], longest_fs: float
) -> tuple[float | None, float | None]:
    """Return the middle and half the width of a bracket around the breakdown, found by bisection."""
    turning = [factor for factor, run in zip(factors, runs, strict=True) if run.precessing]
    high = min(turning, key=abs, default=0.0)
    rigid = [factor for factor, run in zip(factors, runs, strict=True) if run.steady and not run.precessing]
    if not (below := [factor for factor in rigid if 0 < factor * high < high**2]):
        return None, None
    low = max(below, key=abs)
    while abs(high - low) > _BRACKET * abs(low):
        run = window.run(middle := (low + high) / 2, longest_fs, until_turned=True)
        if not (run.precessing or run.steady):
            break
        low, high = (low, middle) if run.precessing else (middle, high)
    return float(low + high) / 2, float(abs(high - low)) / 2


class _MovingWindow:
    """A window is the wall's sample, whose contents are moved back by whole cells while the wall goes on."""

    def __init__(self, wall: DomainWall, push: Push) -> None:
        self._wall, self._sample = wall, (sample := pinned_sample(wall))
        if sample.cell is None or sample.axis is None or len(sample.model.pinned):
            cause = "a window can follow a wall only along one vector of a perfect lattice"
            raise InputError("model", cause, "Use dynamics on the wall's spins, or make the wall flat")
        if not push.torques and not push.field_T.any():
            raise InputError("added_field_T", "nothing drives the wall", "Give a field or a torque")
        push.refuse_flow_in_staggered_cells(sample.cell.supercell)
        self._cell, self._along = sample.cell, sample.axis
        self._model = sample.model.replace(pinned=sample.pinned)
        assert self._model.cell_A is not None
        vector = self._model.cell_A[self._along]
        self._spacing = float(vector @ sample.normal)
        if sample.is_flat and (flow := push.flow) is not None:
            # Only the part across the planes acts, and the chain has neighbours along one vector only.
            speed = real_array(flow.velocity_m_per_s, (3,), "velocity_m_per_s") @ sample.normal
            across = replace(flow, velocity_m_per_s=speed / self._spacing * vector)
            push = replace(push, torques=tuple(across if each is flow else each for each in push.torques))
        self._push, self._axis = push, domain_axis(wall.left, wall.right)
        self._frame = tangent_frames(self._axis[None])[0]

    def driven_domains(self, strength: float) -> tuple[FloatArray, FloatArray]:
        """Return the spins of both domains on every site, as the drive tilts them."""
        local = tuple(torque for torque in self._push.torques if not isinstance(torque, ZhangLiTorque))
        push, sample, found = replace(self._push, torques=local, strength=strength), self._sample, []
        signs = sample.cell_signs
        for direction in self._wall.left, self._wall.right:
            # A nudge shows whether the domain is still stable.
            spins = np.outer(signs, direction)
            spins, duration = move_along(spins, 1e-3 * tangent_frames(spins)[:, 0]), 1e3
            while True:
                before, spins = spins, push.advance(self._cell, spins, duration, None)[0]
                if (signs * (spins @ direction)).mean() < 0.5 or duration > 100 * LONGEST_FS:
                    cause = f"at the strength {strength:g} the drive overturns a domain by itself"
                    raise InputError("strengths", cause, "Drive it less hard")
                if np.abs(spins - before).max() < 1e-7:
                    break
                duration *= 2
            found.append(sample.spread(spins))
        return found[0], found[1]

    def run(self, strength: float, longest_fs: float, *, until_turned: bool = False) -> _WallRun:
        sample, push, width = self._sample, replace(self._push, strength=strength), self._wall.width_A
        left, right = self.driven_domains(strength)
        spins = _with_domains(self._wall.spins, sample.ends, left, right)
        step = push.time_step_fs(self._model, spins)
        (home, angle), moved, fastest = self._measure(spins, left, right), 0.0, 0.0
        track = Track([home, angle], [width / 2, 0.2], step, longest_fs)
        verdict = np.nan, np.nan, False, False
        while not (verdict[3] or track.is_over or (until_turned and verdict[2])):
            spins = push.advance(self._model, spins, duration := track.next_fs(), step)[0]
            place, turned = self._measure(spins, left, right)
            angle += (turned - angle + np.pi) % _TURN - np.pi
            track.add(duration, [place + moved, angle])
            period = self._cell.supercell[self._along]
            if cells := period * round((place - home) / (period * self._spacing)):
                spins, moved = self._shifted(spins, cells, left, right), moved + cells * self._spacing
            fastest = max(fastest, abs(track.points[-1][0] - track.points[-2][0]) / duration)
            # The exchange must have had time to answer, which in an antiferromagnet shows in no angle.
            if len(track.times) > 8 and (track.is_over or track.times[-1] > 300 * step / push.damping):
                verdict = _verdict(track, width / push.damping, fastest)
        profile = sample.profile(spins, sample.signs @ left, sample.signs @ right)
        if not profile.fit_error < 0.5:
            verdict = np.nan, np.nan, False, False
        return _WallRun(*verdict, profile.width_A, track)

    def _measure(self, spins: FloatArray, left: FloatArray, right: FloatArray) -> tuple[float, float]:
        """Return the length that the left domain takes up, and the azimuth of the wall's middle."""
        signs = self._sample.signs
        here, first, last = (signs @ each @ self._axis for each in (spins, left, right))
        length = abs(self._spacing) * self._model.supercell[self._along]
        x, y = self._frame @ (signs * (1 - (spins @ self._axis) ** 2) @ spins)
        return length * (here - last) / (first - last), float(np.arctan2(y, x))

    def _shifted(self, spins: FloatArray, cells: int, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return `spins` moved back by `cells`, with fresh domain where they come in."""
        shape, ends = (*self._model.supercell, self._model.basis_count), self._sample.ends
        rolled = np.roll(spins.reshape(*shape, 3), -cells, axis=self._along).reshape(-1, 3)
        source = np.indices(shape)[self._along].ravel() + cells
        side = np.where((source < 0) | (source >= shape[self._along]), np.sign(cells * self._spacing), ends)
        return _with_domains(rolled, side, left, right)


def _with_domains(spins: FloatArray, sides: FloatArray, left: FloatArray, right: FloatArray) -> FloatArray:
    """Return `spins` with the left domain where `sides` is negative, and the right where it is positive."""
    return np.select([sides[:, None] < 0, sides[:, None] > 0], [left, right], spins)


def _verdict(track: Track, lever_A: float, fastest: float) -> tuple[float, float, bool, bool]:
    """Return the velocity, its error, and whether the wall is precessing and whether it is steady."""
    angles = np.array(track.points)[:, 1]
    turns = (angles[-1] - angles[0]) / _TURN
    if abs(turns) >= 1:
        spline, count = CubicSpline(track.times, angles), min(int(abs(turns)), 2)
        earlier = [angles[-1] - np.sign(turns) * _TURN * k for k in range(count, 0, -1)]
        marks = [spline.solve(angle, extrapolate=False)[-1] for angle in earlier]
        speeds = track.rates([*marks, track.times[-1]])[:, 0]
        error = abs(speeds[1] - speeds[0]) if count == 2 else np.nan
        return speeds[-1], error, True, bool(error <= _PERIODIC * max(abs(speeds[-1]), 0.01 * fastest))
    (before, _), (speed, rate) = track.rates()
    # By the one-dimensional model, a middle that still turns will change the velocity by width · rate / α.
    error = abs(speed - before) + lever_A * abs(rate)
    return speed, error, False, bool(error <= _STEADY * max(abs(speed), 0.1 * fastest, RESTING_A_PER_FS))
