"""Compiled kernels for the coupled radial equations of a pair of partial waves.

With H = V + β σ_z B, x = ln r, and A_a = r + r (E − V + σ̄_a B)/c² for wave a of the pair,

    dP_a/dx = −κ_a P_a + A_a Q_a
    dQ_a/dx =  κ_a Q_a + (X_a/A_a + r (V − E)) P_a + r B Σ_b σ_ab P_b,

where σ and σ̄ are σ_z between large and between small components, and X is the centrifugal term that κ
does not supply. The coefficients are symmetric, so left-hand solutions have the same radial functions as
right-hand ones; they are not conjugated.

A set of solutions is stored as [(P, Q), wave, solution, radius].
"""

import numpy as np

from spinkkr.abinitio.scattering.channels import CENTRIFUGAL, KAPPA, SIGMA_LARGE, SIGMA_MIXED, SIGMA_SMALL
from spinkkr.core.arrays import ComplexArray, FloatArray, IntArray
from spinkkr.core.compiling import compiled

# No fastmath: with it, freshly compiled and cached code round differently, and so a job's first run differs.
_kernel = compiled(nogil=True, error_model="numpy")
_State = tuple[complex, complex, complex, complex]  # P₁, Q₁, P₂, Q₂
_Row = tuple[complex, complex, complex, complex, float]  # the coefficients at one radius
_piece = compiled(keep=False, inline="always")


@_piece
def _times(factor: float, value: complex) -> complex:
    """Multiply with half the work of `factor * value`, where numba would first make the factor complex."""
    return complex(factor * value.real, factor * value.imag)


@_piece
def _slope(y: _State, row: _Row, kappa1: float, kappa2: float) -> _State:
    mixing = row[4]
    return (
        row[0] * y[1] - _times(kappa1, y[0]),
        row[1] * y[0] + _times(kappa1, y[1]) + _times(mixing, y[2]),
        row[2] * y[3] - _times(kappa2, y[2]),
        row[3] * y[2] + _times(kappa2, y[3]) + _times(mixing, y[0]),
    )


@_piece
def _advance(y: _State, h: float, slope: _State) -> _State:
    return (
        y[0] + _times(h, slope[0]),
        y[1] + _times(h, slope[1]),
        y[2] + _times(h, slope[2]),
        y[3] + _times(h, slope[3]),
    )


@_kernel
def _integrate(rows: ComplexArray, kappa1: float, kappa2: float, h: float, waves: ComplexArray) -> None:
    """Integrate both solutions by Runge–Kutta: outwards from the first point if h > 0, else inwards from the
    last.
    """
    points = waves.shape[3]
    sign = 1 if h > 0 else -1
    i = 0 if h > 0 else points - 1
    for _ in range(points - 1):
        a, b, c = 2 * i, 2 * i + sign, 2 * (i + sign)
        here = (rows[a, 0], rows[a, 1], rows[a, 2], rows[a, 3], rows[a, 4].real)
        middle = (rows[b, 0], rows[b, 1], rows[b, 2], rows[b, 3], rows[b, 4].real)
        there = (rows[c, 0], rows[c, 1], rows[c, 2], rows[c, 3], rows[c, 4].real)
        for s in range(2):
            y = (waves[0, 0, s, i], waves[1, 0, s, i], waves[0, 1, s, i], waves[1, 1, s, i])
            k1 = _slope(y, here, kappa1, kappa2)
            k2 = _slope(_advance(y, 0.5 * h, k1), middle, kappa1, kappa2)
            k3 = _slope(_advance(y, 0.5 * h, k2), middle, kappa1, kappa2)
            k4 = _slope(_advance(y, h, k3), there, kappa1, kappa2)
            y = _advance(_advance(y, h / 6, _advance(k1, 1.0, k4)), h / 3, _advance(k2, 1.0, k3))
            waves[0, 0, s, i + sign], waves[1, 0, s, i + sign] = y[0], y[1]
            waves[0, 1, s, i + sign], waves[1, 1, s, i + sign] = y[2], y[3]
        i += sign


