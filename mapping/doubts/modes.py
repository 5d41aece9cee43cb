"""Spin-wave energies for comparing two energies, of which one may be slightly unstable."""

import numpy as np

from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.spinmodels.waves.magnons import G_FACTOR


def mode_energies(hessians: ComplexArray | FloatArray, moments_muB: FloatArray) -> FloatArray:
    """Return ħω in meV, rising, from tangent Hessians [..., 2n, 2n]. A negative curvature counts as zero."""
    curvatures, vectors = np.linalg.eigh(hessians)
    roots = vectors * np.sqrt(curvatures.clip(0))[..., None, :]
    precession = np.kron(np.diag(G_FACTOR / moments_muB), [[0, -1j], [1j, 0]])
    return np.linalg.eigvalsh(roots.conj().swapaxes(-1, -2) @ precession @ roots)[..., len(moments_muB) :]
