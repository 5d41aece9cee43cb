"""Angular momentum algebra.

Matrices are in the basis (spin, L) with spin the slower index and L = l² + l + m over real harmonics.
In that basis free structure constants are symmetric, and time reversal is iσ_y times transposition.
"""

from functools import cache

import numpy as np
import scipy.linalg
from scipy.integrate import lebedev_rule
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def degrees(lmax: int) -> IntArray:
    """Return l of each L."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def _orders(lmax: int) -> IntArray:
    l = degrees(lmax)
    return np.arange(len(l)) - l * (l + 1)


@cache
def real_from_complex(lmax: int) -> ComplexArray:
    """Column L holds the real harmonic L in terms of the complex ones."""
    change = np.zeros(((lmax + 1) ** 2,) * 2, complex)
    for index, m in enumerate(_orders(lmax)):
        positive, negative = index - m + abs(m), index - m - abs(m)
        if m == 0:
            change[index, index] = 1
        else:
            phase = np.sqrt(0.5) * (1 if m > 0 else 1j)
            change[negative, index], change[positive, index] = phase, np.conj(phase) * (-1.0) ** m
    return change


def harmonics(lmax: int, vectors: FloatArray) -> FloatArray:
    """Return the real harmonics in the directions of `vectors`, shape (vectors, L)."""
    x, y, z = vectors.T[:, :, None]
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return (sph_harm_y(degrees(lmax), _orders(lmax), polar, azimuth) @ real_from_complex(lmax)).real


@cache
def _sphere_rule() -> tuple[FloatArray, FloatArray]:
    points, weights = lebedev_rule(17)
    return points.T, weights


@cache
def gaunt(lmax: int) -> FloatArray:
    """Return ∫ Y_L Y_L' Y_L'', with l'' up to 2·lmax."""
    points, weights = _sphere_rule()
    low, high = harmonics(lmax, points), harmonics(2 * lmax, points)
    values = np.einsum("p,pa,pb,pc->abc", weights, low, low, high, optimize=True)
    return np.where(np.abs(values) > 1e-12, values, 0.0)


@cache
def direction_operator(lmax: int) -> FloatArray:
    """Return the three components of r/|r|, with spin."""
    points, weights = _sphere_rule()
    values = harmonics(lmax, points)
    return np.kron(np.eye(2), np.einsum("p,px,pa,pb->xab", weights, points, values, values))


@cache
def orbital_momentum(lmax: int) -> ComplexArray:
    """Return the three components of L, with spin."""
    l, m = degrees(lmax), _orders(lmax)
    raising = np.diag(np.sqrt(l * (l + 1) - m * (m + 1))[:-1], -1)
    components = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    change = real_from_complex(lmax)
    return np.kron(np.eye(2), change.conj().T @ components @ change)


@cache
def pauli(lmax: int) -> ComplexArray:
    """Return the three components of σ."""
    return np.kron(PAULI, np.eye((lmax + 1) ** 2))


@cache
def total_momentum(lmax: int) -> ComplexArray:
    return orbital_momentum(lmax) + 0.5 * pauli(lmax)


@cache
def _momentum_eigenbases(lmax: int) -> tuple[FloatArray, ComplexArray]:
    return np.linalg.eigh(total_momentum(lmax))


def turn_from_z(lmax: int, directions: FloatArray) -> ComplexArray:
    """Return R = exp(−iφ J_z) exp(−iθ J_y) for each direction, so that t(s) = R t_z R†."""
    values, vectors = _momentum_eigenbases(lmax)

    def about(axis: int, angles: FloatArray) -> ComplexArray:
        return (vectors[axis] * np.exp(-1j * angles[:, None, None] * values[axis])) @ dagger(vectors[axis])

    x, y, z = directions.T
    return about(2, np.arctan2(y, x)) @ about(1, np.arctan2(np.hypot(x, y), z))


def orbital_rotation(lmax: int, rotation: FloatArray) -> FloatArray:
    """Return the matrix of a proper or improper rotation on the real harmonics, without spin."""
    points, weights = _sphere_rule()
    return harmonics(lmax, points).T @ (weights[:, None] * harmonics(lmax, points @ rotation))


def spin_rotation(rotation: FloatArray) -> ComplexArray:
    """Return the 2×2 matrix of a rotation on spinors, on which inversion does nothing."""
    vector = Rotation.from_matrix(rotation * np.linalg.det(rotation)).as_rotvec()
    return scipy.linalg.expm(-0.5j * np.tensordot(vector, PAULI, 1))


def dagger(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)
