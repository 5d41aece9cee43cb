"""`domain_wall` finds the wall of lowest energy between two domains."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.checks import check_choice, positive_count, positive_number, real_array, real_number
from spinkkr.core.doubts import warn_of
from spinkkr.core.energy import Energy, checked_energy, pinned_sites
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import for_message, tangent_frames, unit_spins, unit_vector
from spinkkr.relax.domains import (
    check_domain_is_stable,
    easy_direction,
    nearest_domain,
    order_direction,
    refuse_free_rotation,
    uniform_state,
)
from spinkkr.relax.landscape import torque_tolerance
from spinkkr.relax.result import Relaxation, warn_unless_converged
from spinkkr.relax.settling import InPlane, curvature_at, settle
from spinkkr.relax.trust_region import MAX_ITERATIONS, TOLERANCE_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor
from spinkkr.spinmodels.textures.planes import Seam
from spinkkr.spinmodels.textures.profile import domain_axis, layers
from spinkkr.spinmodels.textures.sample import (
    Sample,
    flat_sample,
    is_endless,
    longest_axis,
    own_sample,
    require_hessian_memory,
    wall_normal,
)
from spinkkr.spinmodels.textures.wall import DomainWall, densities, sample_of

BOUNDARIES = ("pinned", "twisted", "free")
_WIDTHS_WANTED, _WIDTHS_NEEDED = 20, 16  # in the length of a chain; its ends cost 8 exp(−length/width)
_LONGEST_PLANES = 200_000
# Of the energy scale. Below it, 20 widths are more than the longest chain.
_LEAST_BARRIER = 1e-9
_AZIMUTHS = 12
_SAME_DIRECTION_DEG = 1.0


class _Domains(NamedTuple):
    """These are the two domains' directions, and the spins of each on the sample's cell if it has one."""

    left: FloatArray
    right: FloatArray
    cells: tuple[FloatArray, FloatArray] | None
    is_relaxed: bool  # whether the ends take `cells`, and not just the directions


class _Guess(NamedTuple):
    energy: float
    width_A: float
    spins: FloatArray


@dataclass(frozen=True)
class _Options:
    boundary: str
    plane: FloatArray | None
    through: FloatArray | None
    centre_A: float | None
    leave_saddles: bool
    tolerance: float
    limit: int


def domain_wall(
    energy: Energy,
    *,
    normal: ArrayLike | None = None,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
    boundary: str = "pinned",
    flat: bool | None = None,
    length_A: float | None = None,
    plane: ArrayLike | None = None,
    through: ArrayLike | None = None,
    centre_A: float | None = None,
    spins: ArrayLike | None = None,
    positions_A: ArrayLike | None = None,
    leave_saddles: bool = True,
    tolerance_meV: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> DomainWall:
    """Relax walls of every type between two domains, and return the lowest.

    The first guesses have the ideal shape −tanh(x/Δ), and turn through twelve directions. For an exchange
    stiffness A and an anisotropy K alone, Δ = √(A/K) and the energy is 4 √(A K).

    Parameters
    ----------
    energy
        A spin model, a band energy or any other `Energy`.
    normal, left, right
        The normal points from the domain `left` to `right`. By default these are the easy axis and its
        reverse. They refer to the net moment, or in an antiferromagnet to site 0.
    boundary
        "pinned" holds the two ends in the domains, "twisted" joins them with all spins reversed, and "free"
        leaves them to the energy itself, as for a cluster between magnetic leads.
    flat, length_A
        A flat wall is computed on one cell of each lattice plane, over `length_A` (20 widths). That is the
        default where a perfect lattice is periodic along the normal. Otherwise the energy's own sites count.
    plane
        The normal of a plane in which all spins are held.
    through, centre_A
        The direction in the middle of the only first guess, and where along the normal that lies.
    spins
        A start on the energy's own sites, in place of the guesses.
    positions_A
        The positions of the sites, for an energy that is no `SpinModel`.
    leave_saddles, tolerance_meV, max_iterations
        These are as for `newton`.
    """
    check_choice(boundary, BOUNDARIES, "boundary")
    options = _Options(
        boundary,
        None if plane is None else unit_vector(plane, "plane"),
        None if through is None else unit_vector(through, "through"),
        None if centre_A is None else real_number(centre_A, "centre_A"),
        leave_saddles,
        torque_tolerance(energy, tolerance_meV, TOLERANCE_MEV),
        positive_count(max_iterations, "max_iterations"),
    )
    if spins is not None and (through is not None or centre_A is not None):
        raise InputError("spins", "they take the place of through and centre_A", "Give one or the other")
    keeps_sites = spins is not None or boundary == "free"
    sample = wall_sample(energy, positions_A, normal, flat, keeps_sites)
    if length_A is not None and not sample.is_flat:
        raise InputError("length_A", "the wall lies on the model's own sites", "Remove it, or set flat")
    if centre_A is not None and sample.is_flat:
        raise InputError("centre_A", "a flat wall is the same everywhere", "Remove it")
    start = None if spins is None else unit_spins(spins, len(sample.signs))
    domains = _domains(sample, left, right, start, options, grows=sample.is_flat and length_A is None)
    if not sample.is_flat:
        wall = _lowest_wall(sample, domains, options, start)
    elif length_A is not None:
        wall = _lowest_wall(sample.with_length(positive_number(length_A, "length_A")), domains, options)
    else:
        wall = _wall_with_room(sample, domains, options)
    warn_of(f"{doubt}." for doubt in _doubts(wall))
    return wall


def wall_sample(
    energy: Energy, positions_A: ArrayLike | None, normal: ArrayLike | None, flat: bool | None, keep: bool
) -> Sample:
    """Return the sites to work on. With `keep`, they must be the energy's own."""
    if isinstance(checked_energy(energy), SpinModel) != (positions_A is None):
        remedy = "Give them for any energy but a SpinModel"
        raise InputError("positions_A", "a wall needs to know where the sites are, once", remedy)
    if isinstance(energy, SpinModel):
        across = wall_normal(energy, normal)
        if not keep and (is_endless(energy, across) if flat is None else flat):
            return flat_sample(energy, across)
        require_hessian_memory(energy, energy.supercell, "supercell", "Use fewer cells, or set flat")
        positions = energy.positions_A
    else:
        positions = real_array(np.asarray(positions_A), (len(energy.moments_muB), 3), "positions_A")
        across = longest_axis(positions) if normal is None else unit_vector(normal, "normal")
    if flat:
        raise InputError("flat", "it needs a spin model, ends that are held, and no spins", "Remove it")
    return own_sample(energy, positions, across)


