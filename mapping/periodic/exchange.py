"""The spin model of a crystal or film by the relativistic torque method."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.periodic.cell import PeriodicSpins, periodic_spins
from spinkkr.abinitio.periodic.curvatures import orbital_groups
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import thread_count
from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOHR_A
from spinkkr.mapping.periodic import bonds
from spinkkr.mapping.periodic.continuum import Micromagnetics, Reach, micromagnetics
from spinkkr.mapping.periodic.induced import mediated
from spinkkr.mapping.periodic.probe import probe_energy, probe_supercell
from spinkkr.mapping.periodic.tensors import Survey, anisotropy_from_torques, survey
from spinkkr.mapping.quality import MappedModel, ModelError, model_error
from spinkkr.mapping.source import warn_of_weak_moments
from spinkkr.spinmodels import SpinModel, terms
from spinkkr.spinmodels.augmented import LEAST_MOMENT_MUB

DEFAULT_RADIUS_A, LARGEST_RADIUS_A = 12.0, 60.0
_RESOLVED_RANGE = 2.3  # in shortest distances: five shells of fcc and of bcc
_NOTABLE_MOMENT = 0.02  # μB
# In bohr: the least reach of a lead and of an induced moment, however small the radius.
_NEXT_LAYER, _NEIGHBOURS = 5.5, 6.0
_TEST_CONFIGURATIONS = 8


@dataclass(frozen=True)
class SumRule:
    """This holds each spin's stiffness against being turned alone, in meV: as computed, and as −Σ_j J_ij
    s_i·s_j.

    `sums_meV` [radius, spin] takes the pairs out to each of `radii_A`, and `faded_meV` those of the model.
    """

    onsite_meV: FloatArray
    faded_meV: FloatArray
    radii_A: FloatArray
    sums_meV: FloatArray


@dataclass(frozen=True)
class OrbitalExchange:
    """This holds the direct isotropic J of the nearest pairs, [pair, orbital on i, orbital on j]."""

    orbitals: list[str]
    i: IntArray
    j: IntArray
    cell: IntArray
    distance_A: FloatArray
    J_meV: FloatArray


@dataclass(frozen=True)
class MappedLattice(MappedModel):
    """`spins` is the order that the model was expanded about. Only a collinear one has `micromagnetics`.

    `unfaded` has every pair as computed, and `model` each of them times its entry in `weights`. These are 1
    out to `reach.full_A`, and fall to 0 at `reach.radius_A`.

    `sum_rule` sets the pairs' sum beside the electrons' own, and `by_orbital` divides the nearest pairs among
    the orbitals. `reference` and `error` are those of `MappedModel`.
    """

    unfaded: SpinModel
    weights: FloatArray
    spins: FloatArray
    sum_rule: SumRule
    by_orbital: OrbitalExchange
    micromagnetics: Micromagnetics | None
    reach: Reach | None = None


def check_radius(radius_A: float, shortest_A: float) -> None:
    if not isinstance(radius_A, Real) or not shortest_A <= radius_A + 1e-6 <= LARGEST_RADIUS_A + 1e-6:
        least = np.ceil(100 * shortest_A) / 100
        remedy = f"Give from {least} Å, where the nearest pair is, to {LARGEST_RADIUS_A:g} Å"
        raise InputError("radius_A", f"{radius_A!r} is not supported", remedy)


def map_lattice(
    cell: MagneticCell, *, radius_A: float = DEFAULT_RADIUS_A, fade: bool = True
) -> MappedLattice:
    """Map a crystal or film onto H = Σ_{i<j} s_i·J_ij·s_j + Σ_i s_i·K_i·s_i, in meV.

    The traceless K takes up the anisotropy of the pairs beyond the radius and of the induced moments, so that
    the model has the anisotropy of the electrons. A magnetic lead adds a fixed exchange field h_i·s_i.

    Parameters
    ----------
    cell
        The solved host, and which of its atoms are spins.
    radius_A
        All pairs up to this distance in Å get a tensor. It may be up to 60 Å.
    fade
        If true, the outer pairs are faded out, which lets magnons and the Curie temperature converge
        with the radius.
    """
    if not isinstance(cell, MagneticCell):
        raise InputError(
            "cell", f"a {type(cell).__name__} is not a MagneticCell", "Give MagneticCell(solution)"
        )
    spins = periodic_spins(cell)
    solved, host, stage, sites = spins.solved, spins.solved.host, spins.solved.stage, spins.sites
    solved.require_moments()
    lattice, shortest = host.lattice, spins.shortest_A / BOHR_A
    check_radius(radius_A, spins.shortest_A)
    warn_of_weak_moments(cell.sites, stage.spin_moments[sites])
    directions, is_collinear = stage.spheres.directions, stage.spheres.common_axis() is not None
    pairs = bonds.bonds_within(lattice, sites, sites, radius_A / BOHR_A)
    distances, once = np.linalg.norm(pairs.separations, axis=1), bonds.each_once(lattice, pairs)
    followers = np.setdiff1d(np.flatnonzero(stage.spin_moments > _NOTABLE_MOMENT), sites)
    followers = followers if is_collinear and not host.magnetic_faces else followers[:0]
    links = bonds.bonds_within(lattice, followers, sites, max(radius_A / BOHR_A / 2, _NEIGHBOURS))
    blocks = 16.0 * (2 * (host.settings.lmax + 1) ** 2) ** 2 * (len(pairs) + 2 * len(links))
    require_memory(6 * thread_count() * blocks, "radius_A", "Lower it")

    group, on_site = _group(spins), Pairs.on_site(sites)
    trial = np.random.default_rng(0).normal(size=(len(sites), 3, 3))
    needs_anisotropy = (
        np.abs(_traceless(bonds.symmetrised(lattice, group, on_site, trial + trial.swapaxes(1, 2)))).max()
        > 1e-6
    )
    resolved = int((distances[once] < _RESOLVED_RANGE * shortest).sum())
    found = survey(solved, Pairs.joined([pairs.take(once), links]), resolved, needs_anisotropy)
    tensors = np.zeros((len(pairs), 3, 3))
    tensors[bonds.positions_in(lattice, pairs, pairs.take(once).reversed())] = found.tensors[
        : len(once)
    ].swapaxes(1, 2)
    tensors[once] = found.tensors[: len(once)]
    added, softening = mediated(lattice, directions, pairs, links, found.tensors[len(once) :])
    tensors = bonds.symmetrised(lattice, group, pairs, tensors + added)

    number = np.searchsorted(sites, np.arange(len(lattice)))  # of each spin, by its site
    i, j, cells = number[pairs.first], number[pairs.second], bonds.cells_of(lattice, pairs)
    full_A = max(radius_A / 2, _RESOLVED_RANGE * spins.shortest_A) if fade else radius_A
    reach = Reach(full_A, radius_A)
    weights = reach.weights(BOHR_A * distances)
    cosines = np.einsum("px,px->p", directions[pairs.first], directions[pairs.second])
    holds = -np.einsum("pxx->p", tensors) / 3 * cosines
    sum_rule = _sum_rule((found.stiffness - softening)[sites], i, holds, BOHR_A * distances, weights)

    def model_with(weights: FloatArray) -> SpinModel:
        kept, onsite = weights[:, None, None] * tensors, np.zeros((len(sites), 3, 3))
        if needs_anisotropy and host.settings.spin_orbit:
            onsite = bonds.symmetrised(lattice, group, on_site, _anisotropy(spins, found, i, j, kept))
        parts = [
            terms.exchange_tensors(i[once], j[once], kept[once], cells=cells[once]),
            terms.onsite_tensors(onsite),
        ]
        moments = np.maximum(spins.moments_muB, LEAST_MOMENT_MUB)
        model = SpinModel(spins.positions_A, moments, parts, cell_A=spins.cell_A, periodic=spins.periodic)
        if not host.magnetic_faces:
            return model
        along = np.bincount(i, weights * holds, len(sites)) - sum_rule.onsite_meV
        across = found.canting[sites] - model.gradient(directions[sites]) * (not is_collinear)
        fields = _lead_fields(spins, along, across, radius_A / BOHR_A)
        return model.replace(terms=[*parts, terms.local_fields(fields)])

    model, unfaded = model_with(weights), model_with(np.ones(len(pairs)))

    near = once[:resolved]
    orbitals = orbital_groups(host.settings.lmax)
    signs = np.sign(directions[sites] @ solved.axis)
    return MappedLattice(
        model,
        "the self-consistent order" + (", turned as a whole" if host.settings.spin_orbit else ""),
        _tested(spins, model),
        unfaded,
        reach.weights(np.array([pair.distance_A for pair in unfaded.pairs()])),
        directions[sites],
        sum_rule,
        OrbitalExchange(orbitals, i[near], j[near], cells[near], BOHR_A * distances[near], found.by_orbital),
        micromagnetics(unfaded, signs, reach) if is_collinear else None,
        reach,
    )


def _traceless(tensors: FloatArray) -> FloatArray:
    return tensors - np.einsum("ixx->i", tensors)[:, None, None] / 3 * np.eye(3)


def _group(cell: PeriodicSpins) -> list[Operation]:
    """Return the operations in space that keep the atoms, their moments' sizes and the spins' angles."""
    stage, lattice, sites = cell.solved.stage, cell.solved.host.lattice, cell.sites
    # Spin-orbit coupling leaves sites that the crystal relates a little unlike.
    rows = np.column_stack([stage.electrons, stage.spin_moments, stage.spheres.numbers])
    kinds = np.array([(np.abs(rows - row).max(axis=1) < 5e-3).argmax() for row in rows])
    cosines = stage.spheres.directions @ stage.spheres.directions.T
    return [
        each
        for each in operations(lattice, kinds, np.zeros((len(lattice), 3)), False)
        if not each.reverses_time
        and np.abs(cosines[np.ix_(*2 * [each.permutation[sites]])] - cosines[np.ix_(sites, sites)]).max()
        < 1e-4
    ]


def _anisotropy(
    cell: PeriodicSpins, found: Survey, i: IntArray, j: IntArray, tensors: FloatArray
) -> FloatArray:
    """Return the K that gives the torques which the pairs leave unexplained."""
    spins = found.spins[:, cell.sites]
    summed = np.zeros((spins.shape[1],) * 2 + (3, 3))
    np.add.at(summed, (i, j), _traceless(tensors))
    gradients = np.cross(cell.shares @ found.by_rotation, spins) - np.einsum("ijxy,tjy->tix", summed, spins)
    return _traceless(anisotropy_from_torques(spins, gradients))


def _sum_rule(
    onsite: FloatArray, i: IntArray, holds: FloatArray, distances_A: FloatArray, weights: FloatArray
) -> SumRule:
    radii, shell = np.unique(distances_A.round(5), return_inverse=True)
    by_shell = np.zeros((len(radii), len(onsite)))
    np.add.at(by_shell, (shell, i), holds)
    return SumRule(onsite, np.bincount(i, weights * holds, len(onsite)), radii, by_shell.cumsum(axis=0))


def _lead_fields(cell: PeriodicSpins, along: FloatArray, across: FloatArray, radius: float) -> FloatArray:
    """What the pairs lack of a spin's stiffness, `along`, is the hold of the lead and of fixed sites near it.

    What they lack of its gradient, `across`, is the part of that hold which lies across a canted spin.
    """
    host, sites = cell.solved.host, cell.sites
    stage, heights = cell.solved.stage, host.lattice.positions[:, 2]
    fixed = np.setdiff1d(np.flatnonzero(stage.spin_moments > _NOTABLE_MOMENT), sites)
    gaps = np.abs(heights[sites, None] - [*host.magnetic_faces, *heights[fixed]]).min(axis=1)
    fields = along[:, None] * stage.spheres.directions[sites] + across
    return fields * (gaps < max(radius / 2, _NEXT_LAYER))[:, None]


def _tested(cell: PeriodicSpins, model: SpinModel) -> ModelError:
    """Return the model's error on random spins in a small supercell."""
    supercell = probe_supercell(cell)
    band, rng = probe_energy(cell, supercell), np.random.default_rng(0)
    configurations = np.array([random_spins(len(band.spins), rng) for _ in range(_TEST_CONFIGURATIONS)])
    return model_error(model.replace(supercell=supercell), band, configurations)
