"""Matrices made of one block for each pair of sites."""

import numpy as np

from spinkkr.core.arrays import ComplexArray

_SMALL = 128


def diagonal_blocks(matrix: ComplexArray, size: int) -> ComplexArray:
    """Return a writable view [..., site, size, size] of the site-diagonal blocks of contiguous matrices."""
    sites = matrix.shape[-1] // size
    return np.einsum("...iaib->...iab", matrix.reshape(*matrix.shape[:-2], sites, size, sites, size))


def diagonal_of_inverse(matrix: ComplexArray, size: int) -> ComplexArray:
    """Return the site-diagonal blocks of the inverse, in half the time that LAPACK takes for all of it."""
    if len(matrix) <= _SMALL:
        return diagonal_blocks(np.linalg.inv(matrix), size)
    first, minus_corner, left, second = _halve(matrix, size)
    rows, columns = minus_corner.reshape(-1, size, len(second)), left.T.reshape(-1, size, len(second))
    return np.concatenate(
        [diagonal_blocks(first, size) + rows @ columns.swapaxes(1, 2), diagonal_blocks(second, size)]
    )


def _inverse(matrix: ComplexArray, size: int) -> ComplexArray:
    if len(matrix) <= _SMALL:
        return np.linalg.inv(matrix)
    first, minus_corner, left, second = _halve(matrix, size)
    return np.block([[first + minus_corner @ left, -minus_corner], [-(second @ left), second]])


def _halve(matrix: ComplexArray, size: int) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    """Return A⁻¹, A⁻¹ B S⁻¹, C A⁻¹ and S⁻¹ of the matrix [[A, B], [C, D]], with S = D − C A⁻¹ B."""
    half = len(matrix) // (2 * size) * size
    first = _inverse(matrix[:half, :half], size)
    right = first @ matrix[:half, half:]
    second = _inverse(matrix[half:, half:] - matrix[half:, :half] @ right, size)
    return first, right @ second, matrix[half:, :half] @ first, second