def _domains(
    sample: Sample,
    left: ArrayLike | None,
    right: ArrayLike | None,
    start: FloatArray | None,
    options: _Options,
    *,
    grows: bool,
) -> _Domains:
    """Return the two domains. If the sample `grows` until the wall fits, something must confine that."""
    cell = None if options.boundary == "free" else sample.cell
    signs = sample.signs if cell is None else sample.cell_signs
    if left is not None:
        first = unit_vector(left, "left")
    elif right is not None:
        first = -unit_vector(right, "right")
    elif start is not None:
        rows = layers(sample.distances_A, np.ones(len(start)))[1] @ (sample.signs[:, None] * start)
        if np.linalg.norm(rows[0] - rows[-1]) < 0.1:
            raise InputError("left", "the start holds no wall that would tell the domains", "Give left")
        first = domain_axis(rows[0], rows[-1])
    else:
        first = easy_direction(cell or sample.energy, signs)
    given = [first, -first if right is None else unit_vector(right, "right")]
    domain_axis(*given)
    if options.boundary == "twisted" and np.linalg.norm(given[0] + given[1]) > 1e-6:
        raise InputError("right", "a twisted boundary joins opposite domains only", 'Use "pinned"')
    if cell is None:
        return _Domains(given[0], given[1], None, False)
    cells = nearest_domain(cell, signs, given[0], "left"), nearest_domain(cell, signs, given[1], "right")
    found = [order_direction(cell, signs, spins, "left") for spins in cells]
    if grows and options.plane is None and options.leave_saddles:
        refuse_free_rotation(cell, signs, found[0], found[1], _LEAST_BARRIER)
    # Time reversal gives opposite domains the same waves.
    is_even = not cell.zeeman_meV.any() and not len(cell.terms["triplets"])
    are_reversed = is_even and np.allclose(cells[0], -cells[1])
    for place, spins in zip(("left", "right"), cells[: 1 if are_reversed else 2], strict=False):
        check_domain_is_stable(cell, spins, place, is_endless=grows and options.plane is None)
    is_chosen = left is not None or right is not None
    is_relaxed = sample.is_flat or options.boundary == "twisted" or not is_chosen
    for place, asked, stable in zip(("left", "right"), given, found, strict=True):
        turn = np.degrees(np.arccos(np.clip(asked @ stable, -1, 1)))
        cause = f"the nearest stable domain, {for_message(stable)}, is {turn:.3g}° away"
        if is_relaxed and turn > 45:
            raise InputError(place, cause, "Give an easy direction, or lower the field")
        if is_chosen and turn > _SAME_DIRECTION_DEG:
            effect = "That one is used" if is_relaxed else "The energy includes the strain at the pinned end"
            message = f"{place}: {cause}. {effect}. Give that direction, or leave left and right out."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    energies = [cell.energy(spins) / cell.site_count for spins in cells]
    if (bias := abs(energies[0] - energies[1])) > 1e-8 * tolerance_factor(cell) + 1e-12 * abs(energies[0]):
        cause = f"the two domains differ by {bias:.3g} meV a site, so no wall rests between them"
        remedy = "Remove the field along the domains; to drive a wall, use its motion"
        raise InputError("right", cause, remedy)
    ends = found if is_relaxed else given
    return _Domains(ends[0], ends[1], cells, is_relaxed)


