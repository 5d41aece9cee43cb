"""The compiled stages of a time step work on eight blocks of the lattice at once."""

from typing import NamedTuple

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.engine import team
from spinkkr.core.engine.lanes import (
    Triple,
    components,
    cross,
    dot,
    inlined,
    kernel,
    lanes,
    load_triple,
    normalized,
    store,
    triple,
    where,
    words,
)
from spinkkr.core.engine.philox import normals
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T
from spinkkr.spinmodels.packed.couplings import Couplings
from spinkkr.spinmodels.packed.fields import linear_terms, nonlinear_terms
from spinkkr.spinmodels.packed.grid import Links, Rows, sites_at, write


class StepEquation(NamedTuple):
    """One step adds ds = rate · (B × s + α s × (B × s)), where B is the sum of all fields in tesla.

    This is the equation of `evolve` solved for ds/dt, so that the rate is γ Δt/(1 + α²).
    """

    # (sets, 3, 3, WIDTH): (α, rate, thermal field at 1 K), the field-like and the damping-like torque's field
    site_values: FloatArray
    site_set: IntArray  # (visits,) uint32
    has_torques: bool
    flow: Links
    flow_T: FloatArray  # (terms,): Σ flow_T·s over the partners is (u·∇)s / γ
    nonadiabaticity: float
    # (stages, 3): where in the step the stage lies, where the next one does, and its weight in the step
    tableau: FloatArray
    key: int


class StageArrays(NamedTuple):
    """These arrays carry the spins from one stage of a time step to the next."""

    spins: FloatArray  # (3, rows, 3, WIDTH): the spins, and two buffers for those within a step
    total: FloatArray  # (visits, 3, WIDTH): the spins plus the weighted stages so far
    noise: FloatArray  # (visits, 3, WIDTH): the thermal field of this step
    outside: FloatArray  # (visits or 0, 3, WIDTH): ∂E/∂s of the terms that the kernel does not hold
    chunks: IntArray  # bounds in the list of visits


class StageBatch(NamedTuple):
    """A batch says which stages one call of the kernel does, with their drive and their records."""

    first_stage: int  # counted from the start of the run
    stages: int
    first_step: int  # to which the arrays below refer
    drive: FloatArray  # (2·steps + 1, 5) at each half step: the added field, √T and the current
    slot: IntArray  # (steps + 1,): where to record the state before each step, or −1
    record: FloatArray  # (slots, chunks, 2, 3, WIDTH): the moment, and (energy, 0, 0)


@inlined
def _torque_field(
    equation: StepEquation, spins: FloatArray, row: int, kind: int, values: int, s: Triple
) -> Triple:
    slope, flow = triple(0, 0, 0), equation.flow
    for entry in range(flow.start[kind], flow.start[kind + 1]):
        slope += equation.flow_T[flow.term[entry]] * load_triple(spins, row + flow.offsets[entry, 0])
    # A torque τ across s acts as the field s × τ / γ.
    across = (
        load_triple(equation.site_values, values + 2) + equation.nonadiabaticity * cross(s, slope) - slope
    )
    return load_triple(equation.site_values, values + 1) + cross(s, across)


@inlined
def _stage(
    rows: Rows,
    terms: Couplings,
    equation: StepEquation,
    state: StageArrays,
    batch: StageBatch,
    count: int,
    chunk: int,
) -> None:
    step, stage = divmod(count, len(equation.tableau))
    is_first, is_last = stage == 0, stage == len(equation.tableau) - 1
    source = 0 if is_first else (2 - stage % 2) * state.spins.shape[1]
    target = 0 if is_last else (1 + stage % 2) * state.spins.shape[1]
    reach, weight = equation.tableau[stage, 1], equation.tableau[stage, 2]
    start = 2 * (step - batch.first_step)
    drive = batch.drive[start + int(2 * equation.tableau[stage, 0])]
    applied, current = triple(drive[0], drive[1], drive[2]), drive[4]
    root_kelvin = batch.drive[start + 1, 3]
    slot = batch.slot[step - batch.first_step] if is_first else -1
    moment, energy = triple(0, 0, 0), lanes(0)
    for visit in range(state.chunks[chunk], state.chunks[chunk + 1]):
        row, kind, values = rows.row[visit], rows.kind[visit], 3 * equation.site_set[visit]
        site, owned, free = sites_at(rows, visit)
        damping, rate, thermal = components(load_triple(equation.site_values, values))
        field = applied
        if root_kelvin > 0:
            # One draw serves every stage, which makes this the Stratonovich equation.
            if is_first:
                store(
                    state.noise, visit, normals(equation.key, words(0), step, site) * (thermal * root_kelvin)
                )
            field += load_triple(state.noise, visit)
        s = load_triple(state.spins, source + row)
        gradient, share = linear_terms(terms, state.spins, source + row, kind)
        own_energy = lanes(0)
        if terms.is_nonlinear:
            _, own_energy, rest = nonlinear_terms(terms, state.spins, source + row, kind, s)
            gradient += rest
        if len(state.outside):
            gradient += load_triple(state.outside, visit)
        moment_muB = terms.moment[terms.basis[kind]]
        if slot >= 0:
            moment += moment_muB * where(owned, s, 0.0)
            energy += where(owned, own_energy + dot(s, share), 0.0)
        field -= gradient * (1 / (BOHR_MAGNETON_MEV_PER_T * moment_muB))
        if equation.has_torques:
            field += current * _torque_field(equation, state.spins, source + row, kind, values, s)
        turn = cross(field, s)
        change = rate * (turn + damping * cross(s, turn))
        old = load_triple(state.spins, row)
        total = (old if is_first else load_triple(state.total, visit)) + weight * change
        if not is_last:
            store(state.total, visit, total)
        new = normalized(total if is_last else old + reach * change)
        write(rows, state.spins, target, visit, owned, where(free, new, old))
    if slot >= 0:
        store(batch.record[slot, chunk], 0, moment)
        store(batch.record[slot, chunk], 1, triple(energy, 0, 0))


@kernel
def run_stages(
    rows: Rows,
    terms: Couplings,
    equation: StepEquation,
    state: StageArrays,
    batch: StageBatch,
    board: IntArray,
    first_chunk: int,
) -> None:
    """Do the stages of `batch`, as one thread of a team.

    A stage reads its neighbours from one buffer and writes to another, so its chunks are independent.
    """
    chunks = len(state.chunks) - 1
    for phase in range(batch.stages):
        for turn in range(chunks):
            chunk = (first_chunk + turn) % chunks
            if team.claim(board, chunk, phase):
                _stage(rows, terms, equation, state, batch, batch.first_stage + phase, chunk)
                team.finish(board)
        team.wait(board, (phase + 1) * chunks)
