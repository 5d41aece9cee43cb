"""Free radial waves at complex momentum."""

import numpy as np
from scipy.special import jv

from spinkkr.core.arrays import ComplexArray


def momentum(energy: complex, light_speed: float = np.inf) -> complex:
    """Return p with p² = E (1 + E/c²) and Im p ≥ 0."""
    root = complex(np.sqrt(complex(energy * (1 + energy * light_speed**-2))))
    return -root if root.imag < 0 else root


def bessel(lmax: int, z: ComplexArray) -> ComplexArray:
    """Return j_l(z) for l up to lmax, along a new last axis."""
    z = z[..., None]
    return jv(np.arange(lmax + 1) + 0.5, z) * np.sqrt(np.pi / 2) / np.sqrt(z)


def hankel(lmax: int, z: ComplexArray) -> ComplexArray:
    """Return the outgoing h_l(z) = j_l + i n_l, by upward recurrence: j + i n cancels badly at large Im z."""
    values = [np.exp(1j * z) / z, -1j * np.exp(1j * z) / z]
    for l in range(lmax):
        values.append((2 * l + 1) / z * values[-1] - values[-2])
    return np.stack(values[1:], axis=-1)


def with_slopes(values: ComplexArray, z: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return f_l and z f_l'(z) up to lmax, from f_l up to lmax + 1."""
    lower = values[..., :-1]
    return lower, np.arange(lower.shape[-1]) * lower - z[..., None] * values[..., 1:]