def _wall_with_room(plane: Sample, domains: _Domains, options: _Options) -> DomainWall:
    """Return the lowest wall on a chain that grows until its ends do not matter."""
    assert plane.model.cell_A is not None
    spacing = plane.model.cell_A[0] @ plane.normal
    length = _WIDTHS_WANTED * np.linalg.norm(plane.model.cell_A[0])
    while length < _LONGEST_PLANES * spacing:
        sample = plane.with_length(length)
        guesses = _guesses(sample, domains, options)
        width = max(guess.width_A for guess in guesses[0])
        if _WIDTHS_NEEDED * width <= length:
            wall = _lowest_wall(sample, domains, options, guesses=guesses)
            if not (wall.converged and _WIDTHS_NEEDED * (width := wall.width_A) > length):
                return wall
        length = min(_WIDTHS_WANTED * width, 8 * length)
    assert plane.cell is not None
    refuse_free_rotation(plane.cell, plane.cell_signs, domains.left, domains.right, 1000 * _LEAST_BARRIER)
    cause = f"the wall does not fit into {_LONGEST_PLANES} planes, so hardly any anisotropy confines it"
    raise InputError("length_A", cause, "Check the anisotropy, or give the length")


def _middles(sample: Sample, domains: _Domains, options: _Options) -> FloatArray:
    """Return the directions to try at the centre, in order around the circle between the domains."""
    axis = domain_axis(domains.left, domains.right)
    if options.plane is not None and np.abs(np.array(domains[:2]) @ options.plane).max() > 1e-3:
        raise InputError("plane", "the domains do not lie in it", "Give a normal across left and right")
    if options.through is not None:
        middle = options.through - (options.through @ axis) * axis
        if options.plane is not None:
            middle -= (middle @ options.plane) * options.plane
        if np.linalg.norm(middle) < 1e-3:
            remedy = "Give a direction across the domains, and within the plane if one is held"
            raise InputError("through", "it does not say which way the spins turn", remedy)
        return middle[None] / np.linalg.norm(middle)
    if options.plane is not None:
        return np.outer([1, -1], unit_vector(np.cross(options.plane, axis), "plane"))
    choices = domains.left + domains.right, np.cross(sample.normal, axis), tangent_frames(axis[None])[0, 0]
    first = next(choice / size for choice in choices if (size := np.linalg.norm(choice)) > 1e-3)
    angles = np.linspace(0, 2 * np.pi, _AZIMUTHS, endpoint=False)
    return np.outer(np.cos(angles), first) + np.outer(np.sin(angles), np.cross(axis, first))


