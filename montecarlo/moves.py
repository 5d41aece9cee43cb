"""The compiled sweep: single-spin moves on eight lanes at once."""

from typing import NamedTuple

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.engine import team
from spinkkr.core.engine.elementary import circle, exp, log
from spinkkr.core.engine.lanes import (
    Lanes,
    Triple,
    components,
    dot,
    inlined,
    kernel,
    lanes,
    load,
    load_triple,
    load_words,
    normalized,
    sqrt,
    store,
    triple,
    where,
)
from spinkkr.core.engine.philox import direction, uniforms
from spinkkr.spinmodels.packed.couplings import Couplings
from spinkkr.spinmodels.packed.fields import linear_terms, nonlinear_terms
from spinkkr.spinmodels.packed.grid import Rows, sites_at, write

METROPOLIS, HEAT_BATH, OVER_RELAXATION, REVERSAL = range(4)

_TINY_MEV = 1e-100  # gives a vanishing field an axis


class SweepBatch(NamedTuple):
    """Some sweeps of one array of spins."""

    moves: IntArray  # a sweep passes over all sites once with each
    key: int
    first_pass: int  # the step of the random numbers
    chain: IntArray  # (WIDTH,) int32
    kT_meV: FloatArray  # (sweeps, WIDTH)
    width: FloatArray  # (WIDTH,) of the Metropolis step
    slabs: IntArray
    sublattice: IntArray  # (basis_count,) uint32
    patterns: FloatArray  # (visits, count, WIDTH): the weights w of further sums Σ w s to measure
    # (visits or 0, 3, WIDTH): an added ∂E/∂s that steers the moves, but is no part of the recorded energy
    field: FloatArray
    # (sweeps, slabs, 1 + sublattices + patterns, 3, WIDTH): first (energy change, Metropolis acceptances, 0)
    record: FloatArray


@inlined
def _heat_bath(gradient: Triple, kT: Lanes, first: Lanes, second: Lanes) -> Triple:
    """A direction drawn from exp(−s·gradient / kT)."""
    field = triple(0, 0, _TINY_MEV) - gradient
    strength = sqrt(dot(field, field))
    # A weaker field than this is no different from none, and would lose digits below.
    x = where(strength < 1e-7 * kT, 1e-7, strength / kT)
    drop = log(first + (1.0 - first) * exp(-2.0 * x)) / x
    square = 0.0 - drop * (2.0 + drop)
    radius = sqrt(where(square < 0.0, 0.0, square))
    cosine, sine = circle(second - 0.5)
    # The reflection that swaps the field's axis with the pole farthest from it carries the draw over.
    axis = field * (1.0 / strength)
    sign = where(components(axis)[2] < 0.0, -1.0, 1.0)
    mirror = axis + triple(0, 0, sign)
    draw = triple(radius * cosine, radius * sine, sign * (-1.0 - drop))
    return draw - mirror * (2.0 * dot(mirror, draw) / dot(mirror, mirror))


@inlined
def _pass(
    rows: Rows, terms: Couplings, spins: FloatArray, batch: SweepBatch, sweep: int, index: int, slab: int
) -> None:
    """Move `index` of a sweep, on every row of one slab."""
    move, measures = batch.moves[index], index == len(batch.moves) - 1
    step = batch.first_pass + sweep * len(batch.moves) + index
    chain, kT, width = load_words(batch.chain, 0), load(batch.kT_meV, sweep), load(batch.width, 0)
    # Heat bath and over-relaxation are exact for the linear terms, so only the others can refuse them.
    weighs_linear = move in (METROPOLIS, REVERSAL)
    is_tested = weighs_linear or terms.is_nonlinear
    record, patterns = batch.record[sweep, slab], batch.patterns.shape[1]
    total_change, accepted = lanes(0), lanes(0)
    first, second, third = lanes(0), lanes(0), lanes(0)
    for visit in range(batch.slabs[slab], batch.slabs[slab + 1]):
        row, kind = rows.row[visit], rows.kind[visit]
        site, owned, accept = sites_at(rows, visit)
        if is_tested or move == HEAT_BATH:
            first, second, third, _ = uniforms(batch.key, chain, step, site)
        old = load_triple(spins, row)
        own = linear_terms(terms, spins, row, kind)[0]
        gradient = own + load_triple(batch.field, visit) if len(batch.field) else own
        if move == METROPOLIS:
            new = normalized(old + width * direction(first, second))
        elif move == HEAT_BATH:
            new = _heat_bath(gradient, kT, first, second)
        elif move == OVER_RELAXATION:
            axis = gradient + triple(0, 0, _TINY_MEV)
            new = axis * (2.0 * dot(axis, old) / dot(axis, axis)) - old
        else:
            new = -1.0 * old
        change = dot(new - old, own)
        if is_tested:
            excess = dot(new - old, gradient) if weighs_linear else lanes(0)
            if terms.is_nonlinear:
                rest = (
                    nonlinear_terms(terms, spins, row, kind, new)[0]
                    - nonlinear_terms(terms, spins, row, kind, old)[0]
                )
                change, excess = change + rest, excess + rest
            accept = accept & (excess < -1.0 * kT * log(third))
        new = where(accept, new, old)
        total_change += where(accept, change, 0.0)
        accepted += where(accept, 1.0, 0.0)
        write(rows, spins, 0, visit, owned, new)
        if measures:
            basis = terms.basis[kind]
            slot = 1 + batch.sublattice[basis]
            store(record, slot, load_triple(record, slot) + terms.moment[basis] * where(owned, new, 0.0))
            for pattern in range(patterns):
                place, weight = (
                    len(record) - patterns + pattern,
                    load(batch.patterns, visit * patterns + pattern),
                )
                store(record, place, load_triple(record, place) + weight * where(owned, new, 0.0))
    store(
        record,
        0,
        load_triple(record, 0) + triple(total_change, accepted if move == METROPOLIS else lanes(0), 0),
    )


@kernel
def run_sweeps(
    rows: Rows, terms: Couplings, spins: FloatArray, batch: SweepBatch, board: IntArray, first_chunk: int
) -> None:
    """Every pass takes the even slabs and then the odd ones, so that threads never touch the same term."""
    colours = min(2, len(batch.slabs) - 1)
    chunks = (len(batch.slabs) - 1) // colours
    for phase in range(len(batch.record) * len(batch.moves) * colours):
        passes, colour = divmod(phase, colours)
        sweep, index = divmod(passes, len(batch.moves))
        for turn in range(chunks):
            chunk = (first_chunk + turn) % chunks
            if team.claim(board, chunk, phase):
                _pass(rows, terms, spins, batch, sweep, index, chunk * colours + colour)
                team.finish(board)
        team.wait(board, (phase + 1) * chunks)
