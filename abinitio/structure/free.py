"""Structure constants of free space."""

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.abinitio.scattering.bessel import hankel
from spinkkr.core.arrays import ComplexArray, FloatArray


class FreeStructureConstants:
    """This gives G0_LL'(R) = −4πi p Σ_L'' i^(l − l' + l'') ⟨Y_L Y_L' Y_L''⟩ h_l''(p|R|) Y_L''(R), and 0 for R
    = 0.

    R points to the site of L from the site of L'.
    """

    def __init__(self, lmax: int, separations: FloatArray) -> None:
        self._lmax = lmax
        distances = np.linalg.norm(separations, axis=1)
        self._distances = np.where(distances > 1e-8, distances, 1.0)
        harmonics = angular.harmonics(2 * lmax, separations) * (distances > 1e-8)[:, None]
        l, high = angular.degrees(lmax), angular.degrees(2 * lmax)
        # l − l' + l'' is even wherever the Gaunt coefficient is not zero.
        signed = angular.gaunt(lmax) * (1j ** (l[:, None, None] - l[None, :, None] + high)).real
        self._harmonics, self._gaunt = harmonics, signed.reshape(-1, len(high)).T.astype(complex)

    def at(self, momentum: complex) -> ComplexArray:
        size = (self._lmax + 1) ** 2
        radial = hankel(2 * self._lmax, momentum * self._distances)[:, angular.degrees(2 * self._lmax)]
        return ((-4j * np.pi * momentum * radial * self._harmonics) @ self._gaunt).reshape(-1, size, size)