def _guesses(sample: Sample, domains: _Domains, options: _Options) -> tuple[list[_Guess], list[bool]]:
    """Return the distinct best walls of the ideal shape, and for each whether it has a twin."""
    low, high = sample.span_A
    centre = (low + high) / 2 if options.centre_A is None else options.centre_A
    if not low < centre < high:
        raise InputError("centre_A", "it is outside the free spins", f"Give between {low:g} and {high:g}")
    held = _held_spins(sample, domains)
    pinned = sample.pinned if options.boundary == "pinned" else pinned_sites(sample.energy)

    def guess(middle: FloatArray, log_width: float) -> _Guess:
        path = np.array([domains.left, middle, domains.right])
        spins = sample.seed(path, sample.progress(centre, np.exp(log_width)))
        spins[pinned] = held[pinned]
        return _Guess(sample.energy.energy(spins), float(np.exp(log_width)), spins)

    def best(middle: FloatArray) -> _Guess:
        if not isinstance(sample.energy, SpinModel):
            return guess(middle, np.log((high - low) / 6))
        # A guess narrower than the layers' spacing would have no middle to turn.
        bounds = np.log([(high - low) / len(np.unique(sample.distances_A.round(2))) / 2, high - low])
        found = minimize_scalar(lambda x: guess(middle, x).energy, bounds=bounds, options={"xatol": 0.02})
        return guess(middle, found.x)

    guesses = [best(middle) for middle in _middles(sample, domains, options)]
    energies = np.array([each.energy for each in guesses])
    noise = 1e-9 * tolerance_factor(sample.energy) + 1e-13 * np.abs(energies).max()
    same = np.abs(energies[:, None] - energies) <= noise
    is_dip = energies <= np.minimum(np.roll(energies, 1), np.roll(energies, -1)) + noise
    kept: list[int] = []
    for index in np.flatnonzero(is_dip).tolist():
        if not same[index, kept].any():
            kept.append(index)
    return [guesses[index] for index in kept], [bool(same[index].sum() > 1) for index in kept]


def _held_spins(sample: Sample, domains: _Domains) -> FloatArray:
    """Return spins with the left domain on the left end, and the right one everywhere else."""
    if domains.cells is not None and domains.is_relaxed:
        left, right = map(sample.spread, domains.cells)
    else:
        left, right = np.outer(sample.signs, domains.left), np.outer(sample.signs, domains.right)
    return np.where(sample.ends[:, None] < 0, left, right)


def _hold_ends(sample: Sample, start: FloatArray, held: FloatArray) -> None:
    """Turn the ends of a user's `start` into the domains. A site that the energy pins must be there."""
    own = pinned_sites(sample.energy)
    if len(astray := own[(start[own] * held[own]).sum(axis=1) < np.cos(np.radians(_SAME_DIRECTION_DEG))]):
        cause = f"site {astray[0]} is pinned, but does not point along the domain on its side"
        remedy = 'Turn it that way, give left and right, or keep it as it is with boundary = "free"'
        raise InputError("spins", cause, remedy)
    start[sample.pinned] = held[sample.pinned]


def _lowest_wall(
    sample: Sample,
    domains: _Domains,
    options: _Options,
    start: FloatArray | None = None,
    guesses: tuple[list[_Guess], list[bool]] | None = None,
) -> DomainWall:
    energy, pinned, uniform = _closed(sample, options.boundary)
    if start is None:
        found, twins = guesses or _guesses(sample, domains, options)
        starts = [guess.spins for guess in found]
    else:
        starts, twins = [start], [False]
        if options.boundary == "pinned":
            _hold_ends(sample, start, _held_spins(sample, domains))
    reference = np.nan if uniform is None else _uniform_energy(sample, uniform, pinned, domains)
    states = [_relaxed(energy, spins, pinned, options) for spins in starts]
    lowest = int(np.argmin([state.energy_meV for state in states]))
    state = warn_unless_converged(states[lowest], "The wall", options.limit)
    curvature, torque = state.lowest_hessian_meV, state.max_torque_meV
    if options.plane is not None or curvature is None:
        curvature, torque = curvature_at(energy, state.spins, pinned)
    excess = state.energy_meV - reference
    per_length, per_area = densities(sample)
    return DomainWall(
        converged=state.converged,
        iterations=state.iterations,
        energy_meV=excess * sample.copies,
        energy_meV_per_nm=excess * per_length,
        energy_mJ_per_m2=excess * per_area,
        total_energy_meV=state.energy_meV,
        profile=sample.profile(state.spins, domains.left, domains.right),
        max_torque_meV=state.max_torque_meV,
        lowest_hessian_meV=curvature,
        stable=bool(state.converged and min(curvature, -torque) >= -10 * options.tolerance),
        degenerate=twins[lowest],
        flat=sample.is_flat,
        boundary=options.boundary,
        normal=sample.normal,
        left=domains.left,
        right=domains.right,
        positions_A=sample.positions_A,
        spins=state.spins,
        _sample=sample,
    )


