"""A wall is computed on a sample, which is a chain of planes or the model's own supercell."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.energy import Energy, pinned_sites
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.spinmodels.disorder import as_one_cell
from spinkkr.spinmodels.model import SpinModel, cells_spanned
from spinkkr.spinmodels.textures.order import collinear_order, extended_directions, is_one_sample, tiled
from spinkkr.spinmodels.textures.planes import NORMAL_TOLERANCE_DEG, chain_of_planes, nearest_planes
from spinkkr.spinmodels.textures.profile import SAME_LAYER_A, WallProfile, layers, wall_profile

_PARALLEL = 1e-4  # the cosine below which a lattice vector lies in the wall
_HESSIAN_BYTES = 400  # for one pair, while the sparse matrix is built


@dataclass(frozen=True, eq=False)
class Sample:
    """A sample is a set of sites between two ends.

    The model itself is open along the normal, and does not pin the ends.
    """

    energy: Energy
    positions_A: FloatArray
    normal: FloatArray
    signs: FloatArray  # of each site in the collinear order
    ends: IntArray  # −1 or +1 for the sites that the left or the right domain holds, and 0 for the free ones
    cell: SpinModel | None = None  # one period of a domain, infinite along the normal
    axis: int | None = None  # the lattice vector that crosses the wall, if only one does
    is_flat: bool = False
    copies: float = 1.0  # of this cross-section in that of the user's supercell
    dimension: int = 0  # 1 if the wall is a line in a film, 2 if it is a plane in a crystal
    extent: float = np.nan  # its length in Å or its area in Å²

    @property
    def model(self) -> SpinModel:
        if not isinstance(self.energy, SpinModel):
            raise InputError("energy", "this needs a spin model", "Map the energy to one first")
        return self.energy

    @property
    def distances_A(self) -> FloatArray:
        return self.positions_A @ self.normal

    @property
    def pinned(self) -> IntArray:
        return np.flatnonzero(self.ends)

    @property
    def span_A(self) -> tuple[float, float]:
        """Return the distances between which the spins are free."""
        x = self.distances_A
        low, high = x[self.ends == 0].min(), x[self.ends == 0].max()
        return float(x[x < low].max(initial=x.min())), float(x[x > high].min(initial=x.max()))

    @property
    def cell_signs(self) -> FloatArray:
        """Return the signs of the collinear order on the sites of `cell`."""
        assert self.cell is not None
        return self.signs.reshape(*self.model.supercell, -1)[tuple(map(slice, self.cell.supercell))].ravel()

    def spread(self, cell_spins: FloatArray) -> FloatArray:
        """Return the spins of `cell` on every site."""
        assert self.cell is not None
        return tiled(cell_spins.reshape(*self.cell.supercell, -1, 3), self.model)

    def progress(self, centre_A: float, width_A: float) -> FloatArray:
        """Return how far each site has turned in an ideal wall, from 0 at one end to 1 at the other."""
        angles = np.arctan(np.tanh((np.append(self.distances_A, self.span_A) - centre_A) / (2 * width_A)))
        return np.clip((angles[:-2] - angles[-2]) / (angles[-1] - angles[-2]), 0, 1)

    def seed(self, path: FloatArray, progress: FloatArray) -> FloatArray:
        """Return spins on the two great arcs through the three directions of `path`."""
        late = (progress > 0.5).astype(int)
        start, end, share = path[late], path[late + 1], (2 * progress - late)[:, None]
        arc = np.arccos(np.clip((start * end).sum(axis=1, keepdims=True), -1, 1))
        spins = np.sin((1 - share) * arc) * start + np.sin(share * arc) * end
        return self.signs[:, None] * spins / np.linalg.norm(spins, axis=1, keepdims=True)

    def profile(self, spins: FloatArray, left: FloatArray, right: FloatArray) -> WallProfile:
        """Return the profile of the wall that `spins` hold between the domains `left` and `right`."""
        staggered = self.signs[:, None] * spins
        return wall_profile(self.positions_A, staggered, normal=self.normal, left=left, right=right)

    def resized(self, shape: ArrayLike) -> "Sample":
        """Return a flat sample with this many planes, and cells along the two other vectors."""
        assert self.cell is not None
        require_hessian_memory(self.model, shape, "length_A", "Use a shorter or narrower sample")
        model = self.model.replace(supercell=shape)
        planes, reach = np.arange(model.supercell[0]), reach_in_cells(model)
        ends = (planes >= len(planes) - reach).astype(int) - (planes < reach)
        growth = np.prod(model.supercell[1:]) / np.prod(self.model.supercell[1:])
        return replace(
            self,
            energy=model,
            positions_A=model.positions_A,
            signs=np.resize(self.signs[: model.basis_count], model.site_count),
            ends=ends.repeat(model.site_count // len(planes)),
            copies=self.copies / growth,
            extent=self.extent * growth,
        )

    def with_length(self, length_A: float) -> "Sample":
        """Return a flat sample whose free spins span `length_A`."""
        assert self.model.cell_A is not None
        planes = max(3, int(np.ceil(length_A / (self.model.cell_A[0] @ self.normal) - 1e-6)))
        return self.resized((planes + 2 * reach_in_cells(self.model), 1, 1))


def require_hessian_memory(model: SpinModel, supercell: ArrayLike, place: str, remedy: str) -> None:
    """Refuse a supercell of `model` whose sparse Hessian would not fit into the memory."""
    blocks = (model.basis_count + len(model.terms["pairs"])) * np.prod(np.asarray(supercell, dtype=float))
    require_memory(float(_HESSIAN_BYTES * blocks), place, remedy)


def reach_in_cells(model: SpinModel) -> int:
    """Return how many cells along the first lattice vector a term can span."""
    return int(cells_spanned(model)[0])


def wall_normal(model: SpinModel, normal: ArrayLike | None) -> FloatArray:
    """Return `normal` checked; or else that across the direction with the most cells, or along a cluster."""
    if normal is not None:
        return unit_vector(normal, "normal")
    if model.cell_A is None or is_one_sample(model) or not (extended := extended_directions(model)).any():
        return longest_axis(model.basis_positions_A)
    longest = np.array(model.supercell)[extended].argmax()
    return unit_vector(np.linalg.pinv(model.cell_A[extended])[:, longest], "normal")


def longest_axis(positions_A: FloatArray) -> FloatArray:
    """Return the Cartesian axis along which the sites spread furthest."""
    return np.eye(3)[np.ptp(positions_A, axis=0).argmax()]


def crossing_directions(model: SpinModel, normal: FloatArray) -> BoolArray:
    """Tell for each lattice vector whether it crosses a wall with this `normal`."""
    if model.cell_A is None:
        return np.zeros(3, dtype=bool)
    return np.abs(model.cell_A @ normal) > _PARALLEL * np.linalg.norm(model.cell_A, axis=1)


def is_endless(model: SpinModel, normal: FloatArray) -> bool:
    """Tell whether the model is a perfect lattice that goes on for ever along the normal."""
    endless = extended_directions(model) & model.periodic & crossing_directions(model, normal)
    return bool(endless.any()) and not is_one_sample(model) and not len(model.pinned)


def flat_sample(model: SpinModel, normal: FloatArray) -> Sample:
    """Return one plane of the lattice; `with_length` makes a chain of it."""
    extended, crossing = extended_directions(model), crossing_directions(model, normal)
    if model.cell_A is None or len(model.pinned) or not (extended & crossing).any():
        cause = "a flat wall needs a lattice without pinned sites, whose cells are coupled along the normal"
        raise InputError("flat", cause, "Leave it out, or give another normal")
    # A film keeps its thickness and a strip its width. An open direction is continued only if it must be.
    for infinite in extended & model.periodic, extended & (crossing | model.periodic):
        if infinite.any() and nearest_planes(model.cell_A[infinite], normal) is not None:
            break
    else:
        cause = f"it is more than {NORMAL_TOLERANCE_DEG}° out of the directions in which the lattice extends"
        raise InputError("normal", cause, "Give one in the plane of a film, or along a chain")
    order = collinear_order(model)
    shape = np.where(infinite, order.period, np.where(extended, model.supercell, 1))
    period = model.replace(supercell=shape, periodic=infinite)
    whole = as_one_cell(period)
    assert whole.cell_A is not None
    miller = nearest_planes(model.cell_A[infinite], normal) * shape[infinite]
    cell, normal = chain_of_planes(whole, miller // np.gcd.reduce(miller))
    assert cell.cell_A is not None
    chain = cell.replace(periodic=np.array(cell.periodic) & [False, True, True])
    along_wall = ~(infinite & crossing_directions(model, normal))
    return Sample(
        chain,
        chain.positions_A,
        normal,
        order.on(period),
        np.zeros(chain.site_count, dtype=int),
        cell,
        axis=0,
        is_flat=True,
        copies=float((model.supercell / shape)[along_wall].prod()) if along_wall.sum() == 2 else 1.0,
        dimension=int(extended.sum()) - 1,
        extent=_volume(whole.cell_A[extended]) / (cell.cell_A[0] @ normal),
    )


def own_sample(energy: Energy, positions_A: FloatArray, normal: FloatArray) -> Sample:
    """Return all sites as they are given. Periodic directions that cross the wall are cut open."""
    x = positions_A @ normal
    if len(layers(x, np.ones(len(x)))[0]) < 3:
        remedy = "Give a supercell that extends along the normal, or another normal"
        raise InputError("normal", "there are fewer than three layers of sites across it", remedy)
    if not isinstance(energy, SpinModel):
        return Sample(energy, positions_A, normal, np.ones(len(x)), _ends(x, 0.0, pinned_sites(energy)))
    extended, crossing = extended_directions(energy), crossing_directions(energy, normal)
    model = energy.replace(periodic=np.array(energy.periodic) & ~crossing)
    order = collinear_order(energy)
    ends = _ends(x, min(_reach_A(model, normal), np.ptp(x) / 10), model.pinned)
    axes = np.flatnonzero(crossing & extended)
    sample = Sample(model, positions_A, normal, order.on(model), ends)
    sample = replace(sample, axis=int(axes[0]) if len(axes) == 1 else None)
    if is_one_sample(model) or not len(axes):
        return sample
    assert model.cell_A is not None
    infinite = extended & (crossing | model.periodic)
    shape = np.where(infinite, order.period, np.where(extended, model.supercell, 1))
    sample = replace(sample, cell=model.replace(supercell=shape, periodic=infinite, pinned=()))
    if sample.axis is None:
        return sample
    cells = np.prod(model.supercell) / model.supercell[sample.axis]
    extent = cells * _volume(model.cell_A[extended]) / abs(model.cell_A[sample.axis] @ normal)
    return replace(sample, dimension=int(extended.sum()) - 1, extent=extent)


def _volume(vectors: FloatArray) -> float:
    return float(np.sqrt(np.linalg.det(vectors @ vectors.T)))


def _ends(x: FloatArray, depth_A: float, pinned: IntArray) -> IntArray:
    """Return `Sample.ends`. A site that is `pinned` already belongs to the nearer end."""
    depth = max(depth_A - SAME_LAYER_A, SAME_LAYER_A)
    ends = (x > x.max() - depth).astype(int) - (x < x.min() + depth)
    ends[pinned] = np.where(x[pinned] < (x.min() + x.max()) / 2, -1, 1)
    if ends.all():
        raise InputError("pinned", "every spin is pinned", "Leave some free between the ends")
    return ends


def _reach_A(model: SpinModel, normal: FloatArray) -> float:
    steps = np.zeros(3) if model.cell_A is None else model.cell_A @ normal
    heights = model.basis_positions_A @ normal
    spans = (np.ptp(heights[table.sites] + table.cells @ steps, axis=1) for table in model.terms.values())
    return max(float(span.max(initial=0)) for span in spans)
