"""These functions relax an isolated skyrmion, and find the barrier against its collapse."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_count, positive_number, real_array
from spinkkr.core.errors import AccuracyWarning, InputError
from spinkkr.core.spins import for_message, unit_vector
from spinkkr.relax.band import MinimumEnergyPath, gneb
from spinkkr.relax.domains import (
    check_domain_is_stable,
    easy_direction,
    nearest_domain,
    order_direction,
    uniform_state,
)
from spinkkr.relax.landscape import torque_tolerance
from spinkkr.relax.result import warn_unless_converged
from spinkkr.relax.settling import settle
from spinkkr.relax.trust_region import MAX_ITERATIONS, TOLERANCE_MEV
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.scale import tolerance_factor
from spinkkr.spinmodels.textures.order import extended_directions, is_one_sample
from spinkkr.spinmodels.textures.sample import require_hessian_memory
from spinkkr.spinmodels.textures.skyrmion import Skyrmion, SkyrmionFilm, film_of

_TURNS = [(vorticity, np.radians(angle)) for vorticity in (1, -1) for angle in range(0, 360, 30)]
_ISOLATED_RAD = 0.1


def skyrmion(
    model: SpinModel,
    *,
    size_A: float | None = None,
    background: ArrayLike | None = None,
    radius_A: float | None = None,
    centre_A: ArrayLike | None = None,
    tolerance_meV: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Skyrmion:
    """Seed one skyrmion with the winding that costs least, and relax it.

    It warns if the skyrmion vanishes, or if it reaches the edge or its periodic images.

    Parameters
    ----------
    model
        A spin model of a film in the xy plane.
    size_A
        The least width of a supercell that takes the place of the model's own.
    background
        The direction of the order far from the skyrmion, by default the easy one.
    radius_A, centre_A
        The radius of the seed, and its x and y. By default it has a sixth of the film's width and lies in the
        middle.
    tolerance_meV, max_iterations
        These are as for `newton`.
    """
    film = skyrmion_film(model, size_A)
    model, pinned = film.model, film.model.pinned
    radius = film.size_A / 6 if radius_A is None else positive_number(radius_A, "radius_A")
    if radius >= film.size_A / 2:
        raise InputError("radius_A", f"it does not fit into {film.size_A:.4g} Å", "Give a smaller one")
    centre = film.points.mean(axis=0) if centre_A is None else real_array(centre_A, (2,), "centre_A")
    tolerance = torque_tolerance(model, tolerance_meV, TOLERANCE_MEV)
    limit = positive_count(max_iterations, "max_iterations")
    direction = _background(film, None if background is None else unit_vector(background, "background"))
    uniform = uniform_state(model, np.outer(film.signs, direction), pinned, check=is_one_sample(model))
    order_direction(model, film.signs, uniform.spins, "background")

    def seed(width: float, turn: tuple[int, float]) -> FloatArray:
        spins = film.seed(direction, centre, radius, width, turn)
        spins[pinned] = uniform.spins[pinned]
        return spins

    costs = np.array([model.energy(seed(radius / 2, turn)) for turn in _TURNS])
    turn = _TURNS[np.argmax(costs <= costs.min() + 1e-7 * tolerance_factor(model))]
    width = minimize_scalar(lambda width: model.energy(seed(width, turn)), bounds=(radius / 8, radius)).x
    state = settle(model, seed(width, turn), (), tolerance, limit)
    warn_unless_converged(state, "The skyrmion", limit)
    shape = film.shape(state.spins, direction)
    has_gone = abs(shape.charge) < 0.5 or shape.radius_A == 0
    if has_gone:
        shape = shape._replace(radius_A=np.nan, helicity_deg=np.nan, type="none", centre_A=np.full(2, np.nan))
        message = "No skyrmion is left. It is unstable in this model, or needs a seed of another radius_A."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    else:
        far = np.linalg.norm(film.nearest(film.points - shape.centre_A), axis=1) > 0.4 * film.size_A
        if np.linalg.norm(state.spins - uniform.spins, axis=1)[far].max(initial=0) > _ISOLATED_RAD:
            message = (
                "The skyrmion reaches its images or the edge, so its size and energy depend on the film's. "
                "Raise size_A or the supercell; if it grows with the film, no isolated skyrmion is stable."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    assert state.lowest_hessian_meV is not None
    return Skyrmion(
        converged=state.converged and not has_gone,
        iterations=state.iterations,
        energy_meV=state.energy_meV - uniform.energy_meV,
        **shape._asdict(),
        max_torque_meV=state.max_torque_meV,
        lowest_hessian_meV=state.lowest_hessian_meV,
        background=direction,
        model=model,
        spins=state.spins,
        uniform_spins=uniform.spins,
    )


def skyrmion_film(model: SpinModel, size_A: float | None) -> SkyrmionFilm:
    """Return the film of `model`, resized to any `size_A`, unless it is too large for the memory."""
    if not isinstance(model, SpinModel):
        raise InputError("model", "a skyrmion needs a spin model", "Map the energy to one first")
    if size_A is not None:
        if model.cell_A is None or is_one_sample(model) or len(model.pinned):
            raise InputError("size_A", "only a perfect lattice can be resized", "Remove it")
        cells = positive_number(size_A, "size_A") * np.linalg.norm(np.linalg.pinv(model.cell_A[:2]), axis=0)
        # An even number of cells suits an antiferromagnet too.
        shape = [*(2 * np.ceil(np.minimum(cells, 1e5) / 2 - 1e-9)), model.supercell[2]]
        require_hessian_memory(model, shape, "size_A", "Use a smaller film")
        model = model.replace(supercell=shape)
    require_hessian_memory(model, model.supercell, "supercell", "Use a smaller film")
    return SkyrmionFilm(model)


def _background(film: SkyrmionFilm, asked: FloatArray | None) -> FloatArray:
    model = film.model
    if is_one_sample(model):
        return easy_direction(model, film.signs) if asked is None else asked
    infinite = extended_directions(model) & (np.array(model.periodic) | [True, True, False])
    shape = np.where(infinite, film.order.period, [1, 1, model.supercell[2]])
    cell = model.replace(supercell=shape, periodic=infinite, pinned=())
    signs = film.order.on(cell)
    asked = easy_direction(cell, signs) if asked is None else asked
    spins = nearest_domain(cell, signs, asked, "background")
    check_domain_is_stable(cell, spins, "background", is_endless=False)
    found = order_direction(cell, signs, spins, "background")
    if found @ asked < 0.7:
        cause = f"it is unstable, and turns to {for_message(found)}"
        raise InputError("background", cause, "Give an easy direction, or that of the field")
    return found


def skyrmion_barrier(
    skyrmion: Skyrmion,
    *,
    images: int = 16,
    tolerance_meV: float | None = None,
    max_iterations: int = 20_000,
    seed: int = 0,
) -> MinimumEnergyPath:
    """Find the path on which a skyrmion shrinks into the uniform state. Escape over an edge is not tried.

    Parameters
    ----------
    skyrmion
        What the function `skyrmion` returns.
    images, tolerance_meV, max_iterations, seed
        These are as for `gneb`.
    """
    film, pinned = film_of(skyrmion), skyrmion.model.pinned
    turn = -1 if skyrmion.type == "antiskyrmion" else 1, np.radians(skyrmion.helicity_deg)

    def guess(radius: float, width: float) -> FloatArray:
        spins = film.seed(skyrmion.background, skyrmion.centre_A, radius, width, turn)
        spins[pinned] = skyrmion.spins[pinned]
        return spins

    radius = skyrmion.radius_A
    width = minimize_scalar(
        lambda width: np.linalg.norm(guess(radius, width) - skyrmion.spins), bounds=(radius / 20, 4 * radius)
    ).x
    return gneb(
        skyrmion.model,
        skyrmion.spins,
        skyrmion.uniform_spins,
        via=[guess(share * radius, share * width) for share in (0.75, 0.5, 0.25)],
        images=images,
        tolerance_meV=tolerance_meV,
        max_iterations=max_iterations,
        seed=seed,
    )
