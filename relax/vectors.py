"""The inner loops do their vector algebra here, since NumPy's would cost more than a model's gradient."""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.compiling import compiled


@compiled(nogil=True)
def largest_length(vectors: FloatArray) -> float:
    """Return the length of the longest row."""
    largest = 0.0
    for row in range(len(vectors)):
        square = 0.0
        for x in range(vectors.shape[1]):
            square += vectors[row, x] ** 2
        largest = max(largest, square)
    return np.sqrt(largest)


@compiled(nogil=True)
def cross(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return a × b for each row."""
    product = np.empty((len(a), 3))
    for row in range(len(a)):
        product[row, 0] = a[row, 1] * b[row, 2] - a[row, 2] * b[row, 1]
        product[row, 1] = a[row, 2] * b[row, 0] - a[row, 0] * b[row, 2]
        product[row, 2] = a[row, 0] * b[row, 1] - a[row, 1] * b[row, 0]
    return product


@compiled(nogil=True)
def turn(spins: FloatArray, rotations: FloatArray) -> FloatArray:
    """Return each spin turned by its own rotation vector, which is perpendicular to it."""
    turned = cross(rotations, spins)
    for row in range(len(spins)):
        angle = np.sqrt(rotations[row, 0] ** 2 + rotations[row, 1] ** 2 + rotations[row, 2] ** 2)
        cosine, sinc = np.cos(angle), np.sin(angle) / angle if angle > 0 else 1.0
        for x in range(3):
            turned[row, x] = cosine * spins[row, x] + sinc * turned[row, x]
        length = np.sqrt(turned[row, 0] ** 2 + turned[row, 1] ** 2 + turned[row, 2] ** 2)
        for x in range(3):
            turned[row, x] /= length
    return turned
