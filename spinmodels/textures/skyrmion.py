"""A skyrmion in a film in the xy plane gets its first guess and its measures here."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.textures.order import collinear_order
from spinkkr.spinmodels.textures.profile import wall_type

_BUCKLING_A = 0.5


class SkyrmionShape(NamedTuple):
    """These are the measures of a skyrmion, which `Skyrmion` explains."""

    centre_A: FloatArray
    radius_A: float
    charge: float
    helicity_deg: float
    type: str
    dissipation: FloatArray


class SkyrmionFilm:
    """A film is the sites of a model as they are seen from above.

    Spins are staggered before they are measured.
    """

    def __init__(self, model: SpinModel) -> None:
        self.model, self.order = model, collinear_order(model)
        self.signs, self.points = self.order.on(model), model.positions_A[:, :2]
        heights = model.positions_A[:, 2]
        self._layer = np.flatnonzero(np.abs(heights - heights[model.moments_muB.argmax()]) < _BUCKLING_A)
        spread = self.points[self._layer] - self.points[self._layer].mean(axis=0)
        is_tilted = model.cell_A is not None and np.abs(model.cell_A[:2, 2]).max() > 1e-6
        if is_tilted or len(spread) < 16 or np.linalg.matrix_rank(spread, tol=0.1) < 2:
            remedy = "Give the first two lattice vectors in that plane, and a supercell or size_A"
            raise InputError("model", "a skyrmion needs a film of many sites in the xy plane", remedy)
        self.wraps = np.array(model.periodic[:2])
        self.box = np.diag(np.ptp(self.points, axis=0))
        if model.cell_A is not None:
            self.box = np.array(model.supercell)[:2, None] * model.cell_A[:2, :2]
        self._to_box = np.linalg.inv(self.box)
        self.size_A = float(1 / np.linalg.norm(self._to_box, axis=0).max())

    def nearest(self, vectors: FloatArray) -> FloatArray:
        """Return each vector's periodic image within half a supercell."""
        return vectors - (np.rint(vectors @ self._to_box) * self.wraps) @ self.box

    def seed(
        self, background: FloatArray, centre: FloatArray, radius: float, width: float, turn: tuple[int, float]
    ) -> FloatArray:
        """Return a circular wall. `turn` holds its vorticity and its helicity in radians."""
        x, y = self.nearest(self.points - centre).T
        far = np.minimum(np.hypot(x, y) / width, 300)
        polar = 2 * np.arctan2(np.sinh(min(radius / width, 200)), np.sinh(far))
        azimuth = turn[0] * np.arctan2(y, x) + turn[1]
        across = np.column_stack([np.cos(azimuth), np.sin(azimuth)]) @ _frame(background)
        return self.signs[:, None] * (np.outer(np.cos(polar), background) + np.sin(polar)[:, None] * across)

    def centre(self, spins: FloatArray, background: FloatArray) -> FloatArray:
        """Return the x and y of the centre of the reversed spins.

        The square keeps canted edges from counting.
        """
        weights, cells = (1 - self.signs * (spins @ background)) ** 2 + 1e-300, self.points @ self._to_box
        around = np.angle(weights @ np.exp(2j * np.pi * cells)) / (2 * np.pi) % 1
        return np.where(self.wraps, around, weights @ cells / weights.sum()) @ self.box

    def reversed_share(self, spins: FloatArray, background: FloatArray) -> float:
        """Return the share of the sites whose order points against the background."""
        return float(np.mean(self.signs * (spins @ background) < 0))

    def shape(self, spins: FloatArray, background: FloatArray) -> SkyrmionShape:
        """Measure the skyrmion in the layer of the largest moment, with spins interpolated over triangles."""
        centre = self.centre(spins, background)
        points = self.nearest(self.points[self._layer] - centre)
        order = (self.signs[:, None] * spins)[self._layer]
        corners = Delaunay(points).simplices
        edges = points[corners[:, 1:]] - points[corners[:, :1]]
        areas, lengths = np.linalg.det(edges) / 2, np.linalg.norm(edges, axis=2).max(axis=1)
        # The convex hull adds slivers along the rim.
        kept = (np.abs(areas) > 1e-6 * np.abs(areas).mean()) & (lengths < 4 * np.median(lengths))
        corners, edges, areas = corners[kept], edges[kept], areas[kept]
        a, b, c = order[corners.T]
        solid = np.arctan2(np.linalg.det(order[corners]), 1 + (a * b + b * c + c * a).sum(axis=1))
        slopes = np.linalg.solve(edges, np.stack([b - a, c - a], axis=1))
        dissipation = np.einsum("t,tia,tja->ij", np.abs(areas), slopes, slopes)
        radius = np.sqrt(np.abs(areas) @ _negative_share((order @ background)[corners]) / np.pi)
        charge = np.sign(areas) @ solid / (2 * np.pi)
        return SkyrmionShape(
            centre, float(radius), float(charge), *_winding(points, order, background), dissipation
        )


