"""Compiled steps of Dyson's equation that turn one site at a time.

A change Δt at site i multiplies the determinant in Lloyd's formula by det(1 − Δt G_ii), and turns G into
G + G T G with T = (1 − Δt G_ii)⁻¹ Δt. In the public functions the first index is the contour point.
"""

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from spinkkr.core.arrays import ComplexArray
from spinkkr.core.compiling import compiled

# Numba's own matrix product cannot add to a part of a matrix in place. A call by name can be cached.
llvmlite.binding.add_symbol("spinkkr_zgemm", get_cython_function_address("scipy.linalg.cython_blas", "zgemm"))
_zgemm = types.ExternalFunction("spinkkr_zgemm", types.void(*[types.voidptr] * 13))
_compiled = compiled(nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = compiled(keep=False, forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
_NOT_TRANSPOSED = ord("N")


@_compiled
def _multiply(left: ComplexArray, right: ComplexArray, out: ComplexArray, keep: float) -> None:
    """Set out = keep·out + left @ right, for views whose rows are contiguous. BLAS sees the transposes."""
    strides = right.strides[0] // 16, left.strides[0] // 16, out.strides[0] // 16
    sizes = np.array((out.shape[1], out.shape[0], left.shape[1], *strides), np.int32)
    factors, letter = np.array((1.0, keep), np.complex128), np.full(1, _NOT_TRANSPOSED, np.uint8)
    _zgemm(
        letter.ctypes,
        letter.ctypes,
        sizes.ctypes,
        sizes[1:].ctypes,
        sizes[2:].ctypes,
        factors.ctypes,
        right.ctypes,
        sizes[3:].ctypes,
        left.ctypes,
        sizes[4:].ctypes,
        factors[1:].ctypes,
        out.ctypes,
        sizes[5:].ctypes,
    )


@_inlined
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@_inlined
def _subtract_row(matrix: ComplexArray, row: int, factor: complex, other: int, first_column: int) -> None:
    # Unsigned indices spare the test for counting from the end.
    for column in range(np.uint64(first_column), np.uint64(matrix.shape[1])):
        matrix[np.uint64(row), column] -= factor * matrix[np.uint64(other), column]


@_compiled
def _solve(green: ComplexArray, change: ComplexArray, work: ComplexArray) -> complex:
    """Return det(1 − Δt G). If `work` is twice as wide as they are, its right half becomes T.

    This is Gauss's elimination with pivots; at this size LAPACK spends most of its time on overhead.
    """
    size, width = work.shape
    _multiply(change, green, work[:, :size], 0.0)
    for row in range(size):
        work[row, row] -= 1
        for column in range(width - size):
            work[row, size + column] = -change[row, column]
    determinant = 1.0 + 0j
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            if _square(work[best, k]) < _square(work[row, k]):
                best = row
        pivot = work[best, k]
        determinant *= -pivot if best == k else pivot  # `work` holds the negative of the matrix
        inverse = pivot.conjugate() * (1 / _square(pivot))
        for column in range(k, width):
            work[best, column], work[k, column] = work[k, column], work[best, column] * inverse
        for row in range(k + 1, size):
            _subtract_row(work, row, work[row, k], k, k + 1)
    if width > size:
        for k in range(size - 1, 0, -1):
            for row in range(k):
                _subtract_row(work, row, work[row, k], k, size)
    return determinant


@_compiled
def determinants(blocks: ComplexArray, changes: ComplexArray) -> ComplexArray:
    """Return det(1 − Δt G_ii) of each [point, site]."""
    points, sites, size, _ = blocks.shape
    found, work = np.empty((points, sites), np.complex128), np.empty((size, size), np.complex128)
    for point in range(points):
        for site in range(sites):
            found[point, site] = _solve(blocks[point, site], changes[point, site], work)
    return found


@_compiled
def fold(
    green: ComplexArray, changes: ComplexArray, first: int, count: int
) -> tuple[ComplexArray, ComplexArray]:
    """Turn `count` sites from `first` on, and drop them from G. They must be the first or the last.

    Returns each one's block of G just before it turned, [point, site], and G among the other sites.
    """
    points, total, size = len(green), green.shape[1], changes.shape[2]
    done, shift = count * size, first * size
    blocks = np.empty((points, count, size, size), np.complex128)
    rest = np.empty((points, total - done, total - done), np.complex128)
    matrix, rows = np.empty((total, total), np.complex128), np.empty((size, total), np.complex128)
    work = np.empty((size, 2 * size), np.complex128)
    for point in range(points):
        _copy(green[point, shift:, shift:], matrix)
        _copy(green[point, shift:, :shift], matrix[:, total - shift :])
        _copy(green[point, :shift, shift:], matrix[total - shift :])
        _copy(green[point, :shift, :shift], matrix[total - shift :, total - shift :])
        for site in range(count):
            start, stop = site * size, (site + 1) * size
            _copy(matrix[start:stop, start:stop], blocks[point, site])
            if stop < total:
                _solve(blocks[point, site], changes[point, first + site], work)
                _multiply(work[:, size:], matrix[start:stop, stop:], rows[:, stop:], 0.0)
                _multiply(matrix[stop:, start:stop], rows[:, stop:], matrix[stop:, stop:], 1.0)
        _copy(matrix[done:, done:], rest[point])
    return blocks, rest


@_compiled
def turn(green: ComplexArray, changes: ComplexArray, site: int) -> None:
    """Replace G by G + G T G, for the change [point] at one site."""
    total, size = green.shape[1], changes.shape[1]
    start, stop = site * size, (site + 1) * size
    rows, columns = np.empty((size, total), np.complex128), np.empty((total, size), np.complex128)
    work = np.empty((size, 2 * size), np.complex128)
    for point in range(len(green)):
        _copy(green[point, :, start:stop], columns)
        _solve(columns[start:stop], changes[point], work)
        _multiply(work[:, size:], green[point, start:stop], rows, 0.0)
        _multiply(columns, rows, green[point], 1.0)


@_compiled
def _copy(source: ComplexArray, target: ComplexArray) -> None:
    """Copy into the top left corner of `target`. Numba's slice assignment is several times slower."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


def in_sequence_and_last(green: ComplexArray, changes: ComplexArray) -> ComplexArray:
    """Return each site's block of G before it turns, [point, 2, site]: after the sites before it, and after
    all.

    Halving the sites again and again takes 2.3 times the work of one determinant, where an inverse takes 4.
    """
    count = changes.shape[1]
    if count == 1:
        return np.stack([green, green], axis=1)[:, :, None]
    half = count // 2
    leading = in_sequence_and_last(fold(green, changes, half, count - half)[1], changes[:, :half].copy())
    leading[:, 0], rest = fold(green, changes, 0, half)
    return np.concatenate([leading, in_sequence_and_last(rest, changes[:, half:].copy())], axis=2)
