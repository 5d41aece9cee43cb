"""Least squares with one ridge for each group of parameters, chosen by the data.

Each group has a Gaussian prior, whose width maximises the evidence (MacKay, "Bayesian interpolation", 1992).
A group that the data do not call for shrinks to zero, and on exact data the ridge vanishes.
"""

import numpy as np
from scipy import linalg

from spinkkr.core.arrays import FloatArray, IntArray

_ITERATIONS = 40  # every iterate is a ridge solution, so stopping early only leaves the widths rough
_LEAST_NOISE = 1e-14  # variances, over the mean square of the data
_LEAST_PRIOR = 1e-24
_LEAST_RIDGE = 1e-13  # over the diagonal, so that Cholesky's method survives terms that the data confound


def ridge_fit(matrix: FloatArray, data: FloatArray, groups: IntArray) -> FloatArray:
    """Return the x of matrix·x ≈ data; `groups` labels the columns."""
    if not matrix.size or (scale := np.sqrt(np.mean(data**2))) == 0:
        return np.zeros(matrix.shape[1])
    data, groups = data / scale, np.unique(groups, return_inverse=True)[1]
    normal, projected = matrix.T @ matrix, matrix.T @ data
    noise, priors = 1e-6, np.ones(groups.max() + 1)
    for _ in range(_ITERATIONS):
        ridges = np.maximum(noise / priors[groups], _LEAST_RIDGE * np.diag(normal))
        inverse = linalg.lapack.dtrtri(linalg.cholesky(normal + np.diag(ridges)))[0]
        solution = inverse @ (projected @ inverse)
        # How many parameters of each group the data determine, rather than the prior.
        determined = np.maximum(np.bincount(groups, 1 - ridges * (inverse**2).sum(axis=1)), 1e-9)
        residual = np.sum((data - matrix @ solution) ** 2)
        noise = max(residual / max(len(data) - determined.sum(), 1), _LEAST_NOISE)
        before, priors = priors, np.maximum(np.bincount(groups, solution**2) / determined, _LEAST_PRIOR)
        if np.allclose(priors, before, rtol=1e-3, atol=0):
            break
    return scale * solution