def _closed(sample: Sample, boundary: str) -> tuple[Energy, IntArray, Energy | None]:
    """Return the energy of the wall, the sites to pin, and that of the uniform state if there is one."""
    if boundary == "pinned":
        return sample.energy, sample.pinned, sample.energy
    own = pinned_sites(sample.energy)
    if boundary == "free":
        return sample.energy, own, None
    if sample.axis is None:
        cause = "a twist needs a lattice of which just one vector crosses the wall"
        raise InputError("boundary", cause, 'Use "pinned"')
    seam = Seam(sample.model, sample.axis, "boundary")
    return seam.closed(-np.eye(3)), own, seam.ring


def _relaxed(energy: Energy, spins: FloatArray, pinned: IntArray, options: _Options) -> Relaxation:
    if options.plane is not None:
        if np.abs(spins @ options.plane).max() > 0.99:
            raise InputError("plane", "some spins start along its normal", "Give spins near the plane")
        energy = InPlane(energy, options.plane)
        spins = energy.project(spins)
    return settle(
        energy, spins, pinned, options.tolerance, options.limit, leave_saddles=options.leave_saddles
    )


def _uniform_energy(sample: Sample, energy: Energy, pinned: IntArray, domains: _Domains) -> float:
    """Return the energy without a wall, with each half of the sample in its own domain.

    So both ends cost what they do beside the wall.
    """
    if domains.cells is None:
        starts = [np.outer(sample.signs, direction) for direction in domains[:2]]
    else:
        starts = [sample.spread(spins) for spins in domains.cells]
    states = [uniform_state(energy, spins, pinned, check=domains.cells is None) for spins in starts]
    if domains.cells is None or not isinstance(energy, SpinModel):
        for state in states:
            order_direction(energy, sample.signs, state.spins, "left")
        return (states[0].energy_meV + states[1].energy_meV) / 2
    origins = sample.distances_A[:: energy.basis_count].repeat(energy.basis_count)
    on_left = origins < np.median(origins)
    return float(np.where(on_left, *(energy.site_energies(state.spins) for state in states)).sum())


def _doubts(wall: DomainWall) -> list[str]:
    """List the reasons to doubt `wall`, each with its remedy."""
    profile, sample, doubts = wall.profile, sample_of(wall), []
    room = min(abs(end - profile.centre_A) for end in sample.span_A)
    if profile.type == "none":
        doubts.append("No wall is left: the order does not pass from left to right. Hold it with pinned ends")
    elif wall.boundary != "free" and room < 4 * profile.width_A:
        remedy = "raise length_A or leave it out"
        if not wall.flat:
            remedy = "use a longer sample, with an anisotropy that confines the wall"
        doubts.append(
            f"The wall is {room / profile.width_A:.2g} widths from an end, so that its energy and width "
            f"belong to this sample only. For a free wall, {remedy}"
        )
    if profile.fit_error > 0.15:
        doubts.append(
            f"The profile departs from tanh by {profile.fit_error:.2g}, so the width is a rough one. "
            "No setting changes that; use the profile itself"
        )
    if wall.energy_meV < -1e-6 * tolerance_factor(sample.energy):
        doubts.append(
            "The wall's energy is negative, so the uniform state is not the ground state. "
            "A ground-state search in a long supercell finds the spiral that is"
        )
    if wall.flat and sample.model.dipolar:
        doubts.append("With dipoles, the domains' stray field makes the energy depend on length_A; vary it")
    return doubts
