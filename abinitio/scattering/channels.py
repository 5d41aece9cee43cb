"""The partial waves of a sphere with its field along z, arranged in pairs that the field may couple.

With spin-orbit coupling a pair is κ = l and κ = −l − 1 at one μ; the two states with |μ| = l + 1/2, which
couple to nothing, make up one more. Without it, a pair is the two spins of one (l, m), and κ = −1 with the
centrifugal term l(l + 1) turns the Dirac equation into the scalar-relativistic one. The
spin-orbit term is the part proportional to κ + 1, so scaling that scales it (Ebert, Freyer, Vernes and Guo,
"Manipulation of the spin-orbit coupling using the Dirac equation for spin-dependent potentials", 1996).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from spinkkr.abinitio import angular
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray

# The columns of `Channels.equations`; all but the last are followed by their value for the second wave.
KAPPA, CENTRIFUGAL, SIGMA_LARGE, SIGMA_SMALL, SIGMA_MIXED = 0, 2, 4, 6, 8


@dataclass(frozen=True)
class Channels:
    basis: ComplexArray  # column 2·pair + wave holds that wave in the (spin, L) basis
    equations: FloatArray  # the coefficients of each distinct pair of radial equations
    degrees: IntArray  # l of each equation
    equation_of_pair: IntArray
    # [pair, (1, βσ_z, βL_z), (P₁P₁, P₂P₂, P₁P₂ + P₂P₁, Q₁Q₁/c², Q₂Q₂/c²)]
    observables: FloatArray


@cache
def channels(lmax: int, spin_orbit: float) -> Channels:
    """Return the coupled partial waves up to lmax. `spin_orbit` is the strength of that term, from 0 to 1."""
    pairs = [
        pair for l in range(lmax + 1) for pair in (_dirac_pairs if spin_orbit else _scalar_pairs)(lmax, l)
    ]
    sigma_z, l_z = angular.pauli(lmax)[2], angular.orbital_momentum(lmax)[2]
    rows, observables = [], []
    for l, waves, kappa in pairs:
        sigma, orbital = ((waves.conj().T @ operator @ waves).real for operator in (sigma_z, l_z))
        large_sigma, large_orbital = np.diag(sigma), np.diag(orbital)
        if spin_orbit:
            mu = large_orbital + large_sigma / 2
            small_sigma = mu / (kappa - 0.5)
            small_orbital = mu - small_sigma / 2
            # The field on the small components is anisotropic too, and must vanish with the spin-orbit term.
            small_sigma, kappa = spin_orbit * small_sigma, spin_orbit * (kappa + 1) - 1
        else:
            small_sigma, small_orbital = -large_sigma, -large_orbital
        rows.append(
            [*kappa, *(l * (l + 1) - kappa * (kappa + 1)), *large_sigma, *small_sigma, sigma[0, 1], l]
        )
        observables.append(
            [
                [1, 1, 0, 1, 1],
                [*large_sigma, sigma[0, 1], *-small_sigma],
                [*large_orbital, orbital[0, 1], *-small_orbital],
            ]
        )
    distinct, equation_of_pair = np.unique(np.round(rows, 13) + 0.0, axis=0, return_inverse=True)
    return Channels(
        np.hstack([waves for _, waves, _ in pairs]),
        distinct[:, :-1].copy(),
        distinct[:, -1].astype(int),
        equation_of_pair.ravel(),
        np.array(observables, float),
    )


def _state(lmax: int, l: int, m: int, spin: int) -> ComplexArray:
    """Return the complex harmonic (l, m) with spin up (0) or down (1)."""
    return np.kron(np.eye(2)[spin], angular.real_from_complex(lmax)[l * l + l + m].conj())


def _scalar_pairs(lmax: int, l: int) -> list[tuple[int, ComplexArray, FloatArray]]:
    return [
        (l, np.column_stack([_state(lmax, l, m, 0), _state(lmax, l, m, 1)]), np.array([-1.0, -1.0]))
        for m in range(-l, l + 1)
    ]


def _dirac_pairs(lmax: int, l: int) -> list[tuple[int, ComplexArray, FloatArray]]:
    stretched = np.column_stack([_state(lmax, l, l, 0), _state(lmax, l, -l, 1)])
    pairs = [(l, stretched, np.array([-l - 1.0, -l - 1.0]))]
    for m in range(-l, l):  # μ = m + 1/2
        plus, minus = np.sqrt((l + m + 1) / (2 * l + 1)), np.sqrt((l - m) / (2 * l + 1))
        products = np.column_stack([_state(lmax, l, m, 0), _state(lmax, l, m + 1, 1)])
        pairs.append((l, products @ np.array([[-minus, plus], [plus, minus]]), np.array([l, -l - 1.0])))
    return pairs
