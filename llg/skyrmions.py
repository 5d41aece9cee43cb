"""`skyrmion_motion` measures the velocity and the Hall angle of a driven skyrmion."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_number
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.progress import progress_bar
from spinkkr.core.units import A_PER_FS_IN_M_PER_S
from spinkkr.llg.following import LONGEST_FS, RESTING_A_PER_FS, Push, Track
from spinkkr.llg.torques import SlonczewskiTorque, Torque, ZhangLiTorque
from spinkkr.spinmodels.textures.skyrmion import Skyrmion, film_of

_STEADY = 3e-3


@dataclass(frozen=True, eq=False)
class SkyrmionMotion:
    """This is the motion of a skyrmion under a constant current.

    Attributes
    ----------
    converged
        Whether the skyrmion was relaxed, has survived, and moves steadily.
    velocity_m_per_s, velocity_error_m_per_s
        The x and the y of the velocity, and by how much that was still changing.
    hall_angle_deg
        The angle from the line of the first torque's current to the velocity, anticlockwise and within ±90°.
    radius_A, spins
        The radius and the configuration at the end.
    times_fs, centres_A
        The track of the centre, which is continued beyond the supercell.
    """

    converged: bool
    velocity_m_per_s: FloatArray
    velocity_error_m_per_s: float
    hall_angle_deg: float
    radius_A: float
    times_fs: FloatArray = field(repr=False)
    centres_A: FloatArray = field(repr=False)
    spins: FloatArray = field(repr=False)


def skyrmion_motion(
    skyrmion: Skyrmion,
    *,
    torques: Iterable[Torque],
    damping: float = 0.1,
    max_duration_fs: float = LONGEST_FS,
) -> SkyrmionMotion:
    """Drive a skyrmion through its periodic film at zero temperature, and measure its velocity.

    The run ends once it has moved by its radius and its velocity is steady. For the Hall angle, the current
    runs along the Zhang–Li velocity or the electric field; for a polariser p it is taken along p × z.

    Parameters
    ----------
    skyrmion
        What `relax.skyrmion` returns.
    torques
        The torques of the current, as for `evolve`.
    damping
        Gilbert's α, as one number above zero.
    max_duration_fs
        The time after which it gives up, with a warning.
    """
    film, push = film_of(skyrmion), Push.checked(damping, (0, 0, 0), torques)
    longest = positive_number(max_duration_fs, "max_duration_fs")
    if not film.wraps.all():
        cause = "an edge would stop or deflect the skyrmion"
        raise InputError("periodic", cause, "Make the film periodic, or use dynamics on the skyrmion's spins")
    if not push.torques:
        raise InputError("torques", "nothing drives the skyrmion", "Give a torque")
    push.refuse_flow_in_staggered_cells(film.order.period)
    model, spins, background = film.model, skyrmion.spins, skyrmion.background
    step = push.time_step_fs(model, spins)
    track = Track(skyrmion.centre_A, [film.size_A / 8] * 2, step, longest)
    velocity, error, is_steady, is_alive = np.full(2, np.nan), np.nan, False, True
    with progress_bar("Skyrmion motion") as advance:
        while is_alive and not (is_steady or track.is_over):
            spins = push.advance(model, spins, duration := track.next_fs(), step)[0]
            last = track.points[-1]
            track.add(duration, last + film.nearest(film.centre(spins, background) - last))
            is_alive = 0 < film.reversed_share(spins, background) < 0.5
            if track.is_over or np.linalg.norm(track.points[-1] - track.points[0]) > skyrmion.radius_A:
                before, velocity = track.rates()
                error = float(np.linalg.norm(velocity - before))
                is_steady = bool(error <= max(_STEADY * np.linalg.norm(velocity), RESTING_A_PER_FS))
            advance(status=f"{track.times[-1]:.3g} fs")
    shape = film.shape(spins, background)
    if not is_alive or abs(shape.charge - skyrmion.charge) > 0.5:
        velocity, error, is_steady, shape = np.full(2, np.nan), np.nan, False, shape._replace(radius_A=np.nan)
        warnings.warn("The drive has destroyed the skyrmion.", AccuracyWarning, stacklevel=2)
    elif not is_steady:
        message = "The skyrmion did not reach a steady motion. Raise max_duration_fs."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    current = _current_direction(push.torques[0])
    angle = np.nan
    if current.any() and np.linalg.norm(velocity) > RESTING_A_PER_FS:
        angle = (np.angle((velocity @ [1, 1j]) / (current @ [1, 1j]), deg=True) + 90) % 180 - 90
    return SkyrmionMotion(
        is_steady and skyrmion.converged,
        A_PER_FS_IN_M_PER_S * velocity,
        A_PER_FS_IN_M_PER_S * error,
        float(angle),
        shape.radius_A,
        np.array(track.times),
        np.array(track.points),
        spins,
    )


def _current_direction(torque: Torque) -> FloatArray:
    if isinstance(torque, SlonczewskiTorque):
        return np.cross(np.asarray(torque.polarizer, dtype=float), [0, 0, 1])[:2]
    along = torque.velocity_m_per_s if isinstance(torque, ZhangLiTorque) else torque.electric_field_V_per_nm
    return np.asarray(along, dtype=float)[:2]