@_kernel
def solve_pairs(
    r: FloatArray,
    rv: FloatArray,
    rb: FloatArray,
    step: float,
    energy: complex,
    inverse_c2: float,
    equations: FloatArray,
    outgoing: ComplexArray,
    regular: ComplexArray,
    irregular: ComplexArray,
    large_weight: ComplexArray,
) -> None:
    """Find for each site and equation the regular solutions, not normalised, and those that end in
    `outgoing`.

    `r`, `rv` and `rb` are r, r·V and r·B with midpoints, a row a site. `outgoing` is indexed
    [site, equation, (P, Q), wave]. `large_weight` receives 1 + X/(cA)², the weight of P² in the norm.
    """
    rows = np.empty((r.shape[1], 5), np.complex128)
    for site in range(r.shape[0]):
        for index in range(len(equations)):
            equation = equations[index]
            for a in range(2):
                centrifugal = equation[CENTRIFUGAL + a]
                for at in range(r.shape[1]):
                    kinetic = _times(r[site, at], energy) - rv[site, at]
                    mass = r[site, at] + _times(
                        inverse_c2, kinetic + equation[SIGMA_SMALL + a] * rb[site, at]
                    )
                    barrier, weight = 0j, 1 + 0j
                    if centrifugal != 0:
                        inverse_mass = _times(1 / (mass.real**2 + mass.imag**2), mass.conjugate())
                        barrier = _times(centrifugal, inverse_mass)
                        weight += _times(inverse_c2, barrier * inverse_mass)
                    rows[at, 2 * a] = mass
                    rows[at, 2 * a + 1] = barrier - kinetic + equation[SIGMA_LARGE + a] * rb[site, at]
                    rows[at, 4] = equation[SIGMA_MIXED] * rb[site, at]
                    if at % 2 == 0:
                        large_weight[site, index, a, at // 2] = weight
                # Start from the power law that the coefficients at the first point give.
                kappa, upper, lower = equation[KAPPA + a], rows[0, 2 * a], rows[0, 2 * a + 1]
                power = np.sqrt(kappa * kappa + upper * lower)
                for component in range(2):
                    regular[site, index, component, 1 - a, a, 0] = 0
                    irregular[site, index, component, 1 - a, a, -1] = 0
                    irregular[site, index, component, a, a, -1] = outgoing[site, index, component, a]
                regular[site, index, 0, a, a, 0] = 1
                regular[site, index, 1, a, a, 0] = (
                    (power + kappa) / upper if kappa > 0 else lower / (power - kappa)
                )
            _integrate(rows, equation[KAPPA], equation[KAPPA + 1], step, regular[site, index])
            _integrate(rows, equation[KAPPA], equation[KAPPA + 1], -step, irregular[site, index])


@_kernel
def trace_densities(
    regular: ComplexArray,
    irregular: ComplexArray,
    large_weight: ComplexArray,
    inverse_c2: float,
    equation_of_pair: IntArray,
    observables: FloatArray,
    on_regular: ComplexArray,
    on_irregular: ComplexArray,
    densities: ComplexArray,
) -> None:
    """Add the traces of each observable with φ (g φᵀ + a Hᵀ) to `densities` [site, observable, radius].

    g = `on_regular` and a = `on_irregular` are 2×2 for each site and pair; φ and H are the solutions.
    """
    points = regular.shape[5]
    products = np.empty((5, points), np.complex128)
    for site in range(regular.shape[0]):
        for pair in range(len(equation_of_pair)):
            index = equation_of_pair[pair]
            phi, hankel, weight = regular[site, index], irregular[site, index], large_weight[site, index]
            g, a = on_regular[site, pair], on_irregular[site, pair]
            g00, g01, g10, g11 = g[0, 0], g[0, 1], g[1, 0], g[1, 1]
            a00, a01, a10, a11 = a[0, 0], a[0, 1], a[1, 0], a[1, 1]
            for i in range(points):
                products[2, i] = 0
            for wave in range(2):
                for component in range(2):
                    for i in range(points):
                        phi0, phi1 = phi[component, wave, 0, i], phi[component, wave, 1, i]
                        hankel0, hankel1 = hankel[component, wave, 0, i], hankel[component, wave, 1, i]
                        left0 = g00 * phi0 + g01 * phi1 + a00 * hankel0 + a01 * hankel1
                        left1 = g10 * phi0 + g11 * phi1 + a10 * hankel0 + a11 * hankel1
                        if component == 0:
                            products[wave, i] = weight[wave, i] * (phi0 * left0 + phi1 * left1)
                            products[2, i] += phi[0, 1 - wave, 0, i] * left0 + phi[0, 1 - wave, 1, i] * left1
                        else:
                            products[3 + wave, i] = _times(inverse_c2, phi0 * left0 + phi1 * left1)
            for observable in range(observables.shape[1]):
                for term in range(5):
                    factor = observables[pair, observable, term]
                    if factor != 0:
                        for i in range(points):
                            densities[site, observable, i] += _times(factor, products[term, i])