def _frame(background: FloatArray) -> FloatArray:
    """Return two directions across the background, which are x and y if it is ±z."""
    start = np.eye(3)[int(abs(background[0]) > 0.9)]
    first = start - (start @ background) * background
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(background, first) * (-1 if background[2] < 0 else 1)])


def _negative_share(values: FloatArray) -> FloatArray:
    """Return the share of each triangle in which a linear function with these corner values is negative."""
    low, middle, high = np.sort(values, axis=1).T
    with np.errstate(divide="ignore", invalid="ignore"):
        tips = low**2 / ((middle - low) * (high - low)), 1 - high**2 / ((high - middle) * (high - low))
    return np.select([low >= 0, high <= 0, middle >= 0], [0.0, 1.0, tips[0]], tips[1])


def _winding(points: FloatArray, order: FloatArray, background: FloatArray) -> tuple[float, str]:
    across = order @ _frame(background).T @ [1, 1j]
    # The cube lets the skyrmion's rim outweigh a canted edge.
    weighted, phases = across * np.abs(across) ** 2, np.exp(1j * np.arctan2(points[:, 1], points[:, 0]))
    forwards, backwards = weighted @ phases.conj(), weighted @ phases
    if abs(backwards) > abs(forwards):
        return float(np.angle(backwards, deg=True)), "antiskyrmion"
    helicity = float(np.angle(forwards, deg=True))
    return helicity, wall_type(abs(abs(helicity) - 90))


@dataclass(frozen=True, eq=False)
class Skyrmion:
    """This is a relaxed skyrmion. If none is left, `converged` is false and `type` is "none".

    Attributes
    ----------
    converged, iterations
        Whether Newton–Raphson reached the tolerance, and how many steps it took.
    energy_meV
        The energy above the uniform state.
    centre_A
        The x and the y of the centre.
    radius_A
        The radius of a circle as large as the area in which the spins point against the background.
    charge
        The integral (1/4π) ∫ s·(∂x s × ∂y s) over the film, which is −1 in a background along +z.
    helicity_deg
        The angle from the outward direction to the spin, counted anticlockwise.
    type
        It is "neel" or "bloch" within 5°, or else "mixed" or "antiskyrmion".
    dissipation
        The 2×2 tensor ∫ ∂i s·∂j s of Thiele's equation, which has no unit.
    max_torque_meV, lowest_hessian_meV
        The largest torque that is left on a free spin, and the lowest curvature, as in `Relaxation`.
    background
        The direction of the order far from the skyrmion.
    model, spins, uniform_spins
        The film that was used, and its relaxed spins with and without the skyrmion, of shape (n, 3).
    """

    converged: bool
    iterations: int
    energy_meV: float
    centre_A: FloatArray
    radius_A: float
    charge: float
    helicity_deg: float
    type: str
    dissipation: FloatArray
    max_torque_meV: float
    lowest_hessian_meV: float
    background: FloatArray
    model: SpinModel = field(repr=False)
    spins: FloatArray = field(repr=False)
    uniform_spins: FloatArray = field(repr=False)


def film_of(skyrmion: Skyrmion) -> SkyrmionFilm:
    """Return the film of a skyrmion that further work can start from."""
    if not isinstance(skyrmion, Skyrmion) or skyrmion.type == "none":
        raise InputError("skyrmion", "there is none to start from", "Give one that has survived relaxation")
    return SkyrmionFilm(skyrmion.model)
