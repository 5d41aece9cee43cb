"""These functions give ∂E/∂s in meV for one row of a `Grid`.

`row` indexes the flat array `spins`, and `kind` is that row's kind.
"""

from spinkkr.core.arrays import FloatArray
from spinkkr.core.engine.lanes import (
    Lanes,
    Triple,
    components,
    cross,
    dot,
    inlined,
    lanes,
    load_triple,
    triple,
)
from spinkkr.spinmodels.packed.couplings import Couplings


@inlined
def _add_product(total: Triple, matrix: FloatArray, vector: Triple) -> Triple:
    x, y, z = components(vector)
    total += triple(matrix[0, 0], matrix[1, 0], matrix[2, 0]) * x
    total += triple(matrix[0, 1], matrix[1, 1], matrix[2, 1]) * y
    return total + triple(matrix[0, 2], matrix[1, 2], matrix[2, 2]) * z


@inlined
def _quartet_gradient(factors: FloatArray, b: Triple, c: Triple, d: Triple) -> Triple:
    """Return the gradient of (a·A·b)(c·B·d) with respect to a."""
    zero = triple(0, 0, 0)
    return _add_product(zero, factors[0], b) * dot(c, _add_product(zero, factors[1], d))


@inlined
def linear_terms(terms: Couplings, spins: FloatArray, row: int, kind: int) -> tuple[Triple, Triple]:
    """Return the h of the terms s·h that are linear in the row's spin s.

    The second result has each term divided by its number of spins, so that s·h is this spin's share of the
    energy.
    """
    pairs = triple(0, 0, 0)
    links = terms.isotropic
    for entry in range(links.start[kind], links.start[kind + 1]):
        pairs += terms.exchange[entry] * load_triple(spins, row + links.offsets[entry, 0])
    links = terms.anisotropic
    for entry in range(links.start[kind], links.start[kind + 1]):
        partner = load_triple(spins, row + links.offsets[entry, 0])
        pairs += _add_product(triple(0, 0, 0), terms.tensors[links.term[entry]], partner)
    links = terms.twins
    for entry in range(links.start[kind], links.start[kind + 1]):
        partner = load_triple(spins, row + links.offsets[entry, 0])
        partner += load_triple(spins, row + links.offsets[entry, 1])
        pairs += _add_product(triple(0, 0, 0), terms.tensors[links.term[entry]], partner)
    basis = terms.basis[kind]
    zeeman = triple(terms.zeeman[basis, 0], terms.zeeman[basis, 1], terms.zeeman[basis, 2])
    gradient, share = zeeman + pairs, zeeman + 0.5 * pairs
    if terms.has_multi_spin:
        links = terms.triplets
        for entry in range(links.start[kind], links.start[kind + 1]):
            b = load_triple(spins, row + links.offsets[entry, 0])
            c = load_triple(spins, row + links.offsets[entry, 1])
            part = terms.chirality[links.term[entry]] * cross(b, c)
            gradient, share = gradient + part, share + part * (1 / 3)
        links = terms.linear_quartets
        for entry in range(links.start[kind], links.start[kind + 1]):
            b = load_triple(spins, row + links.offsets[entry, 0])
            c = load_triple(spins, row + links.offsets[entry, 1])
            d = load_triple(spins, row + links.offsets[entry, 2])
            part = _quartet_gradient(terms.factors[links.term[entry]], b, c, d)
            gradient, share = gradient + part, share + part * 0.25
    return gradient, share


@inlined
def _power(x: Lanes, exponent: int) -> tuple[Lanes, Lanes]:
    """Return x^exponent and its derivative."""
    value, slope = lanes(1), lanes(0)
    for _ in range(exponent):
        value, slope = value * x, slope * x + value
    return value, slope


@inlined
def _partner(spins: FloatArray, row: int, offset: int, own: Triple) -> Triple:
    return own if offset == 0 else load_triple(spins, row + offset)


@inlined
def nonlinear_terms(
    terms: Couplings, spins: FloatArray, row: int, kind: int, s: Triple
) -> tuple[Lanes, Lanes, Triple]:
    """Return the energy of the other terms if the row held `s`, this spin's share, and their gradient."""
    basis = terms.basis[kind]
    half = _add_product(triple(0, 0, 0), terms.onsite[basis], s)
    energy, gradient = dot(s, half), half + half
    sx, sy, sz = components(s)
    for monomial in range(len(terms.powers)):
        x, dx = _power(sx, terms.powers[monomial, 0])
        y, dy = _power(sy, terms.powers[monomial, 1])
        z, dz = _power(sz, terms.powers[monomial, 2])
        coefficient = terms.polynomial[basis, monomial]
        energy += coefficient * x * y * z
        gradient += coefficient * triple(dx * y * z, x * dy * z, x * y * dz)
    share = energy
    if terms.has_multi_spin:
        links = terms.repeating_quartets
        for entry in range(links.start[kind], links.start[kind + 1]):
            j, k, l = links.offsets[entry, 0], links.offsets[entry, 1], links.offsets[entry, 2]
            b, c, d = _partner(spins, row, j, s), _partner(spins, row, k, s), _partner(spins, row, l, s)
            part = _quartet_gradient(terms.factors[links.term[entry]], b, c, d)
            value = dot(s, part)
            # The term is listed once for each slot that this spin fills.
            energy += value * (1 / (1 + (j == 0) + (k == 0) + (l == 0)))
            share, gradient = share + 0.25 * value, gradient + part
    return energy, share, gradient
