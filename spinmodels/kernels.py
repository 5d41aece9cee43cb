"""These kernels give the energies and derivatives of the short-ranged terms.

Derivatives are Cartesian, not projected.
"""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.compiling import compiled
from spinkkr.spinmodels.layout import Instances, Stencil, neighbour_of

Vector = tuple[float, float, float]

_kernel = compiled(nogil=True)


@_kernel
def _spin(spins: FloatArray, site: int) -> Vector:
    return spins[site, 0], spins[site, 1], spins[site, 2]


@_kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@_kernel
def _times(matrix: FloatArray, v: Vector) -> Vector:
    return _dot(_spin(matrix, 0), v), _dot(_spin(matrix, 1), v), _dot(_spin(matrix, 2), v)


@_kernel
def _add(target: FloatArray, site: int, scale: float, v: Vector) -> None:
    for x in range(3):
        target[site, x] += scale * v[x]


@_kernel
def _exchange_field(stencil: Stencil, spins: FloatArray, c0: int, c1: int, c2: int, basis: int) -> Vector:
    hx = hy = hz = 0.0
    tensor = stencil.tensor_meV
    for k in range(stencil.start[basis], stencil.start[basis + 1]):
        other = neighbour_of(stencil, c0, c1, c2, k)
        if other >= 0:
            x, y, z = spins[other, 0], spins[other, 1], spins[other, 2]
            hx += tensor[k, 0, 0] * x + tensor[k, 0, 1] * y + tensor[k, 0, 2] * z
            hy += tensor[k, 1, 0] * x + tensor[k, 1, 1] * y + tensor[k, 1, 2] * z
            hz += tensor[k, 2, 0] * x + tensor[k, 2, 1] * y + tensor[k, 2, 2] * z
    return hx, hy, hz


@_kernel
def _polynomial(stencil: Stencil, basis: int, s: Vector) -> tuple[float, Vector]:
    value = gx = gy = gz = 0.0
    for m in range(len(stencil.powers)):
        p, q, r = stencil.powers[m, 0], stencil.powers[m, 1], stencil.powers[m, 2]
        c = stencil.polynomial_meV[basis, m]
        x, y, z = s[0] ** p, s[1] ** q, s[2] ** r
        value += c * x * y * z
        gx += c * p * s[0] ** max(p - 1, 0) * y * z
        gy += c * q * s[1] ** max(q - 1, 0) * x * z
        gz += c * r * s[2] ** max(r - 1, 0) * x * y
    return value, (gx, gy, gz)


@_kernel
def add_stencil(stencil: Stencil, spins: FloatArray, energies: FloatArray, gradient: FloatArray) -> None:
    """Add each site's share of the stencil's energy to `energies`, and ∂E/∂s to `gradient`."""
    site = 0
    for c0, c1, c2 in np.ndindex(stencil.shape[0], stencil.shape[1], stencil.shape[2]):
        for basis in range(len(stencil.start) - 1):
            s = _spin(spins, site)
            field = _exchange_field(stencil, spins, c0, c1, c2, basis)
            onsite = _times(stencil.onsite_meV[basis], s)
            energies[site] += 0.5 * _dot(s, field) + _dot(s, onsite)
            _add(gradient, site, 1.0, field)
            _add(gradient, site, 2.0, onsite)
            if len(stencil.powers):
                value, slope = _polynomial(stencil, basis, s)
                energies[site] += value
                _add(gradient, site, 1.0, slope)
            site += 1


@_kernel
def add_triplets(triplets: Instances, spins: FloatArray, energies: FloatArray, gradient: FloatArray) -> None:
    """Add the triplets as `add_stencil` does the pairs. The three sites share a term equally."""
    for t in range(len(triplets.row)):
        chi = triplets.values[triplets.row[t]]
        for slot in range(3):
            i, j, k = triplets.sites[t, slot], triplets.sites[t, slot - 2], triplets.sites[t, slot - 1]
            normal = _cross(_spin(spins, j), _spin(spins, k))
            energies[i] += chi * _dot(_spin(spins, i), normal) / 3
            _add(gradient, i, chi, normal)


@_kernel
def add_quartets(quartets: Instances, spins: FloatArray, energies: FloatArray, gradient: FloatArray) -> None:
    """Add the quartets as `add_stencil` does the pairs. The four slots share a term equally."""
    for t in range(len(quartets.row)):
        i, j, k, l = quartets.sites[t, 0], quartets.sites[t, 1], quartets.sites[t, 2], quartets.sites[t, 3]
        left, right = quartets.values[quartets.row[t], 0], quartets.values[quartets.row[t], 1]
        on_i, on_k = _times(left, _spin(spins, j)), _times(right, _spin(spins, l))
        first, second = _dot(_spin(spins, i), on_i), _dot(_spin(spins, k), on_k)
        _add(gradient, i, second, on_i)
        _add(gradient, j, second, _times(left.T, _spin(spins, i)))
        _add(gradient, k, first, on_k)
        _add(gradient, l, first, _times(right.T, _spin(spins, k)))
        for site in (i, j, k, l):
            energies[site] += first * second / 4


@_kernel
def local_energy(
    stencil: Stencil, triplets: Instances, quartets: Instances, spins: FloatArray, site: int
) -> float:
    """Return the sum of all short-ranged terms that hold `site`."""
    cell, basis = divmod(site, len(stencil.start) - 1)
    line, c2 = divmod(cell, stencil.shape[2])
    c0, c1 = divmod(line, stencil.shape[1])
    s = _spin(spins, site)
    energy = _dot(s, _exchange_field(stencil, spins, c0, c1, c2, basis))
    energy += _dot(s, _times(stencil.onsite_meV[basis], s)) + _polynomial(stencil, basis, s)[0]
    for t in triplets.member[triplets.start[site] : triplets.start[site + 1]]:
        i, j, k = triplets.sites[t, 0], triplets.sites[t, 1], triplets.sites[t, 2]
        volume = _dot(_spin(spins, i), _cross(_spin(spins, j), _spin(spins, k)))
        energy += triplets.values[triplets.row[t]] * volume
    for t in quartets.member[quartets.start[site] : quartets.start[site + 1]]:
        i, j, k, l = quartets.sites[t, 0], quartets.sites[t, 1], quartets.sites[t, 2], quartets.sites[t, 3]
        factors = quartets.values[quartets.row[t]]
        first = _dot(_spin(spins, i), _times(factors[0], _spin(spins, j)))
        energy += first * _dot(_spin(spins, k), _times(factors[1], _spin(spins, l)))
    return energy
